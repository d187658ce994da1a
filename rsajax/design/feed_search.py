"""The best feed. A stage is one number, its size."""

import functools
import itertools
import math

import numpy as np

from rsajax.design.families import Family
from rsajax.design.monitor import Monitor
from rsajax.design.problem import Problem
from rsajax.design.stage_families import Feeds, FixedSizes, Timetable, padded, room_for, timetable
from rsajax.design.stage_search import STAGE_PRICE, Plan, Scored, StageSearch
from rsajax.models import Feed, Model

# The patience is this over the number of stages, within these bounds. Few stages have distinct
# local optima, and are cheap; many follow one smooth curve.
_PATIENCE_TIMES_STAGES, _LEAST_PATIENCE, _MOST_PATIENCE = 32, 1, 8
# A size starts at least this share of the range from either end, and ends there if it is within
# the second figure.
_OFF_THE_END, _AT_THE_END = 1e-4, 1e-6
# At this pace durations are worth so little that their last digits no longer count.
_FASTEST_PACE = 1e3
# On a lattice, runs of up to this many stages move together; and so many of the best moves that
# lose at fixed switches get an ascent of their own.
_LONGEST_RUN, _SECOND_CHANCES = 8, 3


def pace_of(attempts: float, stages: int) -> float:
    """The `Timetable.pace` at which φ curves about as much in a duration as in a size.

    `attempts` is the horizon times the largest size. Haste costs N stages about N²/attempts of
    the coverage, or 1/√attempts if that is less; docs/feeds.md derives the second.
    """
    squared = max(1.0, 2 * attempts / stages, stages * math.sqrt(attempts) / 2)
    return min(math.sqrt(squared), _FASTEST_PACE)


def off_the_ends(sizes: np.ndarray, smallest: float, largest: float) -> np.ndarray:
    """At either end, a size has no gradient in `Feeds`."""
    margin = _OFF_THE_END * (largest - smallest)
    return np.clip(sizes, smallest + margin, largest - margin)


class FeedSearch(StageSearch):
    """Over sizes from `smallest` to `largest`, in any order, and over the switches."""

    def __init__(
        self,
        problem: Problem,
        smallest: float,
        largest: float,
        most_stages: int,
        iterations: int,
        seed: int,
    ) -> None:
        self.smallest, self.largest = smallest, largest
        self.room = room_for(most_stages)
        super().__init__(problem, largest, most_stages, iterations, seed)

    def _usual_plan(self) -> Plan:
        """Even sizes, falling, for equal times."""
        sizes = np.linspace(self.largest, self.smallest, self.most_stages)
        return Plan(sizes[:, None], np.zeros(sizes.size))

    def _random_stage(self) -> np.ndarray:
        return self.random.uniform(self.smallest, self.largest, 1)

    def _patience(self) -> int:
        patience = _PATIENCE_TIMES_STAGES // self.most_stages
        return min(max(patience, _LEAST_PATIENCE), _MOST_PATIENCE)

    def _timetable(self, plan: Plan) -> Timetable:
        return timetable(self.span, plan.length, pace_of(self.span * self.largest, plan.length))

    def _family(self, plan: Plan) -> Feeds:
        return Feeds(np.asarray(self.smallest), np.asarray(self.largest), self._timetable(plan))

    def _encoded(self, plan: Plan) -> tuple[Family, np.ndarray]:
        family = self._family(plan)
        turns = family.turns(padded(plan.stages[:, 0], self.room))
        return family, np.append(turns, padded(plan.logs, self.room) / family.timetable.pace)

    def _decoded(self, point: np.ndarray, start: Plan) -> Plan:
        family, (turns, times) = self._family(start), point.reshape(2, -1)[:, : start.length]
        return Plan(family.sizes(turns)[:, None], times * family.timetable.pace)

    def _model(self, stages: np.ndarray, switches: np.ndarray) -> Model:
        return Feed(np.clip(stages[:, 0], self.smallest, self.largest), switches)

    def _loosened(self, plan: Plan) -> Plan:
        return plan._replace(stages=off_the_ends(plan.stages, self.smallest, self.largest))

    def _tidied(self, found: Scored) -> Scored:
        sizes, margin = found.plan.stages, _AT_THE_END * (self.largest - self.smallest)
        for end in (self.smallest, self.largest):
            sizes = np.where(abs(sizes - end) < margin, end, sizes)
        return self._scored(found.plan._replace(stages=sizes))


