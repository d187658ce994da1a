"""Hard rods of k sites on a lattice, and the lattice's optimum, which is built on them.

With q = 1 − exp(−s), the chance that a site has been tried by the time s, k-mers land at the rate
F(s) exp(−s) per site, where

    log F(s) = −2 Σⱼ (1 − exp(−js))/j,      over j = 1 … k − 1.

At jamming, the gaps of z < k empty sites have the density p*(z) = 2 ∫ q F exp(−(z + 1) s) ds.
"""

from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from rsajax import _checks
from rsajax.theory.quadrature import composite, doubling

# Landings die out like exp(−s), so those after this time are under rounding error.
_FOREVER = 40.0


def whole(name: str, value: Any) -> _checks.Rule:
    return _checks.Rule(name, "be whole on a lattice", value, value % 1 == 0)


def _weighted_times(size: float, end: float = _FOREVER) -> tuple[np.ndarray, np.ndarray]:
    """Times s up to `end`, and F(s) exp(−s) ds there."""
    shares, weights = composite(doubling(0.25 / (size * _FOREVER), 1))
    s = end * shares
    # The sum in log F is the integral up to s of the geometric series Σⱼ exp(−ju), which costs
    # next to the same for any k. At u = 0 that series is k − 1.
    u = np.outer(s, shares)
    series = (size - 1) * scipy.special.exprel(-(size - 1) * u) / scipy.special.exprel(u)
    return s, end * weights * np.exp(-2 * s * (series @ weights) - s)


def kmer_coverage(t: ArrayLike, size: int) -> np.ndarray:
    """φ(t) = k ∫₀ᵗ exp(−s − 2 Σⱼ (1 − exp(−js))/j) ds for rods of k = `size` sites, like `t`.

    The sum runs over j = 1 … k − 1, and time is attempts per site. Dimers jam at 1 − e⁻².
    """
    t, k = _checks.as_float("t", t), _checks.as_number("size", size)
    _checks.enforce([_checks.time_rule("t", t), _checks.positive("size", k)])
    _checks.enforce([whole("size", k)])
    landed = [_weighted_times(float(k), end)[1].sum() for end in np.minimum(t, _FOREVER).ravel()]
    return np.minimum(k * np.reshape(landed, np.shape(t)), 1.0)[()]


def filled_coverage(size: float, shortest_filled: float) -> float:
    """φ of jammed k-mers once each gap of at least `shortest_filled` sites counts as covered."""
    longest = shortest_filled - 1
    if longest < 1:
        return 1.0
    s, weights = _weighted_times(size)
    tried = -np.expm1(-s)
    # Σ z q² exp(−(z − 1) s) up to the longest empty gap is an incomplete beta function.
    return float(1 - 2 * weights @ (scipy.special.betainc(2, longest, tried) * np.exp(-s) / tried))
