"""A profile as a table: a column of offsets, and one or more of counts or averages."""

import numpy as np

from rsajax.files.inputs import Column, Input
from rsajax.files.positions import names
from rsajax.files.profiles.record import Measured
from rsajax.files.reading import Caution, Reading
from rsajax.files.table import Table, listing

_OFFSET = r"offsets?|dist.*|lags?|(rel(ative)?)?pos(itions?)?|x|bp"
_NEEDS = "a profile needs a column of offsets, and one of counts or averages"


def profile_in(
    file: Input, span: tuple[float, float] | None, column: Column = None, decimal: str | None = None
) -> Reading:
    """One curve of a table, as `Measured`. `span` gives the offsets of a single column."""
    table = Table(file, decimal=decimal, least_columns=2)
    if table.width == 1:
        return _one_column(table, span, table.column(column or 1, "--column"))
    offset_at, value_at = _columns(table, column)
    table.refuse_grouping_points(offset_at)
    table.refuse_grouping_points(value_at)
    lines, x, values = table.read(offset_at, value_at)
    table.require(np.isfinite(x), lines, x, "an offset must be finite")
    table.require(np.isfinite(values), lines, values, "a count or an average must be finite")
    if x.size < 2:
        raise table.error("a profile needs at least two rows")
    order = np.argsort(x, kind="stable")
    lines, x, values = lines[order], x[order], values[order]
    steps = np.diff(x)
    demand = f"each offset in {table.title(offset_at)} must come only once"
    table.require(steps > 0, lines[1:], x[1:], demand)

    columns = {"offset": table.title(offset_at), "value": table.title(value_at)}
    notes = [
        f"{x.size} values from {columns['value']}, at the offsets {x[0]:g} to {x[-1]:g} "
        f"from {columns['offset']}"
    ]
    if not np.allclose(steps, steps[0], rtol=1e-3, atol=0):
        notes.append(
            f"the offsets are {steps.min():g} to {steps.max():g} apart; "
            "a row that is missing does not count as 0"
        )
    if values.min() < 0:
        notes.append("some values are negative, so they are no counts or densities")
    return Reading(Measured(x, values), "table", columns, {}, notes)


def _one_column(table: Table, span: tuple[float, float] | None, column: int) -> Reading:
    table.refuse_grouping_points(column)
    lines, values = table.read(column)
    table.require(np.isfinite(values), lines, values, "a count or an average must be finite")
    table.require(np.diff(lines) == 1, lines[1:], values[1:], "a gap leaves this offset open")
    if np.all(np.diff(values) > 0):
        raise table.error(f"its numbers only rise, as positions do; {_NEEDS}")
    start, stop = span or (0, values.size)
    if stop - start != values.size:
        raise table.error(f"it has no offsets, so --range must span its {values.size} values")
    note = f"{values.size} values, one step apart from the offset {start:g}"
    notes = [note if span else Caution(f"{note}; --range FIRST:STOP gives their true offsets")]
    measured = Measured(start + np.arange(float(values.size)), values)
    return Reading(measured, "table", {"value": table.title(column)}, {}, notes + table.doubts)


def _columns(table: Table, column: str | int | None) -> tuple[int, int]:
    """That of the offsets, and that of the values."""
    if table.find("binlabels") is not None:
        raise table.error("plotProfile's table is read as it was written, from 'bin labels' on")
    is_genomic = not table.numeric[0] and table.names is None and sum(table.numeric) > 1
    if is_genomic or table.find(f"{names.CHROMOSOME}|ct") is not None:  # ct is fibertools' name
        raise table.error(
            "its rows are places on chromosomes, and not offsets; "
            "to count a profile from positions, give --anchors or --phasogram"
        )
    numeric = [place for place in range(table.width) if table.numeric[place]]
    if table.names and not table.names[0] and len(numeric) > 2 and table.counts_rows(0):
        numeric.pop(0)  # the row numbers that R and pandas write
    if len(numeric) < 2:
        raise table.error(_NEEDS)
    offset_at = next((place for place in table.named(_OFFSET) if place in numeric), numeric[0])
    curves = [place for place in numeric if place != offset_at]
    if column is not None:
        value_at = table.column(column, "--column")
        if value_at == offset_at:
            raise table.error(f"--column names the values, but {table.title(value_at)} has offsets")
        return offset_at, value_at
    if len(curves) > 1:
        choices = [table.title(place).removeprefix("column ") for place in curves]
        raise table.error(
            f"it holds several curves, in the columns {listing(choices)}; "
            "choose one, with --column COLUMN"
        )
    return offset_at, curves[0]
