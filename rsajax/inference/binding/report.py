"""From an estimate to a `BindingFit`: derived values, their errors, tests of fit, and notes."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

from rsajax.inference.binding.request import RATES
from rsajax.inference.binding.result import BindingFit
from rsajax.inference.binding.sites import site_of
from rsajax.inference.dataset import Part
from rsajax.measurements.binding import axes_of
from rsajax.models.process import span_of, with_desorption, with_room

if TYPE_CHECKING:
    from rsajax.inference.binding.dataset import BindingCurves

_BAD_FIT = 1e-3  # a p-value of χ², as for spacings
# The same for the runs. A fit makes its residuals alternate, so chance gives this far more seldom.
_FEW_RUNS = 1e-2
# With fewer degrees of freedom, two estimated errors hold the truth under 92% of the time.
_FEW_DEGREES = 10
# The slope in the off_rate at 0 is taken over this many turnovers in the longest time.
_FIRST_TURNOVERS = 0.01
# The error of a logarithm from which it is lopsided, as for the fitted ones.
_LOPSIDED = 0.2
# If other sizes leave the scale this uncertain, as a share of it, two errors reach sizes 40% off.
# So flat a likelihood has no width to quote.
_LOOSE_SCALE = 0.2
_NO_SIZE = (
    "The site's size is NOT identified: with the scale free, quite different sizes fit as well. "
    "The scale, the energies, dissociation_constant and on_rate change with it, so they have no "
    "standard errors; do not quote them. Fix the scale or the size."
)
_APPROXIMATE = (
    "Approximate: where particles leave, finite times come from a closure that takes neighbouring "
    "intervals as independent. The standard errors leave out its own error; simulate is exact."
)


class _Leaving(NamedTuple):
    """What data that were fitted as irreversible allow, to first order in the off_rate."""

    error: float
    limit: float  # two errors above the best value that is not negative
    spread: np.ndarray  # of the point, with the off_rate free too


def result(data: "BindingCurves", part: Part) -> BindingFit:
    point, values, binding = part.point, data.values(part.point), data.binding
    process, _ = data.process_and_time(point)
    process = with_room(with_desorption(process, None), process.model)
    constant, on_rate = values.get("dissociation_constant", 0.0), values.get("on_rate")
    off_rate = None if on_rate is None else constant * on_rate

    notes, derived = list(part.notes), {}
    if on_rate and data.richer():
        leaving = _leaving(data, part)
        part = part._replace(spread=leaving.spread)
        derived = {"dissociation_constant": leaving.error / on_rate, "off_rate": leaving.error}
        notes.append(
            "The data show no leaving beyond chance, so the curves are the irreversible ones, and "
            f"off_rate is 0. They allow an off_rate up to about {leaving.limit:.2g}, and the other "
            "errors count its error too. If nothing can leave, fix off_rate."
        )
    elif off_rate and (is_rate := np.isin(data.coordinates().names, RATES)).any():
        spread, correlation = part.spread[is_rate], part.correlation[np.ix_(is_rate, is_rate)]
        of_log = np.sqrt(spread @ correlation @ spread) if np.isfinite(spread).all() else np.inf
        derived = {"off_rate": float(off_rate * of_log)}
        if _LOPSIDED < of_log < np.inf:
            notes.append(
                "off_rate: its error is lopsided, so read it as log off_rate = "
                f"{math.log(off_rate):.2f} ± {of_log:.2g}, in natural logarithms."
            )
    errors = data.standard_errors(part) | derived
    errors.pop(data.parameters.filling, None)  # it is another dataset's
    if part.converged and _hides_size(data, errors.get("scale", 0) / abs(values["scale"])):
        kept = ("baseline", "off_rate")
        errors = {name: each if name in kept else each + np.inf for name, each in errors.items()}
        notes = [_NO_SIZE, *notes[len(part.notes) :]]
    site_size, cooperativity, of_site = site_of(process, errors)

    expected, freedom = data.expected(point), data.degrees_of_freedom
    chi_squared = math.nan if binding.error is None or freedom < 1 else data.deviance(point)
    excess = (binding.signal - expected)[np.lexsort(axes_of(binding)[::-1])]
    p_value, runs_p_value = float(scipy.special.chdtrc(freedom, chi_squared)), _runs_test(excess)
    notes += _on_model(data, float(process.model.reach))  # type: ignore[attr-defined]
    notes += _on_quality(data, data.noise(point), p_value, runs_p_value)
    return BindingFit(
        model=process.model,
        process=process,
        standard_errors=errors | of_site,
        dissociation_constant=constant,
        on_rate=on_rate,
        off_rate=off_rate,
        scale=values["scale"],
        baseline=values["baseline"],
        site_size=site_size,
        cooperativity=cooperativity,
        binding=binding,
        expected=expected,
        noise=math.sqrt(excess @ excess / max(freedom, 1)),
        chi_squared=chi_squared,
        degrees_of_freedom=freedom,
        p_value=p_value,
        runs_p_value=runs_p_value,
        converged=part.converged,
        approximate=data.uses_closure,
        notes=(*[_APPROXIMATE] * data.uses_closure, *notes),
    )


def _hides_size(data: "BindingCurves", scale_error: float) -> bool:
    """Whether a searched size trades against the scale, whose relative error covers all sizes."""
    is_searched = np.isin(data.parameters.kinds[data.parameters.whole], ("core", "size")).any()
    return bool(is_searched and scale_error > _LOOSE_SCALE)


def _leaving(data: "BindingCurves", part: Part) -> _Leaving:
    """The off_rate as one more column of a linear regression, beside the point's slopes."""
    point, values = part.point, data.values(part.point)
    if not part.converged:
        return _Leaving(math.inf, math.inf, part.spread)
    step, coordinates = _FIRST_TURNOVERS / data.longest_time, point[: data.split]
    # Both ends are the closure's, so that its numerical error cancels.
    near, far = (
        data.density(coordinates, values | {"dissociation_constant": off / values["on_rate"]})
        for off in (step, 2 * step)
    )
    column = values["scale"] * (far - near) / step / data.error
    # A point at rest has no slope at 0: any leaving at all unjams it.
    column[axes_of(data.binding)[1] == np.inf] = 0
    residuals, slopes = data.terms(point)
    mimicry = np.linalg.lstsq(slopes, column)[0]
    own = column - slopes @ mimicry
    if not own @ own > 0:
        return _Leaving(math.inf, math.inf, np.full(point.size, np.inf))
    error, best = math.sqrt(data.noise(point) / (own @ own)), -residuals @ own / (own @ own)
    return _Leaving(error, max(best, 0) + 2 * error, np.hypot(part.spread, mimicry * error))


