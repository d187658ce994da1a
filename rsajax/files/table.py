"""The one reader of users' tables. It streams, and keeps only the columns that are asked for."""

import collections
import itertools
import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from rsajax.files import dialect, header, text
from rsajax.files.dialect import AmbiguousError, is_number
from rsajax.files.header import key
from rsajax.files.inputs import Input, Readable, as_input
from rsajax.files.reading import Caution
from rsajax.files.text import Line

_SAMPLE = 400  # lines from which the layout is judged
_BLOCK = 50_000  # rows converted at once
_SUMMARY, _SUMMARY_ROWS = re.compile(r"(total|sum|mean|average|median|sd|min|max):?", re.I), 8
MOST_COLUMNS = 20_000  # more than a spreadsheet holds
# Of the comments, the first and the last this many are kept, each up to this length.
_COMMENTS, _COMMENT_LENGTH = 2000, 4000
_LONGEST_MESSAGE, _LISTED = 700, 12
# A table that runs along rows is turned in memory.
_MOST_TURNED_LINES, _MOST_TURNED_CHARACTERS = MOST_COLUMNS, 2**26
SAMPLE = (
    r"(sample|batch|specimen|condition|treatment|replicate|strain|run|scan)(name|id|no|number)?"
)
CONDITION = (
    r"(condition|treatment|sample|batch|specimen|strain|genotype|experiment)(name|id|no|number)?"
    r"|cell(line|type)"
)
_MOST_SAMPLES = 1000  # that are remembered, to say that they are pooled


def listing(items: Sequence[str]) -> str:
    """Items for a message, which stays short however many and long they are."""
    if len(items) > _LISTED:
        items = [*items[: _LISTED - 3], "…", *items[-2:]]
    return ", ".join(item if len(item) <= 40 else f"{item[:38]}…" for item in items)


