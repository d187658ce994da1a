"""The chance of each bin under a law of spacings, with truncation and noise.

Every law here is arbitrary up to some spacing and exponential beyond it. The exponential is
handled in logarithms, so that a stray long spacing is unlikely, and not impossible.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rsajax.inference.binning import Window
from rsajax.inference.noise import Noise
from rsajax.models import Process
from rsajax.models.interface import ends_of
from rsajax.simulation import simulate
from rsajax.solver.interface import Law as Law
from rsajax.solver.interface import prepare, spacing_law
from rsajax.theory.hard_rods import ein
from rsajax.theory.quadrature import composite, doubling

# No bin is less likely than this, so that a spacing inside the core costs much, but not all.
LOG_FLOOR = -69.0
# Chances are differences of shares that are good to 1e-16, so in a range that holds less than
# this share of a law they are mostly rounding error.
_LEAST_SHARE = 1e-9
# By this time, all but 4e-18 of a lattice's sites have been tried.
_ALL_TRIED = 40.0


def share_below(xp: Any, law: Law, x: Any) -> Any:
    """The cumulative distribution, at any x. `xp` is NumPy or jax.numpy."""
    in_tail = -xp.exp(law.log_tail) * xp.expm1(-law.decay * xp.maximum(x - law.tail_start, 0))
    return law.below(xp.minimum(x, law.tail_start)) + in_tail


def log_chances(xp: Any, law: Law, window: Window, noise: Noise) -> Any:
    """The log chance of each bin, for a spacing that is known to be in the window's range.

    A chance is the bin's share of the law over the range's share. Only that ratio is floored:
    were both shares floored, a law that misses the range would give every bin a chance of 1. Such
    a law explains nothing, and gets NaN.
    """
    # The whole range goes along as one more bin, the last.
    lower, upper = xp.append(window.lower, window.start), xp.append(window.upper, window.end)
    is_bounded = upper < np.inf
    upper = xp.where(is_bounded, upper, lower)

    def share_under(measured: Any) -> Any:
        return noise.weights @ share_below(xp, law, measured + noise.offsets[:, None])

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


def solved_law(process: Process, time: Array, resolution: float) -> Law:
    """p(x, t)/n(t), from the solver. It is NaN where the process is not valid."""
    law = spacing_law(process, time, resolution)
    return law._replace(log_tail=law.log_tail * jnp.where(prepare(process).valid, 1.0, jnp.nan))


def deposited_spacings(process: Process, time: float, length: float) -> np.ndarray:
    """Those of one simulated ring, in their order. Unlike a law, they show their correlation."""
    # Attraction can leave a model no effective size. Only the coverage uses one, so any will do.
    footprint = float(ends_of(process.model)[1])
    return simulate(process, time, length=math.ceil(length), replicas=1, size=footprint).spacings()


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


def k_mer_law(size: float, time: float) -> Law:
    """Rods of k sites. From x = k to 2k − 1, p = 2 ∫ q F exp(−(x − k + 1) s) ds.

    Here q = 1 − exp(−s), and log F = −2 Σ (1 − exp(−us))/u over u from 1 to k − 1. From 2k on,
    p = q² F exp(−(x − 2k + 1) t). Like the solver's, each site's share is spread over its unit.
    """
    sites = np.arange(1.0, size + 1)
    s, ds = composite(doubling(0.5 / size, min(time, _ALL_TRIED)))
    s = np.append(s, time)
    log_level = np.log(-np.expm1(-s)) + 2 * np.expm1(-np.outer(s, sites[:-1])) @ (1 / sites[:-1])
    short = 2 * np.exp(log_level[:-1] - np.outer(sites, s[:-1])) @ ds
    log_long = log_level[-1] - time
    total = short.sum() + np.exp(log_long)
    edges, below = size - 0.5 + np.arange(size + 1), np.append(0.0, short.cumsum()) / total
    return Law(lambda x: np.interp(x, edges, below), edges[-1], log_long - np.log(total), time)


def lattice_gas_law(size: float, mean_gap: float) -> Law:
    """Rods of whole size in equilibrium on a lattice, whose gaps are geometric."""
    return Law(np.zeros_like, size - 0.5, 0.0, np.log1p(1 / mean_gap))
