"""Cells on which A(x) B(y − x) is smooth, for many y at once.

A(x) is smooth between the edges lᵢ of its mesh, and B(y − x) between the points y − rⱼ. A *cell*
is a stretch between neighbours of the two lists merged. With edges 1 and 1.4 in both meshes, and
y = 2.6, the lists are (1, 1.4) and (1.2, 1.6), so the cells are 1 to 1.2, 1.2 to 1.4, 1.4 to 1.6.

Sorting each y's list would be the solver's dearest step. But the merge is known in advance. Of
the m points y − rⱼ, the lowest are those of the highest rⱼ. So lᵢ, which has i edges of its own
list below it, is among the first k of the merged list just when at most k − 1 − i of the others
lie below it:

    lᵢ ≤ y − r[m − k + i],      that is,      y ≥ lᵢ + r[m − k + i].

Those thresholds do not depend on y, and rise with i. Counting the ones under y tells how many of
the first k edges are A's, and so which edge comes k-th. Edges that coincide keep their order, so
an empty cell still knows its two pieces, on which the derivative in its ends depends.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rsajax.solver.continuum.mesh import Mesh
from rsajax.solver.continuum.tables import WeightTable
from rsajax.solver.numerics.compiler import at, frozen, unfused

# Up to this many edges, comparing with all of them is faster than a binary search.
_FEW_EDGES = 48


class Overlay(NamedTuple):
    """The meshes of x and of y − x, ready to be laid over each other for any y."""

    left: Mesh
    right: Mesh
    thresholds: Float[Array, "k j"]
    table: WeightTable | None = None  # for both meshes, if looking ω up is cheaper


class Cells(NamedTuple):
    start: Float[Array, "cell row"]  # a row is one y
    width: Float[Array, "cell row"]
    left: Int[Array, "cell row"]  # the cell's index in each of the two meshes
    right: Int[Array, "cell row"]


def overlay(left: Mesh, right: Mesh, *, half: bool = False) -> Overlay:
    """With `half`, the two meshes are one, and the cells stop at y/2."""
    own, other = frozen((left.edges, right.edges))
    # By symmetry, half of the merged edges lie below y/2.
    shape = 1 + own.size + (0 if half else other.size), other.size
    # They are listed by j = m − k + i, as B's mesh is the shorter. Off either end of A's, the
    # comparison always holds or never does.
    k, j = (jax.lax.broadcasted_iota(np.int32, shape, axis) for axis in range(2))
    padded = jnp.concatenate([np.array([-np.inf]), own, np.array([np.inf])])
    return Overlay(left, right, at(padded, j + k + 1 - other.size) + other)


def cells(layers: Overlay, y: Float[Array, " row"]) -> Cells:
    left, right, thresholds, _ = layers
    # After k merged edges, x is in this cell of A's mesh, and y − x in that one of B's.
    if right.edges.size <= _FEW_EDGES:
        in_right = jnp.sum(thresholds[..., None] <= y, axis=1, dtype=np.int32)
    else:
        in_right = jax.vmap(lambda row: jnp.searchsorted(row, y, "right"))(thresholds)
    in_left = in_right + (np.arange(len(thresholds), dtype=np.int32)[:, None] - right.edges.size)
    before, after = in_left[:-1], in_left[1:]
    edges = jnp.where(after > before, at(left.edges, before), y - at(right.edges, in_right[1:]))
    is_half = len(edges) == left.edges.size
    edges = unfused(jnp.concatenate([edges, y[None] / 2]) if is_half else edges)
    bounded = slice(1, len(edges))
    return Cells(edges[:-1], edges[1:] - edges[:-1], in_left[bounded], in_right[bounded])
