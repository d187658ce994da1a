"""The search over designs that change in time, whatever their stages are.

It ascends from a start that suits the physics, and then from variations of the best so far, until
several in a row have failed. A variation adds a stage, and first drops one if there is no room.
Stages that have vanished, or that repeat their neighbour, are merged away.
"""

import abc
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rsajax.design.ascent import Climbers, ascend
from rsajax.design.families import Family
from rsajax.design.monitor import Monitor
from rsajax.design.problem import Problem
from rsajax.design.stage_families import rising_switches, span_of
from rsajax.models import Model

# A stage must add this to the coverage, which is a few times the noise of the search's grid.
STAGE_PRICE = 3e-8
# A variation that gains less than this has failed, though it is kept.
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


class Scored(NamedTuple):
    score: float
    plan: Plan

    @property
    def worth(self) -> float:
        return self.score - STAGE_PRICE * self.plan.length


class StageSearch(abc.ABC):
    """A `Searcher` of designs with up to `most_stages` stages. A subclass says what a stage is.

    Attributes:
        best: takes every higher score during an ascent, so that Ctrl-C loses nothing.
    """

    def __init__(
        self, problem: Problem, reach: float, most_stages: int, iterations: int, seed: int
    ) -> None:
        self.problem, self.reach, self.most_stages = problem, reach, most_stages
        self.iterations, self.random = iterations, np.random.default_rng(seed)
        self.best = Scored(-math.inf, self._usual_plan())

    @abc.abstractmethod
    def _usual_plan(self) -> Plan:
        """A start that suits the physics at the present horizon."""

    @abc.abstractmethod
    def _random_stage(self) -> np.ndarray: ...

    @abc.abstractmethod
    def _patience(self) -> int:
        """Failed variations in a row after which the search ends."""

    @abc.abstractmethod
    def _encoded(self, plan: Plan) -> tuple[Family, np.ndarray]:
        """The plan as a point of a family. All plans must share one compiled program."""

    @abc.abstractmethod
    def _decoded(self, point: np.ndarray, start: Plan) -> Plan:
        """The plan at a point of the family that `start` was encoded in."""

    @abc.abstractmethod
    def _model(self, stages: np.ndarray, switches: np.ndarray) -> Model: ...

    def _loosened(self, plan: Plan) -> Plan:
        """Moved off the bounds, where a parameter has no gradient."""
        return plan

    def _tidied(self, found: Scored) -> Scored:
        """Rid of what an ascent leaves only nearly at a bound."""
        return found

    @property
    def span(self) -> float:
        return span_of(float(self.problem.horizon), self.reach)

    @property
    def model(self) -> Model:
        stages, logs = self.best.plan
        return self._model(stages, rising_switches(logs, self.span))

    def optimality(self) -> None:
        """The check is for one V(x), and a design in time has many."""
        return

    def climb(self, horizon: float, monitor: Monitor, *, thorough: bool) -> float:
        monitor.restart()
        carried = [self.best.plan] if self.best.score > -math.inf else []
        self._aim_at(horizon)
        held = self.best = Scored(-math.inf, self._usual_plan())
        for start in [held.plan, *carried]:
            held = self._better(held, start, monitor)
        if held.score == -math.inf:
            raise ValueError("objective is NaN at every start")
        failures = 0
        while thorough and failures < self._patience():
            before, held = held, self._better(held, self._varied(held.plan, failures), monitor)
            failures = 0 if held.worth > before.worth + _LEAST_PROGRESS else failures + 1
        self.best = self._tidied(held)
        return self.best.score

    def follow(self, horizon: float, monitor: Monitor) -> float:
        self._aim_at(horizon)
        self.best = self.best._replace(score=-math.inf)
        self.best = self._tidied(self._ascended(self.best.plan, monitor))
        return self.best.score

    def _aim_at(self, horizon: float) -> None:
        self.problem = self.problem.at(min(horizon, _LATEST) if horizon < math.inf else horizon)

    def _scored(self, plan: Plan) -> Scored:
        family, point = self._encoded(plan)
        return Scored(float(ascend(self.problem, family, point[None], 1).best.score[0]), plan)

    def _ascended(self, start: Plan, monitor: Monitor, rival: float = -math.inf) -> Scored:
        """The end of an ascent, which is given up once it cannot hope to pass the `rival` score."""

        def found(climbers: Climbers) -> Scored:
            plan = self._decoded(np.asarray(climbers.best.point[0]), start)
            return Scored(float(climbers.best.score[0]), plan)

        def watch(climbers: Climbers, scores: np.ndarray) -> bool:
            if climbers.best.score[0] > self.best.score:
                self.best = found(climbers)
            monitor.record(scores, f", {self.best.plan.length} stages")
            first, last = scores[0, 0], scores[-1, 0]
            if first == -math.inf:
                return True
            # No gain at all is a line search that is still shortening its first step.
            return 0 < (last - first) * _HOPELESS_CHUNKS < max(STAGE_PRICE, rival - last)

        family, point = self._encoded(start)
        return found(ascend(self.problem, family, point[None], self.iterations, watch=watch))

    def _better(self, held: Scored, start: Plan, monitor: Monitor) -> Scored:
        """`held`, or what an ascent from `start` finds if that is worth more."""
        found = self._ascended(self._loosened(start), monitor, held.score)
        if not found.score > held.score - STAGE_PRICE:
            return held
        while mergers := _mergers(found.plan):
            shorter = max(map(self._scored, mergers), key=lambda merged: merged.score)
            if not shorter.worth > found.worth:
                break
            found = shorter
        return found if found.worth > held.worth else held

    def _varied(self, plan: Plan, failures: int) -> Plan:
        random, most = self.random, self.most_stages
        if most == 1:
            return Plan(self._random_stage()[None], np.zeros(1))
        if plan.length < most and failures == 0:
            return self._filled(plan)
        if plan.length == most:
            gone = int(random.integers(most))
            plan = plan.merged(gone, gone - 1 if gone else 1)
        share = math.exp(random.uniform(*np.log(_NEW_SHARES)))
        host, after = int(random.integers(plan.length)), bool(random.integers(2))
        return plan.with_stage(self._random_stage(), host, share, after=after)

    def _filled(self, plan: Plan) -> Plan:
        """With a stage half-way across each of the largest changes, as far as there is room."""
        if plan.length == 1:
            return plan.with_stage(self._random_stage(), 0, _NEW_SHARES[0], after=True)
        for _ in range(min(self.most_stages - plan.length, plan.length - 1)):
            before = int(_changes(plan).argmax())
            host = before + int(plan.logs[before + 1] < plan.logs[before])
            between = plan.stages[before : before + 2].mean(axis=0)
            plan = plan.with_stage(between, host, _NEW_SHARES[1], after=host == before)
        return plan


def _changes(plan: Plan) -> np.ndarray:
    """How much the stage changes at each switch."""
    return np.linalg.norm(np.diff(plan.stages, axis=0), axis=1)


def _mergers(plan: Plan) -> list[Plan]:
    """The plans with one stage fewer that are likeliest to cover as much."""
    if plan.length == 1:
        return []
    pairs = {(gone, gone - 1 if gone else 1) for gone in np.argsort(plan.logs)[:_SUSPECTS]}
    for before in np.argsort(_changes(plan))[:_SUSPECTS]:
        gone, into = sorted((before, before + 1), key=lambda stage: plan.logs[stage])
        pairs.add((gone, into))
    return [plan.merged(gone, into) for gone, into in sorted(pairs)]
