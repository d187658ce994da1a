"""The solver's own error in deposition's profile, which a million molecules begin to resolve.

It is judged by how far the estimate would move at another resolution. Where that matters, the
finer profile corrects the fit. What is left of it joins the standard errors.
"""

import numpy as np

from rsajax.inference.convergence import settle
from rsajax.inference.descent import descend
from rsajax.inference.phasing.errors import plain_response
from rsajax.inference.phasing.prediction import Prediction, Systematic
from rsajax.inference.problem import Estimate, Problem

# The error falls at least with the square of the resolution. So of two profiles, one twice as fine
# as the other, the finer is off by at most this share of their difference.
_LEFT = 1 / 3
# In standard errors. A smaller doubt widens them by under a tenth, and is not worth a compilation.
_TOLERABLE = 0.45


def with_solver_error(found: Estimate) -> Estimate:
    """`found` must have settled. Half of its resolution is the search's, which is compiled."""
    prediction: Prediction = found.dataset
    point = found.point
    response, errors = plain_response(prediction, point)

    def compared(factor: float) -> tuple[np.ndarray, np.ndarray]:
        other = prediction.replace(resolution=factor * prediction.resolution)
        difference = other.particles(point) - prediction.particles(point)
        return difference, _LEFT * prediction.changes(point, difference[None]) @ response.T

    _, doubt = compared(1 / 2)
    if not np.all(abs(doubt) <= _TOLERABLE * errors):
        correction, smaller = compared(2)
        if np.isfinite(correction).all():
            start = Problem([prediction.replace(correction=correction)]).at(point)
            found, doubt = settle(descend(start)), smaller
    if not np.isfinite(doubt).all():  # no other resolution answers, so this one cannot be trusted
        return found._replace(converged=False)
    doubted = found.dataset.replace(systematic=Systematic(doubt, np.eye(point.size)))
    return found._replace(problem=Problem([doubted]))
