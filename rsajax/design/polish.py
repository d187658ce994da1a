"""Short ascents on the closure, which costs a thousand times what the irreversible solver does.

There are no random starts here. Each ascent takes one design, and a bounded number of updates.
"""

import contextlib
import math
from typing import Any, Protocol

import numpy as np

from rsajax.design.ascent import ascend
from rsajax.design.families import family_of, stepped_model
from rsajax.design.monitor import Monitor
from rsajax.design.problem import Problem
from rsajax.design.quasi_newton import quasi_newton
from rsajax.design.search import e_folds_of
from rsajax.design.sensitivity import Optimality
from rsajax.design.site_search import Found, SiteSearch
from rsajax.design.within_family import FamilyAscent
from rsajax.models import Model

# The ascent stops on gains under this, which the closure's own grid would blur.
_OPTIMIZER = quasi_newton(1e-7)


class Polisher(Protocol):
    problem: Problem
    is_cut_short: bool  # the last ascent made all its updates, and had not settled

    @property
    def model(self) -> Model: ...

    def choose(self, rivals: list[Model], horizon: float) -> None:
        """Hold whichever of the design and its `rivals` scores the highest."""

    def follow(self, horizon: float, monitor: Monitor) -> float:
        """Ascend, and return the score."""

    def optimality(self) -> Optimality | None: ...


class FamilyPolisher(FamilyAscent):
    """Within the family of `start`. A staircase keeps its number of steps."""

    def __init__(
        self, problem: Problem, start: Model, cap: Any, optimizer: Any, updates: int
    ) -> None:
        family, point = family_of(start, cap, problem.setting.lattice)
        method = _OPTIMIZER if optimizer is None else optimizer
        super().__init__(problem, family, point, cap, method, updates)
        self.is_cut_short = False

    def choose(self, rivals: list[Model], horizon: float) -> None:
        def score(start: tuple[Any, np.ndarray]) -> float:
            family, point = start
            climbers = ascend(self.problem.at(horizon), family, point[None], 1, self.optimizer)
            return float(climbers.best.score[0])

        others = [family_of(rival, self.cap, self.problem.setting.lattice) for rival in rivals]
        self.family, self.point = max([(self.family, self.point), *others], key=score)

    def follow(self, horizon: float, monitor: Monitor) -> float:
        score = super().follow(horizon, monitor)
        self.is_cut_short = self.optimizer is _OPTIMIZER and not self.has_settled
        return score

    def optimality(self) -> Optimality | None:
        """None in the continuum, where it would take fifty solves, each with a derivative."""
        return super().optimality() if self.problem.setting.lattice else None


class _OutOfUpdatesError(Exception):
    pass


class SitePolisher(SiteSearch):
    """Over the energies of all sites: edges open and jump, but there are no kicks."""

    def __init__(
        self, problem: Problem, start: Model, cap: Any, steps: int | None, updates: int
    ) -> None:
        super().__init__(problem, start, cap, steps, updates, seed=0)
        self.best = self.best._replace(drops=self._drops_of(start))
        self.is_cut_short, self._updates_left = False, math.inf

    @property
    def by_site(self) -> Model:
        """`model` with a step for each site. Its shape never changes, so it compiles once."""
        energies = self.best.drops[::-1].cumsum()[::-1]
        return stepped_model(np.array(self.marks), energies, as_sizes=False)

    def choose(self, rivals: list[Model], horizon: float) -> None:
        self.problem = self.problem.at(horizon)
        starts = [self.best.drops, *map(self._drops_of, rivals)]
        self.best = max(map(self._found, starts), key=lambda found: found.score)

    def follow(self, horizon: float, monitor: Monitor) -> float:
        self.problem = self.problem.at(horizon)  # first, so that the design is not rescaled
        self.is_cut_short, self._updates_left = True, self.iterations
        with contextlib.suppress(_OutOfUpdatesError):
            super().follow(horizon, monitor)
            self._polish(self.best, monitor)
            self.is_cut_short = False
        self._updates_left = math.inf
        return self.best.score

    def _drops_of(self, staircase: Any) -> np.ndarray:
        step = np.searchsorted(np.asarray(staircase.edges), self.sites, side="right")
        return self._admissible(-np.diff(np.asarray(staircase.energies)[step], append=0.0))

    def _found(self, drops: np.ndarray) -> Found:
        if self._updates_left <= 0:
            raise _OutOfUpdatesError
        self._updates_left -= 1
        return super()._found(drops)

    def _e_folds(self) -> float:
        stay = 1 / float(self.problem.setting.desorption)
        return e_folds_of(min(float(self.problem.horizon), stay), self.reach)
