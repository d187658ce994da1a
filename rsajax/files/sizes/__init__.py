"""Measured sizes, one a row, or a histogram of them, as people and instruments save them.

`exports` finds the table in the file, `roles` decides what its columns are, and `distribution`
turns them into a model. Each raises a `Question` where the file leaves something open.
"""

import shlex
from typing import Any, Unpack

from rsajax._waiting import waiting
from rsajax.files.inputs import Input, Layout, Readable, as_input
from rsajax.files.reading import Caution, Reading, Report
from rsajax.files.sizes import distribution, exports, names, roles
from rsajax.files.sizes.options import PLACEHOLDERS, Options, Question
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
    chosen = format, table, row, column, lower, upper, measure, weights, weighting, cumulative
    options = Options(*chosen, pan, decimal)
    return sizes_reading(as_input(path, layout, Layout), **options._asdict()).reported(report)


def sizes_reading(path: Readable, **keywords: Any) -> Reading:
    """What `read_sizes` returns, with all that was decided on the way."""
    file, options = as_input(path), Options(**keywords).checked()
    try:
        return _read(file, options)
    except Question as question:
        raise file.error(f"{question}{_example(file, options, question)}") from None


def _read(file: Input, options: Options) -> Reading:
    found = exports.find_table(file, options)
    notes, samples = list(found.notes), roles.ask_for_sample(found, options)
    try:
        chosen = roles.assign(found, options, notes)
    except Question as question:
        if samples is None:
            raise
        raise Question(f"{samples}. Also {question}", **samples.example) from None
    if samples is not None:
        # Particles can be pooled, but each sample's weights may have a scale of their own.
        if chosen.weight is not None:
            raise samples
        notes.append(Caution(f"all rows are pooled, but {samples}"))
    model = distribution.build(found, chosen, options, notes)
    columns = {
        role: found.table.title(column).removeprefix("column ").strip("'")
        for role in ("size", "lower", "upper", "weight")
        if (column := getattr(chosen, role)) is not None
    }
    unit = names.unit(roles.name_of(found.table, chosen.places[0]))
    units = {"size": unit.rstrip("^23²³")} if unit else {}
    return Reading(model, chosen.format, columns, units, notes + found.table.doubts)


def _example(file: Input, options: Options, question: Question) -> str:
    """A command with the answers that the file gives, up to the first that only the user can."""
    if file.path is None:
        return ""
    answers = dict(question.example)
    for _ in Options._fields:
        if PLACEHOLDERS & set(answers.values()):
            break
        try:
            notes = _read(file, options._replace(**answers)).notes
        except Question as following:
            answers |= following.example
        except ValueError:
            return ""
        else:
            if any(isinstance(note, Caution) for note in notes):
                return ""  # it runs, but it may not be right
            break
    lines = file.lines and "{}:{:.0f}".format(*file.lines).removesuffix("inf")
    said = {"lines": lines, "sample": file.sample, "sample_column": file.sample_column}
    words = ["rsajax", "inspect", "sizes", str(file), *["--along-rows"] * file.along_rows]
    for name, value in (said | options._asdict() | answers).items():
        words += [] if value is None else [f"--{name.replace('_', '-')}", str(value)]
    return f". For example: {shlex.join(words)}"
