"""How many panels, poles and time nodes a resolution stands for.

The counts depend on the model's class and shape alone, never on its values, so one
compilation serves every value and a batch gives what a loop gives.
"""

import math
from typing import Any, NamedTuple

import jax

from rsajax._checks import is_traced
from rsajax.models import Model

# Below the first there are too few panels for the kinks; above the second, rounding error
# has taken over and the operator takes gigabytes.
COARSEST, FINEST = 0.25, 16.0


class Counts(NamedTuple):
    mesh_splits: int  # cells of ω's mesh, beyond one for each piece of the model
    panels: int  # of the grid of interval lengths
    poles: int  # conjugate pairs in the rational approximation of exp(−ψt)
    early_nodes: int  # in the time integral over the tail's source, before t/3
    late_nodes: int  # and after


def check_resolution(resolution: Any) -> float:
    try:
        value = math.nan if is_traced(resolution) else float(resolution)
    except (TypeError, ValueError):
        value = math.nan
    if not COARSEST <= value <= FINEST:
        raise ValueError(
            f"resolution must be a concrete number from {COARSEST:g} to {FINEST:g}, "
            f"got {resolution!r}"
        )
    return value


def counts(model: Model, resolution: float) -> Counts:
    """The constants are the least that held 1e-6 over benchmarks/accuracy.py, with a margin."""
    kinks = jax.eval_shape(model._marks).size - 2
    mesh_splits, panels = 8, min(16 + 10 * kinks, 56)
    if model._is_stepped:
        mesh_splits = 0
    elif model._is_opaque():
        # Nothing is known of a user's potential: it may wiggle, or hide a kink.
        mesh_splits, panels = 24, max(panels, 36)
    # Poles and time nodes converge exponentially, so they grow with the logarithm.
    doublings = min(math.log2(resolution), 2.5)
    return Counts(
        mesh_splits=math.ceil(mesh_splits * resolution),
        panels=math.ceil(panels * resolution),
        poles=round(8 + 2 * doublings),
        early_nodes=round(28 + 8 * doublings),
        late_nodes=round(12 + 3 * doublings),
    )
