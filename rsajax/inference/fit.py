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
from rsajax.inference.correlation import correlation
from rsajax.inference.errors import errors_of
from rsajax.inference.estimate import estimate
from rsajax.inference.parameters import Parameters
from rsajax.inference.problem import Estimate
from rsajax.inference.request import checked_request
from rsajax.inference.result import Fit
from rsajax.inference.spacings import Spacings
from rsajax.models import Kernel, Potential, Process
from rsajax.models.process import span_of, with_room

# In AIC. By the usual rule of thumb, a smaller difference prefers neither of two models.
_CLOSE = 2.0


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
    data = Spacings(spacings, process.lattice, min_spacing, max_spacing, blur, rounded, smoothness)
    own = estimate(process, [data], fixed=fixed, time=time, equilibrium=equilibrium)
    result = _result(own)
    other = rival.challenge(own, process, [data], _judged, lambda found: _on_rival(own, found))
    neighbours, remarks = correlation({own.problem.parameters.origin: own, **other.estimates})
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


def _result(found: Estimate) -> Fit:
    """The fit by itself, with no rival and no correlation yet."""
    spacings: Spacings = found.dataset
    parameters, data, point = spacings.parameters, spacings.data, found.point
    process, time = spacings.process_and_time(point)
    model: Any = process.model

    edges, counts = quality.classes(data)
    logs = spacings.bins(point).values
    laws = {"fit": spacings.quality(point, {})}
    laws |= quality.null_models(data, spacings.added, process.lattice)

    (part,) = errors_of(found).parts
    spread, remarks = part.spread, part.notes
    if process.lattice:
        remarks += _on_room(parameters, float(model.reach))
    # On a lattice, a grid of single sites is no rounding.
    if not (process.lattice and data.grid and data.grid.step == 1):
        errors = spread * parameters.at(point).slopes
        least_length_error = errors[parameters.is_length[parameters.free]].min(initial=np.inf)
        remarks += notes.on_grid(data, spacings.rounded, least_length_error)
    remarks += notes.on_strays(data, logs, float(model.reach), parameters.filling)
    remarks += notes.on_quality(data, laws, parameters.origin)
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
        converged=found.converged,
    )


def _on_room(parameters: Parameters, reach: float) -> Iterator[str]:
    span = span_of(parameters.template)
    if not parameters.reach_is_held and reach > span - 1:
        yield (
            f"The reach ended at {span}, the longest that this fit made room for on the lattice. "
            "Start from a longer one to make more."
        )


def _judged(found: Estimate) -> quality.Quality:
    parameters = found.problem.parameters
    fields = parameters.by_name(parameters.at(found.point).values)
    return found.dataset.quality(found.point, {name: v.tolist() for name, v in fields.items()})


def _on_rival(own: Estimate, other: Estimate) -> Iterator[str]:
    """What a reader must know to compare the two."""
    mine, its, judged = own.problem.parameters, other.problem.parameters, _judged(other)
    if not mine.free[-1]:
        yield (
            f"The rival, {its.origin}, has no {mine.filling} to hold. Its {its.filling} was "
            f"fitted, to {judged.args[its.filling]:.3g}, and counts in its AIC."
        )
    if not other.converged:
        yield f"The search for the rival, {its.origin}, did not converge; its AIC may be lower."
    if (lead := _judged(own).aic - judged.aic) > _CLOSE:
        yield f"By AIC, the rival does better than this fit: {its.origin}, by {lead:.1f}."
