"""On a lattice, φ has a corner wherever σ is whole, and a best design may sit right on one.

An interval of x sites leaves (x − σ)₊ uncovered, and a finite share of the intervals has each
whole x. At a corner φ is the lesser of two smooth functions, so the gradient of neither need
vanish at an optimum. What vanishes there is some mean of the two.
"""

from collections.abc import Callable

import numpy as np
import scipy

# σ counts as whole within this many sites, and V moved by the second, in kT, is clear of that.
_NEAR, CLEAR_OF_CORNER = 1e-6, 2e-6
# The shares of the two sides are found to within this.
_SHARE_TOLERANCE = 1e-10


def is_corner(energies: np.ndarray) -> bool:
    """From V at all sites. σ falls short of the reach by Σ ω, and cannot cross the reach itself."""
    shortfall = np.exp(-energies).sum()
    return bool(round(shortfall) > 0 and abs(shortfall - round(shortfall)) < _NEAR)


def balanced(one: np.ndarray, other: np.ndarray, gain: Callable[[np.ndarray], float]) -> np.ndarray:
    """The mean of the slopes on a corner's two sides that promises the least `gain`."""
    share = scipy.optimize.fminbound(
        lambda share: gain(one + share * (other - one)), 0, 1, xtol=_SHARE_TOLERANCE
    )
    return one + share * (other - one)
