"""Where, and at which times, a result's profile is drawn and stored."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from rsajax._results import Result, ResultKind, kind_of
from rsajax.models import Process
from rsajax.models.interface import ends_of, leaves_gaps
from rsajax.models.outdating import require_current
from rsajax.models.process import is_bounded

# In reaches. Phasing behind a barrier has mostly faded by the first. Of a long continuous segment,
# the second is shown: it is symmetric, and further in it is the infinite line.
_BEHIND_BARRIER, _LONGEST = 8, 64
# In the continuum: points in a reach, the fewest, and the most.
_PER_REACH, _FEWEST_POINTS, _MOST_POINTS = 32, 512, 2048


class Curves(NamedTuple):
    """A profile. Its arrays are shaped (times, x), and the times rise."""

    times: np.ndarray
    x: np.ndarray
    profile: np.ndarray
    error: np.ndarray
    occupancy: np.ndarray | None  # of a solution on a finite lattice segment


def is_simulated(source: Any) -> bool:
    return isinstance(source, Result) and kind_of(source) is ResultKind.SIMULATION


def spread(times: np.ndarray, most: int) -> np.ndarray:
    """The indices of up to `most` different times, spread from the earliest to the latest."""
    rising = np.unique(times, return_index=True)[1]
    return rising[np.unique(np.linspace(rising.size - 1, 0, most).round().astype(int))]


def usual_x(source: Any, between: tuple[float, float] | None = None) -> np.ndarray:
    """The sites, or in the continuum the middles of equal bins."""
    process = source.process
    start, stop = between or (0.0, _extent(process))
    stop = min(stop, float(process.segment))
    if is_simulated(source):
        return source.x[(source.x >= start) & (source.x <= stop)]
    if process.lattice:
        # A fixed particle holds the site L, but a wall leaves it free.
        last = min(stop, float(process.segment) - (not leaves_gaps(process.model)))
        return np.arange(max(math.ceil(start), 1), math.floor(last) + 1, dtype=float)
    reaches = (stop - start) / float(ends_of(process.model)[1])
    points = int(np.clip(_PER_REACH * reaches, _FEWEST_POINTS, _MOST_POINTS)) * (stop > start)
    return start + (stop - start) * (np.arange(points) + 0.5) / max(points, 1)


def _extent(process: Process) -> float:
    reach = float(ends_of(process.model)[1])
    if not is_bounded(process):
        return _BEHIND_BARRIER * reach
    return math.inf if process.lattice else _LONGEST * reach


def curves_of(source: Any, rows: np.ndarray, x: np.ndarray) -> Curves:
    """A solution's or a simulation's profile at its times `rows`, and at x from `usual_x`."""
    times = source.times[rows]
    if is_simulated(source):
        chosen = np.ix_(rows, np.searchsorted(source.x, x))
        return Curves(times, x, source.profile[chosen], source.profile_error[chosen], None)
    solution = _at_times(source, rows)
    has_sites = source.process.lattice and is_bounded(source.process)
    occupancy = solution.occupancy(x) if has_sites else None
    return Curves(times, x, solution.profile(x), solution.profile_error(x), occupancy)


def _at_times(solution: Any, rows: np.ndarray) -> Any:
    """A solution whose profile is that of some times only: each may cost many seconds."""
    require_current(solution)
    whole = solution._confinement
    states, coarser = ([runs[row] for row in rows] for runs in (whole.states, whole.coarser))
    part = type(whole)(whole.process, whole.times[rows], states, coarser, whole.tolerance)
    return dataclasses.replace(solution, _confinement=part)
