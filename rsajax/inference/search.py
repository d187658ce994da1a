"""The search for the greatest likelihood: where it starts, and how it climbs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from rsajax.inference.convergence import Objective, converge
from rsajax.inference.likelihood import Likelihood, Terms
from rsajax.inference.parameters import Parameters
from rsajax.models import Staircase
from rsajax.models.base import is_built_in
from rsajax.models.interface import ends_of

# Starts: time × median spacing, the reach over the median spacing, and the core over the
# shortest spacing.
START_TIMES, _START_REACHES, _START_CORE = (1, 4, 16, 100, 1e4, 1e8), (0.85, 1.1), 0.8
# At equilibrium, k over the median spacing. Its logarithm is near minus the pressure's work on a
# spacing, in kT, so these are about even in the logarithm of the pressure.
_START_DESORPTIONS = np.exp([1.0, -1, -2.5, -4.5, -7, -11, -17, -27, -45, -90])
_START_FACTOR = 3.0  # how far off a guess of an unknown field may well be
# Gauss–Newton arrives in 10 to 30 steps where it suits, and else crawls; SLSQP then takes over.
_MOST_NEWTON_STEPS, _MOST_EVALUATIONS = 40, 120
# A jump is moved by these shares of the median spacing, from one bin up. The search leaps to the
# best, if that gains this much log-likelihood, and climbs again, this often at most.
_LEAPS, _WORTH_A_LEAP, _MOST_LEAPS = 2.0 ** np.arange(-8, 0), 0.1, 12
# The first steps of a climb change each coordinate by about this much.
_FIRST_STEP = 0.1
# In log-likelihood. A slope that promises less than this has vanished.
_NEGLIGIBLE_GAIN = 1e-3
# A coordinate is on a corner if this share of a Newton step uphill loses. Each restart may meet
# the corner of another length, of which a model has few.
_PROBE, _MOST_RESTARTS = 0.1, 6
# Below this |log(expected/observed)|, a deviance residual's slope is 0/0 and its limit is used.
_TINY_EXCESS = 1e-4


class Found(NamedTuple):
    point: np.ndarray
    value: float
    converged: bool = False


def search(likelihood: Likelihood) -> Found:
    """The best of the maxima that the starts lead to."""
    starts = [start for start in _starts(likelihood) if start.value > -np.inf]
    if not starts:
        raise ValueError(
            "model gives no likelihood at its start; are its core and reach near the spacings?"
        )
    best = _past_corners(likelihood, _best([_climb(likelihood, start.point) for start in starts]))
    for _ in range(_MOST_LEAPS):
        leap = _best([best, *_with_a_jump_moved(likelihood, best.point)])
        if leap.value < best.value + _WORTH_A_LEAP:
            break
        best = refine(likelihood, leap.point)
    return best


def refine(likelihood: Likelihood, start: np.ndarray) -> Found:
    """The maximum that one start leads to."""
    return _past_corners(likelihood, _climb(likelihood, start))


def settle(likelihood: Likelihood, start: np.ndarray) -> Found:
    """`start`, or the maximum that its climb fell short of. Only this tests convergence."""
    objective = Objective(
        deviance=likelihood.deviance,
        residuals=lambda point: _residuals(likelihood, point),
        descend=lambda point: refine(likelihood, likelihood.parameters.within(point)).point,
        lower=likelihood.parameters.lower,
        upper=likelihood.parameters.upper,
    )
    point, converged = converge(objective, start, noise=1.0)
    return Found(point, likelihood.value(point), converged)


def _best(candidates: list[Found]) -> Found:
    return max(candidates, key=lambda found: found.value)


def _starts(likelihood: Likelihood) -> Iterator[Found]:
    """The user's start, and the best of those whose lengths are moved to suit the data."""
    parameters = likelihood.parameters
    yield _at_best_filling(likelihood, parameters.values)
    if np.any(parameters.is_length & parameters.free):
        yield _best([_at_best_filling(likelihood, _moved(likelihood, s)) for s in _START_REACHES])
    # Any field of a user's class may be a length, so each is tried larger and smaller.
    unknown = np.flatnonzero((parameters.free & ~parameters.is_length)[:-1])
    if unknown.size and not is_built_in(parameters.template.model):
        changes = np.eye(parameters.values.size)[unknown]
        factors = _START_FACTOR ** np.vstack([changes, -changes])
        yield _best([_at_best_filling(likelihood, parameters.values * each) for each in factors])


def _moved(likelihood: Likelihood, share: float) -> np.ndarray:
    data = likelihood.data
    return with_reach(likelihood.parameters, share * data.median, data.window.upper[0])


def with_reach(parameters: Parameters, length: float, shortest: float) -> np.ndarray:
    """The starting values, with the reach at `length`, and the core under the shortest spacing."""
    free = parameters.names[parameters.free]
    core, reach = map(float, ends_of(parameters.template.model))
    new_reach = reach if "reach" in parameters.names[~parameters.free] else length
    new_core = _START_CORE * min(shortest, new_reach) if "core" in free else core
    lengths = np.interp(parameters.values, [core, reach], [new_core, new_reach])
    lengths[parameters.names == "core"] = new_core
    lengths[parameters.names == "radius"] = length
    return np.where(parameters.is_length, lengths, parameters.values)


