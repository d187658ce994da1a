"""How many cells and panels a resolution stands for, and what error to expect of it.

The counts depend on the model's class and shape alone, never on its values, so one
compilation serves every value and a batch gives what a loop gives.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from rsajax.models import Model, PiecewiseLinear, Process
from rsajax.models.interface import (
    ends_of,
    is_opaque,
    is_product,
    is_stepped,
    leaves_gaps,
    marks_of,
)

# The first two agree to 1e-8 for nearly every model, so most calls of `solve` compile just those.
_RESOLUTIONS = (1.5, 3.0, 6.0, 12.0)
# A table of over this many rows takes longer to solve than to compile, so at this tolerance or
# a looser one it pays to try half the first resolution.
_LONG, _LOOSE = 500, 1e-6
# Two runs can share an error, above all in what the children of children do. So no estimate from
# a coarser run is below these, over the resolution to the fourth power.
_LEAST_DIRECT_ERROR, _LEAST_CASCADE_ERROR = 1e-9, 1e-7


class Counts(NamedTuple):
    mesh_splits: int  # cells of ω's mesh, beyond one for each piece of the model
    panels: int  # of the grid of interval lengths


def counts(model: Model, resolution: float) -> Counts:
    """The constants are the least that held 1e-6 over benchmarks/accuracy.py, with a margin."""
    kinks = jax.eval_shape(lambda: marks_of(model)).size - 2
    mesh_splits, panels = 8, min(16 + 10 * kinks, 56)
    if is_stepped(model):
        mesh_splits = 0
    elif is_opaque(model) or not is_product(model):
        # Nothing is known of a user's potential: it may wiggle, or hide a kink.
        mesh_splits, panels = 24, max(panels, 36)
    return Counts(math.ceil(mesh_splits * resolution), math.ceil(panels * resolution))


def cascades(process: Process, size: Any) -> Any:
    """False if no child of an interval on the grid can split: the paper's n = 1."""
    core, reach = ends_of(process.model)
    if leaves_gaps(process.model):
        return reach > 2 * core
    return (2 * reach > 3 * core) | (size is not None and 2 * size > 3 * core)


def resolutions(process: Process, tolerance: float) -> tuple[float, ...]:
    model = process.model
    if isinstance(model, PiecewiseLinear) and model.x.size > _LONG and tolerance >= _LOOSE:
        return (_RESOLUTIONS[0] / 2, *_RESOLUTIONS)
    return _RESOLUTIONS


def least_error(process: Process, resolution: float) -> Array:
    least = jnp.where(cascades(process, None), _LEAST_CASCADE_ERROR, _LEAST_DIRECT_ERROR)
    return least / resolution**4