class Table:
    """A table's layout. `read` then makes one pass over its rows.

    Attributes:
        names: the header's cells, or None if there is no header.
        sample: the first rows, as text.
        numeric: for each column, whether it holds numbers.
        preamble: the comments and titles above the rows.
        doubts: a note, if the header of a single column may as well be a spoilt first row.
        by: a column by which the reader splits the rows, so that they are not pooled.
    """

    _is_value = staticmethod(is_number)
    by: int | None = None

    def __init__(
        self,
        file: Readable,
        *,
        decimal: str | None = None,
        least_columns: int = 1,
        lines: Iterable[Line] | None = None,
    ) -> None:
        if decimal not in (None, "point", "comma"):
            raise ValueError(f"decimal must be 'point' or 'comma', got {decimal!r}")
        self.file = as_input(file)
        decimal = decimal or ("point" if self.file.path is None else None)
        self._is_told = decimal is not None
        self._comments: list[Line] = []
        self._lines = self._without_comments(lines_of(self.file) if lines is None else lines)
        content = text.take(self._lines, _SAMPLE, 2**22)
        if not content:
            raise self.error("it holds no rows")
        try:
            separator = dialect.find_separator([t for _, t in content], decimal, least_columns)
        except AmbiguousError as error:
            raise self.error(str(error), content[-1][0]) from None
        self.split, self._separator = dialect.splitter(separator), separator
        self.is_delimited = separator is not None
        rows = [self.split(line) for _, line in content]
        if max(map(len, rows)) > MOST_COLUMNS:
            raise self.error(f"it has over {MOST_COLUMNS:,} columns")
        masks = [tuple(map(self._is_value, row)) for row in rows]
        if not any(map(any, masks)):
            raise self.error("it holds no row of numbers")
        self.numeric = collections.Counter(filter(any, reversed(masks))).most_common(1)[0][0]
        first = header.first_row(rows, masks, self.numeric)
        self._pending, self.sample = content[first:], rows[first:]
        above = sorted(line for line in self._comments + content if line[0] < content[first][0])
        self.preamble = "\n".join(line for _, line in above)
        self._name_columns([line for _, line in content[:first]], separator)
        self.decimal = decimal or dialect.find_decimal(self.sample, separator)
        self._samples: dict[int, dict[tuple[str, str], None]] = {
            place: {}
            for place in self.named(f"{SAMPLE}|{CONDITION}")
            if not self.counts_rows(place)
        }

    def error(self, message: str, line: int | None = None) -> ValueError:
        message = message if len(message) <= _LONGEST_MESSAGE else f"{message[:_LONGEST_MESSAGE]}…"
        return self.file.error(message, line)

    @property
    def width(self) -> int:
        return len(self.numeric)

    def title(self, column: int) -> str:
        name = self.names[column] if self.names and column < self.width else ""
        is_unique = name and self.names and self.names.count(name) == 1
        return f"column {name[:60]!r}" if is_unique else f"column {column + 1}"

    def choices(self) -> str:
        numbered = [f"{number} {name!r}" for number, name in enumerate(self.names or (), 1)]
        return listing(numbered) or f"1 to {self.width}"

    def find(self, pattern: str) -> int | None:
        """The first column whose `key` matches the regular expression."""
        return next(iter(self.named(pattern)), None)

    def named(self, pattern: str) -> list[int]:
        return [i for i, name in enumerate(self.names or ()) if re.fullmatch(pattern, key(name))]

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
        return header.counts_rows(self.sample, column)

    def blocks(
        self, columns: Sequence[int], *, pad: bool = False
    ) -> Iterator[tuple[np.ndarray, list[list[str]]]]:
        """The rows' line numbers and the text of `columns`, a block of rows at a time.

        With `pad`, a row that ends early has empty cells, where that cannot shift the columns.
        """
        lines, last_wanted = itertools.chain(self._pending, self._lines), max(columns)
        while block := text.take(lines, _BLOCK):
            for number, line in block[-_SUMMARY_ROWS:]:
                if any(map(_SUMMARY.fullmatch, self.split(line)[:2])):
                    raise self.error("it is a summary of the rows above; remove it", number)
            cells: list[list[str]] = [[] for _ in columns]
            for number, line in block:
                row = self._cells(line)
                if len(row) < self.width and pad and (self.is_delimited or len(row) == 1):
                    row += [""] * (self.width - len(row))
                if len(row) != self.width:
                    self._check_ragged(row, number, last_wanted)
                for kept, column in zip(cells, columns, strict=True):
                    kept.append(row[column])
            yield np.array([number for number, _ in block]), cells

    def pooling(self, advice: str = "", but: Iterable[int | None] = ()) -> list[str]:
        """Once the rows are read, a caution for the first column that names several samples.

        `advice` is another way to keep them apart, with {flag} or {name} for that column.
        """
        for place, pairs in self._samples.items():
            if place not in but and len(pairs) > len({part for part, _ in pairs}):
                name = (self.names or [])[place]
                flag, values = shlex.quote(name), list(dict.fromkeys(value for _, value in pairs))
                note = (
                    f"the samples {listing(values)} in {self.title(place)} are pooled; read one "
                    f"with --sample S --sample-column {flag}{advice.format(flag=flag, name=name)}"
                )
                return [Caution(note)]
        return []

    def numbers(self, lines: np.ndarray, cells: list[str], column: int) -> np.ndarray:
        joined = "".join(cells)
        if self.decimal != "comma" and joined.isascii() and "_" not in joined:
            try:
                return np.array(list(map(float, cells)))
            except ValueError:
                pass  # the slow way below reads more forms, and finds the line
        pairs = zip(cells, lines, strict=True)
        return np.array([self._number(cell, self.decimal, column, line) for cell, line in pairs])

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
            raise self._ask_for_decimal(pointed[0])

    def require(self, holds: np.ndarray, lines: np.ndarray, values: Any, demand: str) -> None:
        if not holds.all():
            index = np.argmin(holds)
            raise self.error(f"{demand}, got {values[index]:.10g}", lines[index])

    def _number(self, cell: str, decimal: str | None, column: int, line: int) -> float:
        try:
            return dialect.to_number(cell, decimal)
        except ValueError as error:
            raise self.error(f"in {self.title(column)}, {error}", line) from None

    def _ask_for_decimal(self, cell: str, line: int | None = None) -> ValueError:
        doubt = f"{cell[:40]!r} has a decimal point or a thousands separator"
        return self.error(f"{doubt}; say which with --decimal point or --decimal comma", line)

    def _cells(self, line: str) -> list[str]:
        row = self.split(line)
        for place, pairs in self._samples.items():
            if len(pairs) < _MOST_SAMPLES and max(place, self.by or 0) < len(row):
                pairs["" if self.by is None else row[self.by], row[place]] = None
        return row

    def _check_ragged(self, row: list[str], line: int, last_wanted: int) -> None:
        """More or fewer words in a remark do no harm; more or fewer numbers shift the columns."""
        if len(row) <= last_wanted or sum(map(self._is_value, row)) != sum(self.numeric):
            spare_notes = len(row) > self.width and not is_number(row[self.width])
            lacks_last = self.is_delimited and last_wanted < len(row) < self.width
            if not (spare_notes or lacks_last):
                raise self.error(f"it has {len(row)} cells, but most rows have {self.width}", line)

    def _without_comments(self, lines: Iterable[Line]) -> Iterator[Line]:
        for number, line in lines:
            if line[0].isdigit() or not text.is_comment(line):
                yield number, line
                continue
            self._comments.append((number, line[:_COMMENT_LENGTH]))
            if len(self._comments) > 3 * _COMMENTS:
                del self._comments[_COMMENTS:-_COMMENTS]

    def _name_columns(self, titles: list[str], separator: str | None) -> None:
        def names_in(line: str) -> list[str] | None:
            return header.names_in(line, separator, self.sample, self.width)

        found, self.doubts = list(filter(None, map(names_in, titles[::-1][:2]))), list[str]()
        # The last comment may be a header, as NumPy writes them, or only have as many words.
        *_, above, last = ["", *self.preamble.split("\n")]
        if text.is_comment(above) and found and all(map(header.UNIT_WORD.fullmatch, found[0])):
            last = above
        self._commented = names_in(last.lstrip("#%!/ ")) if last else None
        if self._commented and header.has_usual_name(self._commented):
            is_under_title = last is not above and not any(map(header.has_usual_name, found))
            found.insert(0 if is_under_title else len(found), self._commented)
        self.names = found[0] if found else None
        if (
            titles
            and len(found) > 1
            and found[0] != found[1]
            and all(map(header.UNIT_WORD.fullmatch, found[0]))
        ):
            pairs = zip(found[1], found[0], strict=True)
            self.names = [f"{name} ({unit.strip('()[]')})" for name, unit in pairs]
        elif len(found) > 1 and self.width == 1 and not header.has_usual_name(found[0]):
            names, above = (listing(each) for each in found[:2])
            self.doubts.append(
                Caution(f"{names!r} is taken as the header, and not as a row under {above!r}")
            )


