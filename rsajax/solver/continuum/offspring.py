"""The density of the children that the landings on a grid make, at any length x."""

from collections.abc import Callable
from typing import Protocol

import jax.numpy as jnp
from jaxtyping import Array, Float

from rsajax.models.base import LOG_ZERO
from rsajax.models.fractions import fast_log
from rsajax.solver.continuum.cells import cells, overlay
from rsajax.solver.continuum.mesh import Mesh
from rsajax.solver.continuum.splitting import Rates, by_batches, rate_overlay, rates, to_nodes
from rsajax.solver.continuum.system import System
from rsajax.solver.continuum.weights import NEAREST_TO_ZERO
from rsajax.solver.numerics import resolvent
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.numerics.compiler import unfused_both_ways as unfused
from rsajax.solver.numerics.polynomials import (
    ORDER,
    POWERS_TO_LAGRANGE,
    gauss,
    panel_nodes,
    panel_weights,
    position_in_panel,
)

# A cap on log(kernel/ψ). It only meets panels that no deposition has reached, where ψ may be 0.
_LOG_LARGEST_CHANCE = 200.0
# How often `pointwise` makes the depositions anew. A third time gained nothing on random models.
_GENERATIONS = 2


class Parents(Protocol):
    """The fields of an engine's state that tell what has landed on its grid."""

    @property
    def edges(self) -> Float[Array, " panels+1"]: ...
    @property
    def rates(self) -> Rates: ...
    @property
    def depositions(self) -> Float[Array, "node residue"]: ...
    @property
    def source(self) -> Float[Array, "node residue"]: ...


def made_by(system: System, parent: Array, shift: Array, x: Array) -> Array:
    """2 A(x) B(y − x) over exp(`shift`), for one `parent` y; at a jump, the value to the right."""
    rest = parent - x
    rest_piece = system.right.piece[
        jnp.searchsorted(system.right.edges, rest, method="compare_all")
    ]
    exponent, factor = system.kernel(x, system.left.piece_at(x), rest, rest_piece)
    return 2 * factor * jnp.exp(jnp.minimum(exponent - shift, _LOG_LARGEST_CHANCE))


def pointwise(
    system: System, state: Parents, time: Array, followed: float = 1.0
) -> Float[Array, "node residue"]:
    """The depositions, made right at each node and not only in sum.

    `evolve` treats the parents as point masses. Its sums over smooth functions are excellent, but
    the children of a point mass end sharply, and leave a ripple in the nodes' values that p(x)
    would show. Making them anew from the interpolated parents moves the ripple one generation
    back, where it is some 30 times smaller. `followed` is the share of the children that count.
    """
    rate, depositions = state.rates, state.depositions
    scales = resolvent.balance(time, rate.shift, rate.split)
    handed = followed * offspring(system, state.edges, rate, panel_nodes(state.edges).ravel())
    for _ in range(_GENERATIONS):
        made = state.source + panel_weights(state.edges)[:, None] * (handed @ depositions)
        depositions = rate.split[:, None] * resolvent.exposure(scales, rate.split, None, made)
    return depositions


def offspring(system: System, edges: Array, rate: Rates, x: Array) -> Float[Array, "x node"]:
    """The density of children at x for each deposition at a node.

    That is ∫ 2 A(x) B(y − x)/ψ(y) · ℓ(y)/w dy, with the node's Lagrange polynomial ℓ and its
    quadrature weight w, on cells that follow the grid and B.
    """
    # `cells` lays a mesh of y over one of x − y, so B's mesh is mirrored.
    mirrored = Mesh(-system.right.edges[::-1], system.right.piece[::-1])
    layers = overlay(Mesh(edges, jnp.zeros(edges.size + 1, int)), mirrored)
    nodes, weights = (column[:, None, None] for column in gauss(ORDER))
    log_split_rate = _log_split_rate(edges, rate, system.least_splittable)

    def handed(x: Array) -> Array:
        where = cells(layers, x)
        y, panel = unfused(where.start + nodes * where.width), where.left - 1
        pieces = system.left.piece_at(x), mirrored.piece[where.right]
        exponent, factor = system.kernel(x, pieces[0], unfused(y - x), pieces[1])
        log_chance = unfused(exponent + jnp.zeros_like(y)) - unfused(log_split_rate(panel, y))
        chance = factor * jnp.exp(jnp.minimum(unfused(log_chance), _LOG_LARGEST_CHANCE))
        return to_nodes(edges, panel, y, 2 * weights * where.width * chance)

    widths = panel_weights(edges)
    return by_batches(handed, layers, x) / jnp.where(widths > 0, widths, 1.0)


def surviving(system: System, time: Array, x: Array, made: Float[Array, "x residue"]) -> Array:
    """Of the intervals of length x that were `made`, those that have not split by now."""
    rate = rates(system, rate_overlay(system), x)
    return resolvent.survivors(resolvent.balance(time, rate.shift, rate.split), rate.split, made)


def _log_split_rate(edges: Array, rate: Rates, start: Array) -> Callable[[Array, Array], Array]:
    """log ψ(y), interpolated once the power law with which ψ rises from `start` is taken out."""
    nodes = panel_nodes(edges)
    alive = ((rate.split > 0) & (rate.shift > LOG_ZERO / 4)).reshape(nodes.shape).all(axis=1)
    logs = (rate.shift + jnp.log(jnp.where(rate.split > 0, rate.split, 1.0))).reshape(nodes.shape)
    logs = jnp.where(alive[:, None], logs, 0.0)

    def log_distance(y: Array) -> Array:
        return fast_log(jnp.maximum(y - start, NEAREST_TO_ZERO * edges[-1]))

    distance, first = log_distance(nodes), jnp.argmax(nodes[:, 0] > start)
    spread = distance[first, -1] - distance[first, 0]
    power = frozen((logs[first, -1] - logs[first, 0]) / jnp.where(spread > 0, spread, 1.0))
    series = (logs - power * distance) @ POWERS_TO_LAGRANGE.T

    def at(panel: Array, y: Array) -> Array:
        position, safe = position_in_panel(edges, panel, y), jnp.clip(panel, 0, len(series) - 1)
        centred, smooth = unfused(2 * position - 1), jnp.zeros(())
        for coefficient in unfused(series.T[::-1, safe]):
            smooth = smooth * centred + coefficient
        return smooth + power * log_distance(y)

    return at
