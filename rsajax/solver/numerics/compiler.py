"""Small tools for JAX and its compiler. Only `at` and `frozen` matter to the mathematics."""

import contextlib
from collections.abc import Callable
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


def inlined(is_wanted: bool) -> contextlib.AbstractContextManager[Any]:
    """Within it, tracing takes 40% less time, and a long loop must be this module's `scan`.

    Each operator and function of `jax.numpy` is a `jit` of its own, which is traced anew for every
    shape. Here they are plain calls within the trace around them. JAX's loops would be unrolled
    too, so this is not for a user's code.
    """
    return jax.disable_jit() if is_wanted else contextlib.nullcontext()


def scan(step: Callable[[Any, Any], Any], start: Any, steps: Any = None, **options: Any) -> Any:
    """`jax.lax.scan`, which stays a loop within `inlined`."""
    is_inlined = jax.config.values["jax_disable_jit"]

    def body(carried: Any, one: Any) -> Any:
        with inlined(is_inlined):
            return step(carried, one)

    with jax.disable_jit(False):
        return jax.lax.scan(body, start, steps, **options)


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
