"""The density p(x, t) at any x, from the state on the grid.

Intervals of length x are made by the tail and by the depositions on the grid, and survive
with the chance exp(−ψ(x) age). Both are evaluated at x itself: nothing of p is interpolated,
so its jumps and peaks are as sharp as they are in truth.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from rsajax.models.fractions import fraction
from rsajax.solver import contour, tail
from rsajax.solver.evolution import State, weigh
from rsajax.solver.polynomials import ORDER, POWERS_TO_LAGRANGE, gauss, powers
from rsajax.solver.resolvent import to_complex
from rsajax.solver.splitting import cells, overlay, rate_overlay, rates, to_nodes
from rsajax.solver.system import LOG_ZERO, Mesh, frozen, value


def density(state: State, time: Array, x: Float[Array, " x"]) -> Float[Array, " x"]:
    """`state` must have been evolved to `time` with `every_scale`."""
    system, end = state.system, state.system.tail_start
    on_grid = _below_tail(state, time, jnp.clip(x, 0.0, end))
    jammed = jnp.isinf(time)
    t = jnp.where(jammed, 0.0, time)
    exponent = tail.log_f(system, t[None]) - (state.tail_rate + jnp.maximum(x - end, 0)) * t
    in_tail = t * (t * jnp.exp(exponent))
    # With no core, jamming leaves no interval of any length above 0.
    absent = (x < system.left.edges[0]) | jnp.isinf(state.number_density) | (on_grid < 0)
    return jnp.where(x >= end, in_tail, jnp.where(absent, 0.0, on_grid))


def _below_tail(state: State, time: Array, x: Array) -> Array:
    system, s = state.system, state.clock.times
    count = state.depositions.shape[1] // 2
    piece = system.left.piece[jnp.searchsorted(system.left.edges, x, "right")]
    own = system.left_weight(x, piece)

    path = tail.sweep(system, state.edges, s, count)
    strength = 2 * s * jnp.exp(tail.log_f(system, s) - state.tail_rate * s)
    from_tail = (tail.at_points(system, path, s, x) * strength) @ state.clock.residues
    made = value(own)[:, None] * from_tail + _from_grid(state, x, own)

    rate = rates(system, rate_overlay(system), x)
    waiting, acting = weigh(time, rate)
    ageing = waiting[:, None] * contour.poles(count)
    surviving = ageing / (ageing + (acting * rate.split)[:, None])
    return jnp.sum(surviving * to_complex(made), axis=1).real


def _from_grid(state: State, x: Array, own: tuple[Array, Array]) -> Float[Array, "x residue"]:
    """∫ depositions(y) · 2 A(x) B(y − x)/ψ(y) dy, on cells that follow the grid and B."""
    system, edges = state.system, state.edges
    mirrored = Mesh(-system.right.edges[::-1], system.right.piece[::-1])
    where = cells(overlay(Mesh(edges, jnp.zeros(edges.size + 1, int)), mirrored), x)
    nodes, weights = (column[:, None, None] for column in gauss(ORDER))
    y, panel = where.start + nodes * where.width, where.left - 1
    other = system.right_weight(y - x, mirrored.piece[where.right])
    log_chance = own[0] + other[0] - _log_split_rate(state, panel, y)
    # The cap only meets panels that no deposition has reached, where ψ may be 0.
    chance = own[1] * other[1] * jnp.exp(jnp.minimum(log_chance, 200.0))
    handed = to_nodes(edges, panel, y, 2 * weights * where.width * chance)
    node_weights = (jnp.diff(edges)[:, None] * gauss(ORDER)[1]).ravel()
    return handed @ (state.depositions / jnp.where(node_weights > 0, node_weights, 1.0)[:, None])


def _log_split_rate(state: State, panel: Array, y: Array) -> Array:
    """log ψ(y), interpolated once the power law with which ψ starts has been taken out."""
    edges, rate = state.edges, state.rates
    nodes = edges[:-1, None] + jnp.diff(edges)[:, None] * gauss(ORDER)[0]
    alive = ((rate.split > 0) & (rate.shift > LOG_ZERO / 4)).reshape(nodes.shape).all(axis=1)
    logs = (rate.shift + jnp.log(jnp.where(rate.split > 0, rate.split, 1.0))).reshape(nodes.shape)
    logs = jnp.where(alive[:, None], logs, 0.0)

    def log_distance(y: Array) -> Array:
        return jnp.log(jnp.maximum(y - edges[0], 1e-100 * edges[-1]))

    distance = log_distance(nodes)
    spread = distance[0, -1] - distance[0, 0]
    power = frozen((logs[0, -1] - logs[0, 0]) / jnp.where(spread > 0, spread, 1.0))
    series = (logs - power * distance) @ POWERS_TO_LAGRANGE.T
    panel = jnp.clip(panel, 0, len(series) - 1)
    position = jnp.clip(fraction(y, edges[panel], edges[panel + 1]), -0.5, 1.5)
    smooth = jnp.sum(powers(position) * series.T[:, None, panel], axis=0)
    return smooth + power * log_distance(y)
