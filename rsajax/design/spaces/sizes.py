"""All sizes on the line: point masses first, and then a spread wherever they stand for one."""

import dataclasses
import math

from rsajax.design.problem import Task
from rsajax.design.ramps import RampFamily
from rsajax.design.search import Effort, Found, follow, vary
from rsajax.design.sensitivity import Optimality
from rsajax.design.spaces.own_family import FamilySpace
from rsajax.design.spaces.staircases import PATIENCE, PRICE, StairSpace
from rsajax.design.stairs import Stairs
from rsajax.models import Model

# Six sloping steps between two flat ones follow the best spread to well under 1e-7.
_MOST_STEPS = 8
# A sketch with this many steps stands for a spread, and more point masses need not be tried.
_SPREAD_STEPS = 5
# One step is a point mass at each end, with nothing between them to spread.
_FEWEST_STEPS_TO_TILT = 2
# A spread is harder to make and to read than point masses, so it must earn the price of two steps.
_SPREAD_PRICE = 2 * PRICE


class SizeSpace(StairSpace):
    """The loop only sketches the point masses. `finish` goes on with them, or tilts their steps.

    Attributes:
        spread: holds the tilted steps, while they are the better design.
    """

    def __init__(self, task: Task) -> None:
        super().__init__(dataclasses.replace(task, steps=_MOST_STEPS))
        self.spread: FamilySpace | None = None

    def model(self) -> Model:
        if self.spread is None:
            return super().model()
        return self.spread.model().histogram()  # type: ignore[attr-defined]

    def optimality(self) -> Optimality | None:
        if self.spread is None:
            return super().optimality()
        return self.problem.optimality(self.model(), cap=None, shapes=None)

    def chains(self, thorough: bool) -> list[Effort]:
        return super().chains(thorough=False)

    def effort(self, thorough: bool) -> Effort:
        return super().effort(thorough=False)

    def starts(self, carried: Found[Stairs], chain: int) -> list[list[Stairs]]:
        self.spread = None
        return super().starts(carried, chain)

    def finish(self, found: Found[Stairs], thorough: bool) -> Found[Stairs]:
        if thorough and found.shape.steps < _SPREAD_STEPS:
            found = self.best = vary(self, found, self._effort(PATIENCE, PRICE))
        if found.shape.steps < (_FEWEST_STEPS_TO_TILT if thorough else _SPREAD_STEPS):
            return found
        ramps = RampFamily(self.family.start, self.family.end)
        spread = FamilySpace(self.task, (ramps, ramps.point(found.shape.halved(_MOST_STEPS))))
        if follow(spread, float(self.problem.horizon)) < found.score + _SPREAD_PRICE:
            return found
        self.spread = spread
        return found._replace(score=spread.best.score)

    def adjust(self, shape: Stairs) -> Found[Stairs]:
        if self.spread is None:
            return self.ascend([shape], -math.inf, 0.0)
        return Found(follow(self.spread, float(self.problem.horizon)), shape)