def _runs_test(excess: np.ndarray) -> float:
    """The chance of so few runs of one sign, if the signs were shuffled (Wald and Wolfowitz)."""
    is_above = excess > 0
    above, below = int(is_above.sum()), int((~is_above).sum())
    if not (above and below):
        return math.nan

    def log_choose(total: int, chosen: np.ndarray | int) -> np.ndarray:
        return scipy.stats.binom.logpmf(chosen, total, 0.5) + total * math.log(2)

    # There are C(m − 1, r − 1) ways to cut m signs into r runs, and either sign may come first.
    runs = np.arange(2, np.count_nonzero(np.diff(is_above)) + 2)
    fewer, more = runs // 2, (runs + 1) // 2
    ways = [
        log_choose(above - 1, first - 1) + log_choose(below - 1, second - 1)
        for first, second in ((fewer, more), (more, fewer))
    ]
    return min(float(np.exp(np.subtract(ways, log_choose(above + below, above))).sum()), 1.0)


def _on_model(data: "BindingCurves", reach: float) -> Iterator[str]:
    parameters, template = data.parameters, data.parameters.template
    if data.binding.concentration is None:
        yield (
            "No concentration was given, so it is taken as 1: on_rate is the rate of attempts "
            "itself, and dissociation_constant is in units of the concentration that was used."
        )
    is_sized = parameters.fitted[parameters.is_length & (parameters.values > 0)]
    if "scale" not in data.fixed and is_sized.size and is_sized.all():
        yield (
            "The scale and the site's size are both free, so only the curve's shape tells them "
            "apart, and any flaw of the model goes into the size. Fix the one that you know."
            if template.lattice
            else "In the continuum, the scale and the rates make up for any change of all lengths, "
            "so a binding curve cannot tell them apart. Fix the scale, or a length."
        )
    is_largest = parameters.whole & (parameters.values >= parameters.largest_whole)
    is_cramped = template.lattice and not parameters.reach_is_held and is_sized.any()
    if is_largest.any() or (is_cramped and reach > span_of(template) - 1):
        yield (
            "The site ended as long as this fit made room for, so its size is not known. "
            "Start from a longer one to make more."
        )


def _on_quality(
    data: "BindingCurves", noise: float, p_value: float, runs_p_value: float
) -> Iterator[str]:
    freedom = data.degrees_of_freedom
    if data.binding.error is None and freedom < _FEW_DEGREES:
        factor = scipy.special.stdtrit(max(freedom, 1), 0.975)
        yield (
            f"The noise is estimated from only {freedom} degrees of freedom, so an interval of "
            f"95% spans {factor:.1f} standard errors each way, and not 2."
        )
    if data.binding.error is not None and noise > 1:
        yield (
            f"The scatter is {math.sqrt(noise):.2f} times the error bars, and the standard errors "
            "are widened by that."
        )
    if p_value < _BAD_FIT:
        yield f"The model fits badly, or the error bars are too small: p is {p_value:.1g} for χ²."
    if runs_p_value < _FEW_RUNS:
        yield (
            f"The residuals come in runs of one sign (p is {runs_p_value:.1g}): the model misses "
            "the curve's shape, or the noise drifts. The standard errors are then too small."
        )
