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
    budget = start.problem.budget
    found = gauss_newton(start, budget.steps)
    # With a count or two in each bin, Gauss–Newton overrates the curvature and crawls.
    return found if found.converged or not budget.is_thorough else quasi_newton(found)


def quasi_newton(start: Estimate) -> Estimate:
    """SLSQP, in coordinates where the curvature that it learns starts as Gauss–Newton's."""
    problem = start.problem
    slopes = problem.terms(start.point).slopes
    if not np.isfinite(slopes).all():
        return start
    # The identity keeps a first step along a flat direction short.
    strengths, axes = np.linalg.eigh(slopes.T @ slopes + np.eye(start.point.size))
    basis = axes / np.sqrt(strengths)

    def moved(step: np.ndarray) -> np.ndarray:
        return np.clip(start.point + basis @ step, problem.lower, problem.upper)

    def gradient(step: np.ndarray) -> np.ndarray:
        residuals, slopes = problem.terms(moved(step))
        return residuals @ slopes @ basis

    is_bounded = np.isfinite(problem.lower) | np.isfinite(problem.upper)
    room = ((end - start.point)[is_bounded] for end in (problem.lower, problem.upper))
    result = scipy.optimize.minimize(
        lambda step: (problem.deviance(moved(step)) - start.deviance) / 2,
        np.zeros(start.point.size),
        method="SLSQP",
        jac=gradient,
        constraints=[scipy.optimize.LinearConstraint(basis[is_bounded], *room)]
        if is_bounded.any()
        else (),
        options={"maxiter": _MOST_ITERATIONS, "ftol": problem.budget.least_gain / 2},
    )
    return best_of(problem.at(moved(result.x), bool(result.success)), start)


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
