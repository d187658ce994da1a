"""The exact tail: the intervals of X sites or more, where X is at least twice the reach.

No landing in such an interval feels both of its ends, so ψ(y) = ψ(X) + y − X. With q = 1 − exp(−s),
the chance that a site has been tried by the time s, the master equation has the solution

    p(y, s) = q² L(s) exp(−(y − X) s),
    log L(s) = −ψ(X) s − 2 Σᵤ (1 − ω(u)) (1 − exp(−us))/u.

It makes a child x < X at the rate S(x, s) = 2 q L(s) A(x) H(X − x, s), where

    H(d, s) = q Σⱼ B(d + j) exp(−js),      over j = 0, 1, …,

is the mean weight of the child's sibling.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.solver.numerics import clock
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.sites import Sites, first_rate


def log_level(sites: Sites, s: Float[Array, " time"]) -> Float[Array, " time"]:
    """log L(s)"""
    u = np.arange(1, sites.distance.size // 2)
    blocked = 1 - sites.right.value[u]
    return 2 * jnp.expm1(-s[:, None] * u) @ (blocked / u) - first_rate(sites) * s


def lifetime(sites: Sites, start: Array) -> Array:
    """For a potential: for how long after the time `start` anything is left of the tail.

    L falls at a rate above 1 + 2 Σ ω(u) (1 − exp(−us)), which reaches ψ(X) only late. Jensen's
    inequality bounds its integral by the first two moments of ω exp(−u start).
    """
    u = np.arange(1, sites.distance.size // 2)
    weights = 2 * frozen(sites.right.value[u])
    yet_to_act = weights * u * jnp.exp(-u * start)
    curvature = jnp.sum(yet_to_act)
    delay = jnp.where(curvature > 0, yet_to_act @ u / curvature, 0.0)
    return clock.lifetime(1 - weights @ jnp.expm1(-u * start), curvature, delay)


def landing_rate(sites: Sites, s: Float[Array, " time"], level: Array) -> Float[Array, " time"]:
    """Σ ψ p over the tail, where L has this `level`."""
    return level * (1 - (first_rate(sites) - 1) * jnp.expm1(-s))


def source(sites: Sites, s: Float[Array, " time"], level: Array) -> Float[Array, "child time"]:
    """S(x, s), where L has this `level`."""
    untried, tried, half = jnp.exp(-s), -jnp.expm1(-s), sites.distance.size // 2

    def nearer(farther: Array, weight: Array) -> tuple[Array, Array]:
        mean = tried * weight + untried * farther
        return mean, mean

    # H is 1 from d = X/2 on. The child grows as d falls from there.
    _, near = jax.lax.scan(nearer, jnp.ones_like(s), sites.right.value[half - 1 : 0 : -1])
    siblings = jnp.vstack([jnp.ones((half + 1, s.size)), near])
    return 2 * tried * level * sites.left.value[:, None] * siblings
