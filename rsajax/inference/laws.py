"""The chance of each bin under a law of spacings, with truncation and noise.

Every law here is arbitrary up to some spacing and exponential beyond it. The exponential is
handled in logarithms, so that a stray long spacing is unlikely, and not impossible.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rsajax.inference.binning import Window
from rsajax.inference.noise import Noise
from rsajax.models import Process
from rsajax.models.base import validity
from rsajax.solver.interface import Law as Law
from rsajax.solver.interface import spacing_law
from rsajax.theory.hard_rods import ein
from rsajax.theory.quadrature import composite, doubling

# No bin is less likely than this, so that a spacing inside the core costs much, but not all.
LOG_FLOOR = -69.0
# Chances are differences of shares that are good to 1e-16, so in a range that holds less than
# this share of a law they are mostly rounding error.
_LEAST_SHARE = 1e-9


def log_chances(xp: Any, law: Law, window: Window, noise: Noise) -> Any:
    """The log chance of each bin, for a spacing that is known to be in the window's range.

    `xp` is NumPy or jax.numpy. A chance is the bin's share of the law over the range's share.
    Only that ratio is floored: were both shares floored, a law that misses the range would give
    every bin a chance of 1. Such a law explains nothing, and gets NaN.
    """
    # The whole range goes along as one more bin, the last.
    lower, upper = xp.append(window.lower, window.start), xp.append(window.upper, window.end)
    is_bounded = upper < np.inf
    upper = xp.where(is_bounded, upper, lower)

    def share_under(measured: Any) -> Any:
        x = measured + noise.offsets[:, None]
        in_tail = -xp.exp(law.log_tail) * xp.expm1(-law.decay * xp.maximum(x - law.tail_start, 0))
        return noise.weights @ (law.below(xp.minimum(x, law.tail_start)) + in_tail)

    # Near bins: differences of the cumulative distribution.
    everything = law.below(law.tail_start + np.zeros(1)) + xp.exp(law.log_tail)
    under_lower, under_upper = share_under(xp.append(lower, upper)).reshape(2, -1)
    shares = xp.where(is_bounded, under_upper, everything) - under_lower
    near = xp.log(xp.maximum(shares, 0) + _LEAST_SHARE * np.exp(LOG_FLOOR))

    # Far bins, which no noise takes out of the tail: the exponential's integral, in logarithms.
    depth = lower + noise.offsets[0] - law.tail_start
    log_noise = xp.log(noise.weights @ xp.exp(-law.decay * (noise.offsets - noise.offsets[0])))
    within = -xp.expm1(-law.decay * xp.where(is_bounded, upper - lower, 1.0))
    far = law.log_tail - law.decay * depth + log_noise + xp.where(is_bounded, xp.log(within), 0.0)

    is_far = depth > 0
    logs = xp.where(is_far, far, near)
    log_range = xp.where(is_far[-1] | (shares[-1] > _LEAST_SHARE), logs[-1], np.nan)
    chances = logs[:-1] - log_range
    return xp.where(is_far[:-1], chances, xp.maximum(chances, LOG_FLOOR))


def deposition_law(process: Process, time: Array, resolution: float) -> Law:
    """p(x, t)/n(t), from the solver. It is NaN where the model is not valid."""
    law = spacing_law(process, time, resolution)
    return law._replace(log_tail=law.log_tail * jnp.where(validity(process.model), 1.0, jnp.nan))


def hard_rod_law(size: float, time: float) -> Law:
    """Rényi's p(x, t) = 2 ∫ s F(s) exp(−(x − σ) s) ds, for x from σ to 2σ."""
    s, ds = composite(doubling(0.5, size * time))
    weights = ds * np.exp(-2 * ein(s))
    gaps = np.linspace(0, 1, 400) ** 3
    shares = -2 * np.expm1(-np.outer(gaps, s)) @ weights / weights.sum()
    log_tail = np.log(size * time / weights.sum()) - 2 * ein(np.asarray(size * time))
    return Law(lambda x: np.interp(x / size - 1, gaps, shares), 2 * size, log_tail, time)


def tonks_law(size: float, mean_gap: float) -> Law:
    """Hard rods in equilibrium, whose gaps are exponential."""
    return Law(np.zeros_like, size, 0.0, 1 / mean_gap)
