"""What an estimate is worth: its errors, its quality, its peaks, and the notes on them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from rsajax.inference.alternatives import widened
from rsajax.inference.errors import errors_of
from rsajax.inference.notes import NOT_CONVERGED
from rsajax.inference.parameters import fields_of
from rsajax.inference.phasing.curve import Curve
from rsajax.inference.phasing.errors import uncertainty
from rsajax.inference.phasing.peaks import repeat_length, smooth_terms
from rsajax.inference.phasing.prediction import BACKGROUND, BLUR, MEASUREMENT, residuals
from rsajax.inference.phasing.result import Agreement, ProfileFit
from rsajax.inference.problem import Estimate
from rsajax.models import Process

# Under this p-value, the notes say that counts are fitted badly.
_BAD = 1e-3
# In deviance over its value a degree of freedom. A rival must gain the first to be called better,
# as in AIC. Fitted to pure noise, a process gains less than the second over the background alone.
_CLOSE, _BY_CHANCE = 2.0, 25.0
# Correlated noise is mentioned if it widens the error of the mean spacing by this factor.
_WIDER = 1.2


def result(own: Estimate, of_rival: dict[str, Agreement]) -> ProfileFit:
    prediction, point, curve = own.dataset, own.point, own.dataset.curve
    process, time = prediction.process_and_time(point)
    model: Any = process.model
    quality = {"fit": judged(own), "no phasing": _background_alone(own), **of_rival}
    errors, remarks = _standard_errors(own)

    expected = quality["fit"].expected
    noise = float(np.std(curve.observed - expected))
    measured = repeat_length(curve.x, _levelled(curve, curve.observed), curve.period, noise)
    fitted = measured and repeat_length(
        curve.x, _levelled(curve, expected), curve.period, 0.0, len(measured.peaks)
    )
    if measured and (prediction.phasogram or not curve.is_counts):
        remarks.append(
            "The repeat length follows the common spacings. It is not the mean spacing, which "
            "counts the rare long ones in full, and rests on the model's tail."
        )
    elif prediction.phasogram:
        remarks.append("There is no repeat length: fewer than three peaks stand out of the noise.")
    return ProfileFit(
        model=model,
        process=Process(model, process.lattice, process.desorption, math.inf),
        time=time,
        **_measurement(own),
        mean_spacing=prediction.mean_spacing(point),
        standard_errors=errors,
        x=curve.x,
        observed=curve.observed,
        baseline=prediction.baseline(point),
        quality=quality,
        repeat_length=measured,
        fitted_repeat_length=fitted,
        range=curve.range,
        bin=curve.width,
        averaged=not curve.is_counts,
        phasogram=prediction.phasogram,
        fixed=tuple(prediction.parameters.fixed),
        notes=(*_on_quality(own, quality), *remarks),
        converged=own.converged,
    )


def _levelled(curve: Curve, values: np.ndarray) -> np.ndarray:
    """An averaged curve without its slope, which would drag its weak peaks uphill."""
    terms = smooth_terms(curve.x, curve.period)[:, : 1 if curve.is_counts else None]
    return values - terms @ np.linalg.lstsq(terms, values)[0]


def _measurement(estimate: Estimate) -> dict[str, Any]:
    values = estimate.dataset.measurement(estimate.point)
    values[BLUR] **= 0.5
    return dict(zip(MEASUREMENT, values.tolist(), strict=False))


def _agreement(curve: Curve, expected: np.ndarray, fitted: int, args: dict[str, Any]) -> Agreement:
    freedom, excess = curve.x.size - fitted, curve.observed - expected
    p_value = np.nan
    if curve.is_counts:
        # Pearson's χ² holds only where several counts are expected, so sparse bins are pooled.
        _, starts = np.unique(np.cumsum(expected[::-1])[::-1] // 5, return_index=True)
        starts = np.sort(starts)
        chi_squared = np.sum(
            np.add.reduceat(excess, starts) ** 2 / np.add.reduceat(expected, starts)
        )
        p_value = scipy.stats.chi2.sf(chi_squared, starts.size - fitted)
    return Agreement(
        deviance=float(np.sum(residuals(curve, expected) ** 2)),
        degrees_of_freedom=freedom,
        p_value=float(p_value),
        misfit=float(np.sqrt(np.mean(excess**2)) / np.mean(abs(curve.observed))),
        expected=expected,
        args=args,
    )


def judged(estimate: Estimate) -> Agreement:
    prediction, point = estimate.dataset, estimate.point
    fields = fields_of(*prediction.process_and_time(point))
    args = {name: value.tolist() for name, value in fields.items()} | _measurement(estimate)
    fitted = point.size + int(prediction.parameters.whole.sum())
    found = _agreement(prediction.curve, prediction.expected(point), fitted, args)
    return found._replace(approximate=prediction.is_of_pairs)


def _background_alone(estimate: Estimate) -> Agreement:
    prediction = estimate.dataset
    curve, is_smooth = prediction.curve, prediction.free[BACKGROUND]
    terms = prediction.backgrounds[:, : None if is_smooth else 1]
    weights = np.linalg.lstsq(terms, curve.observed)[0]
    return _agreement(curve, terms @ weights, weights.size, {"background": float(weights[0])})


def _standard_errors(estimate: Estimate) -> tuple[dict[str, Any], list[str]]:
    """By name, and the notes on them."""
    prediction, point = estimate.dataset, estimate.point
    of_spacing = {"mean_spacing": np.inf} if prediction.parameters.fitted.any() else {}
    if not estimate.converged:
        return _by_name(estimate, np.full(point.size, np.inf)) | of_spacing, []
    found = uncertainty(prediction, point)
    gain = prediction.systematic.gain if prediction.systematic else None
    spread, others, (part,), _ = errors_of(estimate, found.covariance, gain)
    notes = part.notes
    if prediction.split:
        slopes = prediction.slopes(prediction.mean_spacing, point)
        error, plain = (float(np.sqrt(slopes @ each @ slopes)) for each in found)
        changes = [
            prediction.replace(parameters=other.parameters).mean_spacing(other.point)
            - prediction.mean_spacing(point)
            for other in others
        ]
        of_spacing["mean_spacing"] = float(widened(error, changes, others))
        if error > _WIDER * plain:
            notes.append(
                "The errors allow for correlation between bins, which makes the mean spacing's "
                f"{error / plain:.1f} times as large."
            )
    return _by_name(estimate, spread) | of_spacing, notes


def _by_name(estimate: Estimate, spread: np.ndarray) -> dict[str, Any]:
    """The errors of the fitted values, from those of the point's coordinates."""
    prediction, split = estimate.dataset, estimate.dataset.split
    errors = prediction.parameters.standard_errors(estimate.point[:split], spread[:split])
    names = prediction.names[prediction.free].tolist()
    of_measurement = spread[split:] * prediction.unit[prediction.free]
    for name, error in zip(names, of_measurement.tolist(), strict=True):
        errors.setdefault(name, error)  # a smooth background's first term is its mean
    if errors.get("blur", np.inf) < np.inf:  # so far, that of its square
        # Near 0 the root is lopsided, so two errors are made to span its lower side, the wider one.
        blur = _measurement(estimate)["blur"]
        low = blur**2 - 2 * errors["blur"]
        errors["blur"] = (blur - math.copysign(abs(low) ** 0.5, low)) / 2
    return errors