def lines_of(file: Input) -> Iterator[Line]:
    """The lines that the user asked for: those of a range, turned, and of one sample."""
    lines = _turned(file) if file.along_rows else text.lines(file)
    return lines if file.sample is None else of_sample(file, lines)


def _turned(file: Input) -> Iterator[Line]:
    """A line for each column, with that column's number."""
    stream = (line for line in text.lines(file) if not text.is_comment(line[1]))
    texts = [line for _, line in text.take(stream, _MOST_TURNED_LINES, _MOST_TURNED_CHARACTERS)]
    if not texts or next(stream, None):
        raise file.error("it has no rows, or too many, to run along them; see --lines")
    rows = list(map(dialect.splitter(dialect.find_separator(texts, None, 2)), texts))
    for number, cells in enumerate(itertools.zip_longest(*rows, fillvalue=""), 1):
        if any(cells):
            yield number, dialect.join(cells)


def of_sample(file: Input, lines: Iterator[Line]) -> Iterator[Line]:
    """All that stands above the rows, and then the rows of `file.sample`."""
    head = text.take(lines, _SAMPLE + _COMMENTS)
    table = Table(file, least_columns=2, lines=head)
    if file.sample_column is not None:
        column = table.column(file.sample_column, "--sample-column")
    elif len(named := table.named(SAMPLE)) == 1:
        (column,) = named
    else:
        raise table.error(f"say with --sample-column which of {table.choices()} names the samples")
    first, seen = table._pending[0][0], dict[str, None]()
    for number, line in itertools.chain(head, lines):
        if number < first or text.is_comment(line):
            yield number, line
            continue
        label = "".join(table.split(line)[column : column + 1])
        if not label:
            raise table.error(f"{table.title(column)} is empty, so its sample is not known", number)
        seen[label] = None
        if label == file.sample:
            yield number, line
    if file.sample not in seen:
        raise table.error(f"--sample {file.sample!r} is none of its samples, {listing(list(seen))}")
