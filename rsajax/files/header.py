"""Where a table's rows start, and what its columns are called."""

import itertools
import re
from collections.abc import Sequence

from rsajax.files import dialect

LONGEST_NAME = 200  # the rest of a longer name is not looked at, which keeps every search linear
UNIT_WORD = re.compile(r"[(\[].*|[nµμumck]?m|å|a|bp|px|k_?b?t|k?j/mol|kcal/mol|ev|%|[-=]+|", re.I)
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\]|\{.*\}|/.*|,.*|\sin\s.*)$")
# Cells that stand where a number should, and so cannot be a column's name.
_BAD_NUMBER = re.compile(r"[-+.]?\d.*|#.*|n/?a|null|none|\?+|-+|\*+", re.I)
_USUAL_NAME = re.compile(
    r"[xrvu]|(dist|energ|potential|force|chr|pos|dyad|size|diam|spacing|weight|volume|lower).*"
    r"|start|time|horizon|mu|core|reach|stiffness"
)
_NAME_WITH_UNIT = re.compile(r'(?:"[^"]*"|[^\s"(\[]+)(?:\s*(?:\(.{0,80}?\)|\[.{0,80}?\]))?')

Rows = Sequence[list[str]]


def key(name: str) -> str:
    """A column's name without its case, padding, punctuation and unit."""
    name = " ".join(name.split())[:LONGEST_NAME]
    name = _UNIT.sub("", name.lstrip("#")) or name
    return re.sub(r"[\W_]", "", re.sub(r"[_ ](nm|[uµμ]m|mm|bp|kt|px)$", "", name.casefold()))


def has_usual_name(cells: Sequence[str]) -> bool:
    return any(_USUAL_NAME.fullmatch(key(cell)) for cell in cells)


def counts_rows(rows: Rows, column: int) -> bool:
    """Whether a column only numbers the rows, rising or falling."""
    cells = [row[column] if column < len(row) else "" for row in rows]
    if not all(cell.isdecimal() and len(cell) < 12 for cell in cells):
        return False
    return {int(b) - int(a) for a, b in itertools.pairwise(cells)} in ({1}, {-1})


def first_row(rows: Rows, masks: list[tuple[bool, ...]], numeric: tuple[bool, ...]) -> int:
    """Where the data start. A spoilt first row counts as data, so that it is reported.

    `masks` says of each cell whether it is a number, and `numeric` is the commonest mask.
    """
    width = len(numeric)

    def is_data(index: int) -> bool:
        cells = [cell for cell, wanted in zip(rows[index], numeric, strict=False) if wanted]
        if len(rows[index]) < width and not all(masks[index]):
            return len(cells) > 1 and all(map(dialect.is_number, cells))
        like = sum(dialect.is_number(cell) or bool(_BAD_NUMBER.fullmatch(cell)) for cell in cells)
        fits = len(rows[index]) <= width + 1 or like == len(cells)
        return fits and like > 0 and 2 * like >= len(cells)

    first = masks.index(numeric)
    # Under a header that we know, only a row of units may come before the data.
    for index in reversed(range(first)):
        if not any(masks[index]) and has_usual_name(rows[index]):
            words = [cell for cell in rows[index] if not UNIT_WORD.fullmatch(cell)]
            if len(words) <= width:
                has_units = all(map(UNIT_WORD.fullmatch, rows[index + 1]))
                return index + 1 + has_units
    while first > 0 and is_data(first - 1):
        first -= 1
    return first


def names_in(line: str, separator: str | None, rows: Rows, width: int) -> list[str] | None:
    """The line as one name for each column of `rows`, if it can be cut so."""
    ways = [dialect.splitter(separator)(line)]
    if separator is None:  # then names may hold spaces themselves
        line = line.strip()
        ways = [_NAME_WITH_UNIT.findall(line), *ways, re.split(r"\s{2,}|\t", line), [line]]
    for way in ways:
        names = [name.strip('" ')[:LONGEST_NAME] for name in way]
        while len(names) > width and not names[-1]:
            names.pop()
        if len(names) == width - 1 and counts_rows(rows, 0):
            names.insert(0, "")  # ImageJ and R leave the row numbers unnamed
        if len(names) == width - 1 and all(not row[-1] for row in rows):
            names.append("")
        if len(names) == width:
            return names
    return None
