"""`fit`: checks the request, searches, and says what the result is worth."""

import dataclasses
import inspect
from collections.abc import Collection, Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from rsajax import _checks
from rsajax._compiling.revisions import unchanging
from rsajax._waiting import waiting
from rsajax.inference import notes, quality, rival
from rsajax.inference.alternatives import past_corners, widened
from rsajax.inference.binning import Binned, binned
from rsajax.inference.correlation import correlation
from rsajax.inference.likelihood import Likelihood
from rsajax.inference.noise import Noise, lattice_noise, spacing_noise
from rsajax.inference.parameters import ON_BOUND, Parameters
from rsajax.inference.request import checked_request
from rsajax.inference.result import Fit
from rsajax.inference.whole import Estimate, search_with_whole
from rsajax.models import Kernel, PiecewiseLinear, Potential, Process
from rsajax.models.interface import is_product
from rsajax.models.process import span_of, with_desorption, with_room

_FEWEST_SPACINGS, _FEWEST_VALUES = 30, 4
# The ∫V″² dx, on a range of length 1, that costs half a unit of log-likelihood is 1/smoothness.
_SMOOTHNESS = 1e-3
# A spacing may miss a whole number by this much, as after a change of units.
_OFF_SITE = 1e-6


@waiting("fitting")
@unchanging()
def fit(
    model: Potential | Kernel | Process,
    spacings: ArrayLike,
    *,
    time: float | None = None,
    fixed: Collection[str] = (),
    min_spacing: float = 0.0,
    max_spacing: float = np.inf,
    blur: float = 0.0,
    smoothness: float | None = None,
    rounded: Literal["positions", "spacings"] = "positions",
    equilibrium: bool = False,
) -> Fit:
    """Maximise the likelihood of `spacings` under p(x, t)/n(t), over a model and the time.

    At equilibrium the desorption k takes the place of the time. Either fit also makes the other,
    as its rival, and sets the correlation of neighbouring spacings beside what each predicts.

    Args:
        model: the potential or kernel to start from, or a `Process` of it. A `PiecewiseLinear` is
            a free-form potential: its `x` stays, and its energies move. A `Rydberg`'s reach stays.
        spacings: distances between neighbouring centres, in their order along the line, which
            the standard errors and the correlation rely on. If they lie on a grid, it is found
            and allowed for. On a lattice they count sites, and must be whole.
        time: where the time starts; by default, at the best of a scan.
        fixed: the names of fields, or "time" or "desorption", that must not move.
        min_spacing, max_spacing: fit only the spacings in this range, ends included.
        blur: the standard deviation of the error of each position; a spacing has √2 times it.
        smoothness: for a free-form potential, the weight of ½ ∫ V″² dx on a range of length 1;
            1e-3 by default.
        rounded: what was rounded to the grid: the "positions", or the "spacings" themselves.
        equilibrium: fit a potential's resting gas, at t = ∞. A `Process` with desorption means
            the same, and its k is the start.
    """
    if _checks.is_traced(model, spacings, time):
        raise TypeError("fit is eager: it cannot run under jit, vmap or grad")
    process, equilibrium, fixed, held = checked_request(model, equilibrium, time, fixed)
    if process.segment is not None:
        raise ValueError(
            "segment must be left out: spacings are fitted as those of an endless line, so give "
            "those far from any end. fit_profile fits the phasing behind a barrier"
        )
    model = process.model  # type: ignore[assignment]
    assert not isinstance(model, Process)
    data = _data(spacings, min_spacing, max_spacing, process.lattice)
    noise = _noise(data, blur, rounded, process.lattice)
    shortest = float(data.window.upper[0]) + noise.largest
    shortest -= 0.5 * process.lattice  # a bin ends half a site past its last one

    def estimate(at_rest: bool, time: float | None, fixed: list[str]) -> Estimate:
        desorption = data.median if process.desorption is None else process.desorption
        start = with_desorption(process, np.asarray(desorption) if at_rest else None)
        time = 1 / data.median if time is None else float(time)
        parameters = Parameters(start, time, fixed, data.median, shortest)
        if not parameters.free.any():
            but = f" but whole numbers; free the {parameters.filling} too"
            raise ValueError(f"fixed leaves nothing to fit{but if parameters.whole.any() else ''}")
        penalty = _penalty(model, parameters, smoothness)
        return search_with_whole(Likelihood(parameters, data, noise, penalty))

    own = estimate(equilibrium, time, fixed)
    result = _result(own, rounded)
    shared = [name for name in fixed if name != own.likelihood.parameters.filling]
    other = rival.Rival()
    if is_product(model):
        other = rival.challenge(own, lambda: estimate(not equilibrium, None, shared))
    neighbours, remarks = correlation({rival.origin(own): own, **other.estimates}, rounded, blur)
    options: dict[str, Any] = {"min_spacing": min_spacing, "max_spacing": max_spacing, "blur": blur}
    options |= {"smoothness": smoothness, "rounded": rounded, "equilibrium": equilibrium}
    declared = inspect.signature(fit).parameters
    given = {name: value for name, value in options.items() if value != declared[name].default}
    return dataclasses.replace(
        result,
        quality={**result.quality, **other.quality},
        correlation=neighbours,
        notes=(*held, *result.notes, *other.notes, *remarks),
        spacings_read=np.size(spacings),
        fixed=tuple(fixed),
        options=given,
    )


