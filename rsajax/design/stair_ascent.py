"""Staircases with any number of steps, ascended and probed by one compiled program.

A compiled ascent has a fixed number of starts and of parameters. So each staircase is padded
with steps of no width and no drop to fill its `slots`, and a short batch repeats its last start.
The padding stays empty, as a parameter of `Steps` that starts at 0 stays there.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike

from rsajax.design.ascent import Watcher, ascend
from rsajax.design.families import Steps
from rsajax.design.problem import Problem
from rsajax.design.sensitivity import SPENT_DROP
from rsajax.design.stairs import Stairs

STARTS = 4  # ascents under one vmap
# Each number of slots is a compilation, so there are only these. A search begins with the first
# that holds the best designs up to its e-folds, which are given beside it.
_SLOTS = {4: 17.0, 9: 42.0, 17: math.inf}
DEFAULT_MOST_STEPS = max(_SLOTS) - 1  # one slot always stays free, for a probe's step
# A probe's step drops by this many kT: too little to matter, but its root has a slope.
_PROBE_DROP = 1e-8
# Each step is probed in this many places, and in its share, by width, of this many more.
_PLACES_PER_STEP, _PLACES_SHARED = 4, 24


class Scored(NamedTuple):
    score: float
    stairs: Stairs


class Evaluation(NamedTuple):
    """A row for each staircase."""

    scores: np.ndarray
    slopes: np.ndarray  # in each drop, per kT; under a cap, per kT that is moved there


class Gains(NamedTuple):
    """What the score gains per kT of a change to V at each of some places on the unit range."""

    places: np.ndarray
    per_kt: np.ndarray


class StairAscent:
    def __init__(self, problem: Problem, family: Steps, most_steps: int, e_folds: float) -> None:
        self.problem, self.family, self.most_steps = problem, family, most_steps
        enough = next(slots for slots, limit in _SLOTS.items() if e_folds <= limit)
        self.slots = min(enough, most_steps + 1)

    @property
    def room(self) -> int:
        """The most steps that a staircase can have without a new compilation."""
        return self.slots - 1

    def make_room(self, steps: int) -> None:
        enough = min((slots for slots in _SLOTS if slots > steps), default=steps + 1)
        self.slots = max(self.slots, min(enough, self.most_steps + 1))

    def ascend(
        self, starts: list[Stairs], iterations: int, watch: Watcher | None = None
    ) -> list[Scored]:
        """The best that each of up to `STARTS` staircases reaches."""
        points = self._points(starts)
        best = ascend(self.problem, self.family, points, iterations, watch=watch).best
        return [
            Scored(float(score), self.stairs_at(point, start.steps))
            for start, point, score in zip(starts, best.point, best.score, strict=False)
        ]

    def evaluate(self, many: list[Stairs]) -> Evaluation:
        """By ascents of one evaluation, which spares compiling a second program."""
        scores, slopes = [], []
        for first in range(0, len(many), STARTS):
            points = self._points(many[first : first + STARTS])
            best = ascend(self.problem, self.family, points, iterations=1).best
            roots = np.asarray(best.point)
            scores.append(best.score)
            # A drop is the square of its parameter, and the padding has no slope.
            slopes.append(best.gradient / np.where(roots == 0, np.inf, 2 * roots))
        return Evaluation(np.concatenate(scores)[: len(many)], np.concatenate(slopes)[: len(many)])

    def gains_of_new_drops(self, stairs: Stairs) -> Gains:
        """Raising V on all of x < place is a new drop there, so its slope is the sensitivity."""
        counts = _PLACES_PER_STEP + np.ceil(_PLACES_SHARED * stairs.widths).astype(int)
        places = np.concatenate(
            [
                # Chebyshev's points crowd towards the edges, so a thin step there is seen too.
                left + width * ((1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2)
                for left, width, count in zip(stairs.edges[:-1], stairs.widths, counts, strict=True)
            ]
        )
        probes, added = zip(*(stairs.split(place, _PROBE_DROP) for place in places), strict=True)
        return Gains(places, self.evaluate(list(probes)).slopes[np.arange(places.size), added])

    def gains_of_any_change(self, stairs: Stairs) -> Gains:
        """Those of new drops, and of making an existing drop larger or smaller."""
        new = self.gains_of_new_drops(stairs)
        slopes = self.evaluate([stairs]).slopes[0, : stairs.steps]
        existing = np.where(stairs.drops > SPENT_DROP, abs(slopes), slopes)
        return Gains(np.append(new.places, stairs.edges[1:]), np.append(new.per_kt, existing))

    def stairs_at(self, point: ArrayLike, steps: int) -> Stairs:
        """The staircase that an ascent's parameters stand for, without its padding."""
        drops, widths = np.split(np.asarray(point) ** 2, [self.slots + 1])
        if self.family.cap is not None:
            drops = self.family.cap * drops / drops.sum()
        return Stairs(drops[:steps], widths[:steps] / widths.sum())

    def _points(self, starts: list[Stairs]) -> np.ndarray:
        points = [self.family.point(*stairs.padded(self.slots)) for stairs in starts]
        return np.array(points + points[-1:] * (STARTS - len(points)))
