"""All sequences of repulsive potentials. A stage is a staircase, as a point of its family."""

import math
from typing import Any

import numpy as np

from rsajax.design.families import Family, Levels, Steps, built, roots_of_drops, sites_of
from rsajax.design.problem import Task
from rsajax.design.spaces.stages import Plan, StageSpace
from rsajax.design.stage_families import padded, schedules, timetable
from rsajax.design.stairs import e_folds_of
from rsajax.models import Model, Schedule, Staircase
from rsajax.models.interface import ends_of

# Two steps make a wall at any distance, and a shoulder before it. Each further one enlarges the
# grid that all stages share.
_DEFAULT_STEPS = 2
# No drop starts under this many kT, or it would stay 0.
_LEAST_DROP = 0.02
# No step starts under this share of the range, for the same reason.
LEAST_WIDTH = 0.02
# A step that is narrower than this share of the range, or differs by fewer kT, is left out of the
# result.
_VANISHED = 1e-7
# A duration matters less than an energy or an edge, so it moves this many e-folds a unit.
_PACE = 3.0


class ScheduleSpace(StageSpace):
    """Staircases of up to `task.steps` steps in turn, and their switches."""

    patience = 3  # an ascent is some ten times dearer than a feed's

    def __init__(self, task: Task) -> None:
        self.stage = self._family_of_a_stage(task)
        super().__init__(task)
        points = list(padded(self.best.shape.stages, self.most_stages))
        self.family = schedules([self.stage] * self.most_stages, points, timetable(1.0, 1))

    def _family_of_a_stage(self, task: Task) -> Any:
        return Steps(np.asarray(task.core), np.asarray(task.reach), task.cap, as_sizes=False)

    def _wall(self, place: float, height: float) -> np.ndarray:
        """A stage that repels by `height` kT over a share `place` of the range, and hardly more."""
        steps = self.task.steps or _DEFAULT_STEPS
        inner = max(steps - 1, 1)  # the steps that lie before the wall
        drops = np.full(steps, _LEAST_DROP)
        drops[inner - 1] += height
        widths = np.append(np.full(inner, place / inner), 1 - place)[:steps]
        return self.stage.point(drops, np.maximum(widths, LEAST_WIDTH))

    def _usual_plan(self) -> Plan:
        """A wall that retreats evenly from the reach to the core, as a feed's sizes do."""
        places = np.linspace(1, 0, self.most_stages)
        height = e_folds_of(self.span, self.task.reach) / 2
        stages = [self._wall(place, height if place > 0 else 0.0) for place in places]
        return Plan(np.array(stages), np.zeros(places.size))

    def _random_stage(self) -> np.ndarray:
        place, share = self.random.random(2)
        return self._wall(place, share * e_folds_of(self.span, self.task.reach))

    def encode(self, shape: Plan) -> tuple[Family, np.ndarray]:
        family = self.family.timed(timetable(self.span, shape.length, _PACE))
        stages, logs = (padded(part, self.most_stages) for part in shape)
        return family, np.append(stages, logs / _PACE)

    def decode(self, point: np.ndarray, start: Plan) -> Plan:
        stages, times = np.split(point, [-self.most_stages])
        stages = self._canonical(stages.reshape(self.most_stages, -1))
        return Plan(stages[: start.length], _PACE * times[: start.length])

    def _canonical(self, stages: np.ndarray) -> np.ndarray:
        """One of the points that make each stage, so that like stages have like points."""
        return abs(stages)

    def model(self) -> Model:
        staircases = (built(self.stage, stage) for stage in self.best.shape.stages)
        models = tuple(map(_without_vanished_steps, staircases))
        return Schedule(models=models, switches=self.switches)


class SiteScheduleSpace(ScheduleSpace):
    """On a lattice, where each stage has an energy for every site."""

    def _family_of_a_stage(self, task: Task) -> Levels:
        marks = np.hstack([task.core, sites_of(task.start)[1:], task.reach])
        return Levels(marks, task.cap, as_sizes=False)

    def _wall(self, place: float, height: float) -> np.ndarray:
        drops = np.full(self.stage.marks.size - 1, _LEAST_DROP / self.stage.marks.size)
        drops[max(round(place * drops.size) - 1, 0)] += height
        return roots_of_drops(drops, self.task.cap)


def _without_vanished_steps(staircase: Any) -> Staircase:
    core, reach = map(float, ends_of(staircase))
    energies, marks = np.asarray(staircase.energies), np.hstack([core, staircase.edges, reach])
    is_wide = np.diff(marks) > _VANISHED * (reach - core)
    energies, starts = energies[is_wide], marks[:-1][is_wide]
    energies = np.where(energies < _VANISHED, 0.0, energies)
    is_new = abs(np.diff(energies, prepend=math.inf)) > _VANISHED
    return Staircase(energies[is_new], starts[is_new][1:], core, reach)
