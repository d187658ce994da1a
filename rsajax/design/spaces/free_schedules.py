"""All sequences of potentials V ≥ 0. `schedules.py` has those that never rise."""

from typing import Any

import numpy as np

from rsajax.design.families import FreeLevels, FreeSteps, point_of_energies, sites_of
from rsajax.design.free_stairs import FreeStairs, free_stairs_of, random_free_stairs
from rsajax.design.problem import Task
from rsajax.design.search import Found
from rsajax.design.spaces.schedules import LEAST_WIDTH, ScheduleSpace
from rsajax.design.spaces.stages import Plan
from rsajax.design.stairs import e_folds_of
from rsajax.models.interface import stages_of, switches_of

# Three steps make a wall with an opening at any distance.
_DEFAULT_STEPS = 3
# No energy starts within this many kT of a bound, or it would stay there.
_MARGIN = 0.02
# One start opens its first wall on this share of the range, so that particles land close.
_OPENING = 0.15


class FreeScheduleSpace(ScheduleSpace):
    def starts(self, carried: Found[Plan], chain: int) -> list[list[Plan]]:
        """Also from the best schedule that never rises, and from walls that open at contact."""
        usual = self._usual_plan()
        openings = np.linspace(_OPENING, 1, self.most_stages)
        height = self._e_folds()
        opened = [FreeStairs(np.array([0, height]), np.array([w, 1 - w])) for w in openings]
        plans = [usual._replace(stages=np.array(list(map(self._point_of, opened))))]
        if (falling := self.task.falling) is not None:
            stages = [self._point_of(free_stairs_of(stage)) for stage in stages_of(falling)]
            switches = np.asarray(switches_of(falling))
            last = switches.max(initial=0.0)
            end = self.span if last < self.span else 2 * last  # it may be for a later horizon
            plans.append(Plan(np.array(stages), np.log(np.diff(switches, prepend=0, append=end))))
        return [*super().starts(carried, chain), *([plan] for plan in plans)]

    def _family_of_a_stage(self, task: Task) -> Any:
        live = np.ones(task.steps or _DEFAULT_STEPS, bool)
        return FreeSteps(np.asarray(task.core), np.asarray(task.reach), task.cap, live)

    def _point_of(self, stairs: FreeStairs) -> np.ndarray:
        """With the widest steps halved, or the last ones merged, until the count is right."""
        stairs = stairs._replace(widths=np.maximum(stairs.widths, LEAST_WIDTH))
        while stairs.steps < self.stage.live.size:
            widest = stairs.widths.argmax()
            stairs = stairs.split(stairs.edges[widest] + stairs.widths[widest] / 2)
        while stairs.steps > self.stage.live.size:
            stairs = stairs.merge(stairs.steps - 2)
        return self.stage.point(*stairs, _MARGIN)

    def _wall(self, place: float, height: float) -> np.ndarray:
        return self._point_of(FreeStairs(np.array([height, 0]), np.array([place, 1 - place])))

    def _random_stage(self) -> np.ndarray:
        steps = self.task.steps or _DEFAULT_STEPS
        return self._point_of(random_free_stairs(steps, self._e_folds(), None, self.random))

    def _canonical(self, stages: np.ndarray) -> np.ndarray:
        levels, logs = np.split(stages, 2, axis=1)
        return np.hstack([abs(levels), logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)])

    def _e_folds(self) -> float:
        return e_folds_of(self.span, self.task.reach)


class FreeSiteScheduleSpace(FreeScheduleSpace):
    """On a lattice, where each stage has an energy for every site."""

    def _family_of_a_stage(self, task: Task) -> FreeLevels:
        return FreeLevels(np.hstack([task.core, sites_of(task.start)[1:], task.reach]), task.cap)

    def _point_of(self, stairs: FreeStairs) -> np.ndarray:
        marks = self.stage.marks
        middles = ((marks[1:] + marks[:-1]) / 2 - marks[0]) / (marks[-1] - marks[0])
        return point_of_energies(stairs.energies[stairs.step_at(middles)], self.task.cap, _MARGIN)

    def _canonical(self, stages: np.ndarray) -> np.ndarray:
        return abs(stages)
