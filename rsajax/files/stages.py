"""The table of a model's stages: feed.csv, which is also read back, and stages.csv."""

import json
from typing import Unpack

import numpy as np

from rsajax.files.inputs import Layout, Readable, as_input
from rsajax.files.reading import Reading, Report
from rsajax.files.table import Table
from rsajax.files.writing import to_csv
from rsajax.models import Feed, Model
from rsajax.models.base import numbers
from rsajax.models.interface import stages_of, switches_of

FEED, STAGES = "feed.csv", "stages.csv"
_TIMES = ("start", "end", "duration")
_NAMES = {
    "stage": "stage|step",
    "size": "(rod ?|particle ?)?size|diameter",
    "start": "start( ?time)?|from",
    "end": "(end|stop)( ?time)?|until|to",
    "duration": "duration",
}
# Two columns may place a switch this share apart: a spreadsheet saves eight digits or more.
_ROUNDING = 1e-6


def stage_table(model: Model, horizon: float) -> dict[str, bytes]:
    """A row for each stage. The last ends at the `horizon`, unless it starts later."""
    starts = np.append(0.0, switches_of(model))
    ends = np.append(starts[1:], horizon if horizon > starts[-1] else np.inf)
    stages, times = range(1, starts.size + 1), (starts, ends, ends - starts)
    if isinstance(model, Feed):
        rows = zip(stages, np.asarray(model.sizes), *times, strict=True)
        return {FEED: to_csv([("stage", "size", *_TIMES), *rows])}
    values = [numbers(stage) for stage in stages_of(model)]
    fields = list(dict.fromkeys(name for own in values for name in own))
    kinds = [type(stage).__name__ for stage in stages_of(model)]
    cells = ([_cell(own.get(name)) for own in values] for name in fields)
    listed = zip(stages, kinds, *times, *cells, strict=True)
    return {STAGES: to_csv([("stage", "model", *_TIMES, *fields), *listed])}


def _cell(value: np.ndarray | None) -> float | str:
    if value is None:
        return ""
    return json.dumps(value.tolist()) if value.ndim else float(value)


def read_feed(
    path: Readable,
    *,
    decimal: str | None = None,
    report: Report | None = None,
    **layout: Unpack[Layout],
) -> Feed:
    """A `Feed` from a table with a row for each stage, such as the feed.csv that `save` writes.

    The header must name `size`, and at least one of `start`, `end` and `duration`; those that are
    there must agree. The last stage never ends, so its end and duration may be empty.

    Args:
        decimal: "point" or "comma", where the file does not show which.
        report: is told what was assumed.
    """
    file = as_input(path, layout, Layout)
    return feed_reading(file, decimal=decimal).reported(report)


def feed_reading(path: Readable, *, decimal: str | None = None) -> Reading:
    table = Table(path, decimal=decimal, least_columns=2)
    columns = {role: i for role, name in _NAMES.items() if (i := table.find(name)) is not None}
    if "size" not in columns or not columns.keys() & set(_TIMES):
        raise table.error(
            "its header must name the column size, and start, end or duration; its columns are "
            + table.choices()
        )
    lines, values = _read(table, columns)
    if "stage" in values:
        in_turn = values["stage"] == values["stage"][0] + np.arange(lines.size)
        table.require(in_turn, lines, values["stage"], "each stage must follow the one before")
    sizes = values["size"]
    table.require((sizes > 0) & (sizes < np.inf), lines, sizes, "size must be positive and finite")
    feed = Feed(sizes, _switches(table, lines, values))
    titles = {role: table.title(column) for role, column in columns.items()}
    notes = [
        f"{titles[role]} is taken as it stands, in attempts per unit length: no unit is converted"
        for role in _TIMES
        if role in titles and any(mark in titles[role] for mark in "([/")
    ]
    return Reading(feed, "table", titles, {}, notes)


def _read(table: Table, columns: dict[str, int]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The line numbers, and the columns by role. Ends and durations lack the last stage's."""
    blocks = list(table.blocks(list(columns.values()), pad=True))
    lines, values = np.concatenate([own for own, _ in blocks]), {}
    for index, (role, column) in enumerate(columns.items()):
        cells = [cell for _, block in blocks for cell in block[index]]
        kept = slice(-1 if role in ("end", "duration") else None)
        if role in _TIMES:
            table.refuse_grouping_points(column)
        values[role] = table.numbers(lines[kept], cells[kept], column)
    return lines, values


def _switches(table: Table, lines: np.ndarray, values: dict[str, np.ndarray]) -> np.ndarray:
    """From the first of the columns of time; the others are checked against it."""
    by_role = {}  # the switches by each column, and the lines that they are on
    if "start" in values:
        starts = values["start"]
        table.require(starts[:1] == 0, lines, starts, "the first stage must start at 0")
        by_role["start"] = starts[1:], lines[1:]
    if "end" in values:
        by_role["end"] = values["end"], lines
    if "duration" in values:
        durations = values["duration"]
        is_fit = (durations > 0) & (durations < np.inf)
        table.require(is_fit, lines, durations, "duration must be positive and finite")
        by_role["duration"] = durations.cumsum(), lines
    (first, (switches, own_lines)), *others = by_role.items()
    rises = np.isfinite(switches) & (switches > np.append(0, switches[:-1]))
    table.require(rises, own_lines, switches, f"{first} must be finite, and rise from row to row")
    for role, (other, _) in others:
        for row in np.flatnonzero(~(abs(other - switches) <= _ROUNDING * switches)):
            raise table.error(
                f"by its {role} this stage ends at {other[row]:.10g}, but by the column {first} at "
                f"{switches[row]:.10g}; make them agree, or delete one of the two columns",
                lines[row],
            )
    return switches
