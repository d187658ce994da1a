"""Exports with one measurement a row, whose bins run along that row.

They come in two layouts, and both are turned into a table with one bin a row:

    Sizes[1]  Sizes[2]  Numbers[1]  Numbers[2]        Sample   10   20   40   80
    10        20        25          75                first    25   50   25
"""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from rsajax.files import dialect
from rsajax.files.inputs import Input
from rsajax.files.sizes import names
from rsajax.files.sizes.options import WEIGHTINGS, choose

_INDEXED = re.compile(r"([^\[]{1,60})\[\d{1,4}\](.{0,60})")
# So many rising numbers in a header are sizes, even if nothing calls them so.
_SURE_RUN, _LEAST_RUN = 8, 3
_MASTERSIZER = re.compile(r"record number|d[xvn]? ?[(\[] ?\d.*", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]
    shape: tuple[bool, ...]  # whether each cell is a number

    @classmethod
    def of(cls, line: int, cells: Sequence[str]) -> "Row":
        cells = list(cells) or [""]
        return cls(line, cells, tuple(bool(c) and dialect.is_number(c) for c in cells))

    @property
    def has_numbers(self) -> bool:
        return any(self.shape)

    @property
    def is_numbers(self) -> bool:
        return 0 < sum(self.shape) == sum(map(bool, self.cells))

    @property
    def label(self) -> str:
        """Its first word, in one of the two columns where a row may be labelled."""
        cells = zip(self.cells[:2], self.shape, strict=False)
        return next((cell for cell, is_number in cells if cell and not is_number), "")

    def at(self, columns: range | list[int]) -> list[str]:
        return [self.cells[column] if column < len(self.cells) else "" for column in columns]


def number(cell: str, decimal: str | None) -> float:
    """NaN for a bad cell, which the reading proper reports."""
    try:
        return dialect.to_number(cell, decimal)
    except ValueError:
        return float("nan")


def run_along_rows(rows: list[Row]) -> bool:
    return bool(indexed_groups(rows[0])) or _row_of_sizes(rows) is not None


def turn(path: Input, rows: list[Row], wanted: str | int | None) -> tuple[list[Row], list[Row]]:
    """The wanted record with one bin a row, and each of its cells beside the heading above it."""
    index, run = _row_of_sizes(rows) or (0, range(0))
    headers, records = rows[: index + 1], [row for row in rows[index + 1 :] if row.has_numbers]
    record = _choose(path, records, wanted)
    if groups := indexed_groups(rows[0]):
        columns = [[name, *record.at(places)] for name, places in groups.items()]
    else:
        columns = [
            [_name_of_sizes(headers, record, run), *headers[-1].at(run)],
            [_name_of_weights(record, run), *record.at(run)],
        ]
    turned = itertools.zip_longest(*columns, fillvalue="")
    beside = [pair for top in headers for pair in zip(top.cells, record.cells, strict=False)]
    return [Row.of(record.line, c) for c in turned], [Row.of(record.line, c) for c in beside]


def indexed_groups(header: Row) -> dict[str, list[int]]:
    """The columns Sizes[1], Sizes[2], … under the one name Sizes, and so on, if sizes are there."""
    groups: dict[str, list[int]] = {}
    for column, cell in enumerate(header.cells):
        if found := _INDEXED.fullmatch(cell):
            groups.setdefault(found[1] + found[2], []).append(column)
    return groups if any(map(names.is_size, groups)) and len(groups) > 1 else {}


def _row_of_sizes(rows: list[Row]) -> tuple[int, range] | None:
    """The row that lists the sizes above the records, and the columns in which it does."""
    index = next((i for i, row in enumerate(rows[:-1]) if row.has_numbers), None)
    if index is None:
        return None
    row, below = rows[index], rows[index + 1]
    run = _longest_ordered_run(row)
    if len(run) < _LEAST_RUN:
        return None
    if "midpoint" in "".join(row.cells[: run.start]).lower() and below.has_numbers:
        return index, run  # an SMPS leaves the channels outside a scan's range empty
    if sum(map(dialect.is_number, below.at(run))) < len(run) - 1:
        return None
    is_called_so = run.start == 1 and names.is_size(row.cells[0]) and not below.shape[0]
    # In a plain table, every column of numbers has its own name above it.
    lacks_names = index > 0 and not any(rows[index - 1].at(run)[1:]) and run.start > 0
    is_alone = lacks_names and not any(row.cells[: run.start]) and any(below.cells[: run.start])
    heads_records = (index == 0 or lacks_names) and not any(row.shape[: run.start])
    is_long = len(run) >= _SURE_RUN and heads_records and _longest_ordered_run(below) != run
    return (index, run) if is_called_so or is_alone or (is_long and run.start > 0) else None


def _longest_ordered_run(row: Row) -> range:
    """The most neighbouring cells that hold strictly rising, or strictly falling, numbers."""
    values = [number(cell, "comma" if "," in cell else "point") for cell in row.cells]
    steps = [(b > a) - (b < a) for a, b in itertools.pairwise(values)]
    longest, start = range(0), 0
    for step, same in itertools.groupby(steps):
        end = start + len(list(same))
        if step and end + 1 - start > len(longest):
            longest = range(start, end + 1)
        start = end
    return longest


def _name_of_sizes(headers: list[Row], record: Row, run: range) -> str:
    label = headers[-1].cells[run.start - 1]
    if "midpoint" in label.lower() or (
        run.start == 1 and (names.is_size(label) or names.edge(label))
    ):
        return label
    # A Mastersizer writes each bin's weight under its lower edge, and 0 under the closing edge.
    is_closed = re.fullmatch("0[.,]?0*", record.at(run)[-1])
    if is_closed and any(_MASTERSIZER.fullmatch(cell) for top in headers for cell in top.cells):
        return "Lower edge"
    unit = names.unit(headers[-2].at(run)[0]) if len(headers) > 1 else None
    return f"Size ({unit})" if unit else "Size"


def _name_of_weights(record: Row, run: range) -> str:
    """A record may say what it measures in a cell of its own, or be called "Count" or the like."""
    kinds = {cell.capitalize() for cell in record.cells if cell.lower() in WEIGHTINGS}
    if len(kinds) == 1:
        return kinds.pop()
    return record.cells[0] if run.start == 1 and not record.shape[0] else "Values"


def _choose(path: Input, records: list[Row], wanted: str | int | None) -> Row:
    if not records:
        raise ValueError(f"{path}: its bins run along rows, but it holds no record")
    # The first column whose words tell the records apart names them.
    columns = itertools.zip_longest(*(record.cells for record in records), fillvalue="")
    telling = (c for c in columns if len(set(c)) == len(c) and not any(map(dialect.is_number, c)))
    labels = next(telling, tuple(f"line {record.line}" for record in records))
    return records[
        choose(path, labels, wanted, "row", "its bins run along rows, in the records", 1)
    ]
