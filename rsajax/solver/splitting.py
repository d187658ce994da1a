"""What one deposition does to an interval y: its rate, its gain, and its two children.

All are integrals over the landing place x of A(x) B(y − x). They are taken on cells that
end wherever either factor has an edge, so every cell's integrand is smooth.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rsajax.models.fractions import fraction
from rsajax.solver.fusion import stored
from rsajax.solver.polynomials import ORDER, POWERS_TO_LAGRANGE, gauss, powers
from rsajax.solver.system import LOG_ZERO, Mesh, System

# Up to this many edges, comparing with all of them is faster than a binary search.
_FEW_EDGES = 48
# Beyond the first count of cells, rows are taken in batches of the second, which fit the cache.
_MOST_CELLS, _BATCH_CELLS = 60_000, 8_000


class Overlay(NamedTuple):
    """The meshes of x and of y − x, ready to be laid over each other for any y.

    Counting from below, `thresholds[k, i] <= y` says that x's edge i is among the first k
    edges of the two. That merges them with no sort, and keeps coinciding edges in order.
    """

    left: Mesh
    right: Mesh
    thresholds: Float[Array, "cells+2 left"]


class Cells(NamedTuple):
    start: Float[Array, "cell row"]
    width: Float[Array, "cell row"]
    left: Int[Array, "cell row"]  # the cell's index in each of the two meshes
    right: Int[Array, "cell row"]


class Rates(NamedTuple):
    """ψ(y) and the rate Λ(y) at which y's covered length grows, both over exp(`shift`)."""

    shift: Float[Array, " row"]
    split: Float[Array, " row"]
    gain: Float[Array, " row"]


def overlay(left: Mesh, right: Mesh, *, half: bool = False) -> Overlay:
    """With `half`, the two meshes are one, and the cells stop at y/2."""
    count = left.edges.size + (0 if half else right.edges.size)
    partner = right.edges.size - jnp.arange(count + 1)[:, None] + jnp.arange(left.edges.size)
    padded = jnp.hstack([-jnp.inf, right.edges, jnp.inf])
    thresholds = left.edges + padded[jnp.clip(partner + 1, 0, padded.size - 1)]
    return Overlay(left, right, jax.lax.stop_gradient(thresholds))


def cells(layers: Overlay, y: Float[Array, " row"]) -> Cells:
    left, right, thresholds = layers
    method = "compare_all" if left.edges.size <= _FEW_EDGES else "scan"
    passed = jax.vmap(lambda row: jnp.searchsorted(row, y, "right", method=method))(thresholds)
    ahead = passed + (right.edges.size - np.arange(len(thresholds))[:, None])
    ends = jnp.where(
        passed[1:] > passed[:-1],
        left.edges.at[passed[:-1]].get(mode="clip"),
        y - right.edges.at[ahead[1:]].get(mode="clip"),
    )
    if len(ends) == left.edges.size:
        ends = jnp.vstack([ends, y / 2])
    ends = stored(ends)
    return Cells(ends[:-1], jnp.diff(ends, axis=0), passed[1 : len(ends)], ahead[1 : len(ends)])


def _landings(
    system: System, layers: Overlay, y: Array, order: int
) -> tuple[Cells, Array, Array, Array]:
    """The cells, their nodes x, and the rate of landing at each node over exp(shift)."""
    where = cells(layers, y)
    shape = (order, *where.start.shape)

    def by_cell(values: Array) -> Array:
        # Cells and rows share one axis, as XLA vectorises only a loop that is long.
        return stored(jnp.broadcast_to(values, shape[1:]).ravel())

    nodes, weights = (column[:, None] for column in gauss(order))
    width = by_cell(where.width)
    x = stored(where.start.ravel() + nodes * width)
    left = system.left_weight(x, layers.left.piece[where.left].ravel())
    right = system.right_weight(by_cell(y) - x, layers.right.piece[where.right].ravel())
    exponent = stored(jnp.broadcast_to(left[0] + right[0], x.shape))
    # ψ spans hundreds of decades, so each row carries its own scale.
    shift = jnp.max(jax.lax.stop_gradient(exponent).reshape(shape), axis=(0, 1))
    shift = jnp.maximum(shift, LOG_ZERO / 2)
    landing = stored(weights * width * left[1] * right[1] * jnp.exp(exponent - by_cell(shift)))
    return where, x.reshape(shape), landing.reshape(shape), shift


