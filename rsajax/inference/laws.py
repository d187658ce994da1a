"""The chance of each bin under a law of spacings, with truncation and noise.

Every law here is arbitrary up to some spacing and exponential beyond it. The exponential is
handled in logarithms, so that a stray long spacing is unlikely, and not impossible.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rsajax.inference.binning import Window
from rsajax.inference.noise import Noise
from rsajax.models import Potential
from rsajax.models.base import validity
from rsajax.models.fractions import fraction
from rsajax.solver import tail
from rsajax.solver.density import density
from rsajax.solver.evolution import evolve
from rsajax.solver.polynomials import ORDER, POWERS_TO_LAGRANGE, gauss
from rsajax.solver.resolution import counts
from rsajax.theory.hard_rods import ein
from rsajax.theory.quadrature import composite, doubling

# No bin is less likely than this, so that a spacing inside the core costs much, but not all.
LOG_FLOOR = -69.0
# Chances are differences of shares that are good to 1e-16, so in a range that holds less than
# this share of a law they are mostly rounding error.
_LEAST_SHARE = 1e-9
# Panels for the cumulative distribution, as shares of the way from the core to the reach, and
# from there to the tail. The density is steep after both, and peaks at the reach.
_INSIDE = np.array([0, 0.01, 0.06, 0.2, 0.35, 0.5, 0.6, 0.7, 0.8, 0.88, 0.95])
_OUTSIDE = np.array([0.004, 0.02, 0.06, 0.15, 0.3, 0.45, 0.6, 0.72, 0.82, 0.9, 0.96, 1])


class Law(NamedTuple):
    below: Callable[[Any], Any]  # the share of spacings under x, for x up to `tail_start`
    tail_start: Any
    log_tail: Any  # the logarithm of the share beyond it
    decay: Any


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


def deposition_law(model: Potential, time: Array, resolution: float) -> Law:
    """p(x, t)/n(t), from the solver. It is NaN where the model is not valid."""
    state = evolve(model, time, None, counts(model, resolution), every_scale=True)
    marks, end = model._marks(), state.system.tail_start
    core, reach = marks[0], marks[-1]
    kinks = [marks[1:], jnp.stack([2 * core, reach + core, end - core])]
    kinks += [end - marks[1:-1]] if model._is_stepped else []
    inside, outside = core + _INSIDE * (reach - core), reach + _OUTSIDE * reach
    edges = jnp.sort(jnp.minimum(jnp.hstack([inside, *kinks, outside]), end))
    widths = jnp.diff(edges)
    x = edges[:-1, None] + widths[:, None] * gauss(ORDER)[0]
    total = state.number_density * jnp.where(validity(model), 1.0, jnp.nan)
    p = density(state, time, x.ravel()).reshape(x.shape) * widths[:, None] / total
    before = jnp.cumsum(jnp.append(0.0, p @ gauss(ORDER)[1]))
    series = p @ POWERS_TO_LAGRANGE.T / (2 * np.arange(1, ORDER + 1))
    at_start = series @ (-1.0) ** np.arange(1, ORDER + 1)

    def below(x: Array) -> Array:
        panel = jnp.searchsorted(edges[1:-1], x, method="compare_all")
        centred = 2 * jnp.clip(fraction(x, edges[panel], edges[panel + 1]), 0, 1) - 1
        partial = 0.0 * centred
        for degree in reversed(range(ORDER)):
            partial = (partial + series[panel, degree]) * centred
        return jnp.where(x > core, before[panel] + partial - at_start[panel], 0.0)

    log_level = tail.log_f(state.system, time[None])[0] - state.tail_rate * time
    return Law(below, end, jnp.log(time / total) + log_level, time)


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
