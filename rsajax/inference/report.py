"""The result of a fit of spacings."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from rsajax.inference import notes, quality, rival
from rsajax.inference.correlation import correlation
from rsajax.inference.dataset import Part
from rsajax.inference.problem import Estimate
from rsajax.inference.result import Fit
from rsajax.inference.spacings import Spacings
from rsajax.models import Process
from rsajax.models.process import with_room

# In AIC. By the usual rule of thumb, a smaller difference prefers neither of two models.
_CLOSE = 2.0


def result_of(spacings: Spacings, part: Part, start: Process, alone: Estimate | None) -> Fit:
    """Spacings that were fitted `alone` get a rival, from the same `start`."""
    result, other = _result(spacings, part), rival.Rival({}, {}, [])
    if alone is not None:
        other = rival.challenge(alone, start, [spacings], _judged, lambda it: _on_rival(alone, it))
    rivals = {name: (each.dataset, each.point) for name, each in other.estimates.items()}
    neighbours, lags, remarks = correlation(
        {spacings.parameters.origin: (spacings, part.point)} | rivals
    )
    return dataclasses.replace(
        result,
        quality={**result.quality, **other.quality},
        correlation=neighbours,
        correlations=lags,
        notes=(*result.notes, *other.notes, *remarks),
    )


def _result(spacings: Spacings, part: Part) -> Fit:
    """The fit by itself, with no rival and no correlation yet."""
    parameters, data, point = spacings.parameters, spacings.data, part.point
    process, time = spacings.process_and_time(point)
    model: Any = process.model

    edges, counts = quality.classes(data)
    logs = spacings.bins(point).values
    laws = {"fit": spacings.quality(point, {})}
    laws |= quality.null_models(data, spacings.added, process.lattice)

    spread, remarks = part.spread, [*part.notes, *notes.on_room(parameters, process)]
    # On a lattice, a grid of single sites is no rounding.
    if not (process.lattice and data.grid and data.grid.step == 1):
        errors = spread * parameters.at(point).slopes
        least_length_error = errors[parameters.is_length[parameters.free]].min(initial=np.inf)
        remarks += notes.on_grid(data, spacings.rounded, least_length_error)
    remarks += notes.on_strays(data, logs, float(model.reach), parameters.filling)
    remarks += notes.on_pooling(data, spacings.sizes)
    remarks += notes.on_quality(data, laws, parameters.origin)
    return Fit(
        model=model,
        process=with_room(process, model),
        time=time,
        standard_errors=parameters.standard_errors(point, spread),
        spacings=data.kept.size,
        spacings_read=data.is_kept.size,
        median_spacing=data.median,
        log_likelihood=laws["fit"].log_likelihood,
        quality=laws,
        edges=edges,
        counts=counts,
        notes=tuple(remarks),
        converged=part.converged,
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