def _at_best_filling(likelihood: Likelihood, values: np.ndarray) -> Found:
    parameters, median = likelihood.parameters, likelihood.data.median
    *others, given = values
    scan = _START_DESORPTIONS * median if parameters.at_rest else np.divide(START_TIMES, median)
    fillings = (given, *scan) if parameters.free[-1] else (given,)
    points = [parameters.inside(np.append(others, filling)) for filling in fillings]
    return _best([Found(point, likelihood.value(point)) for point in points])


def _with_a_jump_moved(likelihood: Likelihood, point: np.ndarray) -> Iterator[Found]:
    """The point with one place where V may jump moved to either side, by little and by much.

    The slope in such a place depends on the count in the one bin that holds it. Chance thus makes
    a small maximum in every other bin, and a climb can end in any of them.
    """
    parameters = likelihood.parameters
    if is_built_in(parameters.template.model) and not isinstance(
        parameters.template.model, Staircase
    ):
        return
    values = parameters.at(point).values
    for index in np.flatnonzero(np.isin(parameters.names, ("edges", "reach")) & parameters.free):
        for leap in likelihood.data.median * np.append(_LEAPS, -_LEAPS):
            moved = values + leap * (np.arange(values.size) == index)
            if moved[index] > 0:
                trial = parameters.inside(moved)
                yield Found(trial, likelihood.value(trial))


def _past_corners(likelihood: Likelihood, found: Found) -> Found:
    """Finish a climb that has stalled on a ridge.

    Where the density jumps, as at a hard core, the likelihood has a corner whenever the jump
    crosses the edge of a bin. Every step across the corner fails, so the trust region shrinks
    before the other coordinates have arrived. They climb on, while the cornered ones are held.
    """
    for _ in range(_MOST_RESTARTS):
        # The gain and the step of Newton's method, for each coordinate alone.
        bins, rough = likelihood.bins(found.point), likelihood.roughness(found.point)
        information = likelihood.data.counts @ bins.slopes**2 + np.sum(rough.slopes**2, axis=0)
        gradient = likelihood.gradient(found.point)
        steps = gradient / np.maximum(information, 1.0)
        is_steep = gradient * steps / 2 > _NEGLIGIBLE_GAIN
        is_cornered = np.zeros_like(is_steep)
        for index in np.flatnonzero(is_steep):
            probe = found.point + _PROBE * steps * (np.arange(steps.size) == index)
            is_cornered[index] = likelihood.value(probe) <= found.value
        if not is_cornered.any() or np.array_equal(is_cornered, is_steep):
            break
        further = _gauss_newton(likelihood, found.point, ~is_cornered)
        if further.value < found.value + _NEGLIGIBLE_GAIN:
            break
        found = further._replace(converged=found.converged)
    return found


def _gauss_newton(likelihood: Likelihood, start: np.ndarray, movable: np.ndarray) -> Found:
    def whole(part: np.ndarray) -> np.ndarray:
        point = start.copy()
        point[movable] = part
        return point

    result = scipy.optimize.least_squares(
        lambda part: _residuals(likelihood, whole(part)).values,
        start[movable],
        lambda part: _residuals(likelihood, whole(part)).slopes[:, movable],
        (likelihood.parameters.lower[movable], likelihood.parameters.upper[movable]),
        x_scale=_FIRST_STEP,
        ftol=1e-9,
        max_nfev=_MOST_NEWTON_STEPS,
    )
    return Found(whole(result.x), likelihood.value(whole(result.x)), converged=result.status > 0)


def _climb(likelihood: Likelihood, start: np.ndarray) -> Found:
    found = _gauss_newton(likelihood, start, np.ones(start.size, bool))
    if found.converged:
        return found
    # With a spacing or two in each bin, Gauss–Newton overrates the curvature and crawls.
    second = scipy.optimize.minimize(
        lambda point: (-likelihood.value(point), -likelihood.gradient(point)),
        found.point,
        method="SLSQP",
        jac=True,
        bounds=scipy.optimize.Bounds(likelihood.parameters.lower, likelihood.parameters.upper),
        options={"maxiter": _MOST_EVALUATIONS, "ftol": 1e-6},
    )
    return _best([Found(second.x, likelihood.value(second.x), bool(second.success)), found])


def _residuals(likelihood: Likelihood, point: np.ndarray) -> Terms:
    """Numbers whose sum of squares is −2 log-likelihood, up to a constant.

    In that form Gauss–Newton applies, and with it SciPy's bounded trust region, which steps back
    from a NaN. A bin that holds n spacings and expects n·exp(e) has the deviance residual
    ±√(2n (exp(e) − 1 − e)). The empty bins, which expect m spacings in all, add 2m to the sum of
    squares. Their one residual is √(2m + 2N) for N spacings, as √(2m) has no slope at m = 0.
    """
    data, bins, rough = likelihood.data, likelihood.bins(point), likelihood.roughness(point)
    filled, total = data.counts > 0, data.kept.size
    counts, scores = data.counts[filled], bins.slopes[filled]
    excess = bins.values[filled] + np.log(total / counts)
    deviance = np.sign(excess) * np.sqrt(2 * counts * np.maximum(np.expm1(excess) - excess, 0))
    is_tiny = abs(excess) < _TINY_EXCESS
    slope = np.where(
        is_tiny, np.sqrt(counts), counts * np.expm1(excess) / np.where(is_tiny, 1, deviance)
    )
    expected = counts * np.exp(excess)
    empty = np.sqrt(2 * (total - expected.sum()) + 2 * total)
    return Terms(
        np.concatenate([deviance, [empty], rough.values]),
        np.vstack([slope[:, None] * scores, -expected @ scores / empty, rough.slopes]),
    )
