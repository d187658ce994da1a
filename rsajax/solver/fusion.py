"""One hint to the compiler."""

import jax
import jax.numpy as jnp
from jaxtyping import Array


@jax.custom_jvp
def stored(x: Array) -> Array:
    """`x`, computed once and kept in memory. The value is unchanged.

    XLA copies a chain of cheap operations into every loop that reads its result. Here that
    makes loops so long that XLA hands them to a second thread, which takes longer to wake
    than they take to run. It never copies a division, and cannot see that this one is by 1.
    """
    return x / jax.lax.optimization_barrier(jnp.ones_like(x))


stored.defjvp(lambda primals, tangents: (stored(*primals), tangents[0]))
