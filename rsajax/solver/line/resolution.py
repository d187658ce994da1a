"""Which resolutions to try on the line, and what error to expect of one."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from rsajax.models import PiecewiseLinear, Process
from rsajax.models.interface import (
    ends_of,
    leaves_gaps,
)

# The first two agree to 1e-8 for nearly every model, so most calls of `solve` compile just those.
_RESOLUTIONS = (1.5, 3.0, 6.0, 12.0)
# A table of over this many rows takes longer to solve than to compile, so at this tolerance or
# a looser one it pays to try half the first resolution.
_LONG, _LOOSE = 500, 1e-6
# Two runs can share an error, above all in what the children of children do. So no estimate from
# a coarser run is below these, over the resolution to the fourth power.
_LEAST_DIRECT_ERROR, _LEAST_CASCADE_ERROR = 1e-9, 1e-7


def cascades(process: Process, size: Any, margin: float = 1.0) -> Any:
    """False if no child of an interval under `margin` times X can split: the paper's n = 1."""
    core, reach = ends_of(process.model)
    if leaves_gaps(process.model):
        return margin * reach > 2 * core
    return (2 * margin * reach > 3 * core) | (size is not None and 2 * margin * size > 3 * core)


def resolutions(process: Process, tolerance: float) -> tuple[float, ...]:
    model = process.model
    if isinstance(model, PiecewiseLinear) and model.x.size > _LONG and tolerance >= _LOOSE:
        return (_RESOLUTIONS[0] / 2, *_RESOLUTIONS)
    return _RESOLUTIONS


def least_error(process: Process, resolution: float) -> Array:
    least = jnp.where(cascades(process, None), _LEAST_CASCADE_ERROR, _LEAST_DIRECT_ERROR)
    return least / resolution**4
