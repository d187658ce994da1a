"""`solve`: the same solver, run eagerly at rising resolution until two runs agree."""

import dataclasses
import warnings
from typing import Any

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike

from rsajax import _checks
from rsajax._text import table, with_error
from rsajax.models import Model, PiecewiseLinear, checked
from rsajax.solver.contour import Clock
from rsajax.solver.density import density
from rsajax.solver.evolution import State, evolve
from rsajax.solver.observables import require_numbers
from rsajax.solver.resolution import counts
from rsajax.solver.splitting import Rates
from rsajax.solver.system import Mesh, System
from rsajax.solver.traces import remembered

# The first two agree to 1e-8 for nearly every model, so most calls compile just those.
_RESOLUTIONS = (1.5, 3.0, 6.0, 12.0)
# A table of over this many rows takes longer to solve than to compile, so at this tolerance or
# a looser one it pays to try half the first resolution.
_LONG, _LOOSE = 500, 1e-6
# Rounding, and what the time integrals leave at their finest; no estimate goes below it.
ERROR_FLOOR = 2e-11
# The density is computed for this many x at once: one compilation, and bounded memory.
_CHUNK = 128


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """What `solve` returns. The arrays have one entry for each time, in the order given.

    Attributes:
        model: the model that was solved.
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

    def density(self, x: ArrayLike) -> np.ndarray:
        """p(x, t), shaped (times, x): of distances between centres, or of empty gaps for sizes."""
        x = np.atleast_1d(_checks.as_float("x", x))
        _checks.enforce([_checks.finite("x", x)])
        padded = np.pad(x.ravel(), (0, _CHUNK - x.size % _CHUNK)).reshape(-1, _CHUNK)
        rows = [
            np.concatenate([_density(state, np.asarray(time), chunk) for chunk in padded])[: x.size]
            for time, state in zip(self.times, self._states, strict=True)
        ]
        return np.reshape(rows, (len(rows), *x.shape))

    def __repr__(self) -> str:
        rows = [
            (f"{time:.10g}", *with_error(coverage, error), f"{number:.8g}")
            for time, coverage, error, number in zip(
                self.times, self.coverage, self.error, self.number_density, strict=True
            )
        ]
        body = table([("time", "coverage", "error", "number density"), *rows])
        footer = f"jamming coverage {self.jamming:.8f}, effective size {self.effective_size:.8g}"
        return f"{body}\n{footer}"


def solve(model: Model, times: ArrayLike, tolerance: float = 1e-8) -> Solution:
    """Solve the master equation to a tolerance, with an error bar and the density.

    Args:
        model: a potential or a size distribution, with concrete values.
        times: one time or a list, from 0 to `inf`, in any order.
        tolerance: the absolute error allowed in φ. The number density is held to ten times
            this, relative to its size. If either cannot be met, a `RuntimeWarning` says so.
    """
    if _checks.is_traced(model, times, tolerance):
        raise TypeError("solve is eager: under jit, vmap or grad, call coverage or jamming")
    model, _ = checked(model)
    times = _checks.as_times("times", times)
    tolerance = float(_checks.as_number("tolerance", tolerance))
    _checks.enforce([_checks.positive("tolerance", tolerance)])

    distinct, index = np.unique(np.append(times, np.inf), return_inverse=True)
    # Of jamming, only the coverage is reported, unless the caller asked for that time.
    asked = np.isin(distinct, times)
    results = [_converge(model, t, tolerance, n) for t, n in zip(distinct, asked, strict=True)]
    _warn_if_missed(distinct, results, tolerance)
    states, errors, _ = zip(*(results[i] for i in index), strict=True)
    return Solution(
        model=model,
        times=times,
        coverage=np.array([state.coverage for state in states[:-1]]),
        number_density=np.array([state.number_density for state in states[:-1]]),
        error=np.array(errors[:-1]),
        jamming=float(states[-1].coverage),
        effective_size=float(states[-1].system.effective_size),
        _states=states[:-1],
    )


def _converge(
    model: Model, time: float, tolerance: float, with_number: bool
) -> tuple[State, float, float]:
    """The state, the error of its coverage, and the relative error of its number density."""
    is_long = isinstance(model, PiecewiseLinear) and model.x.size > _LONG and tolerance >= _LOOSE
    first, *finer = (_RESOLUTIONS[0] / 2,) * is_long + _RESOLUTIONS
    state = _evolve(model, np.asarray(time, float), first)
    for resolution in finer:
        coarse, state = state, _evolve(model, np.asarray(time, float), resolution)
        change = require_numbers(model, abs(float(state.coverage) - float(coarse.coverage)))
        old, new = float(coarse.number_density), float(state.number_density)
        number_change = 0.0 if old == new else abs(old - new) / max(abs(old), abs(new))
        # Two coverages can agree by chance; two number densities seldom do so at once.
        error = max(change, min(tolerance, number_change) / 10, ERROR_FLOOR if time else 0.0)
        number_change = number_change if with_number else 0.0
        goal = max(tolerance, ERROR_FLOOR)
        if error <= goal and number_change <= 10 * goal:
            break
    return state, error, number_change


def _warn_if_missed(times: np.ndarray, results: list[Any], tolerance: float) -> None:
    for column, limit, what in ((1, 1, "error of the coverage"), (2, 10, "relative error of n")):
        errors = np.array([result[column] for result in results])
        if not np.all(errors <= limit * tolerance):
            worst = int(np.argmax(errors))
            message = (
                f"solve could not reach the tolerance {tolerance:g}: "
                f"at time {times[worst]:g} the {what} is about {errors[worst]:.1g}"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=3)


def _evolve(model: Model, time: Any, resolution: float) -> State:
    state = _compiled(model, time, resolution)
    return state._replace(system=state.system._replace(model=model))


def _without_model(model: Model, time: Any, resolution: float) -> State:
    """A stored trace can return only arrays in named tuples."""
    state = evolve(model, time, None, counts(model, resolution), every_scale=True)
    return state._replace(system=state.system._replace(model=None))  # type: ignore[arg-type]


_compiled = remembered(_without_model, State, System, Mesh, Rates, Clock)
_density: Any = eqx.filter_jit(density)
