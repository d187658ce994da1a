"""The prior that keeps a free-form potential smooth."""

import numpy as np

from rsajax import _checks
from rsajax.inference.dataset import Terms
from rsajax.inference.parameters import Parameters
from rsajax.models import PiecewiseLinear

# The ∫V″² dx, on a range of length 1, that costs half a unit of log-likelihood is 1/smoothness.
_SMOOTHNESS = 1e-3


def roughness(parameters: Parameters, penalty: np.ndarray, point: np.ndarray) -> Terms:
    """The terms whose squares add to the deviance. `point` may go on with nuisance parameters."""
    split = parameters.lower.size
    values, slopes = parameters.at(point[:split])
    in_point = np.pad(penalty[:, parameters.free] * slopes, [(0, 0), (0, point.size - split)])
    return Terms(penalty @ values, in_point)


def penalty_of(parameters: Parameters, smoothness: float | None) -> np.ndarray:
    """The matrix that takes all the values to the weighted curvature at each inner knot."""
    model = parameters.template.model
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
    energies = np.eye(parameters.values.size)[parameters.kinds == "energy"]
    bends = np.diff(np.diff(energies, axis=0) / widths, axis=0)
    return bends * np.sqrt(2 * weight / (widths[1:] + widths[:-1]))
