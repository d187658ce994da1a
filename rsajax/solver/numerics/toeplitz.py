"""A sibling's weight for every parent and child on an even lattice."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float


def by_parent(values: Any, fill: Any, first: int = 0) -> Float[Array, "parent child"]:
    """The matrix of values[y − x], with `fill` where x > y, and with rows from y = `first` on.

    Each row is the one above, shifted by a place. Cutting a repeated list into rows that are one
    shorter does just that. Unlike indexing, it has a derivative that is a plain sum.
    """
    rows = values.size - first
    falling = jnp.concatenate([values[::-1], jnp.full(rows, fill)])
    shifted = jnp.tile(falling, rows)[: rows * (falling.size - 1)].reshape(rows, -1)
    return shifted[:, rows - 1 :]
