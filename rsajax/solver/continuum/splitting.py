"""What one deposition does to an interval y: its rate, its gain, and its two children.

All three are integrals of the kernel over the landing place x:

    ψ(y) = ∫ A(x) B(y − x) dx                 the rate at which y splits,
    Λ(y) = ∫ A(x) B(y − x) g(x, y) dx         where g is the length that a landing newly covers,
    K(y, j) = 2 ∫ A(x) B(y − x) ℓⱼ(x) dx      where ℓⱼ is the Lagrange polynomial of node j.

They are taken by a Gauss rule on each of the `cells`, where the integrand is smooth.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from rsajax.models.base import LOG_ZERO
from rsajax.models.interface import is_stepped
from rsajax.solver.continuum.cells import Cells, Overlay, cells, overlay
from rsajax.solver.continuum.system import System
from rsajax.solver.numerics.compiler import any_in_batch, unfused
from rsajax.solver.numerics.polynomials import (
    ORDER,
    POWERS_TO_LAGRANGE,
    gauss,
    position_in_panel,
    powers,
)

# Beyond the first count of cells, rows are taken in batches of the second, which fit the cache.
_MOST_CELLS, _BATCH_CELLS = 60_000, 8_000
# Rows are skipped in batches of about this many cells; smaller ones cost more than they save.
_SKIPPED_CELLS = 700
# Nodes a cell for the rates that only place the grid.
_ROUGH_ORDER = 4


class Rates(NamedTuple):
    """ψ and Λ, both over exp(`shift`): they span hundreds of decades, so each y has its scale."""

    shift: Float[Array, " row"]
    split: Float[Array, " row"]
    gain: Float[Array, " row"]


class Landings(NamedTuple):
    """A quadrature of the kernel: ∫ A(x) B(y − x) f(x) dx = exp(shift) Σ rate · f(x)."""

    cells: Cells
    x: Float[Array, "point cell row"]
    rate: Float[Array, "point cell row"]
    shift: Float[Array, " row"]

    def integral(self, f: Array | None = None) -> Float[Array, " row"]:
        return jnp.sum(self.rate if f is None else self.rate * f, axis=(0, 1))


def rate_overlay(system: System) -> Overlay:
    """A symmetric kernel is integrated up to y/2 only."""
    return overlay(system.left, system.right, half=system.is_symmetric)


def rates(system: System, layers: Overlay, y: Float[Array, " row"], order: int = ORDER) -> Rates:
    """`layers` is the system's `rate_overlay`."""

    def uncovered(length: Array) -> Array:
        excess = length - system.footprint
        return jnp.where(excess > 0, excess, 0.0)

    def integrate(y: Array) -> Rates:
        landings = landings_in(system, layers, y, min(order, _order(system, degree=1)))
        x = landings.x
        if system.is_symmetric:
            halves, gain = 2, uncovered(y) - uncovered(x) - uncovered(y - x)
        else:  # the particle takes what the two gaps leave, and those are alike on average
            halves, gain = 1, y - 2 * x
        return Rates(landings.shift, halves * landings.integral(), halves * landings.integral(gain))

    return by_batches(integrate, layers, y)


def first_landing(system: System, layers: Overlay, y: Float[Array, " row"]) -> tuple[Array, Array]:
    """log ψ, and the mean of x/y; only good enough to place a grid, and with no derivative."""

    def integrate(y: Array) -> tuple[Array, Array]:
        landings = landings_in(system, layers, y, min(_ROUGH_ORDER, _order(system, degree=1)))
        total = jnp.maximum(landings.integral(), 0) * (2 if system.is_symmetric else 1)
        return landings.shift + jnp.log(total), landings.integral(landings.x) / (total * y + 1e-300)

    log_rate, place = by_batches(integrate, layers, y)
    return jnp.maximum(log_rate, LOG_ZERO), place


def children(
    system: System, edges: Float[Array, " panels+1"], y: Float[Array, " row"], rate: Rates
) -> Float[Array, "row node"]:
    """K over exp(shift): the rate at which y hands children to each node of the grid.

    Lagrange weights reproduce every polynomial on the child's panel, so they conserve its number
    and its length. Children below the grid change nothing any more, and are dropped.
    """
    # The grid's edges end cells too, as the Lagrange polynomials jump there.
    left, edges_passed = system.left.insert(edges)
    layers = overlay(left, system.right)

    def handed(y: Array) -> tuple[Array, Array]:
        landings = landings_in(system, layers, y, _order(system, degree=ORDER - 1))
        panel = edges_passed[landings.cells.left] - 1
        moments = _moments(edges, panel, landings.x, landings.rate)
        return _shares(edges, panel, moments), moments[0].sum(axis=0)

    # Most panels crowd at the front, where an interval is too short to have a child on the grid.
    is_parent = y >= edges[0] + system.right.edges[0]
    matrix, total = where_wanted(handed, layers, y, is_parent)
    # Normalise by this quadrature's own total, so that a split makes exactly two children.
    scale = jnp.where(total > 0, rate.split / jnp.where(total > 0, total, 1.0), 1.0)
    return 2 * scale[:, None] * matrix


