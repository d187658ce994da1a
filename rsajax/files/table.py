"""The one reader of users' tables. It streams, and keeps only the columns that are asked for."""

import collections
import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rsajax.files import dialect, text
from rsajax.files.dialect import AmbiguousError, is_number
from rsajax.files.text import Line

_SAMPLE = 400  # lines from which the layout is judged
_BLOCK = 50_000  # rows converted at once
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\]|\{.*\}|/.*|,.*|\sin\s.*)\s*$")
_UNIT_WORD = re.compile(r"[(\[].*|[nµμumck]?m|å|a|bp|px|k_?b?t|k?j/mol|kcal/mol|ev|%|[-=]+|", re.I)
# Cells that stand where a number should, and so cannot be a column's name.
_BAD_NUMBER = re.compile(r"[-+.]?\d.*|#.*|n/?a|null|none|\?+|-+|\*+", re.I)
_USUAL_NAME = re.compile(
    r"[xrvu]|(dist|energ|potential|force|chr|pos|dyad|size|diam|spacing|weight|volume|lower).*"
    r"|start|time|horizon|mu|core|reach|stiffness"
)
_SUMMARY, _SUMMARY_ROWS = re.compile(r"(total|sum|mean|average|median|sd|min|max):?", re.I), 8

Report = Callable[[str], None]
"""Is told each thing that a reader has assumed."""


def key(name: str) -> str:
    """A column's name without its case, padding, punctuation and unit."""
    name = _UNIT.sub("", name.strip().lstrip("#")) or name
    return re.sub(r"[\W_]", "", re.sub(r"[_ ](nm|[uµμ]m|mm|bp|kt|px)$", "", name.casefold()))


