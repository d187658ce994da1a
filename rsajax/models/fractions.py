"""Where a point lies within a piece, and the logarithm of that: safe to differentiate."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

_MANTISSA_BITS = 52
_ROOT_HALF = int(np.sqrt(0.5).view(np.int64))
# The series of 2 artanh(s)/s in s². For |s| < 0.172, ten terms reach rounding error.
_ARTANH = 2 / np.arange(19.0, 0, -2)


def fraction(x: Array, start: Array, end: Array) -> Array:
    """(x − start)/(end − start), and ½ on an empty piece, with no NaN in any derivative."""
    empty = end <= start
    return jnp.where(empty, 0.5, (x - start) / jnp.where(empty, 1.0, end - start))


def log_fraction(x: Array, start: Array, end: Array) -> Array:
    """The logarithm of `fraction`, −inf at `start`, with no NaN in any derivative."""
    ratio = fraction(x, start, end)
    log = fast_log if ratio.dtype == np.float64 else jnp.log
    positive = ratio >= jnp.finfo(ratio.dtype).tiny
    return jnp.where(positive, log(jnp.where(positive, ratio, 1.0)), -jnp.inf)


@jax.custom_jvp
def fast_log(x: Array) -> Array:
    """log x for a normal, positive float64. XLA's own is not vectorised, and 4 times slower."""
    bits = jax.lax.bitcast_convert_type(x, np.int64)
    # x = 2^power · mantissa, with the mantissa between √½ and √2.
    power = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    mantissa = jax.lax.bitcast_convert_type(bits - (power << _MANTISSA_BITS), np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    square, series = s * s, _ARTANH[0]
    for coefficient in _ARTANH[1:]:
        series = series * square + coefficient
    return power.astype(np.int32).astype(np.float64) * np.log(2) + s * series


fast_log.defjvp(lambda primals, tangents: (fast_log(*primals), tangents[0] / primals[0]))