class WholeFeedSearch(FeedSearch):
    """On a lattice: ascents on the switches take turns with moves of the sizes by one site."""

    def _usual_plan(self) -> Plan:
        sizes = np.unique(super()._usual_plan().stages.round())[::-1]
        return Plan(sizes[:, None], np.zeros(sizes.size))

    def _timetable(self, plan: Plan) -> Timetable:
        return timetable(self.span, plan.length)

    def _encoded(self, plan: Plan) -> tuple[Family, np.ndarray]:
        family = FixedSizes(padded(plan.stages[:, 0], self.room), self._timetable(plan))
        return family, padded(plan.logs, self.room)

    def _decoded(self, point: np.ndarray, start: Plan) -> Plan:
        return start._replace(logs=point[: start.length])

    def _loosened(self, plan: Plan) -> Plan:
        return plan._replace(stages=plan.stages.round())

    def _random_stage(self) -> np.ndarray:
        return self.random.integers(int(self.smallest), int(self.largest) + 1, 1).astype(float)

    def climb(self, horizon: float, monitor: Monitor, *, thorough: bool) -> float:
        self._dead_ends.clear()
        return super().climb(horizon, monitor, thorough=thorough)

    @functools.cached_property
    def _dead_ends(self) -> set[bytes]:
        """Sizes that no move improves. Most variations walk back to one, and can stop there."""
        return set()

    def _ascended(self, start: Plan, monitor: Monitor, rival: float = -math.inf) -> Scored:
        on_switches = super()._ascended
        held = on_switches(self._walked(start, monitor), monitor)
        while held.plan.stages.tobytes() not in self._dead_ends:
            moves = sorted(map(self._scored, self._moves(held.plan)), key=lambda move: -move.score)
            ends = (on_switches(move.plan, monitor) for move in moves[:_SECOND_CHANCES])
            least = held.score + STAGE_PRICE
            if (better := next((end for end in ends if end.score > least), None)) is None:
                self._dead_ends.add(held.plan.stages.tobytes())
            held = better or held
        return held

    def _walked(self, plan: Plan, monitor: Monitor) -> Plan:
        """After moves of one size at a time, in strides that halve, which gets near cheaply."""
        held, stride = self._scored(plan), (self.largest - self.smallest) // (2 * plan.length)
        while stride >= 1:
            before = held
            for stage, change in itertools.product(range(plan.length), (-stride, stride)):
                if (moved := self._moved(held.plan, slice(stage, stage + 1), change)) is None:
                    continue
                if (trial := self._scored(moved)).score > held.score + STAGE_PRICE:
                    held = trial
            monitor.record(np.array([[held.score]]))
            stride = stride // 2 if held is before else stride
        return held.plan

    def _moves(self, plan: Plan) -> list[Plan]:
        """Runs of stages one site up or down. One stage alone is often held by its neighbours."""
        ends = itertools.combinations(range(plan.length + 1), 2)
        runs = [slice(first, last) for first, last in ends if last - first <= _LONGEST_RUN]
        moves = (self._moved(plan, run, change) for run in runs for change in (-1, 1))
        return [move for move in moves if move is not None]

    def _moved(self, plan: Plan, run: slice, change: float) -> Plan | None:
        """None if a size would leave the range."""
        sizes = plan.stages.copy()
        sizes[run] += change
        is_inside = self.smallest <= sizes.min() and sizes.max() <= self.largest
        return plan._replace(stages=sizes) if is_inside else None
