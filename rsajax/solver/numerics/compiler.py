"""Hints to JAX and its compiler. None changes a value: skip them when reading the mathematics."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array


@jax.custom_jvp
def unfused(x: Array) -> Array:
    """`x`, computed once and kept in memory.

    XLA copies a chain of cheap operations into every loop that reads its result. Here that
    makes loops so long that XLA hands them to a second thread, which takes longer to wake
    than they take to run. It never copies a division, and cannot see that this one is by 1.
    """
    return x / _hidden_ones(x)


unfused.defjvp(lambda primals, tangents: (unfused(*primals), tangents[0]))


def unfused_both_ways(x: Array) -> Array:
    """`unfused`, and its derivatives too: for a large array that many parameters depend on."""
    return x / _hidden_ones(jax.lax.stop_gradient(x))


def _hidden_ones(x: Array) -> Array:
    # Ones that vmap saw no need to batch would be broadcast, and XLA would multiply by them.
    return jax.lax.optimization_barrier(jax.lax.select(x < 0, *[jnp.ones_like(x)] * 2))


def frozen(tree: Any) -> Any:
    """`tree` with no derivative; it may hold things that are not arrays."""
    return jax.tree.map(lambda v: jax.lax.stop_gradient(v) if eqx.is_array(v) else v, tree)


def at(values: Any, index: Any) -> Array:
    """`values[..., index]`, or the nearer end. Indexing would add code for a negative index."""
    return jnp.take(values, index, axis=-1, mode="clip")


@jax.custom_batching.custom_vmap
def any_in_batch(flags: Array) -> Array:
    """`any`, with one answer for all of a `vmap`. A `cond` on many would run both branches."""
    return jnp.any(flags)


any_in_batch.def_vmap(lambda size, is_batched, flags: (any_in_batch(flags), False))
