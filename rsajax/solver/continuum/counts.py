"""How many cells and panels a resolution stands for.

The counts depend on the model's class and shape alone, never on its values, so one
compilation serves every value and a batch gives what a loop gives.
"""

import math
from typing import NamedTuple

import jax

from rsajax.models import Model
from rsajax.models.interface import is_opaque, is_product, is_stepped, marks_of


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
