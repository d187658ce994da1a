"""`fit`: checks the request, finds a start, maximises, and says what the result is worth."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsajax import _checks
from rsajax.inference import quality
from rsajax.inference.binning import Binned, binned, padded
from rsajax.inference.laws import LOG_FLOOR
from rsajax.inference.likelihood import Likelihood
from rsajax.inference.parameters import Parameters, model_and_time
from rsajax.inference.result import Fit
from rsajax.models import PiecewiseLinear, Potential, checked

_FEWEST_SPACINGS = 30
# Starts: time × median spacing, and the reach over the median spacing.
_START_TIMES, _START_REACHES = (1, 4, 16, 100, 1e4, 1e8), (0.85, 1.1)
# The ∫V″² dx, on a range of length 1, that costs half a unit of log-likelihood is 1/smoothness.
_SMOOTHNESS = 1e-3
# Closer to a bound than this, in the fit's coordinates, counts as on it.
_ON_BOUND = 2e-4
_BAD_FIT = 1e-3


def fit(
    model: Potential,
    spacings: ArrayLike,
    *,
    time: float | None = None,
    fixed: Collection[str] = (),
    min_spacing: float = 0.0,
    max_spacing: float = np.inf,
    blur: float = 0.0,
    smoothness: float | None = None,
) -> Fit:
    """Maximise the likelihood of `spacings` under p(x, t)/n(t), over a potential and the time.

    Args:
        model: the potential to start from. A `PiecewiseLinear` is a free-form potential: its
            `x` stays, and its energies move.
        spacings: distances between neighbouring centres, in their order along the line, which
            the standard errors rely on. Whole numbers count as bins of width 1.
        time: where the time starts; by default, at the best of a scan.
        fixed: the names of fields, or "time", that must not move.
        min_spacing, max_spacing: fit only the spacings in this range, ends included.
        blur: the standard deviation of the error of each position; a spacing has √2 times it.
        smoothness: for a free-form potential, the weight of ½ ∫ V″² dx on a range of length 1;
            1e-3 by default.
    """
    if _checks.is_traced(model, spacings, time):
        raise TypeError("fit is eager: it cannot run under jit, vmap or grad")
    if not isinstance(checked(model)[0], Potential):
        raise ValueError("model must be a potential: sizes predict empty gaps, not spacings")
    fixed = [fixed] if isinstance(fixed, str) else list(fixed)
    data, spread = _data(spacings, min_spacing, max_spacing, blur)
    median = float(np.median(data.kept))
    if time is not None:
        _checks.enforce([_checks.positive("time", _checks.as_number("time", time))])
    elif "time" in fixed:
        raise ValueError("time must be given to be fixed")
    shortest = float(data.window.upper[0]) + 4 * float(spread or 0)
    parameters = Parameters(
        model, 1 / median if time is None else float(time), fixed, median, shortest
    )
    if not parameters.free.any():
        raise ValueError("fixed leaves nothing to fit")
    likelihood = Likelihood(parameters, data, spread, _penalty(model, parameters, smoothness))

    starts = _starts(likelihood, median, scan_time="time" not in fixed)
    point, converged = max(map(likelihood.maximise, starts), key=lambda r: likelihood.value(r[0]))
    values, _ = parameters.at(point)
    errors, notes = _standard_errors(likelihood, point)
    if not converged:
        notes.insert(0, "The search did not converge; the estimate is the best point that it saw.")

    edges, counts = quality.classes(data)
    size = data.window.lower.size
    coarse = data.window._replace(lower=padded(edges[:-1], size), upper=padded(edges[1:], size))
    logs, class_logs = likelihood.bins(point)[0], likelihood.bins(point, coarse)[0][: counts.size]
    laws = {"fit": quality.judge(data, logs, class_logs, point.size, {})}
    laws |= quality.null_models(data, None if spread is None else float(spread))
    found, fitted_time = model_and_time(model, parameters.by_name(values))
    notes += _misfits(data, logs, laws, float(found.reach))
    summary = data.kept.size, median, laws["fit"].log_likelihood
    return Fit(found, float(fitted_time), errors, *summary, laws, edges, counts, tuple(notes))


def _data(spacings: Any, least: Any, most: Any, blur: Any) -> tuple[Binned, np.ndarray | None]:
    spacings = _checks.as_float("spacings", spacings)
    names = ("min_spacing", "max_spacing", "blur")
    least, most, blur = map(_checks.as_number, names, (least, most, blur))
    given = {"spacings": spacings, "min_spacing": least, "blur": blur}
    _checks.enforce(_checks.non_negative(name, value) for name, value in given.items())
    _checks.enforce([_checks.Rule("max_spacing", "be above min_spacing", most, most > least)])
    if spacings.ndim != 1:
        raise ValueError(f"spacings must be a flat list, got shape {spacings.shape}")
    data = binned(spacings, float(least), float(most))
    if data.kept.size < _FEWEST_SPACINGS or np.count_nonzero(data.counts) < 4:
        raise ValueError(
            f"spacings must hold at least {_FEWEST_SPACINGS} in the range, of at least 4 values; "
            f"got {data.kept.size}, of {np.count_nonzero(data.counts)}"
        )
    return data, np.asarray(np.sqrt(2) * blur) if blur else None


def _penalty(model: Potential, parameters: Parameters, smoothness: float | None) -> np.ndarray:
    """The matrix that takes all the values to the weighted curvature at each inner knot."""
    if not isinstance(model, PiecewiseLinear):
        if smoothness is not None:
            raise ValueError("smoothness applies to a PiecewiseLinear potential only")
        return np.zeros((0, parameters.values.size))
    weight = _checks.as_number("smoothness", _SMOOTHNESS if smoothness is None else smoothness)
    _checks.enforce([_checks.non_negative("smoothness", weight)])
    widths = np.diff(model.x)
    if not np.all(widths > 0):
        raise ValueError("x must not repeat in a free-form fit")
    widths = widths[:, None] / widths.sum()
    energies = np.eye(parameters.values.size)[np.isin(parameters.names, ["energies"])]
    bends = np.diff(np.diff(energies, axis=0) / widths, axis=0)
    return bends * np.sqrt(2 * weight / (widths[1:] + widths[:-1]))


def _starts(likelihood: Likelihood, median: float, scan_time: bool) -> list[np.ndarray]:
    """The user's start, and the best of those whose lengths are scaled to the data."""
    parameters = likelihood.parameters
    reach = float(parameters.template.reach)

    def best_time(scale: float) -> tuple[float, np.ndarray]:
        values = parameters.values * np.where(parameters.is_length, scale, 1.0)
        times = [values[-1], *(np.divide(_START_TIMES, median) if scan_time else [])]
        points = [parameters.inside(np.append(values[:-1], time)) for time in times]
        return max(((likelihood.value(point), point) for point in points), key=lambda pair: pair[0])

    starts = [best_time(1.0)]
    if np.any(parameters.is_length & parameters.free):
        scaled = (best_time(share * median / reach) for share in _START_REACHES)
        starts.append(max(scaled, key=lambda pair: pair[0]))
    if all(value == -np.inf for value, _ in starts):
        raise ValueError("model gives no likelihood at its start; is its core below the spacings?")
    return [point for value, point in starts if value > -np.inf]


