"""The search for the least deviance. A profile oscillates, so the start decides where it ends."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from rsajax.inference.alternatives import Alternative, alternatives
from rsajax.inference.convergence import Objective, converge
from rsajax.inference.likelihood import Terms
from rsajax.inference.parameters import Parameters
from rsajax.inference.phasing.curve import Curve
from rsajax.inference.phasing.prediction import BLUR, SCALE, SHIFT, Prediction
from rsajax.inference.search import START_TIMES, with_reach
from rsajax.models.base import LOG_ZERO
from rsajax.models.sampling import Sampled

# Starts, all in periods. A gas is started at each mean spacing, by choosing its k.
_REACHES, _MEAN_SPACINGS = (0.7, 0.85, 1.0, 1.15), (1.0, 1.12, 1.4)
# That k is read off a table for these pressures, in kT a period, of spacings up to so many periods.
_PRESSURES, _LONGEST_SPACING = np.geomspace(0.5, 200, 60), 10
_BLURS, _SHIFTS = np.array([0.02, 0.07, 0.15]), np.linspace(-0.5, 0.5, 25)
# A start keeps this far from the bounds, as the trust region cannot leave one that it is on.
_MARGIN = 1e-3
# The first step of a descent changes each coordinate by about this much.
_FIRST_STEP = 0.1
# No further start is tried once Poisson's noise would exceed the deviance with this chance.
_WITHIN_NOISE = 0.01
# Nor once two descents end within this share of one deviance: they have found the same minimum.
_SAME_MINIMUM = 1e-3
# In periods, rounded up to whole bins. Starts are 0.15 apart, so a longer leap is another start.
_LEAPS = 2.0 ** np.arange(-7, -2)
# Each leap is the best of all, and a model has few edges.
_MOST_LEAPS = 6
# A whole number's neighbour is given up if, after so many steps, its deviance is still this many
# times the best. A wrong size can creep for a hundred profiles, and end a hundred times worse.
_TRIAL_STEPS, _HOPELESS = 8, 4.0
# No averaged curve is taken to be better than this share of its level, as its prediction is not.
_LEAST_NOISE = 1e-5


class Systematic(NamedTuple):
    """What the prediction's own faults do to an estimate."""

    shifts: np.ndarray  # of the point, a row for each independent error of the prediction
    gain: np.ndarray  # a matrix that multiplies every error of the point


class Estimate(NamedTuple):
    prediction: Prediction
    point: np.ndarray
    deviance: float
    converged: bool = False
    systematic: Systematic | None = None

    @property
    def noise(self) -> float:
        """The variance of a residual, as their scatter has it."""
        curve = self.prediction.curve
        least = 1.0 if curve.is_counts else (_LEAST_NOISE * np.mean(abs(curve.observed))) ** 2
        return max(self.deviance / (curve.x.size - self.point.size), least)


class Budget(NamedTuple):
    starts: int  # the best so many are descended from
    steps: int  # in one descent, at most
    tolerance: float  # a descent ends at a step that gains less than this share of the deviance


def residuals(curve: Curve, expected: np.ndarray) -> np.ndarray:
    """Their squares add up to the Poisson deviance of counts, or else to the sum of squares."""
    excess = curve.observed - expected
    if not curve.is_counts:
        return excess
    return np.sign(excess) * np.sqrt(2 * abs(scipy.special.kl_div(curve.observed, expected)))


def estimate_at(prediction: Prediction, point: np.ndarray) -> Estimate:
    deviance = np.sum(residuals(prediction.curve, prediction.expected(point)) ** 2)
    return Estimate(prediction, point, float(np.nan_to_num(deviance, nan=np.inf, posinf=np.inf)))


def search(prediction: Prediction, budget: Budget) -> Estimate:
    """The best of the minima that the best starts lead to."""
    predictions = list(_whole_starts(prediction))
    starts = (_best_measurement(each, point) for each in predictions for point in _starts(each))
    usable = sorted((start for start in starts if start.deviance < np.inf), key=_deviance)
    if not usable:
        raise ValueError(predictions[0].refusal or "model gives no profile at any start")
    ends = list[Estimate]()
    for start in usable[: budget.starts]:
        ends = sorted([*ends, descend(start, budget)], key=_deviance)
        is_confirmed = len(ends) > 1 and ends[1].deviance < ends[0].deviance * (1 + _SAME_MINIMUM)
        if is_confirmed or _is_within_noise(ends[0]):
            break
    return move_whole(ends[0], budget)


def _deviance(estimate: Estimate) -> float:
    return estimate.deviance


