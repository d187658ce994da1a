"""Exports with one measurement a row, whose bins run along that row.

They come in two layouts, and both are turned into a table with one bin a row:

    Sizes[1]  Sizes[2]  Numbers[1]  Numbers[2]        Sample   10   20   40   80
    10        20        25          75                first    25   50   25
"""

import itertools
import re
from typing import NamedTuple

from rsajax.files import dialect
from rsajax.files.inputs import Input
from rsajax.files.sizes import names
from rsajax.files.sizes.options import WEIGHTINGS, Question
from rsajax.files.table import listing
from rsajax.files.text import Line

_INDEXED = re.compile(r"([^\[]{1,60})\[\d{1,4}\](.{0,60})")
# So many rising numbers in a header are sizes, even if nothing calls them so.
_SURE_RUN, _LEAST_RUN = 8, 3


class Row(NamedTuple):
    line: int
    cells: list[str]
    shape: tuple[bool, ...]  # whether each cell is a number

    @classmethod
    def of(cls, line: int, cells: list[str]) -> "Row":
        cells = cells or [""]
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


def run_along_rows(rows: list[Row]) -> bool:
    return bool(indexed_groups(rows[0])) or _row_of_sizes(rows) is not None


def turn(path: Input, rows: list[Row], wanted: str | int | None) -> tuple[list[Line], str]:
    """The wanted record as lines with one bin each, and a note that says so."""
    if groups := indexed_groups(rows[0]):
        record = _choose(path, [row for row in rows if row.has_numbers], wanted)
        columns = [[name, *record.at(places)] for name, places in groups.items()]
    else:
        found = _row_of_sizes(rows)
        assert found is not None
        index, run = found
        record = _choose(path, [row for row in rows[index + 1 :] if row.has_numbers], wanted)
        columns = [
            [_name_of_sizes(rows[: index + 1], run), *rows[index].at(run)],
            [_name_of_weights(record, run), *record.at(run)],
        ]
    turned = itertools.zip_longest(*columns, fillvalue="")
    lines = [(record.line, dialect.join(cells)) for cells in turned]
    return lines, f"bins run along the rows; the record on line {record.line} is read"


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
    if len(run) < _LEAST_RUN or sum(map(dialect.is_number, below.at(run))) < len(run) - 1:
        return None
    is_called_so = run.start == 1 and names.is_size(row.cells[0]) and not below.shape[0]
    # In a plain table, every column of numbers has its own name above it.
    lacks_names = index > 0 and not any(rows[index - 1].at(run)[1:]) and run.start > 0
    is_alone = lacks_names and not any(row.cells[: run.start]) and any(below.cells[: run.start])
    heads_records = index == 0 or lacks_names
    is_long = len(run) >= _SURE_RUN and heads_records and _longest_ordered_run(below) != run
    return (index, run) if is_called_so or is_alone or (is_long and run.start > 0) else None


def _longest_ordered_run(row: Row) -> range:
    """The most neighbouring cells that hold strictly rising, or strictly falling, numbers."""
    values = []
    for cell, is_number in zip(row.cells, row.shape, strict=False):
        try:
            values.append(float(cell.replace(",", ".")) if is_number else float("nan"))
        except ValueError:
            values.append(float("nan"))
    steps = [(b > a) - (b < a) for a, b in itertools.pairwise(values)]
    longest, start = range(0), 0
    for step, same in itertools.groupby(steps):
        end = start + len(list(same))
        if step and end + 1 - start > len(longest):
            longest = range(start, end + 1)
        start = end
    return longest


def _name_of_sizes(headers: list[Row], run: range) -> str:
    label = headers[-1].cells[0]
    if run.start == 1 and (names.is_size(label) or names.edge(label)):
        return label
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
    if wanted is None and len(records) == 1:
        return records[0]
    # The first column whose words tell the records apart names them.
    columns = itertools.zip_longest(*(record.cells for record in records), fillvalue="")
    telling = (c for c in columns if len(set(c)) == len(c) and not any(map(dialect.is_number, c)))
    labels = next(telling, tuple(f"line {record.line}" for record in records))
    if wanted in labels:
        return records[labels.index(wanted)]
    if str(wanted).isdecimal() and 1 <= int(str(wanted)) <= len(records):
        return records[int(str(wanted)) - 1]
    numbered = listing([f"{number} {label!r}" for number, label in enumerate(labels, 1)])
    if wanted is not None:
        raise ValueError(f"{path}: --row {wanted!r} is none of its records, {numbered}")
    raise Question(f"its bins run along rows, in the records {numbered}; choose with --row", row=1)
