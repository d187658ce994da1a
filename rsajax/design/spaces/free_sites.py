"""All potentials V ≥ 0 on a lattice. `sites.py` describes the search; here a drop may be negative.

An ascent moves the energies of the steps, each between its bounds, and new edges open around the
stretches on which the gradient asks for another V.
"""

from typing import Any

import numpy as np
import scipy

from rsajax.design.free_stairs import random_free_stairs
from rsajax.design.search import Found, highest
from rsajax.design.spaces.sites import (
    LEAST_DROP,
    WORTH_TRYING,
    ClosureSiteSpace,
    Coordinates,
    SiteSpace,
    edges_of,
    energies_of,
)
from rsajax.design.stretches import Cells

# No V passes the e-folds by more than this many kT. Such a wall is crossed once in 1e11 horizons.
_WALL = 25.0
# All mergers together may lose this much coverage, which is the error of the search's solver.
_NEGLIGIBLE = 1e-10
# Across a drop of fewer kT, φ is nearly linear in the energy of a site.
_LEAST_JUMPING = 0.5
# Of the kicks, this share gives a new energy to a few sites. The rest are those of any staircase.
_LEVEL_SHARE = 0.4


class FreeSiteSpace(SiteSpace):
    def starts(self, carried: Found, chain: int) -> list[list[np.ndarray]]:
        falling = [] if self.task.falling is None else [[self._drops_of(self.task.falling)]]
        return [*falling, [carried.shape]]

    def finish(self, found: Found, thorough: bool) -> Found:
        """Steps that do not pay are merged, such as two walls of different heights."""
        found = super().finish(found, thorough)
        least = found.score - _NEGLIGIBLE
        while thorough and (mergers := self._without_an_edge(found.shape)):
            if (merged := highest(self.evaluate(mergers))).score < least:
                break
            found = merged
        return found

    def _without_an_edge(self, drops: np.ndarray) -> list[np.ndarray]:
        """With each step at the energy of the next, and at that of the one before."""
        energies, edges = energies_of(drops), edges_of(drops)
        step = np.searchsorted(edges, np.arange(drops.size))
        return [
            self._admissible(_drops(np.where(step == gone, energies[edges[kept]], energies)))
            for first in range(edges.size - 1)
            for gone, kept in ((first, first + 1), (first + 1, first))
        ]

    def _jump(self, held: Found, edge: int, stride: int) -> Found:
        """While there is room for more edges, the gradient itself moves a small drop."""
        has_room = edges_of(held.shape).size < self.most_steps or self.task.steps is None
        is_small = abs(held.shape[edge]) < _LEAST_JUMPING
        return held if has_room and is_small else super()._jump(held, edge, stride)

    def _coordinates(self, start: np.ndarray, free: np.ndarray) -> Coordinates:
        """The energy of each step. Raising it adds to its drop, and takes from the one before."""
        basis = np.zeros((start.size, free.size))
        basis[free] = np.eye(free.size) - np.eye(free.size, k=1)
        return Coordinates(
            basis, energies_of(start)[free], scipy.optimize.Bounds(0, self._ceiling()), []
        )

    def _wanted_edges(self, held: Found) -> np.ndarray:
        energies = energies_of(held.shape)
        cells = Cells.of_sites(np.arange(self.sites.size), energies, self._slopes(held))
        stretches = [s for s in cells.stretches(self.task.cap) if s.gain > WORTH_TRYING]
        # An edge is named by the last site before it.
        ends = [int(end - 0.5) for stretch in stretches for end in (stretch.left, stretch.right)]
        known = {-1, *edges_of(held.shape).tolist()}
        return np.array([end for end in dict.fromkeys(ends) if end not in known], int)

    def _kicked(self, drops: np.ndarray) -> np.ndarray:
        energies, count = energies_of(drops).copy(), self.sites.size
        first, length = self.random.integers(count), int(count ** self.random.random())
        energies[first : first + length] = self._random_stairs(1).energies
        kicked = _drops(energies)
        if self.random.random() > _LEVEL_SHARE or edges_of(kicked).size > self.most_steps:
            kicked = super()._kicked(drops) if drops.any() else self._fresh(self.most_steps)
        return self._admissible(kicked)

    def _fresh(self, steps: int) -> np.ndarray:
        stairs, count = self._random_stairs(steps), self.sites.size
        return _drops(stairs.energies[stairs.step_at((np.arange(count) + 0.5) / count)])

    def _admissible(self, drops: np.ndarray) -> np.ndarray:
        drops = _drops(np.clip(energies_of(drops), 0, self._ceiling()))
        return np.where(abs(drops) < LEAST_DROP, 0.0, drops)

    def _random_stairs(self, steps: int) -> Any:
        return random_free_stairs(steps, self._e_folds(), self.task.cap, self.random)

    def _ceiling(self) -> float:
        return min(self.cap, self._e_folds() + _WALL)


class ClosureFreeSiteSpace(ClosureSiteSpace, FreeSiteSpace):
    pass


def _drops(energies: np.ndarray) -> np.ndarray:
    return -np.diff(energies, append=0.0)
