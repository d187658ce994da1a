"""Running sums, with no loop."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

# Up to this length, one product compiles to less than `cumsum` does.
_SHORT = 256


def running_sums(terms: Float[Array, " n"]) -> Float[Array, " n+1"]:
    """The sums of the first 0, 1, … terms."""
    if terms.size <= _SHORT:
        return np.tri(terms.size + 1, terms.size, -1) @ terms
    return jnp.cumsum(jnp.pad(terms, (1, 0)))


def decaying_sums(
    terms: Float[Array, "place rate"], x: Float[Array, " place"], rates: Float[Array, " rate"]
) -> Float[Array, "place rate"]:
    """Σ termsⱼ exp(−rate (xᵢ − xⱼ)) over all j ≤ i, for rising x.

    Taking all pairs would cost n². So the places form √n groups: a sum has the terms of its own
    group, and the whole of each earlier group, which is known at that group's last place.
    """
    size = math.isqrt(x.size - 1) + 1
    padding = -x.size % size
    places = jnp.pad(x, (0, padding), "edge").reshape(-1, size)
    grouped = jnp.pad(terms, ((0, padding), (0, 0))).reshape(*places.shape, -1)

    def decayed(values: Array, gaps: Array, counts: np.ndarray) -> Array:
        gaps = jnp.where(counts & (gaps >= 0), gaps, 0.0)  # rounding can reverse two close places
        return jnp.sum(counts[..., None] * jnp.exp(-gaps[..., None] * rates) * values, axis=-2)

    own = decayed(grouped[:, None], places[..., None] - places[:, None], np.tri(size, dtype=bool))
    is_earlier = np.tri(len(places), k=-1, dtype=bool)[:, None]
    earlier = decayed(own[:, -1], places[..., None] - places[:, -1], is_earlier)
    return (own + earlier).reshape(-1, rates.size)[: x.size]
