"""The search for the least deviance. A profile oscillates, so the start decides where it ends."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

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
# A whole number's neighbour is given up if, after so many steps, its deviance is still this many
# times the best. A wrong size can creep for a hundred profiles, and end a hundred times worse.
_TRIAL_STEPS, _HOPELESS = 8, 4.0


class Estimate(NamedTuple):
    prediction: Prediction
    point: np.ndarray
    deviance: float
    converged: bool = False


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
    starts = (
        _best_measurement(each, point)
        for each in _whole_starts(prediction)
        for point in _starts(each)
    )
    usable = sorted((start for start in starts if start.deviance < np.inf), key=_deviance)
    if not usable:
        raise ValueError(prediction.refusal or "model gives no profile at any start")
    curve, ends = prediction.curve, list[Estimate]()
    noise = scipy.stats.chi2.isf(_WITHIN_NOISE, curve.x.size) if curve.is_counts else 0.0
    for start in usable[: budget.starts]:
        ends = sorted([*ends, descend(start, budget)], key=_deviance)
        is_confirmed = len(ends) > 1 and ends[1].deviance < ends[0].deviance * (1 + _SAME_MINIMUM)
        if is_confirmed or ends[0].deviance < noise:
            break
    return move_whole(ends[0], budget)


def _deviance(estimate: Estimate) -> float:
    return estimate.deviance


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
        lambda step: prediction.slopes(misfit, origin + step),
        (prediction.lower - origin, prediction.upper - origin),
        x_scale=_FIRST_STEP,
        ftol=budget.tolerance,
        max_nfev=budget.steps,
    )
    return estimate_at(prediction, origin + result.x)._replace(converged=result.status > 0)


def move_whole(best: Estimate, budget: Budget) -> Estimate:
    """Move each of a lattice's whole numbers by one site at a time, for as long as that gains."""
    moves = list(itertools.product(np.flatnonzero(best.prediction.parameters.whole), (1, -1)))
    failures = 0
    for index, move in itertools.cycle(moves):
        while True:
            parameters = best.prediction.parameters
            moved = parameters.with_value(int(index), parameters.values[index] + move)
            trial = estimate_at(best.prediction.with_parameters(moved), best.point)
            if trial.deviance < np.inf:
                trial = descend(trial, budget._replace(steps=_TRIAL_STEPS))
                if not trial.converged and trial.deviance < _HOPELESS * best.deviance:
                    trial = descend(trial, budget)
            if not trial.deviance < best.deviance * (1 - budget.tolerance):
                break
            best, failures = trial, 0
        failures += 1
        if failures == len(moves):
            break
    return best
