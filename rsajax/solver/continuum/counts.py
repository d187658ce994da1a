"""How many cells and panels a resolution stands for.

The counts depend on the model's class and shape alone, never on its values, so one
compilation serves every value and a batch gives what a loop gives.
"""

import math
from typing import Any, NamedTuple

import jax

from rsajax.models import Model
from rsajax.models.interface import (
    is_opaque,
    is_product,
    is_stepped,
    leaves_gaps,
    marks_of,
    may_attract,
)
from rsajax.solver.continuum.tables import is_dear


class Counts(NamedTuple):
    mesh_splits: int  # cells of ω's mesh, beyond one for each piece of the model
    panels: int  # of the grid of interval lengths
    unnamed_marks: int  # that are searched for


def needs_every_scale(model: Model, for_numbers: bool) -> bool:
    """Gaps of any length are uncovered, so with sizes even the coverage needs the shortest."""
    return for_numbers or leaves_gaps(model)


def counts(
    model: Model,
    resolution: float,
    *,
    size: Any = None,
    every_scale: bool = False,
    is_plain_line: bool = False,
) -> Counts:
    """The constants are the least that held 1e-6 over benchmarks/accuracy.py, with a margin.

    The coverage of the plain line, which has no ends, stages or desorption, needs the fewest.
    """
    kinks = jax.eval_shape(lambda: marks_of(model)).size - 2
    mesh_splits, panels, unnamed = 8, min(16 + 10 * kinks, 56), 0
    if is_plain_line and size is None and not every_scale:
        mesh_splits = 8 if may_attract(model) else 6  # the others have no well, and no faint tail
        panels = min(13 + is_stepped(model) + 8 * kinks, 56)
    if is_stepped(model):
        mesh_splits = 0
    elif is_opaque(model) or not is_product(model):
        # Nothing is known of a user's potential: it may wiggle, or hide a kink.
        # A network may hide dozens, and its table makes cells cheap.
        mesh_splits, panels = 48 if is_dear(model) else 20, max(panels, 36)
        unnamed = math.ceil(4 * math.sqrt(resolution)) if is_opaque(model) else 0
    if leaves_gaps(model):  # the smallest size may lie many decades under the largest
        mesh_splits, panels = mesh_splits and 24, max(panels, 24)
    # With σ for a footprint, later generations cover ever less. With another, each may count in
    # full, and a well keeps them sharp. The callers that ask for every scale raise the resolution.
    if every_scale:
        panels = max(panels, 26 * may_attract(model))
    elif size is not None:
        panels = max(panels + 14, 48 * may_attract(model))
    return Counts(math.ceil(mesh_splits * resolution), math.ceil(panels * resolution), unnamed)
