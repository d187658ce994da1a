"""Ascent from one model, within its own family."""

import math
from typing import Any

import numpy as np

from rsajax.design.ascent import Climbers, ascend
from rsajax.design.families import Family, built
from rsajax.design.monitor import Monitor
from rsajax.design.problem import Problem
from rsajax.design.quasi_newton import is_settled
from rsajax.design.sensitivity import Optimality, optimality
from rsajax.models import Model
from rsajax.models.interface import is_product


class FamilyAscent:
    def __init__(
        self,
        problem: Problem,
        family: Family,
        point: np.ndarray,
        cap: Any,
        optimizer: Any,
        iterations: int,
    ) -> None:
        self.problem, self.family, self.point = problem, family, point
        self.cap, self.optimizer, self.iterations = cap, optimizer, iterations
        self.has_settled = False  # in the last ascent; only our own optimiser can say

    @property
    def model(self) -> Model:
        return built(self.family, self.point)

    def climb(self, horizon: float, monitor: Monitor, *, thorough: bool) -> float:
        monitor.restart()
        return self.follow(horizon, monitor)

    def optimality(self) -> Optimality | None:
        """None for a kernel, which has no V, and for an objective, which may read any field."""
        if self.problem.objective is not None or not is_product(self.model):
            return None
        problem = self.problem
        time = math.inf if problem.at_rest else problem.horizon
        return optimality(problem.process(self.model), time, problem.size, self.cap)

    def follow(self, horizon: float, monitor: Monitor) -> float:
        def watch(climbers: Climbers, scores: np.ndarray) -> None:
            self.point = np.asarray(climbers.best.point[0])
            if climbers.best.score[0] == -math.inf:
                raise ValueError("model gives NaN for the objective, so the ascent cannot start")
            monitor.record(scores)

        self.problem = self.problem.at(horizon)
        starts = self.point[None]
        climbers = ascend(self.problem, self.family, starts, self.iterations, self.optimizer, watch)
        self.has_settled = bool(np.all(is_settled(climbers.state)))
        return float(climbers.best.score[0])
