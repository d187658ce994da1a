"""The rate at which an interval of y sites splits into x and y − x, for all y below the tail.

For hard particles of random size, an interval is an empty gap *plus one*. Then the shortest is 1,
as for a potential, and both have a kernel A(x) B(y − x): A = B = ω, or A = 1 and B = ω.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models import Model
from rsajax.models.base import LOG_ZERO, Weight, piece_of
from rsajax.models.interface import is_product, leaves_gaps, marks_of, pair_weight, weight_in_piece
from rsajax.solver.numerics.compiler import frozen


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


def splits(model: Model, sites: Sites) -> Splits:
    """The rates of the intervals 0 … X − 1, where X is the number of `sites`."""
    if is_product(model):
        exponent = sites.left.exponent + _by_parent(sites.right.exponent, LOG_ZERO)
        factor = sites.right.factor
        factor = factor if isinstance(factor, float) else _by_parent(factor, 1.0)
    else:
        reach, x = marks_of(model)[-1], np.arange(sites.distance.size)
        pair = pair_weight(model, sites.distance, _by_parent(sites.distance, reach)).exponent
        is_open = (x > 0) & (x >= marks_of(model)[0])
        exponent, factor = jnp.where(is_open & _by_parent(is_open, False), pair, LOG_ZERO), 1.0
    # A row's scale is its largest term. Any scale gives the same ψ, so it needs no derivative.
    shift = jnp.maximum(jnp.max(jax.lax.stop_gradient(exponent), axis=1), LOG_ZERO / 2)
    kernel = factor * jnp.exp(exponent - shift[:, None])
    return Splits(shift, jnp.sum(kernel, axis=1), 2 * kernel)


def _by_parent(values: Any, fill: Array | float) -> Float[Array, "parent child"]:
    """The matrix of values[y − x], with `fill` where x > y.

    Cutting a repeated row into rows one shorter shifts each by one place. Unlike indexing, that
    has a derivative which is a plain sum.
    """
    count = values.size
    row = jnp.concatenate([values[:1], jnp.full(count, fill), values[:0:-1]])
    return jnp.tile(row, count)[: count * (2 * count - 1)].reshape(count, -1)[:, :count]
