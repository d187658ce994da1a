"""A file of positions as rows of cells, with a look at its first rows to recognise its format.

A known format fixes what each column means, so nothing here judges a column by its contents.
"""

import itertools
import math
import re
from collections.abc import Iterator

from rsajax.files import dialect, text
from rsajax.files.header import key
from rsajax.files.inputs import Input
from rsajax.files.positions import conditions, names, tracks
from rsajax.files.positions.record import Label, Options
from rsajax.files.table import listing

# The first rows: enough to show several molecules, and little memory even if rows are long.
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 400, 2**22
_LONGEST_NAME, _MOST_COLUMNS = 80, 1000  # beyond these a line is no header
_HEADER_LINES = 3  # a row of units, or a second header, may lie between the names and the rows
_ROW_STARTS = frozenset("cC0123456789")  # begin most rows and no comment, which saves two tests
_VALUE = re.compile(r"[-+]?\d|\.$")  # a number, a list of them, or the mark of an empty list


class Source:
    """One track of a file. `rows` then makes one pass over it.

    Attributes:
        suffixes: those of the file's name, in lower case.
        track: the number from 0 of the track that the user chose, if the file has track lines.
        track_line: the track's own line, or "".
        header: the cells of a line above the rows that has one for each column, or none.
        is_header_comment: whether that line is a comment, and so may be no header at all.
        sample: the first rows.
    """

    def __init__(self, path: Input, options: Options) -> None:
        self.path, self.options = path, options
        self.suffixes = path.suffixes
        self.track = None if options.track is None else tracks.place(path, str(options.track))
        self.track_line = ""
        self._lines = tracks.lines(path, self.track)
        head, comments = self._head()
        self._separator = _separator([line for _, line in head[len(head) // 2 :]])
        self._split = dialect.splitter(self._separator)
        rows = [self._split(line) for _, line in head]
        first = _first_row(rows)
        self._pending, self.sample = head[first:], rows[first:]
        self.width = len(self.sample[len(self.sample) // 2])
        # A 1.290 may well be 1290, unless another position shows a decimal point.
        self._knows_points = options.decimal is not None or any(
            re.fullmatch(r"\d+\.\d+", cell) and not dialect.is_grouped_by_points(cell)
            for row in self.sample
            for cell in row[1:3]
        )
        self.header, self.is_header_comment = self._header(rows[:first], comments[: first + 1])
        self._keys = [key(name[:_LONGEST_NAME]) for name in self.header]

    def _header(self, titles: list[list[str]], comments: list[str]) -> tuple[list[str], bool]:
        """Of the lines above the rows that fit them, the nearest with a known name, if any has."""
        above = [(row, False) for row in titles[::-1][:_HEADER_LINES]] + [
            (self._split(comment.replace("#", "", 1).lstrip("# ")), True)
            for comment in comments[::-1][:_HEADER_LINES]
        ]
        # A spreadsheet pads a title with empty cells.
        fitting = [
            (row, is_comment)
            for row, is_comment in above
            if len(row) == self.width <= _MOST_COLUMNS and 2 * row.count("") < self.width
        ]
        for row, is_comment in fitting:
            if any(re.fullmatch(names.ANY, key(name[:_LONGEST_NAME])) for name in row):
                return row, is_comment
        return fitting[0] if fitting else ([], True)

    def _head(self) -> tuple[list[text.Line], list[str]]:
        """The first lines that are no comments, and for each the comment just above it."""
        head: list[text.Line] = []
        comments, comment, characters = [], "", 0
        for number, line in self._lines:
            if tracks.is_track_line(line):
                self.track_line = self.track_line if characters else line
            elif text.is_comment(line):
                comment = line
            elif line.startswith(("fixedStep", "variableStep")):
                raise self.error("a wiggle file is a signal; call positions from it first", number)
            elif line.startswith(">") and head:  # as in `rows`
                self._lines = iter(())
                break
            else:
                head.append((number, line))
                comments.append(comment)
                characters, comment = characters + len(line) + len(comment), ""
                if len(head) == _SAMPLE_ROWS or characters > _SAMPLE_CHARACTERS:
                    break
        if not head:
            raise self.error("it holds no rows")
        return head, comments

    def error(self, message: str, line: int | None = None) -> ValueError:
        return self.path.error(message, line)

    def find(self, pattern: str) -> int | None:
        """The first column whose name, without its case and punctuation, matches."""
        return next((i for i, name in enumerate(self._keys) if re.fullmatch(pattern, name)), None)

    def title(self, column: int) -> str:
        may_be_prose = self.is_header_comment and self._separator is None
        if may_be_prose or column >= len(self.header):
            return f"column {column + 1}"
        return f"column {self.header[column][:_LONGEST_NAME]!r}"

    def column(self, wanted: str | int, flag: str) -> int:
        """The column that the user named, or numbered from 1."""
        wanted = str(wanted)
        if is_whole(wanted) and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        if self._keys.count(key(wanted)) > 1:
            raise self.error(f"{flag} {wanted!r} fits several columns; give its number")
        if key(wanted) in self._keys:
            return self._keys.index(key(wanted))
        choices = listing(self.header) or f"1 to {self.width}"
        raise self.error(f"{flag} {wanted!r} is none of the columns {choices}")

    def labels(self) -> list[Label]:
        """The column that `by` names, and those that are named like conditions."""
        by = self.column(str(self.options.by), "--by") if self.options.splits else None
        found = [i for i, name in enumerate(self._keys) if re.fullmatch(names.CONDITION, name)]
        return conditions.labels_in(self.header, by, found)

    def labelled(self, row: list[str], labels: list[Label], line: int) -> tuple[str, ...]:
        cells = tuple(row[place] if place < len(row) else "" for place, _ in labels)
        if self.options.splits and not cells[0]:
            raise self.error(f"{self.title(labels[0].place)} is empty", line)
        return cells

    def rows(self, last_wanted: int) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells, of which there are more than `last_wanted`."""
        numbers = sum(map(dialect.is_number, self.sample[len(self.sample) // 2]))
        for number, line in itertools.chain(self._pending, self._lines):
            if line[0] == ">":  # GFF3 may end with sequences
                return
            if line[0] not in _ROW_STARTS and (text.is_comment(line) or tracks.is_track_line(line)):
                continue
            row = self._split(line)
            # A stray space or comma shifts the columns; a tab cannot stray into a number.
            if len(row) <= last_wanted or (
                len(row) != self.width
                and self._separator != "\t"
                and sum(map(dialect.is_number, row)) != numbers
            ):
                raise self.error(
                    f"it has {len(row)} cells, but most rows have {self.width}", number
                )
            yield number, row

    def number(self, row: list[str], column: int, line: int) -> float:
        cell = row[column]
        if is_whole(cell):
            return int(cell)
        if dialect.is_grouped_by_points(cell) and not self._knows_points:
            raise self.error(
                f"{cell[:40]!r} has a decimal point or a thousands separator; "
                "say which with --decimal point or --decimal comma",
                line,
            )
        try:
            value = dialect.to_number(cell, self.options.decimal)
        except ValueError as error:
            raise self.error(f"in {self.title(column)}, {error}", line) from None
        if not math.isfinite(value):
            raise self.error(f"a position must be finite, got {value}", line)
        return value


def is_whole(cell: str) -> bool:
    """Digits alone, and no more than a 64-bit integer holds."""
    return cell.isdecimal() and len(cell) < 19


def _separator(lines: list[str]) -> str | None:
    """The formats prescribe tabs, but spreadsheets save them with other separators."""
    by_first_use = sorted(";,", key=lambda sign: len(lines[-1].partition(sign)[0]))
    for separator in ("\t", *by_first_use, "|"):
        rows = map(dialect.splitter(separator), lines)
        # With three words in its first cell, a row is cut by spaces and holds this sign by chance.
        fitting = sum(len(r) > 1 and r[1] != "" and len(r[0].split(None, 2)) < 3 for r in rows)
        if 2 * fitting > len(lines):
            return separator
    return None


def _first_row(rows: list[list[str]]) -> int:
    """Where titles and header end. A spoilt first row counts as data, so that it is reported."""
    typical = max(reversed(rows[len(rows) // 2 :]), key=len)
    places = [index for index, cell in enumerate(typical) if _VALUE.match(cell)]
    for index, row in enumerate(rows):
        values = sum(place < len(row) and bool(_VALUE.match(row[place])) for place in places)
        if 2 * values >= len(places):
            return index
    return 0
