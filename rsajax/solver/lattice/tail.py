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

from rsajax.solver.sites import Sites, first_rate


def log_level(sites: Sites, s: Float[Array, " time"]) -> Float[Array, " time"]:
    """log L(s)"""
    u = np.arange(1, sites.distance.size // 2)
    blocked = 1 - sites.right.value[u]
    return 2 * jnp.expm1(-s[:, None] * u) @ (blocked / u) - first_rate(sites) * s


def source(
    sites: Sites, s: Float[Array, " time"], head_start: Array | float = 0.0
) -> Float[Array, "child time"]:
    """S(x, s). Earlier stages of a schedule add a `head_start` to log L."""
    untried, tried, half = jnp.exp(-s), -jnp.expm1(-s), sites.distance.size // 2

    def nearer(farther: Array, weight: Array) -> tuple[Array, Array]:
        mean = tried * weight + untried * farther
        return mean, mean

    # H is 1 from d = X/2 on. The child grows as d falls from there.
    _, near = jax.lax.scan(nearer, jnp.ones_like(s), sites.right.value[half - 1 : 0 : -1])
    siblings = jnp.vstack([jnp.ones((half + 1, s.size)), near])
    level = jnp.exp(log_level(sites, s) + head_start)
    return 2 * tried * level * sites.left.value[:, None] * siblings