def _on_quality(own: Estimate, quality: dict[str, Agreement]) -> Iterator[str]:
    curve, (fit, nothing, *rivals) = own.dataset.curve, quality.values()
    dispersion = own.noise
    if not own.converged:
        yield NOT_CONVERGED
    if fit.approximate:
        yield (
            "Deposition's phasogram is approximate: what the correlation of neighbouring spacings "
            "adds to it is simulated. The errors include the noise of that."
        )
    elif any(law.approximate for law in rivals):
        yield "The rival's phasogram is approximate: it takes deposition's spacings as independent."
    if nothing.deviance - fit.deviance < _BY_CHANCE * dispersion:
        yield "No phasing stands out of the noise, so the estimate and its errors mean little."
    if not curve.is_counts:
        yield (
            "The values are taken as an averaged curve: least squares, on a smooth background. "
            "The errors do not cover the choice of that background."
        )
    elif fit.p_value < _BAD:
        yield (
            "The counts scatter about the fit more than Poisson's would. The errors take that for "
            "noise; if the residuals have a pattern, the model is wrong, and they mean little."
        )
    if curve.range[0] < curve.period / 4 and np.argmax(curve.observed - fit.expected) < (
        curve.x.searchsorted(curve.period / 4)
    ):
        yield "The anchor's own peak seems to be in the range. The model has none: start later."
    if rivals and fit.deviance - rivals[0].deviance > _CLOSE * dispersion:
        yield f"The rival, {list(quality)[-1]}, does better than this fit."
