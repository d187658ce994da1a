"""Deposition and equilibrium explain the same spacings, so each fit is set against the other."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from rsajax.inference.quality import Quality
from rsajax.inference.whole import Estimate

# In AIC. By the usual rule of thumb, a smaller difference prefers neither of two models.
_CLOSE = 2.0


class Rival(NamedTuple):
    """The mappings hold one entry under the rival's name, or none."""

    estimates: Mapping[str, Estimate] = {}
    quality: Mapping[str, Quality] = {}
    notes: Sequence[str] = ()


def origin(estimate: Estimate) -> str:
    return "equilibrium" if estimate.likelihood.parameters.at_rest else "deposition"


def challenge(own: Estimate, fit_other: Callable[[], Estimate]) -> Rival:
    """Make the other fit, and say what a reader must know to compare it with `own`."""
    parameters = own.likelihood.parameters
    name = "deposition" if parameters.at_rest else "equilibrium"
    try:
        other = fit_other()
        args = {field: value.tolist() for field, value in other.fields.items()}
        quality = other.likelihood.quality(other.found.point, args)
    except Exception as error:  # a user's own class may raise anything, and the fit still stands
        return Rival(notes=[f"The rival, {name}, could not be fitted: {error}"])

    notes = []
    if not parameters.free[-1]:
        filling = other.likelihood.parameters.filling
        notes.append(
            f"The rival, {name}, has no {parameters.filling} to hold. Its {filling} was fitted, "
            f"to {args[filling]:.3g}, and counts in its AIC."
        )
    if not other.found.converged:
        notes.append(f"The search for the rival, {name}, did not converge; its AIC may be lower.")
    lead = own.likelihood.quality(own.found.point, {}).aic - quality.aic
    if lead > _CLOSE:
        notes.append(f"By AIC, the rival does better than this fit: {name}, by {lead:.1f}.")
    return Rival({name: other}, {name: quality}, notes)
