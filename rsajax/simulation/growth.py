"""Under a deep well, particles land beside each other, and the line fills by domains that grow.

That is the picture of Kolmogorov, Johnson, Mehl and Avrami: domains start at the rate 1 per length,
their fronts move at a speed v, and the share exp(−v t²) is still empty at the time t. It changes
nothing in how particles land. It says how long a replica must be, and how they scatter.
"""

import math
from typing import NamedTuple

import numpy as np

# A front gets further than this many √v with a chance of exp(−4²), or 1e-7.
_WIDEST = 4.0
# In the time t it gets no further than this many v t, beyond the first few reaches.
_FASTEST = 2.0


class Growth(NamedTuple):
    speed: float = 0.0  # v = ∫ x (ω − 1)₊ dx, which is 0 without attraction
    step: float = math.inf  # the mean distance by which one landing moves a front

    def distance(self, time: float) -> float:
        """The furthest that a front moves by that time, and so that a particle is felt."""
        if self.speed == 0:
            return 0.0
        return min(_WIDEST * math.sqrt(self.speed), _FASTEST * self.speed * float(time))

    def filled(self, y: np.ndarray, time: float) -> np.ndarray:
        """At most, how much of an interval y the domains have taken, with those at its ends."""
        advance = min(self.speed * float(time), y.max(initial=0))
        return np.minimum(advance * (2 + y * min(time, 1 / self.step)), y)

    def lump(self, time: float) -> float:
        """The length of an early domain, or of a late gap between two; 0 once all have closed."""
        if not 0 < math.sqrt(self.speed) * min(float(time), 1e100) < _WIDEST:
            return 0.0
        return min(2 * self.speed * float(time), 1 / float(time))


def growth_of(x: np.ndarray, excess: np.ndarray) -> Growth:
    """From the `excess` ∫ (ω − 1) dx of each cell or site, at the distances `x`."""
    excess = np.maximum(excess, 0)
    if excess.sum() == 0:
        return Growth()
    step = float(x @ (excess / excess.sum()))
    return Growth(step * float(excess.sum()), step)
