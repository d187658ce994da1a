"""An engine, run eagerly at rising resolution until two runs agree."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from rsajax._compiling.programs import program
from rsajax.models import Process
from rsajax.models.process import is_bounded
from rsajax.solver.contract import ERROR_FLOOR, Effort, State
from rsajax.solver.engines import engine_of, evolve, history_of, is_at_rest, stepper_of
from rsajax.solver.interface import caveat, require_numbers

# n is held to this many times the tolerance, relative to its size.
_NUMBER_SLACK = 10
# An approximation is off by far more than this, so its numerics are refined no further.
_APPROXIMATE_TOLERANCE = 1e-6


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

    A landscape is dear, and may not resolve ∞, so there that is solved only if it is asked for.
    """
    wanted = times if process.landscape is not None else np.append(times, np.inf)
    first, *finer = engine_of(process).resolutions(process, tolerance)
    if stepper_of(process) is None:  # then one program is traced while the other compiles
        for resolution in (first, *finer[:1]):
            _evolve.ahead(process, np.asarray(np.inf), size, Effort(resolution, every_scale=True))
    states = _states(process, np.unique(wanted).tolist(), size, first)
    results = {}
    for resolution in finer or [first]:
        is_last = resolution == (first, *finer)[-1]
        for time, state in (
            _states(process, list(states), size, resolution) if finer else states
        ).items():
            # On a segment, a coarse run may refuse what a finer one resolves.
            if is_last or not is_bounded(process):
                require_numbers(process, [states[time].coverage, state.coverage])
            goal = max(tolerance, _APPROXIMATE_TOLERANCE) if caveat(process, time) else tolerance
            results[time] = _compare(states[time], state, time, goal)
            if time not in times:  # then only its coverage is reported
                results[time] = results[time]._replace(number_error=0.0)
        states = {time: result.state for time, result in results.items() if not result.is_done}
    return results


def _states(
    process: Process, times: list[float], size: Any, resolution: float
) -> dict[float, State]:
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
    error = max(change, suspicion, ERROR_FLOOR if time else 0.0)
    return Converged(fine, coarse, error, number_change, tolerance)


def warn_if_missed(results: dict[float, Converged]) -> None:
    checks = (
        ("error of the coverage", {t: r.error for t, r in results.items()}, 1),
        ("relative error of n", {t: r.number_error for t, r in results.items()}, _NUMBER_SLACK),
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
