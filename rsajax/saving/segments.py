"""What a solution or a simulation stores of a segment, besides the rest."""

import functools
import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from rsajax.files.bedgraph import Track
from rsajax.files.writing import to_csv
from rsajax.models.interface import leaves_gaps
from rsajax.models.process import is_bounded
from rsajax.saving.contents import Contents, drawn_by, fields_of

if TYPE_CHECKING:
    from rsajax.plots.curves import Curves

# profile.csv leaves times out rather than grow past this many rows, or some 150 MB.
_MOST_ROWS = 2_000_000
# Off a finite lattice, each time's profile is solved anew. On a lattice that takes seconds, and in
# the continuum tens of seconds, so there only as many are solved as the figure shows.
_MOST_TIMES_ON_LATTICE, _MOST_TIMES_IN_CONTINUUM = 12, 4


def with_segment(result: Any, contents: Contents) -> Contents:
    """`contents`, with the profile and the counts if the result has a segment."""
    if result.process.segment is None:
        return contents
    curves = functools.cache(lambda: _curves(result))  # once, for the table, tracks and figure
    record = dict(contents.record)
    if is_bounded(result.process):
        record |= fields_of(result, "mean_count", "count_variance", "mandel_q")
        if result.process.lattice and hasattr(result, "occupancy"):
            record["occupancy"] = f"the share of each site that is covered, {_what_covers(result)}"
    if result.notes:
        record["notes"] = result.notes
    return Contents(
        record,
        tables=lambda: contents.tables() | _profile_table(result, curves()) | _counts_table(result),
        figure=drawn_by(lambda plots: plots.of_segment(result, curves())),
        tracks=lambda: _tracks(result, curves()),
        prepare=curves,
    )


def _curves(result: Any) -> "Curves | None":
    """None, with a warning, if the solver refuses the profile: the other numbers still stand."""
    from rsajax.plots.curves import curves_of, is_simulated, spread, usual_x

    x = result.x if is_simulated(result) else usual_x(result)
    if x.size == 0:
        return None
    most = max(_MOST_ROWS // x.size, 1)
    if not (is_simulated(result) or (result.process.lattice and is_bounded(result.process))):
        solved = _MOST_TIMES_ON_LATTICE if result.process.lattice else _MOST_TIMES_IN_CONTINUUM
        most = min(most, solved)
    if (times := np.unique(result.times).size) > most:
        message = f"the profile is kept at {most} of the {times} times, the latest among them"
        warnings.warn(message, stacklevel=1)
    try:
        return curves_of(result, spread(result.times, most), x)
    except ValueError as refusal:
        warnings.warn(f"there is no profile: {refusal}", stacklevel=1)
        return None


def _profile_table(result: Any, curves: "Curves | None") -> dict[str, bytes]:
    """Written without `to_csv`, which would take half a minute for a chromosome."""
    if curves is None:
        return {}
    columns = {"profile": curves.profile, "error": curves.error}
    if curves.occupancy is not None:
        columns["occupancy"] = curves.occupancy
    x = (curves.x.astype(int) if result.process.lattice else curves.x).tolist()
    parts = [",".join(["time", "x", *columns]) + "\n"]
    for row, time in enumerate(curves.times.tolist()):
        form = f"{time!r}{',%r' * (1 + len(columns))}\n"
        cells = zip(x, *(column[row].tolist() for column in columns.values()), strict=True)
        parts.append("".join(map(form.__mod__, cells)))
    return {"profile.csv": "".join(parts).encode()}


def _counts_table(result: Any) -> dict[str, bytes]:
    """Up to the largest count that has a chance at any time."""
    if result.counts is None:
        return {}
    chances = result.counts[:, : np.flatnonzero(result.counts.any(axis=0))[-1] + 1]
    rows = [(result.times[i], count, chance) for (i, count), chance in np.ndenumerate(chances)]
    return {"counts.csv": to_csv([("time", "count", "chance"), *rows])}


def _tracks(result: Any, curves: "Curves | None") -> list[Track]:
    """Those of the latest time, on a lattice."""
    if curves is None or not result.process.lattice:
        return []
    when = f"at time {curves.times[-1]:.10g}"
    tracks = [Track("profile", f"Chance of a centre {when}", curves.profile[-1])]
    if curves.occupancy is not None:
        description = f"Share covered {when}, {_what_covers(result)}"
        tracks.append(Track("occupancy", description, curves.occupancy[-1]))
    return tracks


def _what_covers(solution: Any) -> str:
    """What a reader of an occupancy must know, as it rests on a footprint that no data show."""
    if leaves_gaps(solution.model):
        return "by each particle's own size; the walls cover no site"
    footprint = solution.effective_size if solution.size is None else solution.size
    kind = "the effective size" if solution.size is None else "as given"
    last = round(float(solution.process.segment)) - 1
    near = min(math.ceil(footprint / 2 - 0.5), last)  # a site is the unit around its number
    ends = f"all or part of the sites 1 to {near} and {last - near + 1} to {last}"
    ends = f"the fixed end particles cover {ends if near else 'no site'}"
    return f"by a footprint of {footprint:.6g} sites ({kind}); {ends}"
