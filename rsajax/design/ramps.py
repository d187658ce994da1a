"""Sizes whose −log ω is a staircase with sloping steps: point masses, and spreads between them.

The best sizes are partly continuous, with an ω that rises nearly exponentially over many decades.
A few sloping steps hold that shape, where point masses alone would need hundreds.
"""

import math
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rsajax._checks import Rule
from rsajax._meaning import parameter
from rsajax.design.families import Family, falling_energies, roots_of_drops, roots_of_widths, spread
from rsajax.design.stairs import Stairs
from rsajax.models import Histogram, Sizes
from rsajax.models.base import STEP_SHARPNESS, Weight
from rsajax.models.fractions import fraction

# The share of its smaller neighbouring drop by which an inner step, and an outer one, starts out
# sloping. Neither may be 0, or it would stay there.
_INNER_SLOPE, _OUTER_SLOPE = 0.9, 0.01
# log ω rises by at most this across a bin. The loss goes like its fourth power, and is near 1e-7.
_BIN_RISE = 0.5
# A jump of log ω below this is no point mass, but what the ascent left of one.
_LEAST_JUMP = 2e-3


class Ramps(Sizes):
    """Between two `marks`, −log ω falls straight from one of `energies` to the next."""

    marks: Any = parameter("place", many=True)
    energies: Any = parameter("energy", many=True)  # at the start and the end of each piece in turn

    def _sharpness(self) -> float:
        return STEP_SHARPNESS  # every mark may hold a jump

    def _ends(self) -> tuple[Any, Any]:
        return self.marks[0], self.marks[-1]

    def _marks(self) -> Array:
        return jnp.asarray(self.marks)

    def _weight(self, x: Array, piece: Array) -> Weight:
        along = fraction(x, self.marks[piece], self.marks[piece + 1])
        start, end = self.energies[2 * piece], self.energies[2 * piece + 1]
        return Weight((along - 1) * start - along * end)

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        return iter(())

    def histogram(self) -> Histogram:
        """The same sizes as a public model, with a bin of no width for each point mass."""
        marks, ends = np.asarray(self.marks), np.asarray(self.energies).reshape(-1, 2)
        edges, logs = [marks[0]], [-np.inf]
        for left, right, (high, low) in zip(marks[:-1], marks[1:], ends, strict=True):
            bins = max(math.ceil((high - low) / _BIN_RISE), 1)
            # A chord lies above an exponential by this much on average.
            excess = ((high - low) / bins) ** 2 / 12
            skip = int(-high - excess - logs[-1] < _LEAST_JUMP)
            edges += list(np.linspace(left, right, bins + 1)[skip:])
            logs += list(-np.linspace(high, low, bins + 1)[skip:] - excess)
        totals = np.exp(np.maximum.accumulate([*logs, 0.0]))
        return Histogram([*edges, marks[-1]], np.diff(totals))


class RampFamily(Family):
    """The parameters are the roots of each step's fall and drop in turn, and of the widths."""

    start: Any
    end: Any

    def build(self, point: Array) -> Ramps:
        count = 2 * (point.size // 3) + 1
        marks = spread(point[count:] ** 2, self.start, self.end)
        return Ramps(marks, falling_energies(point[:count], None))

    def point(self, stairs: Stairs) -> np.ndarray:
        """The staircase, with its steps tilted about their middles."""
        falls = _INNER_SLOPE * np.minimum(stairs.drops, np.roll(stairs.drops, 1))
        falls[[0, -1]] *= _OUTER_SLOPE
        drops = stairs.drops - (falls + np.append(falls[1:], 0.0)) / 2
        both = np.column_stack([falls, drops]).ravel()
        return np.concatenate([roots_of_drops(both, None), roots_of_widths(stairs.widths)])
