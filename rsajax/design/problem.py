"""What a design is judged by, and what searches for one."""

import dataclasses
from collections.abc import Callable
from typing import Any, Protocol

import equinox as eqx
import numpy as np
from jaxtyping import Array

from rsajax._compiling.revisions import revision_of
from rsajax.design.monitor import Monitor
from rsajax.design.sensitivity import Optimality
from rsajax.models import Model, Process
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


class Searcher(Protocol):
    """What `optimize` asks of a search."""

    @property
    def problem(self) -> Problem: ...

    @property
    def model(self) -> Model:
        """The best design seen, also in the middle of a search."""

    def climb(self, horizon: float, monitor: Monitor, *, thorough: bool) -> float:
        """Improve the design for `horizon`, starting from the one held; return its score."""

    def follow(self, horizon: float, monitor: Monitor) -> float:
        """Adjust the design, but not its kind, to a nearby horizon; return its score."""

    def optimality(self) -> Optimality | None: ...