def _is_within_noise(estimate: Estimate) -> bool:
    curve = estimate.prediction.curve
    return curve.is_counts and estimate.deviance < scipy.stats.chi2.isf(_WITHIN_NOISE, curve.x.size)


def with_leaps(best: Estimate, budget: Budget) -> Estimate:
    """Move one length by whole bins, or the time, and descend again, for as long as that gains.

    The slope in the place of a sharp edge comes from the one bin that holds it. So a descent can
    end with that bin fitted well, and the edge several bins from where it belongs. On its way it
    may also have taken the time to jamming, where that has no slope.
    """
    for _ in range(_MOST_LEAPS):
        if _is_within_noise(best):
            break
        leap = min([best, *_leaps(best)], key=_deviance)
        if leap.deviance > best.deviance - best.noise:
            break
        best = min(leap, descend(leap, budget), key=_deviance)
    return best


def _leaps(start: Estimate) -> Iterator[Estimate]:
    prediction, point = start.prediction, start.point
    parameters, curve = prediction.parameters, prediction.curve
    values, slopes = parameters.at(point[: prediction.split])
    distances = np.unique(np.ceil(_LEAPS * curve.period / curve.width)) * curve.width
    for index in np.flatnonzero(parameters.is_length[parameters.free]):
        for distance in np.append(distances, -distances):
            moved = point + distance / slopes[index] * (np.arange(point.size) == index)
            yield estimate_at(prediction, inside(prediction, moved))
    if parameters.free[-1] and not parameters.at_rest:
        for time in np.divide(START_TIMES, curve.period):
            moved = parameters.inside(np.append(values[:-1], time))
            yield estimate_at(prediction, np.append(moved, point[prediction.split :]))


def _whole_starts(prediction: Prediction) -> Iterator[Prediction]:
    """The user's whole numbers on a lattice, and others that suit the period.

    To walk there from a poor guess is not enough: under rods that are far too short, the best
    profile is a flat one, and a descent from that does not come back.
    """
    parameters, period = prediction.parameters, prediction.curve.period
    indices = np.flatnonzero(parameters.whole)
    moved = (with_reach(parameters, share * period, share * period) for share in _REACHES)
    on_sites = (np.clip(np.round(values), 1, parameters.largest_whole) for values in moved)
    for whole in dict.fromkeys(tuple(values[indices]) for values in (parameters.values, *on_sites)):
        changed = parameters
        for index, value in zip(indices, whole, strict=True):
            changed = changed.with_value(int(index), value)
        yield prediction.with_parameters(changed)


def _starts(prediction: Prediction) -> Iterator[np.ndarray]:
    """The user's values, and others whose lengths suit the period, each at several fillings."""
    parameters, period = prediction.parameters, prediction.curve.period
    models = [parameters.values]
    if np.any(parameters.is_length & parameters.free):
        models += [with_reach(parameters, share * period, share * period) for share in _REACHES]
    yield parameters.inside(parameters.values)
    for values in models:
        point = parameters.inside(values)
        if not parameters.free[-1]:
            yield point
        elif parameters.at_rest:
            yield from _at_mean_spacings(prediction, point)
        else:
            for time in np.divide(START_TIMES[1:-1], period):
                yield parameters.inside(np.append(values[:-1], time))


def _at_mean_spacings(prediction: Prediction, point: np.ndarray) -> Iterator[np.ndarray]:
    """The gas of `point`, at about each of the mean spacings.

    At the pressure P, its spacings have the weights ω(x) exp(−Px), and k is their integral.
    """
    parameters, period = prediction.parameters, prediction.curve.period
    try:
        log_weight = Sampled(prediction.process_and_time(point)[0].model)
    except ValueError:  # as for a core past the reach
        return
    x = np.arange(prediction.cell, _LONGEST_SPACING * period, prediction.cell)
    logs = np.maximum(log_weight(x), LOG_ZERO) - np.outer(_PRESSURES / period, x)
    means = scipy.special.softmax(logs, axis=1) @ x
    log_k = scipy.special.logsumexp(logs, axis=1) + np.log(prediction.cell)
    for target in np.multiply(_MEAN_SPACINGS, period):
        if target > means[-1]:  # or else a hard core allows no such spacing
            found = np.interp(-target, -means, log_k)
            yield np.append(point[:-1], np.clip(found, parameters.lower[-1], parameters.upper[-1]))


