"""Measured sizes, one a row, or a histogram of them, as people and instruments save them.

`exports` finds the table in the file, `roles` decides what its columns are, and `distribution`
turns them into a model. Each raises a `Question` where the file leaves something open.
"""

import shlex
from typing import Any, Unpack

from rsajax._waiting import waiting
from rsajax.files.inputs import Input, Layout, Readable, as_input
from rsajax.files.reading import Reading, Report
from rsajax.files.sizes import distribution, exports, names, roles
from rsajax.files.sizes.options import Options, Question
from rsajax.models import Histogram, Mixture


@waiting("reading the sizes")
def read_sizes(
    path: Readable,
    *,
    column: str | int | None = None,
    weights: str | int | None = None,
    weighting: str | None = None,
    lower: str | int | None = None,
    upper: str | int | None = None,
    cumulative: str | None = None,
    measure: str | None = None,
    pan: float | str | None = None,
    table: str | int | None = None,
    row: str | int | None = None,
    format: str | None = None,
    decimal: str | None = None,
    report: Report | None = None,
    **layout: Unpack[Layout],
) -> Mixture | Histogram:
    """A size distribution: a `Histogram` from the edges of bins, else a `Mixture`.

    Every option is needed only where the file leaves it open; the error then says so.
    Columns, tables and rows are given by name, or by number from 1.

    Args:
        column: the sizes' column.
        weights: the weights' column, or "none" to count each row once.
        weighting: what the weights measure: "number", "length", "area", "volume", "mass" or
            "intensity". They are converted to numbers of particles.
        lower, upper: the columns of the bins' edges, in place of `column`. With one alone, each
            bin reaches to the neighbouring row's edge.
        cumulative: "undersize" or "oversize" if the weights are a cumulative curve, or "no".
        measure: what the sizes' column holds: "diameter", "radius", "area" or "volume".
        pan: the least size of what lies below the smallest sieve, or "drop" to leave that out.
        table: which table or sheet, where the file holds several.
        row: which record, where bins run along the rows.
        format: "table" or "imagej", in place of what is recognised.
        decimal: "point" or "comma", where the file does not show which.
        report: is told each thing that was assumed; try `print`.
    """
    file = as_input(path, layout, Layout)
    return sizes_reading(
        file,
        column=column,
        weights=weights,
        weighting=weighting,
        lower=lower,
        upper=upper,
        cumulative=cumulative,
        measure=measure,
        pan=pan,
        table=table,
        row=row,
        format=format,
        decimal=decimal,
    ).reported(report)


def sizes_reading(path: Readable, **keywords: Any) -> Reading:
    """What `read_sizes` returns, with all that was decided on the way."""
    options = Options(**keywords).checked()
    try:
        return _read(as_input(path), options)
    except Question as question:
        raise ValueError(
            f"{path}: {question}{_example(as_input(path), options, question)}"
        ) from None


def _read(path: Input, options: Options) -> Reading:
    found = exports.find_table(path, options)
    notes = list(found.notes)
    chosen = roles.assign(found, options, notes)
    model = distribution.build(found, chosen, options, notes)
    columns = {
        role: found.table.title(column).removeprefix("column ").strip("'")
        for role in ("size", "lower", "upper", "weight")
        if (column := getattr(chosen, role)) is not None
    }
    unit = names.unit(roles.name_of(found.table, chosen.places[0]))
    units = {"size": unit.rstrip("^23²³")} if unit else {}
    return Reading(model, chosen.format, columns, units, notes)


def _example(path: Input, options: Options, question: Question) -> str:
    """A command that answers this question and all that follow it. It is tried, so it works."""
    for _ in Options._fields:
        options = options._replace(**question.example)
        try:
            _read(path, options)
        except Question as following:
            question = following
        except ValueError:
            break
        else:
            given = {name: value for name, value in options._asdict().items() if value is not None}
            flags = [word for name, value in given.items() for word in (f"--{name}", str(value))]
            return f". For example: {shlex.join(['rsajax', 'inspect', 'sizes', str(path), *flags])}"
    return ""
