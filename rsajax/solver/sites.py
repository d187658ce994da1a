"""A model on a lattice: the rate at which an interval of y sites splits into x and y − x.

For hard particles of random size, an interval is an empty gap *plus one*. Then the shortest is 1,
as for a potential, and both have a kernel A(x) B(y − x): A = B = ω, or A = 1 and B = ω.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models import Model
from rsajax.models.base import LOG_ZERO, Weight, piece_of
from rsajax.models.interface import is_product, leaves_gaps, marks_of, pair_weight, weight_in_piece
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.numerics.toeplitz import by_parent


class Sites(NamedTuple):
    """A and B at the distances 0, 1, 2, …; nothing lands at 0."""

    left: Weight
    right: Weight
    distance: Float[Array, " site"]  # at which a model is asked for each: from core to reach


class Splits(NamedTuple):
    """ψ and the kernel, both over exp(`shift`): they span hundreds of decades."""

    shift: Float[Array, " parent"]
    split: Float[Array, " parent"]
    children: Float[Array, "parent child"]  # twice the kernel, as either child may be x


def site_weights(model: Model, count: int) -> Sites:
    x, marks = np.arange(float(count)), marks_of(model)
    core, reach = marks[0], marks[-1]
    inside = (x > 0) & (x >= core) & (x < reach)

    def at(model: Model, x: Array) -> Weight:
        exponent, factor = weight_in_piece(model, x, piece_of(marks_of(model), x))
        return Weight(jnp.broadcast_to(exponent, x.shape), factor)

    # A site may lie just where V diverges, and a derivative there would be NaN even if masked.
    # So the model is asked twice: first which sites are dead, then only at the others.
    middle = (core + reach) / 2
    is_dead = at(*frozen((model, jnp.where(inside, x, middle)))).exponent < LOG_ZERO
    asked = inside & ~is_dead
    exponent, factor = at(model, jnp.where(asked, x, middle))
    exponent = jnp.where(asked, exponent, jnp.where(x >= reach, 0.0, LOG_ZERO))
    omega = Weight(exponent, factor if isinstance(factor, float) else jnp.where(asked, factor, 1.0))
    left = Weight(jnp.where(x > 0, 0.0, LOG_ZERO)) if leaves_gaps(model) else omega
    return Sites(left, omega, distance=jnp.where(inside, x, reach))


def first_rate(sites: Sites) -> Array:
    """ψ(X), which is at least 1. It is X − 2σ + 1 for a potential, here with no cancellation."""
    return sites.left.value[1:] @ sites.right.value[:0:-1]


def splits(model: Model, sites: Sites, first: int, end: int) -> Splits:
    """The rates of the intervals `first` … `end` − 1, to the children 0 … `end` − 1."""
    left, right, distance = jax.tree.map(lambda v: v[:end] if np.ndim(v) else v, sites)
    if is_product(model):
        exponent = left.exponent + by_parent(right.exponent, LOG_ZERO, first)
        is_constant = isinstance(right.factor, float)
        factor = right.factor if is_constant else by_parent(right.factor, 1.0, first)
    else:
        marks, x = marks_of(model), np.arange(end)
        pair = pair_weight(model, distance, by_parent(distance, marks[-1], first)).exponent
        is_open = (x > 0) & (x >= marks[0])
        exponent, factor = (
            jnp.where(is_open & by_parent(is_open, False, first), pair, LOG_ZERO),
            1.0,
        )
    return scaled_splits(Weight(exponent, factor))


def scaled_splits(kernel: Weight) -> Splits:
    """From the kernel, by parent and child."""
    # A row's scale is its largest term. Any scale gives the same ψ, so it needs no derivative.
    shift = jnp.maximum(jnp.max(jax.lax.stop_gradient(kernel.exponent), axis=1), LOG_ZERO / 2)
    scaled = kernel.factor * jnp.exp(kernel.exponent - shift[:, None])
    return Splits(shift, jnp.sum(scaled, axis=1), 2 * scaled)