def _standard_errors(likelihood: Likelihood, point: np.ndarray) -> tuple[dict[str, Any], list[str]]:
    parameters = likelihood.parameters
    bound = np.minimum(point - parameters.lower, parameters.upper - point) < _ON_BOUND
    spread = np.full(point.size, np.inf)
    if not bound.all():
        spread[~bound] = np.sqrt(np.diag(likelihood.covariance(point, ~bound)))
    errors = np.full(parameters.values.size, np.nan)
    errors[parameters.free] = spread * parameters.at(point)[1]
    names = np.array(parameters.names)[parameters.free]
    notes = [
        f"{', '.join(dict.fromkeys(names[which]))}: {verdict}"
        for which, verdict in (
            (bound, "on a bound, so there is no standard error, and the others' take it as fixed."),
            (~bound & (spread > 1), "not identified; the data allow values of another order."),
        )
        if which.any()
    ]
    by_name = parameters.by_name(errors)
    return {name: e if e.ndim else float(e) for name, e in by_name.items() if name in names}, notes


def _misfits(
    data: Binned, logs: np.ndarray, laws: dict[str, quality.Quality], reach: float
) -> list[str]:
    notes, own = [], laws["fit"]
    impossible = data.counts[(logs < LOG_FLOOR / 2) & (data.window.lower < 2 * reach)].sum()
    if impossible:
        notes.append(
            f"{impossible} spacings are too short for this potential; see min_spacing and blur."
        )
    stray = data.counts[
        (logs < -np.log(data.kept.size) - 10) & (data.window.lower > 2 * reach)
    ].sum()
    if stray or data.kept.max() > 10 * np.median(data.kept):
        notes.append(
            f"The longest spacings, up to {data.kept.max():g}, weigh heavily on the time. "
            "If they are gaps in the data, leave them out with max_spacing."
        )
    if own.p_value < _BAD_FIT:
        notes.append(
            f"The model fits badly: χ² is {own.chi_squared:.0f} for {own.degrees_of_freedom} "
            "degrees of freedom. The estimate describes the data; it does not show that "
            "deposition made them."
        )
    better = [name for name, law in laws.items() if law.aic < own.aic]
    if better:
        notes.append(f"By AIC, a null model does better than this fit: {', '.join(better)}.")
    return notes
