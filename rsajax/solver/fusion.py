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
    # Ones that vmap saw no need to batch would be broadcast, and XLA would multiply by them.
    return x / jax.lax.optimization_barrier(jax.lax.select(x < 0, *[jnp.ones_like(x)] * 2))


stored.defjvp(lambda primals, tangents: (stored(*primals), tangents[0]))
