"""Ascent from a `Schedule` or a `Feed`: in each stage's own family, and in the switches."""

import dataclasses
from typing import Any

import numpy as np

from rsajax.design.ascent import DEFAULT_OPTIMIZER
from rsajax.design.families import Family, family_of
from rsajax.design.feed_search import off_the_ends, pace_of
from rsajax.design.monitor import Monitor
from rsajax.design.problem import Problem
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
from rsajax.design.within_family import FamilyAscent
from rsajax.models import Feed, Model
from rsajax.models.interface import ends_of, stages_of, switches_of

# A start whose last switch is not before the horizon is sped up, until that falls at this share
# of it. Otherwise its last stages would have no gradient.
_LATEST_SWITCH = 0.5


def own_horizon(start: Model) -> float:
    """A horizon that suits the switches of `start`, from which to look for a target's."""
    return float(np.max(switches_of(start), initial=0.0)) / _LATEST_SWITCH


class StagesAscent(FamilyAscent):
    """The number of stages stays, and so do each stage's ends, or a feed's."""

    def __init__(
        self, problem: Problem, start: Model, cap: Any, optimizer: Any, iterations: int
    ) -> None:
        self.start, self.reach = start, float(ends_of(start)[1])
        span, switches = span_of(float(problem.horizon), self.reach), np.array(switches_of(start))
        if switches.size and switches[-1] >= span:
            switches *= _LATEST_SWITCH * span / switches[-1]
        logs = np.log(np.diff(switches, prepend=0.0, append=span))
        # The steps of a user's optimizer have a length of their own, which a pace would multiply.
        is_ours = optimizer is DEFAULT_OPTIMIZER
        self.is_paced = is_ours and isinstance(start, Feed) and not problem.setting.lattice
        times = timetable(span, logs.size)
        family, point = _family_of_stages(start, cap, problem.setting.lattice, times)
        if point.size == 0 and switches.size == 0:
            raise ValueError("model has nothing to optimise: its only stage has no free number")
        point = np.append(point, logs - logs.max())
        super().__init__(problem, family, point, cap, optimizer, iterations)

    @property
    def model(self) -> Model:
        times, count = self._timetable, len(stages_of(self.start))
        switches = rising_switches(times.pace * self.point[-count:], float(times.span))
        return dataclasses.replace(super().model, switches=switches)  # type: ignore[call-arg]

    @property
    def _timetable(self) -> Timetable:
        return self.family.timetable  # type: ignore[attr-defined]

    def optimality(self) -> None:
        """The check is for one V(x), and a design in time has many."""

    def follow(self, horizon: float, monitor: Monitor) -> float:
        span, count = span_of(horizon, self.reach), len(stages_of(self.start))
        times = timetable(span, count, pace_of(span * self.reach, count) if self.is_paced else 1.0)
        logs = self._timetable.pace * self.point[-count:]
        self.point = np.append(self.point[:-count], logs / times.pace)
        self.family = dataclasses.replace(self.family, timetable=times)  # type: ignore[call-arg]
        return super().follow(horizon, monitor)


def _family_of_stages(
    start: Model, cap: Any, lattice: bool, times: Timetable
) -> tuple[Family, np.ndarray]:
    """The family, and the parameters of the stages in it."""
    if isinstance(start, Feed):
        sizes = np.asarray(start.sizes)
        if lattice or sizes.min() == sizes.max():
            return FixedSizes(sizes, times), np.zeros(0)
        feeds = Feeds(np.asarray(sizes.min()), np.asarray(sizes.max()), times)
        return feeds, feeds.turns(off_the_ends(sizes, sizes.min(), sizes.max()))
    families, points = [], []
    for index, stage in enumerate(stages_of(start)):
        low, high = ends_of(stage)
        try:
            fixed = Unchanging(stage), np.zeros(0)
            family, point = fixed if low == high else family_of(stage, cap, lattice)
        except ValueError as error:
            raise ValueError(f"models[{index}]: {error}") from None
        families.append(family)
        points.append(point)
    return schedules(families, points, times), np.concatenate(points)
