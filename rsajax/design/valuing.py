"""Run a search to its goal, and value what it found on a finer grid."""

import dataclasses
import functools
import math

import numpy as np

from rsajax.design import deadline
from rsajax.design.result import REPORT_RESOLUTION, UNFINISHED, Design
from rsajax.design.search import Space, climb
from rsajax.design.stage_families import filling_its_room
from rsajax.models import Feed, Process, Schedule
from rsajax.solver import coverage
from rsajax.solver.interface import ERROR_FLOOR

# A result with a larger error is valued again, on a finer grid.
_TOLERANCE = 1e-8
# The first resolution and the tolerance for a schedule. Its one grid holds the kinks of all its
# stages, and at the usual resolutions would take minutes.
_FOR_SCHEDULES = 1.5, 1e-6
# A finer grid moves the time to a target little: the first stride and the tolerance, in log time.
_RETIMING_STRIDE, _RETIMING_TOLERANCE = 1e-3, 1e-12
# Coverages closer than this cannot be told apart by the search.
TIE = 10 * _TOLERANCE

_DRIFTS = (
    "At an infinite horizon steeper repulsion goes on gaining, so this is where the ascent "
    "stopped, not an optimum."
)
_NO_HURRY = (
    "At an infinite horizon a stage can run until it jams, so no switches are the best. Later "
    "ones than these gain next to nothing, and far earlier ones lose little: give a finite horizon."
)
_FULL = "The line is full to within the error, so many designs tie. Give a target to rank them."


def run_and_value(space: Space, request: Design) -> Design:
    reach, monitor = space.task.reach, space.task.monitor
    horizon, score, optimality = request.horizon, None, None
    try:
        if request.target is None:
            score = climb(space, horizon, thorough=True)
        else:
            horizon = deadline.shortest_horizon(space, request.target)
            score = request.target
        monitor.say("checking")
        optimality, finished = space.optimality(), True
    except KeyboardInterrupt:
        monitor.interrupted, finished = True, False
        horizon = horizon if request.target is None else float(space.problem.horizon)

    monitor.say("valuing")
    model = space.model()
    valued = filling_its_room(model, horizon) if isinstance(model, Feed) else model
    at = functools.partial(_coverage, space.problem.process(valued), request.size)
    # The search's own score is the coarser of the two values that make the error bar.
    is_coverage = finished and space.problem.objective is None
    value = score if is_coverage and score is not None else at(1.0, horizon)
    is_dear = isinstance(model, Schedule) and not request.lattice
    first, tolerance = _FOR_SCHEDULES if is_dear else (REPORT_RESOLUTION, _TOLERANCE)
    for resolution in (first, 2 * first):
        coarse, value = value, at(resolution, horizon)
        if request.target is not None and finished:
            fine = functools.partial(at, resolution)
            horizon = deadline.time_of(
                fine, request.target, horizon, reach, _RETIMING_STRIDE, _RETIMING_TOLERANCE
            )
            coarse, value = at(1.0, horizon), fine(horizon)
        error = max(abs(value - coarse), ERROR_FLOOR)
        if error <= tolerance:
            break

    note = _FULL if value > 1 - TIE else ""
    if horizon == math.inf and request.max_energy is None:
        note = _DRIFTS
    if horizon == math.inf and isinstance(model, Feed):
        note = _NO_HURRY
    return dataclasses.replace(
        request,
        model=model,
        process=space.problem.process(model),
        horizon=horizon,
        coverage=value,
        error=error,
        objective=space.objective(),
        history=np.array(monitor.history),
        optimality=optimality,
        finished=finished,
        note=note if finished else UNFINISHED,
    )


def _coverage(process: Process, size: float | None, resolution: float, time: float) -> float:
    return float(coverage(process, time, size=size, resolution=resolution))
