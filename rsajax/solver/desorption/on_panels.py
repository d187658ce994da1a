"""The closure's network in the continuum: Gauss nodes on adapted panels, from the core to X.

A node z stands for parents of exactly that length. Its landings and its merges are both integrals
over the shorter part x, from the core to z/2, and both hand x and z − x to the nodes of their
panels by Lagrange weights. So every event conserves length exactly, and the slow approach to
equilibrium is not swamped by what the many fast events would lose.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rsajax.models import Process
from rsajax.models.interface import marks_of, may_attract
from rsajax.solver import equilibrium
from rsajax.solver.continuum.cells import cells, overlay
from rsajax.solver.continuum.counts import counts
from rsajax.solver.continuum.grid import Assessment, Assessor, grids
from rsajax.solver.continuum.growth import growth_of
from rsajax.solver.continuum.kinks import find_kinks
from rsajax.solver.continuum.marks import Kinks, joined
from rsajax.solver.continuum.mesh import Mesh
from rsajax.solver.continuum.splitting import (
    by_batches,
    first_landing,
    landings_in,
    rate_overlay,
    to_nodes,
)
from rsajax.solver.continuum.system import System, build_system
from rsajax.solver.desorption.closure import Network
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.numerics.polynomials import (
    ORDER,
    POWERS_TO_LAGRANGE,
    gauss,
    panel_nodes,
    panel_weights,
    position_in_panel,
    powers,
)

# Panels beyond those of the irreversible line, for the longer range and the many fronts.
_MORE_PANELS = 20
# The front passes through the grid until desorption stops it, at about this many times 1/k. The
# grid is judged on the fronts at this many times up to then.
_FRONT_STOPS, _FRONTS = 10.0, 12
# Weights of the judge's channels relative to a front, and the roots that bring out small values.
_PEAK_WEIGHT, _CHILD_WEIGHT = 0.1, 0.03
_GAS_WEIGHTS = {1: 1.0, 4: 0.3}
# The error that a jump of p causes within a panel, and the weight of the density's lesser kinks.
_MARK_ERROR, _FINE_WEIGHT = 0.1, 0.03


class Pairs(NamedTuple):
    """A quadrature of the pairs x + y = z, on cells in which both stay within one panel."""

    parent: Int[np.ndarray, " cell"]  # the node z
    weight: Float[Array, "point cell"]
    panel: Int[Array, "side cell"]  # of x, and of y
    basis: Float[Array, "side point order cell"]  # that panel's Lagrange polynomials


def network(
    process: Process,
    gas: equilibrium.Gas,
    horizon: Array,
    size: Array | None,
    reaches: int,
    resolution: float,
) -> tuple[Network, Float[Array, " panels+1"]]:
    """The network for all times up to the `horizon`, and its panels' edges."""
    k, wanted = frozen(process.desorption), counts(process.model, resolution)
    # Before one attempt a reach, there is no front to resolve.
    latest = jnp.maximum(jnp.minimum(horizon, _FRONT_STOPS / k), 1 / marks_of(process.model)[-1])
    latest = frozen(latest)
    system = build_system(process.model, latest, size, wanted, every_scale=True)
    core, end = marks_of(process.model)[0], reaches * system.tail_start / 2
    assess = _assessor(*frozen((process, system, gas, latest)))
    panels = wanted.panels + math.ceil(_MORE_PANELS * resolution)
    kinks = _kinks(system, core, k * latest)
    if may_attract(process.model):
        kinks = joined(kinks, _kinks_of_growth(system, end, reaches))
    (edges,) = grids(core, end, [panels], kinks, assess, from_zero=False)

    x, width = panel_nodes(edges).ravel(), panel_weights(edges)
    omega = jnp.exp(equilibrium.log_weight_at(process, x))
    inverse_width = jnp.where(width > 0, 1 / jnp.where(width > 0, width, 1.0), 0.0)
    pairs = _pairs(edges, x, omega * width)
    children = _children(system, edges, x)
    partners = _beyond(edges, end - x)
    return Network(
        x=x,
        width=width,
        omega=omega,
        start=core,
        end=end,
        tail_rate=end - 2 * system.effective_size,
        splitting=children.T - jnp.diag(children.sum(axis=1) / 2),
        merging=lambda m: _merging(pairs, m * inverse_width),
        merging_jacobian=lambda m: _merging_jacobian(pairs, m * inverse_width) * inverse_width,
        long_partners=lambda values: partners @ values,
        is_lattice=False,
    ), edges


