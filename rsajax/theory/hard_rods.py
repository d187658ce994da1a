"""Rényi's hard rods, and the singular optimum that the paper builds on them."""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from rsajax import _checks
from rsajax.theory.kmers import filled_coverage, whole
from rsajax.theory.quadrature import composite, doubling

# F falls like 1/t², so what is left of its integral after this time is under rounding error.
_FOREVER = 1e17


def ein(z: np.ndarray) -> np.ndarray:
    """Ein(z) = ∫₀ᶻ (1 − exp(−s))/s ds."""
    small, large = np.minimum(z, 0.01), np.maximum(z, 0.01)
    series = sum(-((-small) ** k) / (k * scipy.special.factorial(k)) for k in range(1, 8))
    return np.where(z < 0.01, series, scipy.special.exp1(large) + np.log(large) + np.euler_gamma)


def _weighted_times(end: float = _FOREVER) -> tuple[np.ndarray, np.ndarray]:
    """Times t up to `end`, and F(t) dt there, for rods of size 1."""
    t, dt = composite(doubling(0.25, end))
    return t, dt * np.exp(-2 * ein(t))


def renyi_coverage(t: ArrayLike, size: float = 1.0) -> np.ndarray:
    """Rényi's φ(t) = σ ∫₀ᵗ exp(−2 Ein(σs)) ds for hard rods of `size` σ, shaped like `t`."""
    t, size = _checks.as_float("t", t), _checks.as_number("size", size)
    _checks.enforce([_checks.time_rule("t", t), _checks.positive("size", size)])
    ends = np.minimum(t, _FOREVER / size) * size
    return np.reshape([_weighted_times(end)[1].sum() for end in np.ravel(ends)], np.shape(t))[()]


RENYI = float(renyi_coverage(np.inf))
"""φ_R, the jamming coverage of hard rods."""


def optimal_gap_density(z: ArrayLike, reach: float = 1.0) -> np.ndarray:
    """p*(z) = 2 ∫ t exp(−zt − 2 Ein(at)) dt, the density of empty gaps z at the optimum.

    It diverges like −log z at 0. At the optimum only the gaps under 2Δ − a stay empty.
    """
    z, reach = _checks.as_float("z", z), _checks.as_number("reach", reach)
    _checks.enforce([_checks.non_negative("z", z), _checks.positive("reach", reach)])
    t, weights = _weighted_times()
    density = 2 / reach**2 * np.exp(-np.multiply.outer(z / reach, t)) @ (t * weights)
    return np.where(z > 0, density, np.inf)[()]


def optimal_coverage(core: ArrayLike, reach: ArrayLike, *, lattice: bool = False) -> np.ndarray:
    """φ_opt = 1 − ∫ z p*(z) dz over z < 2Δ − a, the paper's bound on the coverage.

    It is φ_R when core = reach, and 1 when reach ≥ 2·core. Arguments broadcast. For sizes
    from σ₁ to σ₂, the core is (σ₁ + σ₂)/2 and the reach is σ₂.

    On a `lattice`, core and reach must be whole. k-mers of the reach take the place of Rényi's
    rods, so φ_opt is their constant when core = reach, and 1 when reach ≥ 2·core − 1.
    """
    core, reach = np.broadcast_arrays(*map(_checks.as_float, ("core", "reach"), (core, reach)))
    ordered = _checks.Rule("reach", "be at least core", reach, reach >= core)
    _checks.enforce([_checks.non_negative("core", core), _checks.positive("reach", reach), ordered])
    if not isinstance(lattice, bool | np.bool_):
        raise ValueError(f"lattice must be True or False, got {lattice!r}")
    if lattice:
        _checks.enforce([whole("core", core), whole("reach", reach)])
        return np.vectorize(filled_coverage, otypes=[float])(reach, 2 * core - reach)[()]
    t, weights = _weighted_times()
    longest = np.maximum(2 * core / reach - 1, 0)
    # ∫ z exp(−zt) dz up to the longest empty gap is an incomplete gamma function over t².
    return (1 - 2 * scipy.special.gammainc(2, np.multiply.outer(longest, t)) @ (weights / t))[()]
