"""A file of positions as a table, with its tracks and the roles that the user gave its columns."""

import itertools
import math
import re
from collections.abc import Iterator

from rsajax.files import dialect, text
from rsajax.files.header import key
from rsajax.files.inputs import Input
from rsajax.files.positions import tracks
from rsajax.files.positions.record import Options
from rsajax.files.reading import Caution
from rsajax.files.table import CONDITION, Table

_STRANDS = {"+": "+", "1": "+", "W": "+", "-": "-", "-1": "-", "C": "-", ".": ".", "*": "."}


class Source(Table):
    """One track of a file.

    Attributes:
        track: the number from 0 of the track that the user chose, if the file has track lines.
        track_line: the track's own line, or "".
        header: the columns' names, or the words of a comment that has as many, or none.
        is_header_comment: whether it is a comment, and so may be no header at all.
        told: for each role whose column the user named, that column.
    """

    def __init__(self, path: Input, options: Options) -> None:
        self.path, self.options, self.suffixes = path, options, path.suffixes
        self.track = None if options.track is None else tracks.place(path, str(options.track))
        self.track_line, self.told = "", told_roles(path)
        super().__init__(path, decimal=options.decimal, lines=self._of_track())
        self.header = self.names or self._commented or []
        if 2 * self.header.count("") >= self.width:  # a spreadsheet pads a title with empty cells
            self.header = []
        self.is_header_comment = not self.header or self.header is self._commented
        self.by = self.column(str(options.by), "--by") if options.splits else None
        # A 1.290 may well be 1290, unless another position shows a decimal point.
        self._knows_points = self._is_told or any(
            re.fullmatch(r"\d+\.\d+", cell) and not dialect.is_grouped_by_points(cell)
            for row in self.sample
            for cell in row[1:3]
        )

    @staticmethod
    def _is_value(cell: str) -> bool:
        return dialect.is_number(cell) or dialect.is_list(cell)

    def _of_track(self) -> Iterator[text.Line]:
        for count, (number, line) in enumerate(tracks.lines(self.path, self.track)):
            if line.startswith(("fixedStep", "variableStep")):
                raise self.error("a wiggle file is a signal; call positions from it first", number)
            if line[0] == ">" and count:  # GFF3 may end with sequences
                return
            if tracks.is_track_line(line):
                self.track_line = self.track_line or line
            else:
                yield number, line

    def find(self, pattern: str) -> int | None:
        found = (i for i, name in enumerate(self.header) if re.fullmatch(pattern, key(name)))
        return next(found, None)

    def role(self, role: str, usual: int | None) -> int | None:
        """The column of the chromosome, start, end or strand: the user's, or else the `usual`."""
        if role not in self.told:
            return usual
        return (
            None if self.told[role] == "none" else self.column(self.told[role], f"--{role}-column")
        )

    def doubt(self, doubt: str, format: str) -> Caution:
        """A refusal, or only a caution if the user vouched for the file by naming its format."""
        if self.options.format is None:
            raise self.error(f"{doubt}; if you know better, give --format {format}")
        return Caution(doubt)

    def labels(self) -> list[int]:
        """The column that `by` names, and then those of conditions. No group spans two values."""
        return list(dict.fromkeys(([] if self.by is None else [self.by]) + self.named(CONDITION)))

    def labelled(self, row: list[str], labels: list[int], line: int) -> tuple[str, ...]:
        cells = tuple(row[place] if place < len(row) else "" for place in labels)
        if self.by is not None and not cells[0]:
            raise self.error(f"{self.title(self.by)} is empty", line)
        return cells

    def strand(self, cell: str, line: int) -> str:
        if cell not in _STRANDS and "strand" in self.told:
            raise self.error(f"--strand-column must hold +, - or ., got {cell[:40]!r}", line)
        return _STRANDS[cell] if "strand" in self.told else cell if cell in ("+", "-") else "."

    def rows(self, last_wanted: int) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells, of which there are more than `last_wanted`."""
        for number, line in itertools.chain(self._pending, self._lines):
            row = self._cells(line)
            # A stray space or comma shifts the columns; a tab cannot stray into a number.
            if len(row) <= last_wanted or (len(row) != self.width and self._separator != "\t"):
                self._check_ragged(row, number, last_wanted)
            yield number, row

    def number(self, row: list[str], column: int, line: int) -> float:
        cell = row[column]
        if is_whole(cell):
            return int(cell)
        if dialect.is_grouped_by_points(cell) and not self._knows_points:
            raise self._ask_for_decimal(cell, line)
        value = self._number(cell, self.options.decimal, column, line)
        if not math.isfinite(value):
            raise self.error(f"a position must be finite, got {value}", line)
        return value


def told_roles(path: Input) -> dict[str, str]:
    columns = {
        "chromosome": path.chromosome_column,
        "start": path.start_column,
        "end": path.end_column,
        "strand": path.strand_column,
    }
    return {role: str(column) for role, column in columns.items() if column is not None}


def is_whole(cell: str) -> bool:
    """Digits alone, and no more than a 64-bit integer holds."""
    return cell.isdecimal() and len(cell) < 19