def interpolated(edges: Array, m: Float[Array, " node"], x: Float[Array, " x"]) -> Array:
    """p(x), from the numbers m at the nodes."""
    panel = jnp.searchsorted(edges[1:-1], x, "right", method="compare_all")
    width = jnp.diff(edges)[panel]
    values = m.reshape(-1, ORDER)[panel] / gauss(ORDER)[1]
    return jnp.sum(_basis(edges, panel, x) * values.T, axis=0) / jnp.where(width > 0, width, 1.0)


def _kinks(system: System, core: Array, turnovers: Array) -> Kinks:
    """Those of the coverage, the jumps of p itself, and as particles leave the density's too."""
    marks, fine = system.marks, find_kinks(system, core, every_scale=True)
    return joined(
        find_kinks(system, core, every_scale=False),
        Kinks(marks.places, _MARK_ERROR * marks.strengths),
        Kinks(system.corner[None], jnp.ones(1)),
        Kinks(fine.places, _FINE_WEIGHT * jnp.minimum(turnovers, 1) * fine.strengths),
    )


def _kinks_of_growth(system: System, end: Array, reaches: int) -> Kinks:
    """A well's steps, and the corners in what the tail drops, which it makes as sharp."""
    growth = growth_of(system)
    corners = system.marks.mirrored(end).scaled(growth.rate / (growth.rate + end))
    return joined(growth.steps(system.least_splittable, reaches), corners)


def _assessor(process: Process, system: System, gas: equilibrium.Gas, latest: Array) -> Assessor:
    marks, layers = marks_of(process.model), rate_overlay(system)
    core, reach = marks[0], marks[-1]
    log_times = np.linspace(0, 1, _FRONTS) * jnp.log(latest * reach) - jnp.log(reach)
    # How much of the line has left and come back: only that feels p point by point.
    turnover = -jnp.expm1(-process.desorption * latest)

    def assess(y: Array) -> Assessment:
        # A parent feels its children's fronts most sharply where the sibling is at the reach.
        log_rate, _ = first_landing(system, layers, jnp.append(y, jnp.maximum(y - reach, 0)))
        own, children = log_rate.reshape(2, 1, -1) + log_times[:, None]
        at_rest = equilibrium.density(process, gas, y) * y / gas.number_density
        shapes = [turnover * w * at_rest ** (1 / root) for root, w in _GAS_WEIGHTS.items()]
        omega = jnp.exp(jnp.minimum(equilibrium.log_weight_at(process, y), 0))
        # The children of the front make logarithmic peaks above the core and above the reach.
        peaks = [
            _PEAK_WEIGHT * omega * jnp.log(jnp.maximum(y - mark, 0) + 1 / latest) * (y > mark)
            for mark in (core, reach)
        ]
        # Short intervals matter only where something can have landed by now.
        active = jnp.minimum(omega * y * latest, 1)
        inherited = _CHILD_WEIGHT * jnp.exp(-jnp.exp(children))
        landed = jnp.stack([*inherited, omega, *(turnover * peak for peak in peaks)])
        is_live = jnp.maximum(active, turnover * at_rest)
        all_shapes = jnp.vstack([*shapes, jnp.sqrt(active) * landed])
        return Assessment(own, all_shapes, log_rate[None, : y.size], activity=is_live[None])

    return assess


