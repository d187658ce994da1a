"""The long intervals of a segment: those of X = 2a sites or more.

No landing in such an interval feels both of its ends, and its middle shields them from each other.
So the chance that i and j hold neighbours at the time s is a product,

    P(i, j) = Qᵢ · Q̃ⱼ · exp(−s Σ r),          with the sum over the sites i + a … j − a.

Qᵢ is the chance that i holds the last particle, if only the sites under i + a are open. It needs
nothing further to the right, so one pass along the sites solves

    ∂Qᵢ/∂s = −λᵢ Qᵢ + rᵢ Σₕ ω(i − h) Qₕ exp(−s Σ r),      with the sum over h + a … i + a − 1,

where λᵢ = Σ ω(u) rᵢ₊ᵤ over u < a. Q̃ is the same, seen from the other end.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.solver.numerics import contour, relaxation
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.numerics.polynomials import gauss, lagrange
from rsajax.solver.numerics.relaxation import NODES
from rsajax.solver.segment.chain import Chain

# After this many of its lifetimes the slowest long interval is under rounding error.
_LIFETIMES = 36.0
# The last two stretches share the late times of `contour`, in these shares of t.
_LATE_EDGES = np.array([contour.LATE, math.sqrt(contour.LATE), 1.0])


class Side(NamedTuple):
    """Q, and its sum over the particles that lie at least a away, each with its exponential."""

    near: Float[Array, "site time"]
    far: Float[Array, "site time"]


class Tail(NamedTuple):
    """The last of the `times` is t, or one at which no long interval is left."""

    times: Float[Array, " time"]
    residues: Float[Array, "time residue"]  # what a sample of a source adds to those of `contour`
    left: Side
    right: Side


def solve_tail(chain: Chain, time: Array, stretches: int, counts: contour.TimeCounts) -> Tail:
    """The result is NaN if the rates differ too widely for that many early `stretches`."""
    edges, is_resolved = _edges(chain, time, stretches)
    times = jnp.append(relaxation.nodes_of(edges).ravel(), edges[-1])
    sites = np.arange(chain.rates.size)
    rates = jnp.stack([chain.rates, chain.rates[::-1]])
    fixed = jnp.stack([sites == 0, sites[::-1] == chain.end])
    near, far = jax.vmap(_last_particle, (None, 0, 0, None, None))(
        chain.right, rates, fixed, edges, times
    )
    # For sizes, ψ lacks the blocked share of one neighbour only, where Q Q̃ allows for two.
    lacking = jnp.exp(-times * jnp.sum(chain.left - chain.right))
    lacking *= jnp.where(is_resolved, 1.0, jnp.nan)
    left, right = Side(near[0] * lacking, far[0] * lacking), Side(near[1, ::-1], far[1, ::-1])
    return Tail(times, _residues(edges, time, counts), left, right)


def window_sums(rates: Float[Array, " site"], weights: Array) -> Float[Array, " site"]:
    """Σᵤ weights[u] · rates[i + u], for each site i."""
    padded = jnp.pad(rates, (0, weights.size))

    def add(total: Array, term: tuple[Array, Array]) -> tuple[Array, None]:
        distance, weight = term
        return total + weight * jax.lax.dynamic_slice_in_dim(padded, distance, rates.size), None

    return jax.lax.scan(add, jnp.zeros_like(rates), (jnp.arange(weights.size), weights))[0]


def _edges(chain: Chain, time: Array, stretches: int) -> tuple[Array, Array]:
    """One stretch from 0, geometric ones up to a third of the horizon, and the two late ones."""
    span, (left, right, rates) = chain.span, frozen((chain.left, chain.right, chain.rates))
    weights = jnp.hstack([left, 1.0, right[:0:-1]])
    lowest = window_sums(rates, weights)  # ψ(i, i + X)
    slowest = jnp.min(jnp.where(np.arange(rates.size) + 2 * span <= chain.end, lowest, jnp.inf))
    fastest = jnp.max(window_sums(rates, jnp.maximum(weights, 1)))
    lifetime = _LIFETIMES / contour.LATE / slowest
    horizon = jnp.where(time < lifetime, time, lifetime)
    # If even the early times are short against 1/ψ, the ratio is 1, and spare stretches are empty.
    log_ratio = jnp.log(jnp.maximum(frozen(horizon) * contour.LATE * fastest, 1)) / stretches
    early = contour.LATE * jnp.exp(log_ratio * np.arange(-stretches, 0))
    is_resolved = log_ratio <= math.log(relaxation.LARGEST_RATIO)
    return horizon * jnp.hstack([0.0, early, _LATE_EDGES]), is_resolved


def _residues(edges: Array, time: Array, counts: contour.TimeCounts) -> Array:
    early_edges = edges[: 1 - _LATE_EDGES.size]
    early = relaxation.nodes_of(early_edges).ravel()
    weights = (jnp.diff(early_edges)[:, None] * gauss(NODES)[1]).ravel()
    is_timed = (time > 0) & (time < jnp.inf)
    share = jnp.where(is_timed, early / jnp.where(is_timed, time, 1.0), 0.0)

    # The late nodes of `contour`, as polynomials of those of the stretch that each lies in.
    wanted = contour.LATE + (1 - contour.LATE) * gauss(counts.late_nodes)[0]
    places = (wanted - _LATE_EDGES[:-1, None]) / np.diff(_LATE_EDGES)[:, None]
    shares = lagrange(NODES, places) * ((places >= 0) & (places < 1))[..., None]
    late = np.vstack(shares.swapaxes(1, 2) @ contour.late_residues(counts))
    rows = [weights[:, None] * contour.early_residues(counts, share), edges[-1] * late]
    return jnp.pad(jnp.vstack(rows), ((0, 1), (0, 0)))


def _last_particle(omega: Array, rates: Array, fixed: Array, edges: Array, times: Array) -> Side:
    span, widths = omega.size, jnp.diff(edges)
    losses = window_sums(rates, omega)
    opened = jnp.pad(rates, (0, span))[span - 1 : -1]  # the rate of the site i + a − 1

    def in_time(loss: Array, supply: Array, start: Array) -> Array:
        """Q at the `times`. Each stretch has a part from its source, and one from its start."""
        supplied = widths[:, None] * supply[:-1].reshape(-1, NODES)
        both = jnp.stack([supplied, jnp.zeros_like(supplied)])
        forced, free = relaxation.across(widths * loss, both, jnp.array([[0.0], [1.0]]))
        ends = forced @ relaxation.TO_END, free @ relaxation.TO_END
        last, starts = jax.lax.scan(lambda q, end: (end[0] + q * end[1], q), start, ends)
        return jnp.append(forced + starts[:, None] * free, last)

    def next_site(behind: Side, site: tuple[Array, ...]) -> tuple[Side, Side]:
        # `behind.near[u − 1]` is the term of the particle u sites back, but for this site's factor.
        rate, loss, newly_open, is_fixed = site
        untried = jnp.exp(-times * newly_open)
        far = untried * (behind.far + behind.near[-1])
        supply = rate * (untried * (omega[1:] @ behind.near[:-1]) + far)
        q = in_time(loss, supply, is_fixed.astype(float))
        return Side(jnp.vstack([q, untried * behind.near[:-1]]), far), Side(q, far)

    def block(behind: Side, sites: tuple[Array, ...]) -> tuple[Side, Side]:
        return jax.lax.scan(next_site, behind, sites)

    # A gradient keeps `behind` at the start of each block only.
    length = math.isqrt(rates.size)
    blocks = [
        jnp.pad(part, (0, -rates.size % length)).reshape(-1, length)
        for part in (rates, losses, opened, fixed)
    ]
    start = Side(jnp.zeros((span, times.size)), jnp.zeros(times.size))
    _, found = jax.lax.scan(jax.checkpoint(block), start, tuple(blocks))
    return Side(*(part.reshape(-1, times.size)[: rates.size] for part in found))
