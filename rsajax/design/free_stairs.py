"""A staircase on the unit range that may rise, and the moves by which the search changes it."""

import math
from typing import Any, NamedTuple

import numpy as np

from rsajax.design.families import off_bounds
from rsajax.models import Model
from rsajax.models.interface import marks_of

# No step is thinner than this share of the range, which float64 still gives to a millionth.
THINNEST = 1e-10
# A step under this share of the range is a *dip* if it is also lower than its neighbours. What
# counts then is its weight, its width times ω.
_THIN = 1e-2
# Random widths are Dirichlet's with this concentration. Above 1, it shuns tiny shares.
_EVENNESS = 1.5
# A random step is at V = 0 with this chance, as the best designs often touch that bound.
_OPEN_CHANCE = 0.2


class FreeStairs(NamedTuple):
    energies: np.ndarray
    widths: np.ndarray  # these sum to 1

    @property
    def steps(self) -> int:
        return self.energies.size

    @property
    def edges(self) -> np.ndarray:
        """Both ends included."""
        return np.append(0.0, np.cumsum(self.widths))

    def step_at(self, place: np.ndarray | float) -> np.ndarray:
        return np.clip(np.searchsorted(self.edges, place) - 1, 0, self.steps - 1)

    def split(self, place: float) -> "FreeStairs":
        """The same V with an edge at `place`, unless one is there already."""
        step = int(self.step_at(place))
        left = place - self.edges[step]
        if not THINNEST < left < self.widths[step] - THINNEST:
            return self
        widths = np.insert(self.widths, step, left)
        widths[step + 1] -= left
        return FreeStairs(np.insert(self.energies, step, self.energies[step]), widths)

    def raised(self, left: float, right: float, amount: float) -> "FreeStairs":
        """With V higher by `amount` between two places, or lower, down to 0."""
        cut = self.split(left).split(right)
        middles = cut.edges[:-1] + cut.widths / 2
        change = amount * ((middles > left) & (middles < right))
        return FreeStairs(np.maximum(cut.energies + change, 0.0), cut.widths)

    def with_level(self, step: int, energy: float) -> "FreeStairs":
        return self._replace(
            energies=np.where(np.arange(self.steps) == step, energy, self.energies)
        )

    def off_bounds(self, cap: Any, margin: float) -> "FreeStairs":
        return self._replace(energies=off_bounds(self.energies, cap, margin))

    def merge(self, edge: int) -> "FreeStairs":
        """With steps `edge` and `edge + 1` as one, at their mean ω, so that σ stays."""
        pair = slice(edge, edge + 2)
        energies, widths = np.delete(self.energies, edge), np.delete(self.widths, edge)
        widths[edge] = self.widths[pair].sum()
        logs = np.log(self.widths[pair] / widths[edge]) - self.energies[pair]
        energies[edge] = max(-np.logaddexp.reduce(logs), 0.0)
        return FreeStairs(energies, widths)

    def scaled(self, factor: float) -> "FreeStairs":
        """With all weights raised to a power: ω on each step, and also the width of each dip."""
        around = np.pad(self.energies, 1, constant_values=math.inf)
        is_dip = (self.widths < _THIN) & (self.energies < np.minimum(around[:-2], around[2:]))
        widths = np.where(is_dip, np.maximum(self.widths**factor, THINNEST), self.widths)
        return FreeStairs(self.energies * factor, widths / widths.sum())


def free_stairs_of(staircase: Model) -> FreeStairs:
    widths = np.diff(np.asarray(marks_of(staircase)))
    widths = np.maximum(widths / widths.sum(), THINNEST)
    return FreeStairs(np.asarray(staircase.energies), widths / widths.sum())  # type: ignore[attr-defined]


def random_free_stairs(
    steps: int, e_folds: float, cap: Any, random: np.random.Generator
) -> FreeStairs:
    """With energies up to that of a wall which is crossed about once by the horizon."""
    height = e_folds if cap is None else min(e_folds, float(cap))
    energies = random.uniform(0, height, steps) * (random.random(steps) > _OPEN_CHANCE)
    return FreeStairs(energies, random.dirichlet(np.full(steps, _EVENNESS)))