def _data(spacings: Any, least: Any, most: Any, lattice: bool) -> Binned:
    spacings = _checks.as_float("spacings", spacings)
    least, most = _checks.as_number("min_spacing", least), _checks.as_number("max_spacing", most)
    _checks.enforce(
        [
            _checks.non_negative("spacings", spacings),
            _checks.non_negative("min_spacing", least),
            _checks.Rule("max_spacing", "be above min_spacing", most, most > least),
        ]
    )
    if spacings.ndim != 1:
        raise ValueError(f"spacings must be a flat list, got shape {spacings.shape}")
    if lattice:
        # A half is refused too: to guess the site behind it biases a fit by several errors.
        demand = "be whole on a lattice (round the positions to sites, or fit the continuum)"
        is_on_site = abs(spacings - np.round(spacings)) <= _OFF_SITE
        _checks.enforce([_checks.Rule("spacings", demand, spacings, is_on_site)])
        spacings = np.round(spacings)
    data = binned(spacings, float(least), float(most), lattice)
    values = np.count_nonzero(data.counts)
    if data.kept.size < _FEWEST_SPACINGS or values < _FEWEST_VALUES:
        raise ValueError(
            f"spacings must hold at least {_FEWEST_SPACINGS} in the range, of at least "
            f"{_FEWEST_VALUES} values; got {data.kept.size}, of {values}"
        )
    return data


def _noise(data: Binned, blur: Any, rounded: str, lattice: bool) -> Noise:
    blur = _checks.as_number("blur", blur)
    _checks.enforce([_checks.non_negative("blur", blur)])
    if rounded not in ("positions", "spacings"):
        raise ValueError(f"rounded must be 'positions' or 'spacings', got {rounded!r}")
    step = data.grid.step if data.grid and rounded == "positions" else 0.0
    if lattice and blur > data.median:  # its noise has a node for every site
        raise ValueError(f"blur must be at most the median spacing on a lattice, got {blur:g}")
    return (lattice_noise if lattice else spacing_noise)(float(blur), step)


def _penalty(
    model: Potential | Kernel, parameters: Parameters, smoothness: float | None
) -> np.ndarray:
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
    energies = np.eye(parameters.values.size)[parameters.names == "energies"]
    bends = np.diff(np.diff(energies, axis=0) / widths, axis=0)
    return bends * np.sqrt(2 * weight / (widths[1:] + widths[:-1]))


def _result(estimate: Estimate, rounded: str) -> Fit:
    """The fit by itself, with no rival and no correlation yet."""
    likelihood, best = estimate
    parameters, data, point = likelihood.parameters, likelihood.data, best.point
    process, time = estimate.process_and_time()
    model: Any = process.model

    edges, counts = quality.classes(data)
    logs = likelihood.bins(point).values
    laws = {"fit": likelihood.quality(point, {})}
    laws |= quality.null_models(data, likelihood.noise, process.lattice)

    spread, remarks = np.full(point.size, np.inf), [notes.NOT_CONVERGED]
    if best.converged:
        spread, remarks = _spread(estimate)
    if process.lattice:
        remarks += _on_room(parameters, float(model.reach))
    # On a lattice, a grid of single sites is no rounding.
    if not (process.lattice and data.grid and data.grid.step == 1):
        errors = spread * parameters.at(point).slopes
        least_length_error = errors[parameters.is_length[parameters.free]].min(initial=np.inf)
        remarks += notes.on_grid(data, rounded, least_length_error)
    remarks += notes.on_strays(data, logs, float(model.reach), parameters.filling)
    remarks += notes.on_quality(data, laws, rival.origin(estimate))
    return Fit(
        model=model,
        process=with_room(process, model),
        time=time,
        standard_errors=parameters.standard_errors(point, spread),
        spacings=data.kept.size,
        median_spacing=data.median,
        log_likelihood=laws["fit"].log_likelihood,
        quality=laws,
        edges=edges,
        counts=counts,
        notes=tuple(remarks),
        converged=best.converged,
    )


def _on_room(parameters: Parameters, reach: float) -> Iterator[str]:
    span = span_of(parameters.template)
    is_fixed = {"reach", "x"} & set(parameters.names[~parameters.fitted])
    if not is_fixed and reach > span - 1:
        yield (
            f"The reach ended at {span}, the longest that this fit made room for on the lattice. "
            "Start from a longer one to make more."
        )


def _spread(estimate: Estimate) -> tuple[np.ndarray, list[str]]:
    """The error of each coordinate of the point, and notes on those that have none."""
    likelihood, point = estimate.likelihood, estimate.found.point
    parameters, others = likelihood.parameters, estimate.alternatives()
    names = parameters.names[parameters.free]
    at_end = np.minimum(point - parameters.lower, parameters.upper - point) < ON_BOUND
    # The time's bounds are only where the search gives up. A longer time makes up for a stiffer
    # potential, so to hold it there would make the others look far better known than they are.
    # The same goes for a smaller desorption.
    bound = at_end & (names != parameters.filling)
    spread = np.full(point.size, np.inf)
    if not bound.all():
        spread[~bound] = np.sqrt(likelihood.variances(point, ~bound))
    spread = past_corners(likelihood.deviance, point, spread, parameters.may_jump)
    spread = widened(spread, [other.point - point for other in others], others)
    spread[at_end] = np.inf
    on_bound = "so there is no standard error, and the others' take it as fixed."
    return spread, notes.on_errors(parameters, names, point, spread, bound, on_bound, others)