def _best_measurement(prediction: Prediction, start: np.ndarray) -> Estimate:
    """`start`, with the best of a scan of blurs and shifts. The rest is linear, and is solved."""
    curve, held, free = prediction.curve, prediction.held, prediction.free
    if np.isnan(prediction.particles(start)).any():
        return Estimate(prediction, start, np.inf)
    variances = np.append(held[BLUR], (_BLURS * curve.period) ** 2 if free[BLUR] else [])
    shifts = held[SHIFT] + (_SHIFTS * curve.period if free[SHIFT] else np.zeros(1))
    weights = 1 / np.sqrt(curve.observed + 1) if curve.is_counts else np.ones(curve.x.size)
    is_solved, candidates = free[SCALE:], []
    for variance in variances:
        for shift, shape in zip(
            shifts, prediction.shape(start, variance, shifts[:, None]), strict=True
        ):
            columns = np.column_stack([shape, prediction.terms])
            linear = np.where(is_solved, 0, held[SCALE:])
            linear[is_solved] = np.linalg.lstsq(
                weights[:, None] * columns[:, is_solved],
                weights * (curve.observed - columns @ linear),
            )[0]
            linear = np.maximum(linear, prediction.least[SCALE:])
            misfit = np.sum((weights * (curve.observed - columns @ linear)) ** 2)
            candidates.append((misfit, np.hstack([variance, shift, linear])))
    _, measurement = min(candidates, key=lambda candidate: candidate[0])
    point = np.append(start, (measurement / prediction.unit)[free])
    return estimate_at(prediction, inside(prediction, point))


def inside(prediction: Prediction, point: np.ndarray) -> np.ndarray:
    return np.clip(point, prediction.lower + _MARGIN, prediction.upper - _MARGIN)


def descend(start: Estimate, budget: Budget) -> Estimate:
    """The minimum that one start leads to, by SciPy's bounded trust region."""
    prediction, origin = start.prediction, inside(start.prediction, start.point)
    size = np.sqrt(start.deviance) or 1.0  # SciPy's test of the slope is absolute

    def misfit(point: np.ndarray) -> np.ndarray:
        return residuals(prediction.curve, prediction.expected(point)) / size

    # SciPy's first step is as long as its starting point, so that is moved to 0.
    result = scipy.optimize.least_squares(
        lambda step: misfit(origin + step),
        np.zeros(origin.size),
        lambda step: prediction.slopes(misfit, origin + step, is_final=False),
        (prediction.lower - origin, prediction.upper - origin),
        x_scale=_FIRST_STEP,
        ftol=budget.tolerance,
        max_nfev=budget.steps,
    )
    return estimate_at(prediction, origin + result.x)._replace(converged=result.status > 0)


def settle(start: Estimate, budget: Budget) -> Estimate:
    """`start`, or the minimum that its descent fell short of. Only this tests convergence."""
    prediction, curve = start.prediction, start.prediction.curve

    def misfit(point: np.ndarray) -> np.ndarray:
        return residuals(curve, prediction.expected(point))

    objective = Objective(
        deviance=lambda point: estimate_at(prediction, point).deviance,
        residuals=lambda point: Terms(misfit(point), prediction.slopes(misfit, point)),
        descend=lambda point: descend(estimate_at(prediction, point), budget).point,
        lower=prediction.lower,
        upper=prediction.upper,
    )
    point, converged = converge(objective, start.point, start.noise)
    return estimate_at(prediction, point)._replace(converged=converged)


def move_whole(best: Estimate, budget: Budget) -> Estimate:
    """Move each of a lattice's whole numbers by one site at a time, for as long as that gains."""
    moves = list(itertools.product(np.flatnonzero(best.prediction.parameters.whole), (1, -1)))
    failures = 0
    for index, move in itertools.cycle(moves):
        while True:
            parameters = best.prediction.parameters
            moved = parameters.with_value(int(index), parameters.values[index] + move)
            trial = _with_whole(best, moved, budget)
            if not trial.deviance < best.deviance * (1 - budget.tolerance):
                break
            best, failures = trial, 0
        failures += 1
        if failures == len(moves):
            break
    return best


def alternatives_to(best: Estimate, budget: Budget) -> list[Alternative]:
    def refit(parameters: Parameters) -> Alternative:
        trial = _with_whole(best, parameters, budget)
        return Alternative(parameters, trial.point, (trial.deviance - best.deviance) / best.noise)

    return alternatives(best.prediction.parameters, refit)


def _with_whole(best: Estimate, parameters: Parameters, budget: Budget) -> Estimate:
    trial = estimate_at(best.prediction.with_parameters(parameters), best.point)
    if trial.deviance < np.inf:
        trial = descend(trial, budget._replace(steps=_TRIAL_STEPS))
        if not trial.converged and trial.deviance < _HOPELESS * best.deviance:
            trial = descend(trial, budget)
    return trial
