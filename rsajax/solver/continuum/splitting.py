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
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from rsajax import _devices
from rsajax.models.base import LOG_ZERO, Weight
from rsajax.models.interface import is_product, is_stepped
from rsajax.solver.continuum.cells import Cells, Overlay, cells, overlay
from rsajax.solver.continuum.system import System
from rsajax.solver.continuum.tables import tabulate
from rsajax.solver.continuum.weights import weight
from rsajax.solver.numerics.compiler import any_in_batch, at, frozen, scan, unfused
from rsajax.solver.numerics.polynomials import (
    ORDER,
    POWERS_TO_LAGRANGE,
    gauss,
    position_in_panel,
    powers,
)

# Beyond this many cells, a CPU takes the rows in batches.
_MOST_CELLS = 60_000
# So many fit its cache.
_BATCH_CELLS = 8_000
# An accelerator's batch, whose gradient takes some hundred MB.
_ACCELERATOR_CELLS = 200_000
# Rows are skipped in batches of about this many cells; smaller ones cost more than they save.
_SKIPPED_CELLS = 700
# Nodes a cell for the rates that only place the grid.
_ROUGH_ORDER = 3
# Tells y − x from x, along the first axis of `distances`.
_IS_RIGHT = np.array([False, True])[:, None, None, None]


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


class Grid(NamedTuple):
    """Panels, whose edges end cells too, as the Lagrange polynomials jump there."""

    edges: Float[Array, " panels+1"]
    layers: Overlay
    panel: Int[Array, " cell"]  # of each cell of A's mesh; it may lie off the grid


def rate_overlay(system: System) -> Overlay:
    """A symmetric kernel is integrated up to y/2 only."""
    return _tabulated(system, overlay(system.left, system.right, half=system.is_symmetric))


def grid_on(system: System, edges: Float[Array, " panels+1"]) -> Grid:
    left, edges_passed = system.left.insert(edges)
    return Grid(edges, _tabulated(system, overlay(left, system.right)), edges_passed - 1)


def _tabulated(system: System, layers: Overlay) -> Overlay:
    return layers._replace(table=tabulate(system.model, [layers.left, layers.right]))


def rates(system: System, layers: Overlay, y: Float[Array, " row"]) -> Rates:
    """`layers` is the system's `rate_overlay`."""

    def uncovered(length: Array) -> Array:
        excess = length - system.footprint
        return jnp.where(excess > 0, excess, 0.0)

    def integrate(y: Array) -> Rates:
        landings = landings_in(system, layers, y, _order(system, degree=1))
        x = landings.x
        if system.is_symmetric:
            halves, gain = 2, uncovered(y) - uncovered(x) - uncovered(y - x)
        else:  # the particle takes what the two gaps leave, and those are alike on average
            halves, gain = 1, y - 2 * x
        return Rates(landings.shift, halves * landings.integral(), halves * landings.integral(gain))

    return by_batches(integrate, layers, y)


def first_landing(
    system: System, layers: Overlay, y: Float[Array, " row"], order: int = _ROUGH_ORDER
) -> tuple[Array, Array]:
    """log ψ, and the mean of x/y; only good enough to place a grid, and with no derivative."""

    def integrate(y: Array) -> tuple[Array, Array]:
        landings = landings_in(system, layers, y, min(order, _order(system, degree=1)))
        total = jnp.maximum(landings.integral(), 0) * (2 if system.is_symmetric else 1)
        return landings.shift + jnp.log(total), landings.integral(landings.x) / (total * y + 1e-300)

    log_rate, place = by_batches(integrate, layers, y)
    return jnp.maximum(log_rate, LOG_ZERO), place


def children(
    system: System, grid: Grid, y: Float[Array, " row"], rate: Rates
) -> Float[Array, "row node"]:
    """K over exp(shift): the rate at which y hands children to each node of the grid.

    Lagrange weights reproduce every polynomial on the child's panel, so they conserve its number
    and its length. Children below the grid change nothing any more, and are dropped.
    """

    def handed(y: Array, split: Array) -> Array:
        landings = landings_in(system, grid.layers, y, _order(system, degree=ORDER - 1))
        # Normalise by this quadrature's own total, so that a split makes exactly two children.
        total = landings.integral()
        scale = 2 * jnp.where(total > 0, split / jnp.where(total > 0, total, 1.0), 1.0)
        panel = at(grid.panel, landings.cells.left)
        return to_nodes(grid.edges, panel, landings.x, scale * landings.rate)

    # For steps, and on an accelerator, a row costs less than the loop that would skip it.
    if is_stepped(system.model) or not _devices.is_cpu():
        return by_batches(handed, grid.layers, y, rate.split)
    # Most panels crowd at the front, where an interval is too short to have a child on the grid.
    is_parent = y >= grid.edges[0] + system.right.edges[0]
    return _where_wanted(handed, grid.layers, is_parent, y, rate.split)


