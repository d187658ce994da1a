"""Where a table's rows start, and what its columns are called."""

import itertools
import re
from collections.abc import Sequence

from rsajax.files import dialect

LONGEST_NAME = 200  # the rest of a longer name is not looked at, which keeps every search linear
UNIT_WORD = re.compile(r"[(\[].*|[nµμumck]?m|å|a|bp|px|k_?b?t|k?j/mol|kcal/mol|ev|%|[-=]+|", re.I)
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\]|\{.*\}|/.*|,.*|\sin\s.*)$")
# Cells that stand where a number should, and so cannot be a column's name.
_MISSING = re.compile(r"#[a-z/0]+[!?:].*|#?n/?a|null|none|[?*.-]+|([<>~≈]|ca\.?) ?\d.*", re.I)
_BAD_NUMBER = re.compile(rf"[-+.]?\d.*|#.*|{_MISSING.pattern}", re.I)
_USUAL_NAME = re.compile(
    r"[xrvu]|(dist|energ|potential|force|pos|dyad|size|diam|spacing|weight|volume|lower).*"
    r"|chr(?![\divxym]+$).*|(nuc|block)starts|start|time|horizon|mu|core|reach|stiffness"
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
    width, first = len(numeric), masks.index(numeric)
    sound = (row for row, mask in zip(rows, masks, strict=True) if mask == numeric)
    labels = {(i, cell) for row in sound for i, cell in enumerate(row) if cell and not numeric[i]}

    def values(index: int) -> list[str]:
        return list(itertools.compress(rows[index], numeric))

    def is_gap(index: int) -> bool:
        return width == 1 and rows[index] in ([""], ["-"])

    def is_units(index: int) -> bool:
        return all(map(UNIT_WORD.fullmatch, rows[index])) and not is_gap(index)

    def is_under_names(index: int) -> bool:
        return index > 0 and len(rows[index - 1]) == width and all(rows[index - 1])

    def is_spoilt(index: int) -> bool:
        """It has only marks for missing numbers, or labels that sound rows have."""
        cells, shared = values(index), labels & set(enumerate(rows[index]))
        # A header may share a word with its column, but hardly one like chr1.
        is_labelled = any(is_under_names(index) or not cell.isalpha() for _, cell in shared)
        is_missing = bool(cells) and all(map(_MISSING.fullmatch, cells))
        return (is_missing or is_labelled) and not (is_units(index) or has_usual_name(cells))

    def is_data(index: int) -> bool:
        row, cells = rows[index], values(index)
        if len(row) < width and index and _are_halves(rows[index - 1], row, numeric):
            return True
        if len(row) < width and not all(masks[index]):
            return len(cells) > 1 and all(map(dialect.is_number, cells))
        if is_units(index) and "" in cells and row.count("") > cells.count(""):
            return False  # dashes for the units of some columns, and no label
        if len(row) == width and (is_spoilt(index) or (is_under_names(index) and not any(cells))):
            return not is_units(index)
        like = sum(dialect.is_number(cell) or bool(_BAD_NUMBER.fullmatch(cell)) for cell in cells)
        fits = len(row) <= width + 1 or like == len(cells)
        return fits and like > 0 and 2 * like >= len(cells)

    # Under a header that we know, only a row of units may come before the data.
    for index in reversed(range(first)):
        if not any(masks[index]) and has_usual_name(rows[index]) and not is_spoilt(index):
            words = [cell for cell in rows[index] if not UNIT_WORD.fullmatch(cell)]
            if len(words) <= width:
                return index + 1 + is_units(index + 1)
    while first > 0 and (is_gap(first - 1) or is_data(first - 1)):
        first -= 1
    return first


def _are_halves(above: list[str], below: list[str], numeric: tuple[bool, ...]) -> bool:
    """Of a row that a newline broke, between two cells or within one."""
    joined = [*above[:-1], "".join(above[-1:] + below[:1]), *below[1:]]
    ways = (tuple(map(dialect.is_number, row)) for row in (above + below, joined))
    return numeric in ways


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
