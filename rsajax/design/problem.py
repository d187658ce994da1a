"""What a design is judged by, and all else that a search is told."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array

from rsajax._compiling.revisions import revision_of
from rsajax.design.monitor import Monitor
from rsajax.design.sensitivity import Optimality, optimality
from rsajax.design.shapes import Shapes
from rsajax.models import Model, Process
from rsajax.models.interface import ends_of, is_product, is_staged
from rsajax.models.process import with_model
from rsajax.solver.interface import bare_coverage


class Problem(eqx.Module):
    """The coverage at `horizon`, or the user's `objective`, to be made as large as possible.

    The numbers are leaves, so one compilation serves every horizon and geometry.
    """

    setting: Process  # where designs land; it holds no model
    horizon: Any
    size: Any
    objective: Callable[[Model], Array] | None
    cascade: bool  # as `solver.interface.can_cascade` finds it for the design's ends
    resolution: float = 1.0
    at_rest: bool = False  # with desorption: the score is the gas's, whatever the horizon
    revision: str = ""  # of the objective, so that no program outlives a global that it reads

    @property
    def is_on_closure(self) -> bool:
        return self.setting.desorption is not None and not self.at_rest

    @property
    def residence_time(self) -> float:
        """1/k: about how long a particle stays."""
        return 1 / float(self.setting.desorption)

    def at(self, horizon: float) -> "Problem":
        return eqx.tree_at(lambda problem: problem.horizon, self, np.asarray(horizon, float))

    def revised(self, build: Callable[..., Model], *arguments: Any) -> "Problem":
        """For a search of the models that `build` makes from arguments like these."""
        if (objective := self.objective) is None:
            return self
        revision = revision_of(lambda *own: objective(build(*own)), *arguments)
        return dataclasses.replace(self, revision=revision)

    def score(self, model: Model) -> Array:
        if self.objective is not None:
            return self.objective(model)
        process = self.process(model)
        return bare_coverage(
            process, self.horizon, self.size, self.resolution, self.cascade, self.at_rest
        )

    def process(self, model: Model) -> Process:
        return with_model(self.setting, model)

    def optimality(self, model: Model, cap: Any, shapes: Shapes | None) -> Optimality | None:
        """None unless the model has one V(x), and for an objective, which may read any field."""
        if is_staged(model) or not is_product(model) or self.objective is not None:
            return None
        if self.is_on_closure and not self.setting.lattice:
            return None  # it would take fifty solves, each with a derivative
        time = math.inf if self.at_rest else self.horizon
        return optimality(self.process(model), time, self.size, cap, shapes or Shapes.FALLING)


@dataclasses.dataclass(frozen=True)
class Task:
    """A checked request, from which a design space is made. `optimize` explains the rest."""

    problem: Problem
    start: Model  # the user's model or, if `from_ends`, one that stands for the ends
    monitor: Monitor
    from_ends: bool = False
    is_in_time: bool = False  # the design is a `Feed` or a `Schedule`
    cap: np.ndarray | None = None
    steps: int | None = None
    stages: int | None = None
    optimizer: Any = None
    iterations: int = 1
    seed: int = 0
    monotone: bool = True
    fixed: tuple[str, ...] = ()
    falling: Model | None = None  # unless `monotone`: the best design that is, as a further start
    shapes: Shapes | None = None  # the class that the search keeps to; None where there is no V

    @functools.cached_property
    def core(self) -> float:
        return float(ends_of(self.start)[0])

    @functools.cached_property
    def reach(self) -> float:
        return float(ends_of(self.start)[1])