class Table:
    """A table's layout. `read` then makes one pass over its rows.

    Attributes:
        names: the header's cells, or None if there is no header.
        sample: the first rows, as text.
        numeric: for each column, whether it holds numbers.
        preamble: the comments and titles above the rows.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        decimal: str | None = None,
        least_columns: int = 1,
        lines: Sequence[Line] | None = None,
    ) -> None:
        if decimal not in (None, "point", "comma"):
            raise ValueError(f"decimal must be 'point' or 'comma', got {decimal!r}")
        self.path, self._is_told = Path(path), decimal is not None
        self._lines = text.lines(self.path) if lines is None else iter(lines)
        head: list[Line] = []
        content: list[Line] = []
        for line in self._lines:
            if not text.is_comment(line[1]):
                content.append(line)
            if len(head) < 10 * _SAMPLE:
                head.append(line)
            if len(content) == _SAMPLE:
                break
        if not content:
            raise self.error("it holds no rows")
        try:
            separator = dialect.find_separator([t for _, t in content], decimal, least_columns)
        except AmbiguousError as error:
            raise self.error(str(error), content[-1][0]) from None
        self._split = dialect.splitter(separator)
        rows = [self._split(line) for _, line in content]
        first = self._first_row(rows)
        self._pending, self.sample = content[first:], rows[first:]
        above = [line for number, line in head if number < content[first][0]]
        self.preamble = "\n".join(above)
        self.names = self._header([line for _, line in content[:first]], above, separator)
        self.decimal = decimal or dialect.find_decimal(self.sample, separator)

    def error(self, message: str, line: int | None = None) -> ValueError:
        return ValueError(f"{self.path}{'' if line is None else f', line {line}'}: {message}")

    @property
    def width(self) -> int:
        return len(self.numeric)

    def title(self, column: int) -> str:
        named = self.names is not None and self.names[column]
        return f"column {self.names[column]!r}" if self.names and named else f"column {column + 1}"

    def choices(self) -> str:
        return ", ".join(map(repr, self.names)) if self.names else f"1 to {self.width}"

    def find(self, pattern: str) -> int | None:
        """The first column whose `key` matches the regular expression."""
        keys = map(key, self.names or ())
        return next((i for i, name in enumerate(keys) if re.fullmatch(pattern, name)), None)

    def column(self, wanted: str | int, flag: str) -> int:
        """The column that the user named, or numbered from 1."""
        names, wanted = self.names or self._commented or [], str(wanted)
        for same in (str.strip, key):
            found = [i for i, name in enumerate(names) if same(name) == same(wanted)]
            if len(found) > 1:
                raise self.error(f"{flag} {wanted!r} fits several columns; give its number")
            if found:
                return found[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        raise self.error(f"{flag} {wanted!r} is none of the columns {self.choices()}")

    def counts_rows(self, column: int) -> bool:
        """Whether a column only numbers the rows, rising or falling."""
        cells = [row[column] if column < len(row) else "" for row in self.sample]
        if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 12 for cell in cells):
            return False
        return set(np.diff(np.array(cells, int))) in ({1}, {-1})

    def blocks(self, columns: Sequence[int]) -> Iterator[tuple[np.ndarray, list[list[str]]]]:
        """The rows' line numbers and the text of `columns`, a block of rows at a time."""
        lines = (
            line for line in itertools.chain(self._pending, self._lines)
            if line[1][0].isdigit() or not text.is_comment(line[1])
        )  # fmt: skip
        while block := list(itertools.islice(lines, _BLOCK)):
            for number, line in block[-_SUMMARY_ROWS:]:
                if any(map(_SUMMARY.fullmatch, self._split(line)[:2])):
                    raise self.error("it is a summary of the rows above; remove it", number)
            cells: list[list[str]] = [[] for _ in columns]
            for number, line in block:
                row = self._split(line)
                if len(row) != self.width:
                    self._check_ragged(row, number, max(columns))
                for kept, column in zip(cells, columns, strict=True):
                    kept.append(row[column])
            yield np.array([number for number, _ in block]), cells

    def numbers(self, lines: np.ndarray, cells: list[str], column: int) -> np.ndarray:
        joined = "".join(cells)
        if self.decimal != "comma" and joined.isascii() and "_" not in joined:
            try:
                return np.array(list(map(float, cells)))
            except ValueError:
                pass  # the slow way below reads more forms, and finds the line
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                values[index] = dialect.to_number(cell, self.decimal)
            except ValueError as error:
                raise self.error(f"in {self.title(column)}, {error}", lines[index]) from None
        return values

    def read(self, *columns: int, group: int | None = None) -> list[np.ndarray]:
        """The line numbers, each of `columns` as numbers, and `group` as a code for its text."""
        parts: list[list[np.ndarray]] = []
        codes: dict[str, int] = collections.defaultdict(itertools.count().__next__)
        for lines, cells in self.blocks([*columns] if group is None else [*columns, group]):
            part = [
                lines,
                *(self.numbers(lines, c, i) for c, i in zip(cells, columns, strict=False)),
            ]
            if group is not None:
                if "" in cells[-1]:
                    raise self.error(f"{self.title(group)} is empty", lines[cells[-1].index("")])
                part.append(np.array([codes[cell] for cell in cells[-1]], np.int32))
            parts.append(part)
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    def refuse_grouping_points(self, column: int) -> None:
        """Among whole numbers under 1000, a 1.290 may well be 1290."""
        cells = [row[column] for row in self.sample if column < len(row)]
        pointed = [cell for cell in cells if not re.fullmatch(r"\d{1,3}", cell)]
        if self._is_told:
            return
        if 0 < len(pointed) < len(cells) and all(map(dialect.is_grouped_by_points, pointed)):
            raise self.error(
                f"{pointed[0]!r} has a decimal point or a thousands separator; "
                "say which with --decimal point or --decimal comma"
            )

    def require(self, holds: np.ndarray, lines: np.ndarray, values: Any, demand: str) -> None:
        if not holds.all():
            index = np.argmin(holds)
            raise self.error(f"{demand}, got {values[index]:.10g}", lines[index])

    def _check_ragged(self, row: list[str], line: int, last_wanted: int) -> None:
        """More or fewer words in a remark do no harm; more or fewer numbers shift the columns."""
        if len(row) <= last_wanted or sum(map(is_number, row)) != sum(self.numeric):
            spare_notes = len(row) > self.width and not is_number(row[self.width])
            lacks_last = self._is_delimited and last_wanted < len(row) < self.width
            if not (spare_notes or lacks_last):
                raise self.error(f"it has {len(row)} cells, but most rows have {self.width}", line)

    def _first_row(self, rows: list[list[str]]) -> int:
        """Where the data start. A spoilt first row counts as data, so that it is reported."""
        masks = [tuple(map(is_number, row)) for row in rows]
        counted = collections.Counter(mask for mask in reversed(masks) if any(mask))
        if not counted:
            raise self.error("it holds no row of numbers")
        self.numeric = counted.most_common(1)[0][0]

        def is_data(index: int) -> bool:
            cells = [c for c, wanted in zip(rows[index], self.numeric, strict=False) if wanted]
            if len(rows[index]) < self.width and not all(masks[index]):
                return bool(cells) and len(cells) > 1 and all(map(is_number, cells))
            like = sum(is_number(c) or bool(_BAD_NUMBER.fullmatch(c)) for c in cells)
            fits = len(rows[index]) <= self.width + 1 or like == len(cells)
            return fits and like > 0 and 2 * like >= len(cells)

        first = masks.index(self.numeric)
        # Under a header that we know, only a row of units may come before the data.
        for index in reversed(range(first)):
            if not any(masks[index]) and any(_USUAL_NAME.fullmatch(key(c)) for c in rows[index]):
                words = [cell for cell in rows[index] if not _UNIT_WORD.fullmatch(cell)]
                if len(words) <= self.width:
                    has_units = all(map(_UNIT_WORD.fullmatch, rows[index + 1]))
                    return index + 1 + has_units
        while first > 0 and is_data(first - 1):
            first -= 1
        return first

    def _header(
        self, titles: list[str], above: list[str], separator: str | None
    ) -> list[str] | None:
        self._is_delimited = separator is not None
        found = [names for line in titles[::-1][:2] if (names := self._names(line, separator))]
        # The last comment may be a header, as NumPy writes them, or only have as many words.
        self._commented = self._names(above[-1].lstrip("#%!/ "), separator) if above else None
        if self._commented and any(_USUAL_NAME.fullmatch(key(name)) for name in self._commented):
            found.append(self._commented)
        if len(titles) > 1 and len(found) > 1 and all(map(_UNIT_WORD.fullmatch, found[0])):
            return [f"{name} ({unit.strip('()[]')})" for unit, name in zip(*found[:2], strict=True)]
        return found[0] if found else None

    def _names(self, line: str, separator: str | None) -> list[str] | None:
        ways: list[Callable[[str], list[str]]] = [self._split]
        if separator is None:
            ways = [
                lambda line: re.findall(r'(?:"[^"]*"|[^\s"(\[]+)(?:\s*(?:\(.*?\)|\[.*?\]))?', line),
                self._split,
                lambda line: re.split(r"\s{2,}|\t", line.strip()),
                lambda line: [line.strip()],
            ]
        for way in ways:
            names = [name.strip('" ') for name in way(line)]
            while len(names) > self.width and not names[-1]:
                names.pop()
            if len(names) == self.width - 1 and self.counts_rows(0):
                names.insert(0, "")  # ImageJ and R leave the row numbers unnamed
            if len(names) == self.width - 1 and all(not row[-1] for row in self.sample):
                names.append("")
            if len(names) == self.width:
                return names
        return None
