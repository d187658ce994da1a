"""One ascent from the user's model, within its own family."""

import dataclasses
import math

import numpy as np

from rsajax.design.families import Family, built
from rsajax.design.optimizers import check_optimizer
from rsajax.design.own_families import can_move, family_of, field_names
from rsajax.design.problem import Task
from rsajax.design.quasi_newton import quasi_newton
from rsajax.design.search import Found
from rsajax.design.sliding import is_blocked, slide
from rsajax.design.spaces.feeds import off_the_ends, pace_of
from rsajax.design.spaces.smooth import SmoothSpace
from rsajax.design.stage_families import (
    Feeds,
    FixedSizes,
    Timetable,
    Unchanging,
    rising_switches,
    schedules,
    span_of,
    timetable,
)
from rsajax.models import Feed, Model
from rsajax.models.interface import ends_of, is_staged, stages_of, switches_of

# It stops on gains under this, which the closure's own grid would blur.
_CLOSURE_OPTIMIZER = quasi_newton(1e-7)
# A start whose last switch is not before the horizon is sped up, until that falls at this share
# of it. Otherwise its last stages would have no gradient.
_LATEST_SWITCH = 0.5


class FamilySpace(SmoothSpace[np.ndarray]):
    """A shape is a point of the family: that of `task.start`, unless a `start` in one is given."""

    def __init__(self, task: Task, start: tuple[Family, np.ndarray] | None = None) -> None:
        super().__init__(task)
        self.family, point = start or families_of_stages(task)[0]
        if task.fixed and not can_move(self.family, point):
            raise ValueError("fixed leaves nothing to optimise")
        self.best = Found(-math.inf, point)
        if task.optimizer is not None:
            check_optimizer(task.optimizer, point.size)
            self.optimizer = task.optimizer
        elif task.problem.is_on_closure:
            self.optimizer = _CLOSURE_OPTIMIZER

    def model(self) -> Model:
        return built(self.family, self.best.shape)

    def ascend(self, starts: list[np.ndarray], rival: float, price: float) -> Found[np.ndarray]:
        found = super().ascend(starts, rival, price)
        is_ours = self.task.optimizer is None
        if not (is_ours and is_blocked(self.family, self.evaluate([found.shape])[0])):
            return found
        self.best = found

        def seen(here: Found[np.ndarray]) -> None:
            self.record(here, np.array([[here.score]]))

        slide(self.problem, self.family, found.shape, self.task.iterations, seen)
        return self.best

    def encode(self, shape: np.ndarray) -> tuple[Family, np.ndarray]:
        return self.family, shape

    def decode(self, point: np.ndarray, start: np.ndarray) -> np.ndarray:
        return point

    def is_hopeless(self, scores: np.ndarray, rival: float, price: float) -> bool:
        if scores.max() == -math.inf:
            raise ValueError("model gives NaN for the objective, so the ascent cannot start")
        return False


def own_horizon(start: Model) -> float:
    """A horizon that suits the switches of `start`, from which to look for a target's."""
    return float(np.max(switches_of(start), initial=0.0)) / _LATEST_SWITCH


class OwnStagesSpace(FamilySpace):
    """From a `Schedule` or a `Feed`. The number of stages stays, and so do the ends.

    The last `count` numbers of a point are the timetable's.
    """

    def __init__(self, task: Task) -> None:
        span = span_of(float(task.problem.horizon), task.reach)
        switches = np.array(switches_of(task.start))
        held = switches.copy() if "switches" in task.fixed else None
        if switches.size and switches[-1] >= span:
            switches *= _LATEST_SWITCH * span / switches[-1]
        logs = np.log(np.diff(switches, prepend=0.0, append=span))
        self.count, self.times = logs.size, timetable(span, logs.size, held=held)
        family, point = _family_of_stages(task, self.times)
        if point.size == 0 and switches.size == 0:
            raise ValueError("model has nothing to optimise: its only stage has no free number")
        # The steps of a user's optimizer have a length of their own, which a pace would multiply.
        self.is_paced = task.optimizer is None and isinstance(family, Feeds)
        super().__init__(task, (family, np.append(point, logs - logs.max())))

    def model(self) -> Model:
        if self.times.held is not None:
            return super().model()
        switches = rising_switches(self._logs(), float(self.times.span))
        return dataclasses.replace(super().model(), switches=switches)  # type: ignore[call-arg]

    def aim_at(self, horizon: float) -> None:
        super().aim_at(horizon)
        span, logs = span_of(horizon, self.task.reach), self._logs()
        pace = pace_of(span * self.task.reach, self.count) if self.is_paced else 1.0
        self.times = timetable(span, self.count, pace, self.times.held)
        self.family = dataclasses.replace(self.family, timetable=self.times)  # type: ignore[call-arg]
        self.best = self.best._replace(shape=np.append(self.best.shape[: -self.count], logs / pace))

    def _logs(self) -> np.ndarray:
        """Of the best design's durations."""
        return self.times.pace * self.best.shape[-self.count :]


def _family_of_stages(task: Task, times: Timetable) -> tuple[Family, np.ndarray]:
    """The family, and the parameters of the stages in it."""
    if isinstance(task.start, Feed):
        sizes = np.asarray(task.start.sizes)
        if task.problem.setting.lattice or "sizes" in task.fixed or sizes.min() == sizes.max():
            return FixedSizes(sizes, times), np.zeros(0)
        feeds = Feeds(np.asarray(sizes.min()), np.asarray(sizes.max()), times)
        return feeds, feeds.turns(off_the_ends(sizes, sizes.min(), sizes.max()))
    families, points = map(list, zip(*families_of_stages(task), strict=True))
    return schedules(families, points, times), np.concatenate(points)


def families_of_stages(task: Task) -> list[tuple[Family, np.ndarray]]:
    """For each stage of the start, which may be its own only one: its family, and its point."""
    lattice, in_stages = task.problem.setting.lattice, is_staged(task.start)
    found: list[tuple[Family, np.ndarray]] = []
    for index, stage in enumerate(stages_of(task.start)):
        low, high = ends_of(stage)
        if in_stages and low == high:
            found.append((Unchanging(stage), np.zeros(0)))
            continue
        fixed = field_names(stage) if in_stages and "models" in task.fixed else task.fixed
        try:
            found.append(family_of(stage, task.cap, lattice, monotone=task.monotone, fixed=fixed))
        except ValueError as error:
            raise ValueError(f"models[{index}]: " * in_stages + str(error)) from None
    return found