def to_nodes(
    edges: Float[Array, " panels+1"],
    panel: Int[Array, "cell row"],
    x: Float[Array, "point cell row"],
    mass: Float[Array, "point cell row"],
) -> Float[Array, "row node"]:
    """Σ mass · ℓⱼ(x) for each node j of the cell's `panel`, if that is on the grid.

    Powers of the position are cheaper than Lagrange polynomials, so the masses' moments are
    summed on each cell first, and turned into the nodes' shares once.
    """
    position = position_in_panel(edges, panel, x)
    position, flat_mass = (unfused(part.reshape(len(part), -1)) for part in (position, mass))
    shares = jnp.sum(powers(position) * flat_mass, axis=1).T @ POWERS_TO_LAGRANGE
    panels, rows = edges.size - 1, panel.shape[1]
    slot = jnp.where((panel >= 0) & (panel < panels), np.arange(rows) * panels + panel, -1)
    return jax.ops.segment_sum(shares, slot.ravel(), rows * panels).reshape(rows, -1)


def landings_in(system: System, layers: Overlay, y: Array, order: int) -> Landings:
    where = cells(layers, y)
    sides = distances(where, y, order)
    if layers.table is None and not (system.is_symmetric and is_product(system.model)):
        pieces = at(layers.left.piece, where.left), at(layers.right.piece, where.right)
        exponent, factor = system.kernel(sides[0], pieces[0], sides[1], pieces[1])
    else:
        exponent, factor = side_weights(system, layers, where, sides)
        exponent = jnp.add(*unfused(exponent))
        factor = factor if isinstance(factor, float) else factor[0] * factor[1]
    exponent = unfused(exponent.reshape(-1, *where.start.shape))
    # A row's scale is its largest term. Any scale gives the same ψ, so it needs no derivative.
    # Where every term is log 0, the rate must be 0.
    shift = jnp.max(frozen(exponent), axis=(0, 1), initial=LOG_ZERO / 2)
    rate = gauss(order)[1][:, None, None] * where.width * (factor * jnp.exp(exponent - shift))
    return Landings(where, sides[0], unfused(rate), shift)


def distances(where: Cells, y: Array, order: int) -> Float[Array, "side point cell row"]:
    """x and y − x at the Gauss nodes of each cell."""
    x = where.start + gauss(order)[0][:, None, None] * where.width
    return unfused(jnp.where(_IS_RIGHT, y - x, x))


def side_weights(system: System, layers: Overlay, where: Cells, sides: Array) -> Weight:
    """A(x) and B(y − x) at the `distances`, from one evaluation of the model."""
    cell = jnp.where(_IS_RIGHT, where.right + layers.left.piece.size, where.left)
    if layers.table is not None:
        return layers.table.weight(sides, cell)
    pieces = jnp.concatenate([layers.left.piece, layers.right.piece])
    return weight(system.model, sides, at(pieces, cell))


def _order(system: System, degree: int) -> int:
    """The nodes that a cell needs to integrate the kernel times a polynomial of `degree`."""
    return degree // 2 + 1 if is_stepped(system.model) else ORDER


def by_batches(function: Callable[..., Any], layers: Overlay, *columns: Array) -> Any:
    """`function(*columns)`, a few rows at a time if they have so many cells that memory counts."""
    most, batch = (_MOST_CELLS, _BATCH_CELLS) if _devices.is_cpu() else (_ACCELERATOR_CELLS,) * 2
    cell_count = len(layers.thresholds)
    if columns[0].size * cell_count <= most:
        return function(*columns)
    return _mapped(function, max(batch // cell_count, ORDER), *columns)


def _where_wanted(
    function: Callable[..., Array], layers: Overlay, wanted: Bool[Array, " row"], *columns: Array
) -> Array:
    """`function(*columns)` in small batches of rows, with zeros for a batch that is not wanted."""

    def zeros(*columns: Array) -> Array:
        return jnp.zeros_like(jax.eval_shape(function, *columns))

    def if_wanted(wanted: Array, *columns: Array) -> Array:
        return jax.lax.cond(any_in_batch(wanted), function, zeros, *columns)

    rows = ORDER * max(_SKIPPED_CELLS // (ORDER * len(layers.thresholds)), 1)
    return _mapped(if_wanted, rows, wanted, *columns)


def _mapped(function: Callable[..., Any], rows: int, *columns: Array) -> Any:
    """`function(*columns)`, this many rows at a time. A backward pass computes each batch again."""
    count = columns[0].size
    batches = [jnp.pad(column, (0, -count % rows), "edge").reshape(-1, rows) for column in columns]
    _, results = scan(lambda _, batch: (None, jax.checkpoint(function)(*batch)), None, batches)
    return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[:count], results)
