"""`solve`: an engine, run eagerly at rising resolution until two runs agree."""

import dataclasses
import warnings
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike

from rsajax import _checks
from rsajax._text import Shown, Table, with_error
from rsajax._traces import remembered
from rsajax.models import Model, Process
from rsajax.models.process import in_words
from rsajax.solver.contract import ERROR_FLOOR, Effort, State
from rsajax.solver.engines import ENGINES, engine_of, evolve, history_of, is_at_rest
from rsajax.solver.interface import caveat, distance_rules, prepare, require_numbers

# n is held to this many times the tolerance, relative to its size.
_NUMBER_SLACK = 10
# An approximation is off by far more than this, so its numerics are refined no further.
_APPROXIMATE_TOLERANCE = 1e-6
# The density is computed for this many x at once: one compilation, and bounded memory.
_CHUNK = 512


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Solution(Shown):
    """What `solve` returns. The arrays have one entry for each time, in the order given.

    Attributes:
        model, process: what was solved.
        times: t, in attempts per unit length.
        coverage: φ(t).
        number_density: n(t) = ∫ p dx, in particles per unit length.
        error: an estimate of the absolute error of each coverage.
        jamming: φ(∞), refined to the same tolerance; None with desorption, where nothing jams.
        equilibrium: φ(∞) with desorption, which is exact; otherwise None.
        effective_size: σ = a − ∫ ω, or the mean size of a size distribution.
    """

    model: Model
    times: np.ndarray
    coverage: np.ndarray
    number_density: np.ndarray
    error: np.ndarray
    jamming: float | None
    effective_size: float
    _states: tuple[State, ...]
    process: Process = None  # type: ignore[assignment]
    equilibrium: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "process", self.process or Process(self.model))

    @property
    def approximate(self) -> bool:
        """True if any time comes from the closure. `error` then covers its numerics only."""
        return bool(caveat(self.process, self.times))

    def density(self, x: ArrayLike) -> np.ndarray:
        """p(x, t), shaped (times, x): of distances between centres, or of empty gaps for sizes."""
        x = np.atleast_1d(_checks.as_float("x", x))
        _checks.enforce(distance_rules(self.process, x))
        padded = np.pad(x.ravel(), (0, -x.size % _CHUNK if x.size else _CHUNK)).reshape(-1, _CHUNK)
        rows = [
            np.concatenate([_density(self.process, state, np.asarray(t), part) for part in padded])
            for t, state in zip(self.times, self._states, strict=True)
        ]
        return np.array(rows)[:, : x.size].reshape(len(rows), *x.shape)

    def _parts(self) -> list[Table | str]:
        rows = [
            (f"{time:.10g}", *with_error(coverage, error), f"{number:.8g}")
            for time, coverage, error, number in zip(
                self.times, self.coverage, self.error, self.number_density, strict=True
            )
        ]
        final = (
            ("equilibrium", self.equilibrium) if self.jamming is None else ("jamming", self.jamming)
        )
        return [
            Table([("time", "coverage", "error", "number density"), *rows]),
            "{} coverage {:.8f}, effective size {:.8g}".format(*final, self.effective_size),
            in_words(self.process),
            caveat(self.process, self.times),
        ]


class _Converged(NamedTuple):
    state: State
    error: float  # of the coverage
    number_error: float  # relative
    tolerance: float

    @property
    def is_done(self) -> bool:
        goal = max(self.tolerance, ERROR_FLOOR)
        return self.error <= goal and self.number_error <= _NUMBER_SLACK * goal


def solve(model: Model | Process, times: ArrayLike, tolerance: float = 1e-8) -> Solution:
    """Solve the master equation to a tolerance, with an error bar and the density.

    Args:
        model: a model or a `Process`, with concrete values.
        times: one time or a list, from 0 to `inf`, in any order.
        tolerance: the absolute error allowed in φ. The number density is held to ten times
            this, relative to its size. If either cannot be met, a `RuntimeWarning` says so.
            Where the result is approximate, a tolerance under 1e-6 counts as 1e-6.
    """
    if _checks.is_traced(model, times, tolerance):
        raise TypeError("solve is eager: under jit, vmap or grad, call coverage or jamming")
    process = prepare(model).process
    times = _checks.as_times("times", times)
    tolerance = float(_checks.as_number("tolerance", tolerance))
    _checks.enforce([_checks.positive("tolerance", tolerance)])

    results = _converge(process, times, tolerance)
    _warn_if_missed(results)
    states, final = tuple(results[time].state for time in times), results[np.inf].state
    return Solution(
        model=process.model,
        times=times,
        coverage=np.array([state.coverage for state in states]),
        number_density=np.array([state.number_density for state in states]),
        error=np.array([results[time].error for time in times]),
        jamming=float(final.coverage) if process.desorption is None else None,
        effective_size=float(final.effective_size),
        _states=states,
        process=process,
        equilibrium=None if process.desorption is None else float(final.coverage),
    )


def _converge(process: Process, times: np.ndarray, tolerance: float) -> dict[float, _Converged]:
    """Each of the `times`, and ∞, at the first resolution that agrees with the one before."""
    first, *finer = engine_of(process).resolutions(process, tolerance)
    states = _states(process, np.unique(np.append(times, np.inf)).tolist(), first)
    results = {}
    for resolution in finer:
        for time, state in _states(process, list(states), resolution).items():
            goal = max(tolerance, _APPROXIMATE_TOLERANCE) if caveat(process, time) else tolerance
            results[time] = _compare(process, states[time], state, time, goal)
            if time not in times:  # then only its coverage is reported
                results[time] = results[time]._replace(number_error=0.0)
        states = {time: result.state for time, result in results.items() if not result.is_done}
    return results


def _states(process: Process, times: list[float], resolution: float) -> dict[float, State]:
    effort = Effort(resolution, every_scale=True)
    past = history_of(process, times, None, effort._replace(at_rest=is_at_rest(process, times)))

    def at(time: float) -> State:
        if past is None or time == np.inf:
            own = effort._replace(at_rest=is_at_rest(process, time))
            return _evolve(process, np.asarray(time), own)
        return _look_up(process, np.asarray(time), None, effort, past)

    return {time: at(time) for time in times}


def _compare(
    process: Process, coarse: State, fine: State, time: float, tolerance: float
) -> _Converged:
    change = require_numbers(process, abs(float(fine.coverage) - float(coarse.coverage)))
    old, new = float(coarse.number_density), float(fine.number_density)
    number_change = 0.0 if old == new else abs(old - new) / max(abs(old), abs(new))
    number_change = 1.0 if np.isnan(number_change) else number_change
    # Two coverages can agree by chance; two number densities seldom do so at once.
    suspicion = min(tolerance, number_change) / _NUMBER_SLACK
    error = max(change, suspicion, ERROR_FLOOR if time else 0.0)
    return _Converged(fine, error, number_change, tolerance)


def _warn_if_missed(results: dict[float, _Converged]) -> None:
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
            warnings.warn(message, RuntimeWarning, stacklevel=3)


@remembered(*(kind for engine in ENGINES for kind in engine.STATE_TYPES))
def _evolve(process: Process, time: Any, effort: Effort) -> State:
    return evolve(process, time, None, effort)


_look_up: Any = eqx.filter_jit(evolve)


@eqx.filter_jit
def _density(process: Process, state: State, time: Any, x: Any) -> Any:
    return engine_of(process).density(process, state, time, x)
