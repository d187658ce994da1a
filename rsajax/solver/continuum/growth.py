"""How clusters grow in a well, from the first moments of ω's excess over 1.

Particles attach to a neighbour at the rate W = ∫ (ω − 1)₊ dx, at a distance of mean ū and spread s.
An interval then shrinks by ū at a time, so what it takes in has a step at each 2Δ + kū, of the
width s √k. The steps fade once they overlap, or once a particle that lands freely breaks the chain.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rsajax.solver.continuum.marks import Kinks
from rsajax.solver.continuum.system import System
from rsajax.solver.numerics.compiler import frozen

# A step that has faded by this many e-folds is resolved by any grid that resolves the rest.
_FADED = 11.0
# Edges go this many widths from the middle of each step.
_EDGES = np.array([-2.5, 0.0, 2.5])
# The error that a sharp step causes within a panel, on the scale of `kinks`.
_STEP_ERROR = 1e-3


class Growth(NamedTuple):
    rate: Array  # W
    distance: Array  # ū
    spread: Array  # s

    def sharp_steps(self, length: Array, time: Array) -> Array:
        """How many steps have not faded, in intervals up to this `length`."""
        unbroken = jnp.sqrt(4 * _FADED * self.rate / self.distance)
        apart = _FADED * (self.distance / self.spread) ** 2 / (2 * math.pi**2)
        reached = (jnp.sqrt(2 * self.rate * time) + math.sqrt(_FADED)) ** 2
        limits = jnp.stack([length / self.distance, unbroken, apart, reached])
        return jnp.where(self.rate > 0, limits.min(), 0.0)

    def steps(self, first: Array, count: int) -> Kinks:
        """Edges for the `count` steps after the `first`. They are no kinks, and stay still."""
        k = np.arange(1.0, count + 1)[:, None]
        places = frozen(first) + k * self.distance + _EDGES * np.sqrt(k) * self.spread
        broken = k**2 * self.distance / (4 * self.rate)
        blurred = 2 * k * (math.pi * self.spread / self.distance) ** 2
        strengths = jnp.where(self.rate > 0, _STEP_ERROR * jnp.exp(-broken - 4 * blurred), 0.0)
        return Kinks(places.ravel(), jnp.repeat(strengths.ravel(), _EDGES.size))


def growth_of(system: System) -> Growth:
    u, widths, omega = frozen(system.quadrature)
    excess = jnp.maximum(omega - 1, 0) * widths
    rate = jnp.sum(excess)
    shares = jnp.where(rate > 0, excess / rate, 1 / u.size)
    distance = shares @ u
    return Growth(rate, distance, jnp.sqrt(shares @ (u - distance) ** 2))
