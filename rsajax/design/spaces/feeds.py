"""All feeds. A stage is one number, its size."""

import itertools
import math

import numpy as np

from rsajax.design.families import Family
from rsajax.design.problem import Task
from rsajax.design.search import Found
from rsajax.design.spaces.stages import STAGE_PRICE, Plan, StageSpace
from rsajax.design.stage_families import Feeds, FixedSizes, Timetable, padded, room_for, timetable
from rsajax.models import Feed, Model

# The patience is this over the number of stages. Few stages have distinct local optima, and are
# cheap; many follow one smooth curve.
_PATIENCE_TIMES_STAGES = 32
# So few stages as would get more have few optima to find.
_MOST_PATIENCE = 8
# A size starts at least this share of the range from either end, where it has no gradient.
_OFF_THE_END = 1e-4
# An ascent only nears an end, so a size within this share of the range is put there.
_AT_THE_END = 1e-6
# At this pace durations are worth so little that their last digits no longer count.
_FASTEST_PACE = 1e3
# On a lattice, runs of up to this many stages move together. Each run costs two evaluations.
_LONGEST_RUN = 8
# A move may lose at fixed switches and win at its own, so this many of the best get an ascent.
_SECOND_CHANCES = 3


def pace_of(attempts: float, stages: int) -> float:
    """The `Timetable.pace` at which φ curves about as much in a duration as in a size.

    `attempts` is the horizon times the largest size. Stages that end before they jam lose about
    min(stages²/attempts, 1/√attempts) of the coverage; docs/studies/feeds.md derives the second.
    """
    squared = max(1.0, 2 * attempts / stages, stages * math.sqrt(attempts) / 2)
    return min(math.sqrt(squared), _FASTEST_PACE)


def off_the_ends(sizes: np.ndarray, smallest: float, largest: float) -> np.ndarray:
    """At either end, a size has no gradient in `Feeds`."""
    margin = _OFF_THE_END * (largest - smallest)
    return np.clip(sizes, smallest + margin, largest - margin)


class FeedSpace(StageSpace):
    """Sizes from `smallest` to `largest`, in any order, and their switches."""

    def __init__(self, task: Task) -> None:
        self.smallest, self.largest = task.core, task.reach
        super().__init__(task)
        self.room = room_for(self.most_stages)
        self.patience = min(max(_PATIENCE_TIMES_STAGES // self.most_stages, 1), _MOST_PATIENCE)

    def _usual_plan(self) -> Plan:
        """Even sizes, falling, for equal times."""
        sizes = np.linspace(self.largest, self.smallest, self.most_stages)
        return Plan(sizes[:, None], np.zeros(sizes.size))

    def _random_stage(self) -> np.ndarray:
        return self.random.uniform(self.smallest, self.largest, 1)

    def _timetable(self, plan: Plan) -> Timetable:
        return timetable(self.span, plan.length, pace_of(self.span * self.largest, plan.length))

    def _family(self, plan: Plan) -> Feeds:
        return Feeds(np.asarray(self.smallest), np.asarray(self.largest), self._timetable(plan))

    def encode(self, shape: Plan) -> tuple[Family, np.ndarray]:
        family = self._family(shape)
        turns = family.turns(padded(shape.stages[:, 0], self.room))
        return family, np.append(turns, padded(shape.logs, self.room) / family.timetable.pace)

    def decode(self, point: np.ndarray, start: Plan) -> Plan:
        family, (turns, times) = self._family(start), point.reshape(2, -1)[:, : start.length]
        return Plan(family.sizes(turns)[:, None], times * family.timetable.pace)

    def model(self) -> Model:
        sizes = np.clip(self.best.shape.stages[:, 0], self.smallest, self.largest)
        return Feed(sizes, self.switches)

    def _as_start(self, plan: Plan) -> Plan:
        return plan._replace(stages=off_the_ends(plan.stages, self.smallest, self.largest))

    def finish(self, found: Found[Plan], thorough: bool) -> Found[Plan]:
        sizes, margin = found.shape.stages, _AT_THE_END * (self.largest - self.smallest)
        for end in (self.smallest, self.largest):
            sizes = np.where(abs(sizes - end) < margin, end, sizes)
        return self.evaluate([found.shape._replace(stages=sizes)])[0]


class WholeFeedSpace(FeedSpace):
    """On a lattice: ascents on the switches take turns with moves of the sizes by one site."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        # Sizes that no shift improves. Most moves lead back to one, and can stop there.
        self._dead_ends: set[bytes] = set()

    def _usual_plan(self) -> Plan:
        sizes = np.unique(super()._usual_plan().stages.round())[::-1]
        return Plan(sizes[:, None], np.zeros(sizes.size))

    def _timetable(self, plan: Plan) -> Timetable:
        return timetable(self.span, plan.length)

    def encode(self, shape: Plan) -> tuple[Family, np.ndarray]:
        family = FixedSizes(padded(shape.stages[:, 0], self.room), self._timetable(shape))
        return family, padded(shape.logs, self.room)

    def decode(self, point: np.ndarray, start: Plan) -> Plan:
        return start._replace(logs=point[: start.length])

    def _as_start(self, plan: Plan) -> Plan:
        return plan._replace(stages=plan.stages.round())

    def _random_stage(self) -> np.ndarray:
        return self.random.integers(int(self.smallest), int(self.largest) + 1, 1).astype(float)

    def starts(self, carried: Found[Plan], chain: int) -> list[list[Plan]]:
        self._dead_ends.clear()
        return super().starts(carried, chain)

    def ascend(self, starts: list[Plan], rival: float, price: float) -> Found[Plan]:
        (start,), on_switches = starts, super().ascend
        held = on_switches([self._with_sizes_searched(start)], -math.inf, price)
        while held.shape.stages.tobytes() not in self._dead_ends:
            shifts = sorted(self.evaluate(self._shifts(held.shape)), key=lambda s: -s.score)
            ends = (on_switches([s.shape], -math.inf, price) for s in shifts[:_SECOND_CHANCES])
            least = held.score + STAGE_PRICE
            if (better := next((end for end in ends if end.score > least), None)) is None:
                self._dead_ends.add(held.shape.stages.tobytes())
            held = better or held
        return held

    def _with_sizes_searched(self, plan: Plan) -> Plan:
        """A compass search: one size at a time, in strides that halve. It gets near cheaply."""
        held, stride = self.evaluate([plan])[0], (self.largest - self.smallest) // (2 * plan.length)
        while stride >= 1:
            before = held
            for stage, change in itertools.product(range(plan.length), (-stride, stride)):
                if (moved := self._shifted(held.shape, slice(stage, stage + 1), change)) is None:
                    continue
                if (trial := self.evaluate([moved])[0]).score > held.score + STAGE_PRICE:
                    held = trial
            self.task.monitor.record(np.array([[held.score]]))
            stride = stride // 2 if held is before else stride
        return held.shape

    def _shifts(self, plan: Plan) -> list[Plan]:
        """Runs of stages one site up or down. One stage alone is often held by its neighbours."""
        ends = itertools.combinations(range(plan.length + 1), 2)
        runs = [slice(first, last) for first, last in ends if last - first <= _LONGEST_RUN]
        moves = (self._shifted(plan, run, change) for run in runs for change in (-1, 1))
        return [move for move in moves if move is not None]

    def _shifted(self, plan: Plan, run: slice, change: float) -> Plan | None:
        """None if a size would leave the range."""
        sizes = plan.stages.copy()
        sizes[run] += change
        is_inside = self.smallest <= sizes.min() and sizes.max() <= self.largest
        return plan._replace(stages=sizes) if is_inside else None
