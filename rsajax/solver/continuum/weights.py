"""A model's weight at any distance, where it is known in which piece the distance lies."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from rsajax.models import Model
from rsajax.models.base import LOG_ZERO, Weight
from rsajax.models.interface import ends_of, pair_weight, weight_in_piece
from rsajax.solver.numerics.compiler import frozen

# The piece where the weight is 0, and the one where it is 1.
BELOW = -1
BEYOND = -2
# A model is asked for ω only this far inside its range, where even a singular V is finite: two
# units of rounding, and at a core of 0 a share of the reach that no rate can tell from 0.
_ROUNDING = 4e-16
NEAREST_TO_ZERO = 1e-120


def inside(model: Model, x: Array) -> Array:
    """The point nearest to x that lies strictly between the model's ends."""
    core, reach = frozen(ends_of(model))
    lowest, highest = core * (1 + _ROUNDING) + NEAREST_TO_ZERO * reach, reach * (1 - _ROUNDING)
    return jax.lax.clamp(lowest, x, highest)


def weight(model: Model, x: Array, piece: Array) -> Weight:
    """ω at x in a cell of the given piece, which may be `BELOW` or `BEYOND`."""
    exponent, factor = weight_in_piece(model, inside(model, x), jnp.maximum(piece, 0))
    is_flat = (piece < 0) | (exponent < LOG_ZERO)
    exponent = jnp.where(is_flat, jnp.where(piece == BEYOND, 0.0, LOG_ZERO), exponent)
    is_constant = isinstance(factor, float)
    return Weight(exponent, factor if is_constant else jnp.where(piece < 0, 1.0, factor))


def kernel_weight(model: Model, x: Array, piece: Array, rest: Array, rest_piece: Array) -> Weight:
    """A `Kernel`'s Ω(x, rest), in cells of the given pieces."""
    reach = ends_of(model)[1]
    left = jnp.where(piece == BEYOND, reach, inside(model, x))
    right = jnp.where(rest_piece == BEYOND, reach, inside(model, rest))
    exponent = pair_weight(model, left, right).exponent
    is_zero = (piece == BELOW) | (rest_piece == BELOW) | (exponent < LOG_ZERO)
    return Weight(jnp.where(is_zero, LOG_ZERO, exponent))


def log_weight(model: Model, x: Array, piece: Array) -> Array:
    """log ω in one number, which is good for judging where ω is rough, and has no derivative."""
    exponent, factor = weight(model, x, piece)
    logs = exponent if isinstance(factor, float) else exponent + jnp.log(factor + 1e-300)
    return jnp.broadcast_to(logs, x.shape)