def _order(system: System, degree: int) -> int:
    """The nodes that a cell needs to integrate the kernel times a polynomial of `degree`."""
    return degree // 2 + 1 if system.model._is_stepped else ORDER


def rate_overlay(system: System) -> Overlay:
    return overlay(system.left, system.right, half=system.is_symmetric)


def rates(system: System, layers: Overlay, y: Float[Array, " row"], order: int = ORDER) -> Rates:
    """`layers` is the system's `rate_overlay`."""

    def uncovered(length: Array) -> Array:
        excess = length - system.footprint
        return jnp.where(excess > 0, excess, 0.0)

    def integrate(y: Array) -> Rates:
        _, x, landing, shift = _landings(system, layers, y, min(order, _order(system, 1)))
        if system.is_symmetric:
            landing, gain = 2 * landing, uncovered(y) - uncovered(x) - uncovered(y - x)
        else:
            gain = y - 2 * x  # the two gaps are alike on average
        return Rates(shift, jnp.sum(landing, axis=(0, 1)), jnp.sum(landing * gain, axis=(0, 1)))

    return _by_batches(integrate, layers, y)


def children(
    system: System, edges: Float[Array, " panels+1"], y: Float[Array, " row"], rate: Rates
) -> Float[Array, "row node"]:
    """The rate, over exp(shift), at which y hands children to each node of the grid.

    A child goes to the nodes of its panel by Lagrange weights, which conserves its length.
    Children below the grid change nothing any more, and are dropped.
    """
    left, passed = system.left.insert(edges)
    layers = overlay(left, system.right)

    # Kept for the backward pass, the terms would cost more to store than to compute again.
    @jax.checkpoint
    def handed(y: Array) -> tuple[Array, Array]:
        where, x, landing, _ = _landings(system, layers, y, _order(system, ORDER - 1))
        return to_nodes(edges, passed[where.left] - 1, x, landing), jnp.sum(landing, axis=(0, 1))

    matrix, total = _by_batches(handed, layers, y)
    # Normalise by this quadrature's own total, so that a split makes exactly two children.
    scale = jnp.where(total > 0, rate.split / jnp.where(total > 0, total, 1.0), 1.0)
    return 2 * scale[:, None] * matrix


def _by_batches(function: Callable[[Array], Any], layers: Overlay, y: Array) -> Any:
    """`function(y)`, a few rows at a time if a model has so many marks that memory counts."""
    cell_count = len(layers.thresholds)
    if y.size * cell_count <= _MOST_CELLS:
        return function(y)
    rows = max(_BATCH_CELLS // cell_count, ORDER)
    batches = jnp.pad(y, (0, -y.size % rows), "edge").reshape(-1, rows)
    results = jax.lax.map(jax.checkpoint(function), batches)
    return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[: y.size], results)


def to_nodes(
    edges: Float[Array, " panels+1"],
    panel: Int[Array, "cell row"],
    x: Float[Array, "point cell row"],
    mass: Float[Array, "point cell row"],
) -> Float[Array, "row node"]:
    """Hand the masses at x to the nodes of their cell's `panel`, if that is on the grid."""
    panels, rows = edges.size - 1, mass.shape[-1]
    inside = (panel >= 0) & (panel < panels)
    safe = jnp.clip(panel, 0, panels - 1)
    position = stored(jnp.clip(fraction(x, edges[safe], edges[safe + 1]), -0.5, 1.5))
    moments = jnp.sum(powers(position) * stored(jnp.where(inside, mass, 0.0)), axis=1)
    totals = jnp.zeros((rows, panels, ORDER))
    totals = totals.at[jnp.arange(rows), safe].add(jnp.moveaxis(moments, 0, -1))
    return (totals @ POWERS_TO_LAGRANGE).reshape(rows, -1)
