"""A staircase on the unit range, and the moves by which the search changes its steps.

Horizons are measured in *e-folds*, log(horizon × reach). A barrier of V kT is crossed after some
exp(V) attempts, so the best energies grow in proportion to the e-folds.
"""

import math
from typing import NamedTuple

import numpy as np

# A new step takes a random share, in this range, of its neighbour's drop, but at most this many
# kT: enough for the ascent to feel, and too little to leave the basin.
_BRANCH_SHARE, _LARGEST_BRANCH = (0.1, 0.4), 2.0
# Neither drop is left under this, in kT, as an ascent cannot move a drop away from 0.
_LEAST_DROP = 1e-3
# Random drops and widths are Dirichlet's with this concentration. Above 1, it shuns tiny shares.
_EVENNESS = 2.0
# A random staircase's height is the suggested one times a factor in this range.
_HEIGHT_FACTOR = 0.7, 1.2
# The sensitivity is probed in this many places on each step, so that a thin one is seen too.
_PLACES_PER_STEP = 4
# The steps share this many more by width, so that a wide one hides no peak.
_PLACES_SHARED = 24
# Added to horizon × reach, so that the shortest horizon still has about one e-fold.
_LEAST_ATTEMPTS = 3
# A longer horizon could overflow when multiplied by the reach.
_LONGEST_HORIZON = 1e300
# An infinite horizon has no best height. Its ascent starts as for a long, finite one.
_E_FOLDS_OF_INFINITY = 30
# A start's height, in kT per e-fold, is that of a wall which is crossed about once by the horizon.
_HEIGHT_PER_E_FOLD = 0.7


class Stairs(NamedTuple):
    """Step i has the width `widths[i]`, and lies `drops[i]` above the next (or above 0)."""

    drops: np.ndarray
    widths: np.ndarray  # these sum to 1

    @property
    def steps(self) -> int:
        return self.drops.size

    @property
    def edges(self) -> np.ndarray:
        """Both ends included."""
        return np.append(0.0, np.cumsum(self.widths))

    def split(self, place: float, drop: float) -> tuple["Stairs", int]:
        """With an edge at `place`, below which V is higher by `drop`; and that edge's index."""
        step = int(np.clip(np.searchsorted(self.edges, place) - 1, 0, self.steps - 1))
        left = np.clip(place - self.edges[step], 0, self.widths[step])
        widths = np.insert(self.widths, step, left)
        widths[step + 1] -= left
        return Stairs(np.insert(self.drops, step, drop), widths), step

    def branch(self, place: float, random: np.random.Generator) -> "Stairs":
        """With an edge at `place` that takes its drop from a neighbour, so the rest stays."""
        stairs, step = self.split(place, 0.0)
        donor = step + 1 if step == 0 or random.random() < 0.5 else step - 1
        share = random.uniform(*_BRANCH_SHARE) * stairs.drops[donor]
        stairs.drops[step] = min(share, _LARGEST_BRANCH) + _LEAST_DROP
        stairs.drops[donor] = max(stairs.drops[donor] - stairs.drops[step], _LEAST_DROP)
        return stairs

    def merge(self, edge: int) -> "Stairs":
        """With steps `edge` and `edge + 1` as one, at the energy of the wider."""
        drops, widths = self.drops.copy(), self.widths.copy()
        if widths[edge] >= widths[edge + 1]:
            drops[edge + 1] += drops[edge]
        elif edge > 0:
            drops[edge - 1] += drops[edge]
        widths[edge + 1] += widths[edge]
        return Stairs(np.delete(drops, edge), np.delete(widths, edge))

    def halved(self, steps: int) -> "Stairs":
        """With inner steps halved, the widest first, until there are `steps`; a slope stays one."""
        stairs = self
        while stairs.steps < steps:
            inner = np.arange(1, max(stairs.steps - 1, 2))
            step = inner[np.argmax(stairs.widths[inner])]
            # On an even slope, the new drop is half an old one, and comes from both neighbours.
            share = min(stairs.drops[step - 1 : step + 1]) / 4
            stairs, _ = stairs.split(stairs.edges[step] + stairs.widths[step] / 2, 2 * share)
            stairs.drops[[step - 1, step + 1]] -= share
        return stairs

    def padded(self, steps: int) -> "Stairs":
        """With empty steps at the end, to make `steps` in all."""
        padding = 0, steps - self.steps
        return Stairs(np.pad(self.drops, padding), np.pad(self.widths, padding))

    def scaled(self, factor: float) -> "Stairs":
        return Stairs(self.drops * factor, self.widths)


def probed_places(widths: np.ndarray) -> np.ndarray:
    """Chebyshev's points on each step. They crowd towards its edges, where thin steps open."""
    counts = _PLACES_PER_STEP + np.ceil(_PLACES_SHARED * widths).astype(int)
    shares = [(1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2 for count in counts]
    steps = zip(np.append(0.0, widths.cumsum()[:-1]), widths, shares, strict=True)
    return np.concatenate([left + width * share for left, width, share in steps])


def random_stairs(steps: int, height: float, random: np.random.Generator) -> Stairs:
    """About `height` high, with no step much thinner or lower than the others."""
    drops, widths = random.dirichlet(np.full(steps, _EVENNESS), size=2)
    return Stairs(drops * height * random.uniform(*_HEIGHT_FACTOR), widths)


def e_folds_of(horizon: float, reach: float) -> float:
    if horizon == math.inf:
        return _E_FOLDS_OF_INFINITY
    return math.log(_LEAST_ATTEMPTS + min(horizon, _LONGEST_HORIZON) * reach)


def usual_height(e_folds: float, as_sizes: bool) -> float:
    """A start's V at the core. A size meets its wall once, but a particle has two neighbours."""
    return e_folds * _HEIGHT_PER_E_FOLD / (1 if as_sizes else 2)
