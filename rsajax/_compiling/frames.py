"""A call's arguments, as the arrays that a program takes and the rest, which keys its trace."""

import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax


class Frame(NamedTuple):
    """Arguments without their arrays. It is hashable."""

    tree: Any
    leaves: tuple  # None where an array belongs

    def filled(self, arrays: Any) -> Any:
        given = iter(arrays)
        return self.tree.unflatten(next(given) if leaf is None else leaf for leaf in self.leaves)


def taken_apart(arguments: Any) -> tuple[Frame, list[Any]]:
    leaves, tree = jax.tree.flatten(arguments)
    frame = Frame(tree, tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves))
    return frame, [leaf for leaf in leaves if eqx.is_array(leaf)]


def shapes_of(arrays: list[Any]) -> tuple[jax.ShapeDtypeStruct, ...]:
    return tuple(jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays)


def classes_in(tree: Any) -> Iterator[type]:
    """The class of each node of a pytree's structure."""
    if (node := tree.node_data()) is not None:
        yield node[0]
    for child in tree.children():
        yield from classes_in(child)


def is_ours(kind: type) -> bool:
    """True for a class in rsajax's source. Its `__module__` alone could have come from anywhere."""
    module = kind.__module__
    found = getattr(sys.modules.get(module), kind.__name__, None)
    return found is kind and module.startswith("rsajax.")
