"""Where a potential that may rise should be higher, and where lower.

A *stretch* is a run of cells on which the sensitivity has one sign, and V is free to follow it. At
an optimum there is none: the sensitivity is 0 where V is free, and points outwards on a bound.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from rsajax.design.shapes import Shapes

# V is on a bound if it is within this many kT of it.
ON_BOUND = 1e-4


class Stretch(NamedTuple):
    gain: float  # per kT by which V follows the sensitivity
    left: float
    right: float
    peak: float  # where the sensitivity is largest
    sign: int  # 1 if V should rise, and −1 if it should fall


class Cells(NamedTuple):
    """V on each cell, and ∫ δφ/δV dx over it."""

    edges: Float[np.ndarray, " cell+1"]
    energies: Float[np.ndarray, " cell"]
    gains: Float[np.ndarray, " cell"]

    @staticmethod
    def of_sites(sites: np.ndarray, energies: np.ndarray, response: np.ndarray) -> "Cells":
        """Each site is the middle of a cell. The `response` is the running sum of their gains."""
        return Cells(np.append(sites, sites[-1] + 1) - 0.5, energies, np.diff(response, prepend=0))

    def stretches(self, cap: Any, shapes: Shapes = Shapes.NON_NEGATIVE) -> list[Stretch]:
        """The one that gains most comes first."""
        may_rise = self.energies < (math.inf if cap is None else cap - ON_BOUND)
        may_fall = (self.energies > ON_BOUND) | (shapes is Shapes.ANY)
        signs = (may_rise & (self.gains > 0)).astype(int) - (may_fall & (self.gains < 0))
        widths, middles = np.diff(self.edges), (self.edges[1:] + self.edges[:-1]) / 2
        steepness = abs(self.gains) / np.where(widths > 0, widths, np.inf)
        found = []
        for sign, run in itertools.groupby(range(signs.size), key=signs.tolist().__getitem__):
            if sign:
                cells = np.array(list(run))
                left, right = self.edges[[cells[0], cells[-1] + 1]].tolist()
                peak = float(middles[cells[steepness[cells].argmax()]])
                found.append(Stretch(float(abs(self.gains[cells].sum())), left, right, peak, sign))
        return sorted(found, reverse=True)

    def best_move(self, cap: Any, shapes: Shapes = Shapes.NON_NEGATIVE) -> tuple[float, float]:
        """Its gain per kT, and its place."""
        if found := self.stretches(cap, shapes):
            return found[0].gain, found[0].peak
        return 0.0, float(self.edges[:2].mean())
