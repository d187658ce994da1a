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
from rsajax.solver.contract import ERROR_FLOOR, Effort, State
from rsajax.solver.engines import ENGINES, engine_of
from rsajax.solver.interface import distance_rules, prepare, require_numbers

# n is held to this many times the tolerance, relative to its size.
_NUMBER_SLACK = 10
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
        jamming: φ(∞), refined to the same tolerance.
        effective_size: σ = a − ∫ ω, or the mean size of a size distribution.
    """

    model: Model
    times: np.ndarray
    coverage: np.ndarray
    number_density: np.ndarray
    error: np.ndarray
    jamming: float
    effective_size: float
    _states: tuple[State, ...]
    process: Process = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        object.__setattr__(self, "process", self.process or Process(self.model))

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
        return [
            Table([("time", "coverage", "error", "number density"), *rows]),
            f"jamming coverage {self.jamming:.8f}, effective size {self.effective_size:.8g}",
            "on the lattice" if self.process.lattice else "",
        ]


class _Converged(NamedTuple):
    state: State
    error: float  # of the coverage
    number_error: float  # relative


def solve(model: Model | Process, times: ArrayLike, tolerance: float = 1e-8) -> Solution:
    """Solve the master equation to a tolerance, with an error bar and the density.

    Args:
        model: a model or a `Process`, with concrete values.
        times: one time or a list, from 0 to `inf`, in any order.
        tolerance: the absolute error allowed in φ. The number density is held to ten times
            this, relative to its size. If either cannot be met, a `RuntimeWarning` says so.
    """
    if _checks.is_traced(model, times, tolerance):
        raise TypeError("solve is eager: under jit, vmap or grad, call coverage or jamming")
    process = prepare(model).process
    times = _checks.as_times("times", times)
    tolerance = float(_checks.as_number("tolerance", tolerance))
    _checks.enforce([_checks.positive("tolerance", tolerance)])

    # Of jamming, only the coverage is reported, unless the caller asked for that time.
    results = {
        time: _converge(process, time, tolerance, with_number=time in times)
        for time in np.unique(np.append(times, np.inf)).tolist()
    }
    _warn_if_missed(results, tolerance)
    states, final = tuple(results[time].state for time in times), results[np.inf].state
    return Solution(
        model=process.model,
        times=times,
        coverage=np.array([state.coverage for state in states]),
        number_density=np.array([state.number_density for state in states]),
        error=np.array([results[time].error for time in times]),
        jamming=float(final.coverage),
        effective_size=float(final.effective_size),
        _states=states,
        process=process,
    )


def _converge(process: Process, time: float, tolerance: float, *, with_number: bool) -> _Converged:
    first, *finer = engine_of(process).resolutions(process, tolerance)
    state = _evolve(process, np.asarray(time), first)
    for resolution in finer:
        coarse, state = state, _evolve(process, np.asarray(time), resolution)
        change = require_numbers(process.model, abs(float(state.coverage) - float(coarse.coverage)))
        old, new = float(coarse.number_density), float(state.number_density)
        number_change = 0.0 if old == new else abs(old - new) / max(abs(old), abs(new))
        number_change = 1.0 if np.isnan(number_change) else number_change
        # Two coverages can agree by chance; two number densities seldom do so at once.
        suspicion = min(tolerance, number_change) / _NUMBER_SLACK
        error = max(change, suspicion, ERROR_FLOOR if time else 0.0)
        number_error = number_change if with_number else 0.0
        goal = max(tolerance, ERROR_FLOOR)
        if error <= goal and number_error <= _NUMBER_SLACK * goal:
            break
    return _Converged(state, error, number_error)


def _warn_if_missed(results: dict[float, _Converged], tolerance: float) -> None:
    checks = (
        ("error of the coverage", {t: r.error for t, r in results.items()}, 1),
        ("relative error of n", {t: r.number_error for t, r in results.items()}, _NUMBER_SLACK),
    )
    for what, errors, slack in checks:
        if missed := [time for time, error in errors.items() if not error <= slack * tolerance]:
            worst = max(missed, key=errors.__getitem__)
            message = (
                f"solve could not reach the tolerance {tolerance:g}: "
                f"at time {worst:g} the {what} is about {errors[worst]:.1g}"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=3)


@remembered(*(kind for engine in ENGINES for kind in engine.STATE_TYPES))
def _evolve(process: Process, time: Any, resolution: float) -> State:
    return engine_of(process).evolve(process, time, None, Effort(resolution, every_scale=True))


@eqx.filter_jit
def _density(process: Process, state: State, time: Any, x: Any) -> Any:
    return engine_of(process).density(process, state, time, x)
