"""Designs that change in time, whatever their stages are.

The start suits the physics. A move adds a stage, and first drops one if there is no room.
Stages that have vanished, or that repeat their neighbour, are merged away.
"""

import abc
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rsajax.design.problem import Task
from rsajax.design.search import Effort, Found
from rsajax.design.spaces.smooth import SmoothSpace, is_too_slow
from rsajax.design.stage_families import rising_switches, span_of

# A stage must add this to the coverage, which is a few times the noise of the search's grid.
STAGE_PRICE = 3e-8
# A move that gains less than this has failed, though it is kept.
_LEAST_PROGRESS = 3e-7
# An ascent ends once it would need this many more chunks of updates, at its present pace, to earn
# a stage's price or to catch up with the best.
_HOPELESS_CHUNKS = 10
# Only this many of the briefest stages, and of the most alike neighbours, are tried for a merger.
_SUSPECTS = 2
# A new stage of random kind takes between these shares of the time of the stage that it enters.
_NEW_SHARES = 0.02, 0.5
# Any later finite horizon gets the design for this one. Derivatives in a duration overflow with
# its square, and every stage can jam long before.
_LATEST = 1e100


class Plan(NamedTuple):
    """A row of numbers for each stage, and the logarithm of its duration in any unit."""

    stages: Float[np.ndarray, "stage number"]
    logs: Float[np.ndarray, " stage"]

    @property
    def length(self) -> int:
        return self.logs.size

    @property
    def changes(self) -> np.ndarray:
        """How much the stage changes at each switch."""
        return np.linalg.norm(np.diff(self.stages, axis=0), axis=1)

    def merged(self, gone: int, into: int) -> "Plan":
        logs = self.logs.copy()
        logs[into] = np.logaddexp(logs[into], logs[gone])
        return Plan(np.delete(self.stages, gone, axis=0), np.delete(logs, gone))

    def with_stage(self, stage: np.ndarray, host: int, share: float, *, after: bool) -> "Plan":
        """With a new stage that takes a `share` of the time of its neighbour, the `host`."""
        logs = self.logs.copy()
        logs[host] += math.log1p(-share)
        return Plan(
            np.insert(self.stages, host + after, stage, axis=0),
            np.insert(logs, host + after, self.logs[host] + math.log(share)),
        )


class StageSpace(SmoothSpace[Plan]):
    """Designs with up to `task.stages` stages. A subclass says what a stage is."""

    parts_are = "stages"
    patience: int  # failed moves in a row after which the search ends

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.most_stages = task.stages or 1
        self.best = Found(-math.inf, self._usual_plan())

    @abc.abstractmethod
    def _usual_plan(self) -> Plan:
        """A start that suits the physics at the present horizon."""

    @abc.abstractmethod
    def _random_stage(self) -> np.ndarray: ...

    def _as_start(self, plan: Plan) -> Plan:
        """The nearest plan from which an ascent can set out."""
        return plan

    @property
    def span(self) -> float:
        return span_of(float(self.problem.horizon), self.task.reach)

    @property
    def switches(self) -> np.ndarray:
        return rising_switches(self.best.shape.logs, self.span)

    def aim_at(self, horizon: float) -> None:
        super().aim_at(min(horizon, _LATEST) if horizon < math.inf else horizon)

    def effort(self, thorough: bool) -> Effort:
        return Effort(self.patience if thorough else 0, _LEAST_PROGRESS, STAGE_PRICE)

    def starts(self, carried: Found[Plan], chain: int) -> list[list[Plan]]:
        inherited = [carried.shape] if carried.score > -math.inf else []
        return [[self._as_start(plan)] for plan in (self._usual_plan(), *inherited)]

    def moves(self, shape: Plan, failures: int) -> list[Plan]:
        return [self._as_start(self._with_new_stages(shape, failures))]

    def is_hopeless(self, scores: np.ndarray, rival: float, price: float) -> bool:
        return is_too_slow(scores, rival, STAGE_PRICE, _HOPELESS_CHUNKS)

    def parts(self, shape: Plan) -> int:
        return shape.length

    def mergers(self, shape: Plan) -> list[Plan]:
        """Only those that are likeliest to cover as much."""
        if shape.length == 1:
            return []
        pairs = {(gone, gone - 1 if gone else 1) for gone in np.argsort(shape.logs)[:_SUSPECTS]}
        for before in np.argsort(shape.changes)[:_SUSPECTS]:
            gone, into = sorted((before, before + 1), key=lambda stage: shape.logs[stage])
            pairs.add((gone, into))
        return [shape.merged(gone, into) for gone, into in sorted(pairs)]

    def _with_new_stages(self, plan: Plan, failures: int) -> Plan:
        random, most = self.random, self.most_stages
        if most == 1:
            return Plan(self._random_stage()[None], np.zeros(1))
        if plan.length < most and failures == 0:
            return self._with_stages_between(plan)
        if plan.length == most:
            gone = int(random.integers(most))
            plan = plan.merged(gone, gone - 1 if gone else 1)
        share = math.exp(random.uniform(*np.log(_NEW_SHARES)))
        host, after = int(random.integers(plan.length)), bool(random.integers(2))
        return plan.with_stage(self._random_stage(), host, share, after=after)

    def _with_stages_between(self, plan: Plan) -> Plan:
        """With a stage half-way across each of the largest changes, as far as there is room."""
        if plan.length == 1:
            return plan.with_stage(self._random_stage(), 0, _NEW_SHARES[0], after=True)
        for _ in range(min(self.most_stages - plan.length, plan.length - 1)):
            before = int(plan.changes.argmax())
            host = before + int(plan.logs[before + 1] < plan.logs[before])
            between = plan.stages[before : before + 2].mean(axis=0)
            plan = plan.with_stage(between, host, _NEW_SHARES[1], after=host == before)
        return plan
