"""Models of one class and shape as one pytree, so that a compiled loop can run through them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from rsajax import _checks


class Stacks(NamedTuple):
    """Model i is row `row[i]` of the stack `kinds[kind[i]]`."""

    kinds: tuple[Any, ...]
    kind: np.ndarray
    row: np.ndarray

    def each(self, function: Callable[..., Any], *by_model: Any) -> "Stacks":
        """`function(model, *arguments)` for all models at once, in stacks like these."""
        mapped = eqx.filter_vmap(function)
        results = (
            mapped(stack, *(values[self.kind == index] for values in by_model))
            for index, stack in enumerate(self.kinds)
        )
        return self._replace(kinds=tuple(results))

    def joined(self) -> Any:
        """Stacks of one shape as one stack, in the models' own order."""
        if len(self.kinds) == 1:
            return self.kinds[0]
        order = np.argsort(np.argsort(self.kind, kind="stable"))
        return jax.tree.map(lambda *parts: jnp.concatenate(parts)[order], *self.kinds)

    def at(self, index: Any, function: Callable[[Any], Any]) -> Any:
        """`function` of one model, whose `index` may be traced. It is compiled once a kind."""
        row = jnp.asarray(self.row)[index]
        branches = [lambda stack=stack: function(row_of(stack, row)) for stack in self.kinds]
        return jax.lax.switch(jnp.asarray(self.kind)[index], branches)


def stacked(models: Sequence[Any]) -> Stacks:
    groups: dict[Any, list[Any]] = {}
    kind, row = [], []
    for model in models:
        leaves, structure = jax.tree.flatten(model)
        # A user's class may hold things that are no arrays. Those must be the very same.
        key = structure, tuple(leaf.shape if eqx.is_array(leaf) else id(leaf) for leaf in leaves)
        group = groups.setdefault(key, [])
        kind.append(list(groups).index(key))
        row.append(len(group))
        group.append(model)
    kinds = tuple(jax.tree.map(_stack, *group) for group in groups.values())
    return Stacks(kinds, np.array(kind), np.array(row))


def _stack(*leaves: Any) -> Any:
    if not eqx.is_array(leaves[0]):
        return leaves[0]
    return jnp.stack(leaves) if _checks.is_traced(leaves) else np.stack(leaves)


def row_of(stack: Any, row: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[row] if eqx.is_array(leaf) else leaf, stack)