def _children(system: System, edges: Array, z: Array) -> Float[Array, "parent node"]:
    """The rate at which each parent hands children to each node."""
    mesh, edges_passed = system.left.insert(edges)
    layers = overlay(mesh, mesh, half=True)

    def handed(z: Array) -> Array:
        where, x, rate, shift = landings_in(system, layers, z, ORDER)
        shorter = to_nodes(edges, edges_passed[where.left] - 1, x, rate)
        longer = to_nodes(edges, edges_passed[where.right] - 1, z - x, rate)
        return 2 * jnp.exp(shift)[:, None] * (shorter + longer)

    return by_batches(handed, layers, z)


def _basis(edges: Array, panel: Array, x: Array) -> Float[Array, "order ..."]:
    return jnp.tensordot(POWERS_TO_LAGRANGE.T, powers(position_in_panel(edges, panel, x)), 1)


def _pairs(edges: Array, z: Array, parent_weight: Array) -> Pairs:
    grid = Mesh(edges, jnp.zeros(edges.size + 1, int))
    where = cells(overlay(grid, grid, half=True), z)
    # A parent in panel j has at most j + 1 cells above the core, and they come last.
    cell, parent = np.nonzero(np.arange(edges.size)[::-1, None] <= np.arange(z.size) // ORDER)
    start, width, left, right = (part[cell, parent] for part in where)
    nodes, weights = (column[:, None] for column in gauss(ORDER))
    x, panel = start + nodes * width, jnp.maximum(jnp.stack([left, right]) - 1, 0)
    basis = _basis(edges, panel[:, None], jnp.stack([x, z[parent] - x])).transpose(1, 2, 0, 3)
    # Either of the two may be the left one.
    weight = jnp.where(left > 0, 2 * weights * width * parent_weight[parent], 0.0)
    return Pairs(parent, weight, jnp.minimum(panel, edges.size - 2), basis)


def _at_points(pairs: Pairs, p: Array) -> Float[Array, "side point cell"]:
    return jnp.sum(pairs.basis * p.reshape(-1, ORDER)[pairs.panel].mT[:, None], axis=2)


def _merging(pairs: Pairs, p: Array) -> Array:
    one, other = _at_points(pairs, p)
    merges = pairs.weight * one * other
    lost = jnp.sum(pairs.basis * merges[:, None], axis=1).mT
    by_panel = jnp.zeros((p.size // ORDER, ORDER)).at[pairs.panel].add(-lost)
    return by_panel.ravel().at[pairs.parent].add(merges.sum(axis=0))


def _merging_jacobian(pairs: Pairs, p: Array) -> Float[Array, "node node"]:
    panels = p.size // ORDER
    # How the merges at each point change with p at the nodes of either side.
    change = pairs.basis * (pairs.weight * _at_points(pairs, p)[::-1])[:, :, None]
    gained = jnp.zeros((p.size, panels, ORDER)).at[pairs.parent, pairs.panel].add(change.sum(1).mT)
    blocks = jnp.einsum("sqic,tqjc->stcij", pairs.basis, change)
    lost = jnp.zeros((panels, panels, ORDER, ORDER))
    lost = lost.at[pairs.panel[:, None], pairs.panel].add(blocks)
    return gained.reshape(p.size, -1) - lost.swapaxes(1, 2).reshape(p.size, -1)


def _beyond(edges: Array, start: Float[Array, " x"]) -> Float[Array, "x node"]:
    """The share of each node's m that lies above each `start`."""
    start = jnp.where(start < edges[0], edges[0], start)
    panel = jnp.searchsorted(edges[1:-1], start, "right", method="compare_all")
    nodes, weights = gauss(ORDER)
    rest = 1 - position_in_panel(edges, panel, start)
    basis = jnp.tensordot(POWERS_TO_LAGRANGE.T, powers(1 - rest[:, None] * nodes), 1)
    partial = (basis @ weights * rest).T / weights
    above = (jnp.arange(edges.size - 1) - panel[:, None])[..., None]
    return jnp.where(above == 0, partial[:, None], above > 0).reshape(start.size, -1)
