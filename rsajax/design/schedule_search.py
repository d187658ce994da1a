"""The best sequence of repulsive potentials. A stage is a staircase, as a point of its family."""

import math
from typing import Any

import numpy as np

from rsajax.design.families import Family, Levels, Steps, built, roots_of_drops, sites_of
from rsajax.design.problem import Problem
from rsajax.design.search import e_folds_of
from rsajax.design.stage_families import padded, schedules, timetable
from rsajax.design.stage_search import Plan, StageSearch
from rsajax.models import Model, Schedule, Staircase
from rsajax.models.interface import ends_of

# Two steps make a wall at any distance, and a shoulder before it. Each further one enlarges the
# grid that all stages share.
DEFAULT_STEPS = 2
# An ascent is some ten times dearer than a feed's.
_PATIENCE = 3
# No drop starts under this many kT, and no step under this share of the range, or it would stay 0.
_LEAST_DROP, _LEAST_WIDTH = 0.02, 0.02
# A step that is narrower than this share of the range, or drops by fewer kT, is left out of the
# result.
_VANISHED = 1e-7
# A duration matters less than an energy or an edge, so it moves this many e-folds a unit.
_PACE = 3.0


class ScheduleSearch(StageSearch):
    """Over staircases of up to `steps` steps, or over the energy at each site of a lattice."""

    def __init__(
        self,
        problem: Problem,
        start: Model,
        cap: Any,
        steps: int | None,
        most_stages: int,
        iterations: int,
        seed: int,
    ) -> None:
        self.core, reach = map(float, ends_of(start))
        self.cap, self.steps = cap, steps or DEFAULT_STEPS
        self.stage: Family = Steps(np.asarray(self.core), np.asarray(reach), cap, as_sizes=False)
        if problem.setting.lattice:
            self.marks = np.hstack([self.core, sites_of(start)[1:], reach])
            self.stage = Levels(Staircase, self.marks, cap)
        super().__init__(problem, reach, most_stages, iterations, seed)
        points = list(padded(self.best.plan.stages, most_stages))
        self.family = schedules([self.stage] * most_stages, points, timetable(1.0, 1))

    def _wall(self, place: float, height: float) -> np.ndarray:
        """A stage that repels by `height` kT over a share `place` of the range, and hardly more."""
        if not isinstance(self.stage, Steps):
            drops = np.full(self.marks.size - 1, _LEAST_DROP / self.marks.size)
            drops[max(round(place * drops.size) - 1, 0)] += height
            return roots_of_drops(drops, self.cap)
        inner = max(self.steps - 1, 1)  # the steps that lie before the wall
        drops = np.full(self.steps, _LEAST_DROP)
        drops[inner - 1] += height
        widths = np.append(np.full(inner, place / inner), 1 - place)[: self.steps]
        return self.stage.point(drops, np.maximum(widths, _LEAST_WIDTH))

    def _usual_plan(self) -> Plan:
        """A wall that retreats evenly from the reach to the core, as a feed's sizes do."""
        places = np.linspace(1, 0, self.most_stages)
        height = e_folds_of(self.span, self.reach) / 2
        stages = [self._wall(place, height if place > 0 else 0.0) for place in places]
        return Plan(np.array(stages), np.zeros(places.size))

    def _random_stage(self) -> np.ndarray:
        place, share = self.random.random(2)
        return self._wall(place, share * e_folds_of(self.span, self.reach))

    def _patience(self) -> int:
        return _PATIENCE

    def _encoded(self, plan: Plan) -> tuple[Family, np.ndarray]:
        family = self.family.timed(timetable(self.span, plan.length, _PACE))
        stages, logs = (padded(part, self.most_stages) for part in plan)
        return family, np.append(stages, logs / _PACE)

    def _decoded(self, point: np.ndarray, start: Plan) -> Plan:
        stages, times = np.split(point, [-self.most_stages])
        stages = abs(stages.reshape(self.most_stages, -1))
        return Plan(stages[: start.length], _PACE * times[: start.length])

    def _model(self, stages: np.ndarray, switches: np.ndarray) -> Model:
        models = tuple(_plainest(built(self.stage, stage)) for stage in stages)
        return Schedule(models=models, switches=switches)


def _plainest(staircase: Any) -> Staircase:
    """Without the steps that have vanished."""
    core, reach = map(float, ends_of(staircase))
    energies, marks = np.asarray(staircase.energies), np.hstack([core, staircase.edges, reach])
    is_wide = np.diff(marks) > _VANISHED * (reach - core)
    energies, starts = energies[is_wide], marks[:-1][is_wide]
    energies = np.where(energies < _VANISHED, 0.0, energies)
    is_new = np.diff(energies, prepend=math.inf) < -_VANISHED
    return Staircase(energies[is_new], starts[is_new][1:], core, reach)