def to_nodes(
    edges: Float[Array, " panels+1"],
    panel: Int[Array, "cell row"],
    x: Float[Array, "point cell row"],
    mass: Float[Array, "point cell row"],
) -> Float[Array, "row node"]:
    """Σ mass · ℓⱼ(x) for each node j of the cell's `panel`, if that is on the grid.

    Powers of the position are cheaper than Lagrange polynomials, so the masses' moments are
    summed on each panel first, and turned into the nodes' shares once.
    """
    return _shares(edges, panel, _moments(edges, panel, x, mass))


def _moments(edges: Array, panel: Array, x: Array, mass: Array) -> Float[Array, "order cell row"]:
    position = position_in_panel(edges, panel, x)
    position, flat_mass = (unfused(part.reshape(len(part), -1)) for part in (position, mass))
    return unfused(jnp.sum(powers(position) * flat_mass, axis=1)).reshape(ORDER, *mass.shape[1:])


def _shares(edges: Array, panel: Array, moments: Array) -> Float[Array, "row node"]:
    panels, rows = edges.size - 1, moments.shape[-1]
    moments = jnp.where((panel >= 0) & (panel < panels), moments, 0.0)
    by_panel = jnp.zeros((rows, panels, ORDER))
    by_panel = by_panel.at[jnp.arange(rows), jnp.clip(panel, 0, panels - 1)].add(
        jnp.moveaxis(moments, 0, -1)
    )
    return (by_panel @ POWERS_TO_LAGRANGE).reshape(rows, -1)


def landings_in(system: System, layers: Overlay, y: Array, order: int) -> Landings:
    where = cells(layers, y)
    shape = (order, *where.start.shape)

    def flat(values: Array) -> Array:
        """Cells and rows share one axis in here, as XLA vectorises only a loop that is long."""
        return unfused(jnp.broadcast_to(values, where.start.shape).ravel())

    nodes, weights = (column[:, None] for column in gauss(order))
    width = flat(where.width)
    x = unfused(where.start.ravel() + nodes * width)
    piece = layers.left.piece_of_cell(where.left, system.model)
    rest_piece = layers.right.piece_of_cell(where.right, system.model)
    exponent, factor = system.kernel(x, piece.ravel(), flat(y) - x, rest_piece.ravel())
    exponent = unfused(jnp.broadcast_to(exponent, x.shape))
    # A row's scale is its largest term. Any scale gives the same ψ, so it needs no derivative.
    shift = jnp.max(jax.lax.stop_gradient(exponent).reshape(shape), axis=(0, 1))
    shift = jnp.maximum(shift, LOG_ZERO / 2)  # where every term is log 0, the rate must be 0
    rate = unfused(weights * width * factor * jnp.exp(exponent - flat(shift)))
    return Landings(where, x.reshape(shape), rate.reshape(shape), shift)


def _order(system: System, degree: int) -> int:
    """The nodes that a cell needs to integrate the kernel times a polynomial of `degree`."""
    return degree // 2 + 1 if is_stepped(system.model) else ORDER


def by_batches(function: Callable[[Array], Any], layers: Overlay, y: Array) -> Any:
    """`function(y)`, a few rows at a time if a model has so many marks that memory counts."""
    cell_count = len(layers.thresholds)
    if y.size * cell_count <= _MOST_CELLS:
        return function(y)
    return _mapped(function, max(_BATCH_CELLS // cell_count, ORDER), y)


def where_wanted(
    function: Callable[[Array], Any], layers: Overlay, y: Array, wanted: Bool[Array, " row"]
) -> Any:
    """`function(y)` in small batches of rows, with zeros for a batch of which none is wanted."""

    def zeros(y: Array) -> Any:
        return jax.tree.map(jnp.zeros_like, jax.eval_shape(function, y))

    def if_wanted(y: Array, wanted: Array) -> Any:
        return jax.lax.cond(any_in_batch(wanted), function, zeros, y)

    rows = ORDER * max(_SKIPPED_CELLS // (ORDER * len(layers.thresholds)), 1)
    return _mapped(if_wanted, rows, y, wanted)


def _mapped(function: Callable[..., Any], rows: int, *columns: Array) -> Any:
    """`function(*columns)`, this many rows at a time. A backward pass computes each batch again."""
    count = columns[0].size
    batches = [jnp.pad(column, (0, -count % rows), "edge").reshape(-1, rows) for column in columns]
    results = jax.lax.map(lambda batch: jax.checkpoint(function)(*batch), batches)
    return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[:count], results)
