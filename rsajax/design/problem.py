"""What a design is judged by."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array

from rsajax.models import Model
from rsajax.solver.evolution import evolve
from rsajax.solver.resolution import counts


class Problem(eqx.Module):
    """The coverage at `horizon`, or the user's `objective`, to be made as large as possible.

    The numbers are leaves, so one compilation serves every horizon and geometry.
    """

    horizon: Any
    size: Any
    objective: Callable[[Model], Array] | None
    cascade: bool  # as `solver.evolution.can_cascade` finds it for the design's ends
    resolution: float = 1.0

    def at(self, horizon: float) -> "Problem":
        return eqx.tree_at(lambda problem: problem.horizon, self, np.asarray(horizon, float))

    def score(self, model: Model) -> Array:
        if self.objective is not None:
            return self.objective(model)
        sizes = counts(model, self.resolution)
        return evolve(model, self.horizon, self.size, sizes, cascade=self.cascade).coverage
