"""From one start to the minimum that it leads to."""

import numpy as np
import scipy

from rsajax.inference.parameters import off_bounds
from rsajax.inference.problem import Estimate, best_of

# The first step of a descent changes each coordinate by about this much.
_FIRST_STEP = 0.1
# Of SLSQP, where Gauss–Newton has not arrived.
_MOST_ITERATIONS = 120
# In deviance. A slope that promises less than this has vanished.
_NEGLIGIBLE_GAIN = 2e-3
# A coordinate is on a corner if this share of a Newton step downhill loses.
_PROBE = 0.1
# Each restart may meet the corner of another length, of which a model has few.
_MOST_RESTARTS = 6


def gauss_newton(start: Estimate, steps: int, movable: np.ndarray | None = None) -> Estimate:
    """SciPy's bounded trust region, which steps back from a NaN."""
    problem, budget = start.problem, start.problem.budget
    free = np.ones(start.point.size, bool) if movable is None else movable
    first = np.where(free, off_bounds(start.point, problem.lower, problem.upper), start.point)
    size = np.linalg.norm(problem.residuals(first)) or 1.0  # SciPy's test of the slope is absolute
    if not np.isfinite(size):
        return start._replace(converged=False)
    # SciPy's first step is as long as its starting point, so to keep it short that is moved to 0.
    origin = np.zeros(free.sum()) if budget.is_thorough else first[free]

    def moved(step: np.ndarray) -> np.ndarray:
        point = first.copy()
        point[free] = origin + step
        return point

    result = scipy.optimize.least_squares(
        lambda step: problem.residuals(moved(step)) / size,
        first[free] - origin,
        lambda step: problem.terms(moved(step), is_final=False).slopes[:, free] / size,
        (problem.lower[free] - origin, problem.upper[free] - origin),
        x_scale=_FIRST_STEP,
        ftol=budget.tolerance,
        max_nfev=steps,
    )
    return problem.at(moved(result.x), converged=result.status > 0)


def descend(start: Estimate) -> Estimate:
    problem = start.problem
    found = gauss_newton(start, problem.budget.steps)
    if found.converged or not problem.budget.is_thorough:
        return found

    def half_deviance(point: np.ndarray) -> tuple[float, np.ndarray]:
        residuals, slopes = problem.terms(point)
        return problem.deviance(point) / 2, residuals @ slopes

    # With a count or two in each bin, Gauss–Newton overrates the curvature and crawls.
    second = scipy.optimize.minimize(
        half_deviance,
        found.point,
        method="SLSQP",
        jac=True,
        bounds=scipy.optimize.Bounds(problem.lower, problem.upper),
        options={"maxiter": _MOST_ITERATIONS, "ftol": 1e-6},
    )
    return best_of(problem.at(second.x, bool(second.success)), found)


def along_ridges(found: Estimate) -> Estimate:
    """Finish a descent that has stalled on a ridge, if the budget is thorough.

    Where the density jumps, as at a hard core, the likelihood has a corner whenever the jump
    crosses the edge of a bin. Every step across the corner fails, so the trust region shrinks
    before the other coordinates have arrived. They go on, while the cornered ones are held.
    """
    problem = found.problem
    for _ in range(_MOST_RESTARTS if problem.budget.is_thorough else 0):
        # The step and the gain of Newton's method, for each coordinate alone.
        residuals, slopes = problem.terms(found.point)
        downhill = -residuals @ slopes
        steps = downhill / np.maximum(np.sum(slopes**2, axis=0), 1.0)
        is_steep = downhill * steps > _NEGLIGIBLE_GAIN
        is_cornered = np.zeros_like(is_steep)
        for index in np.flatnonzero(is_steep):
            probe = found.point + _PROBE * steps * (np.arange(steps.size) == index)
            is_cornered[index] = problem.deviance(probe) >= found.deviance
        if not is_cornered.any() or np.array_equal(is_cornered, is_steep):
            break
        further = gauss_newton(found, problem.budget.steps, ~is_cornered)
        if further.deviance > found.deviance - _NEGLIGIBLE_GAIN:
            break
        found = further._replace(converged=found.converged)
    return found


def minimise(start: Estimate) -> Estimate:
    return along_ridges(descend(start))
