"""An engine, run eagerly at rising resolution until two runs agree.

Two runs can agree on a wrong answer. So a second signal, which needs no other run, bounds the error
from below: the *defect*, by which a result breaks an identity that the true one obeys.
"""

import itertools
import warnings
from typing import Any, NamedTuple

import numpy as np

from rsajax._compiling.programs import program
from rsajax.models import Process
from rsajax.solver.contract import (
    ERROR_FLOOR,
    Effort,
    Fault,
    State,
    may_pass_if_finer,
)
from rsajax.solver.engines import engine_of, evolve, history_of, is_at_rest
from rsajax.solver.interface import caveat
from rsajax.solver.refusals import cause, reason

# n is held to this many times the tolerance, relative to its size.
_NUMBER_SLACK = 10
# An approximation is off by far more than this, so its numerics are refined no further.
_APPROXIMATE_TOLERANCE = 1e-6
# Runs that differ by more than this have not begun to converge, and give no error bar.
_LARGEST_ERROR = 1e-4


class Converged(NamedTuple):
    state: State
    coarser: State
    error: float  # of the coverage
    number_error: float  # relative
    tolerance: float

    @property
    def is_done(self) -> bool:
        goal = max(self.tolerance, ERROR_FLOOR)
        return self.error <= goal and self.number_error <= _NUMBER_SLACK * goal


def converge(
    process: Process, times: np.ndarray, size: Any, tolerance: float
) -> dict[float, Converged]:
    """Each of the `times`, and ∞, at the first resolution that agrees with the one before.

    Unless it is asked for, ∞ is left out where it cannot be resolved, and on a landscape.
    """
    wanted = times if process.landscape is not None else np.append(times, np.inf)
    resolutions = engine_of(process).resolutions(process, tolerance)
    if engine_of(process).stepper is None:  # then one program is traced while the other compiles
        for resolution in resolutions[:2]:
            _evolve.ahead(process, np.asarray(np.inf), size, Effort(resolution, every_scale=True))

    results: dict[float, Converged] = {}
    latest: dict[float, State] = {}
    pending = np.unique(wanted).tolist()
    for resolution in resolutions:
        for time, state in _states(process, pending, size, resolution).items():
            coarser = state if len(resolutions) == 1 else latest.get(time)
            latest[time] = state
            if np.isnan(state.coverage):
                if not may_pass_if_finer(state.faults):
                    raise ValueError(reason(process, state.faults))
            elif coarser is not None and not np.isnan(coarser.coverage):
                is_approximate = bool(caveat(process, time))
                goal = max(tolerance, _APPROXIMATE_TOLERANCE) if is_approximate else tolerance
                results[time] = _compare(coarser, state, time, goal)
                if time not in times:  # then only its coverage is reported
                    results[time] = results[time]._replace(number_error=0.0)
        pending = [time for time in pending if time not in results or not results[time].is_done]

    results = {t: r for t, r in results.items() if r.error <= max(tolerance, _LARGEST_ERROR)}
    if missing := [time for time in times if time not in results]:
        faults = latest[missing[0]].faults | Fault.UNRESOLVED
        raise ValueError(f"at time {missing[0]:g}, {reason(process, faults)}")
    return _with_falls(results) if process.desorption is None else results


def _with_falls(results: dict[float, Converged]) -> dict[float, Converged]:
    """Where nothing leaves, φ never falls. If it does, neither of the two errors is under that."""
    results = dict(results)
    for pair in itertools.pairwise(sorted(results)):
        earlier, later = (float(results[time].state.coverage) for time in pair)
        for time in pair:
            results[time] = results[time]._replace(error=max(results[time].error, earlier - later))
    return results


def _states(
    process: Process, times: list[float], size: Any, resolution: float
) -> dict[float, State]:
    if not times:
        return {}
    effort = Effort(resolution, every_scale=True)
    past = history_of(process, times, size, effort._replace(at_rest=is_at_rest(process, times)))

    def at(time: float) -> State:
        if past is None or time == np.inf:
            own = effort._replace(at_rest=is_at_rest(process, time))
            return _evolve(process, np.asarray(time), size, own)
        return _look_up(process, np.asarray(time), size, effort, past)

    return {time: at(time) for time in times}


def _compare(coarse: State, fine: State, time: float, tolerance: float) -> Converged:
    change = abs(float(fine.coverage) - float(coarse.coverage))
    old, new = float(coarse.number_density), float(fine.number_density)
    number_change = 0.0 if old == new else abs(old - new) / max(abs(old), abs(new))
    number_change = 1.0 if np.isnan(number_change) else number_change
    # Two coverages can agree by chance; two number densities seldom do so at once.
    suspicion = min(tolerance, number_change) / _NUMBER_SLACK
    error = max(change, suspicion, float(fine.defect), ERROR_FLOOR) if time else 0.0
    return Converged(fine, coarse, error, number_change, tolerance)


def warn_if_missed(results: dict[float, Converged]) -> None:
    if uncounted := [
        t for t, r in results.items() if np.isnan(r.state.number_density) and r.number_error
    ]:
        message = f"solve has no number density at time {uncounted[0]:g}: {cause(Fault.OUTRUN)}"
        warnings.warn(message, RuntimeWarning, stacklevel=4)
    counted = {t: r for t, r in results.items() if t not in uncounted}
    checks = (
        ("error of the coverage", {t: r.error for t, r in results.items()}, 1),
        ("relative error of n", {t: r.number_error for t, r in counted.items()}, _NUMBER_SLACK),
    )
    for what, errors, slack in checks:
        if missed := [t for t, error in errors.items() if error > slack * results[t].tolerance]:
            worst = max(missed, key=errors.__getitem__)
            message = (
                f"solve could not reach the tolerance {results[worst].tolerance:g}: "
                f"at time {worst:g} the {what} is about {errors[worst]:.1g}"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=4)


@program
def _evolve(process: Process, time: Any, size: Any, effort: Effort) -> State:
    return evolve(process, time, size, effort)


_look_up = program(evolve)
