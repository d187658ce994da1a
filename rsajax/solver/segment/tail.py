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

from rsajax.solver.numerics import relaxation
from rsajax.solver.numerics.clock import E_FOLDS, LATE, TimeCounts, early_residues, late_residues
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.numerics.polynomials import gauss, lagrange
from rsajax.solver.numerics.relaxation import NODES
from rsajax.solver.segment.chain import Chain

# At resolution 1: for a flat landscape, and for each step of relief.
_EARLY_STRETCHES = 8


class Stretches(NamedTuple):
    """How many stretches time is cut into, before and after the `LATE` share of it."""

    early: int
    late: int

    @property
    def late_edges(self) -> np.ndarray:
        return np.geomspace(LATE, 1.0, self.late + 1)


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
    is_resolved: Array  # False if the rates differ too widely for the early stretches


def solve_tail(chain: Chain, time: Array, stretches: Stretches, counts: TimeCounts) -> Tail:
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
    left, right = Side(near[0] * lacking, far[0] * lacking), Side(near[1, ::-1], far[1, ::-1])
    return Tail(times, _residues(edges, time, stretches, counts), left, right, is_resolved)


def stretches_for(resolution: float, relief: int = 0) -> Stretches:
    """A cluster that grows from a fixed particle passes a site in a moment, which must be resolved.

    So above 1, the stretches grow in proportion to the resolution, like the chains that it serves.
    """
    fineness = max(math.sqrt(resolution), resolution)
    return Stretches(round(_EARLY_STRETCHES * (1 + relief) * fineness), math.ceil(2 * fineness))


def window_sums(rates: Float[Array, " site"], weights: Array) -> Float[Array, " site"]:
    """Σᵤ weights[u] · rates[i + u], for each site i."""
    padded = jnp.pad(rates, (0, weights.size))

    def add(total: Array, term: tuple[Array, Array]) -> tuple[Array, None]:
        distance, weight = term
        return total + weight * jax.lax.dynamic_slice_in_dim(padded, distance, rates.size), None

    return jax.lax.scan(add, jnp.zeros_like(rates), (jnp.arange(weights.size), weights))[0]


def _lifetime(chain: Chain) -> Array:
    """When no long interval is left in which anything can land; the least of three bounds."""
    left, right, rates = frozen((chain.left, chain.right, chain.rates))
    is_inside = np.arange(rates.size) + 2 * chain.span <= chain.end

    def slowest(weights: Array) -> Array:
        return jnp.min(jnp.where(is_inside, window_sums(rates, weights), jnp.inf))

    def least_from_here_on(weights: Array) -> Array:
        return jnp.minimum(jax.lax.cummin(weights, reverse=True), 1.0)

    def least_positive(values: Array) -> Array:
        return jnp.min(jnp.where(values > 0, values, jnp.inf))

    # X sites in a row are hit at this rate at least, wherever the particles beyond them may be.
    in_window = slowest(
        jnp.hstack([least_from_here_on(left), 1.0, least_from_here_on(right)[:0:-1]])
    )
    # Closed sites can make that 0. Each open site is still hit at this rate.
    at_site = least_positive(rates) * jnp.minimum(least_positive(jnp.append(left, right)), 1.0)
    # A well is faster than both, but its landings shorten the interval by one particle only.
    particles = chain.end / jnp.argmax(jnp.append(left, 1.0) > 0)
    in_turn = (jnp.sqrt(particles) + math.sqrt(E_FOLDS)) ** 2 / slowest(jnp.append(left, 1.0))
    return jnp.minimum(E_FOLDS / jnp.maximum(in_window, at_site), in_turn)


def _edges(chain: Chain, time: Array, stretches: Stretches) -> tuple[Array, Array]:
    """One stretch from 0, geometric ones up to a third of the horizon, and the late ones."""
    weights = frozen(jnp.hstack([chain.left, 1.0, chain.right[:0:-1]]))
    fastest = jnp.max(window_sums(frozen(chain.rates), jnp.maximum(weights, 1)))
    latest = _lifetime(chain) / LATE
    horizon = jnp.where(time < latest, time, latest)
    # If even the early times are short against 1/ψ, the ratio is 1, and spare stretches are empty.
    log_ratio = jnp.log(jnp.maximum(frozen(horizon) * LATE * fastest, 1)) / stretches.early
    early = LATE * jnp.exp(log_ratio * np.arange(-stretches.early, 0))
    is_resolved = ~(log_ratio > math.log(relaxation.LARGEST_RATIO))
    return horizon * jnp.hstack([0.0, early, stretches.late_edges]), is_resolved


def _residues(edges: Array, time: Array, stretches: Stretches, counts: TimeCounts) -> Array:
    early_edges, late_edges = edges[: -stretches.late], stretches.late_edges
    early = relaxation.nodes_of(early_edges).ravel()
    weights = (jnp.diff(early_edges)[:, None] * gauss(NODES)[1]).ravel()
    is_timed = (time > 0) & (time < jnp.inf)
    share = jnp.where(is_timed, early / jnp.where(is_timed, time, 1.0), 0.0)

    # The late nodes of `contour`, as polynomials of those of the stretch that each lies in.
    wanted = LATE + (1 - LATE) * gauss(counts.late_nodes)[0]
    places = (wanted - late_edges[:-1, None]) / np.diff(late_edges)[:, None]
    shares = lagrange(NODES, places) * ((places >= 0) & (places < 1))[..., None]
    late = np.vstack(shares.swapaxes(1, 2) @ late_residues(counts))
    rows = [weights[:, None] * early_residues(counts.poles, share), edges[-1] * late]
    return jnp.pad(jnp.vstack(rows), ((0, 1), (0, 0)))


class _Propagator(NamedTuple):
    """The solution of Q′ = −λ Q + S at one site, as linear maps of S and of Q(0).

    They depend on λ alone. So they are made for many sites at once, and the pass along the sites,
    which must go one by one, is left with a few products and no loop of its own.
    """

    forced: Float[Array, "stretch source node"]  # Q in a stretch that starts from 0, from its S
    free: Float[Array, "stretch node"]  # Q in a stretch that starts from 1, with no S
    carried: Float[Array, "edge edge"]  # Q at each edge, from what is added at the edges up to it

    def solve(self, supply: Float[Array, " time"], start: Array) -> Float[Array, " time"]:
        forced = jnp.sum(supply[:-1].reshape(-1, NODES, 1) * self.forced, axis=1)
        added = jnp.append(start, jnp.sum(forced * relaxation.TO_END, axis=1))
        at_edges = jnp.sum(self.carried * added, axis=1)
        return jnp.append(forced + at_edges[:-1, None] * self.free, at_edges[-1])


def _propagator(widths: Float[Array, " stretch"], loss: Array) -> _Propagator:
    forced = widths[:, None, None] * relaxation.response(widths * loss)
    free = 1 - loss * forced.sum(axis=1)

    def next_edge(before: Array, edge: tuple[Array, Array]) -> tuple[Array, Array]:
        surviving, own = edge
        return (own + surviving * before,) * 2

    edges = jnp.append(0.0, free @ relaxation.TO_END), jnp.eye(widths.size + 1)
    return _Propagator(forced, free, jax.lax.scan(next_edge, jnp.zeros(widths.size + 1), edges)[1])


def _last_particle(omega: Array, rates: Array, fixed: Array, edges: Array, times: Array) -> Side:
    span, widths = omega.size, jnp.diff(edges)
    losses = window_sums(rates, omega)
    opened = jnp.pad(rates, (0, span))[span - 1 : -1]  # the rate of the site i + a − 1

    def next_site(behind: Side, site: tuple[Array, _Propagator, Array, Array]) -> tuple[Side, Side]:
        # `behind.near[u − 1]` is the term of the particle u sites back, but for this site's factor.
        rate, in_time, untried, is_fixed = site
        far = untried * (behind.far + behind.near[-1])
        supply = rate * (untried * (omega[1:] @ behind.near[:-1]) + far)
        q = in_time.solve(supply, is_fixed.astype(float))
        return Side(jnp.vstack([q, untried * behind.near[:-1]]), far), Side(q, far)

    def block(behind: Side, sites: tuple[Array, ...]) -> tuple[Side, Side]:
        rate, loss, newly_open, is_fixed = sites
        in_time = jax.vmap(_propagator, (None, 0))(widths, loss)
        untried = jnp.exp(-times * newly_open[:, None])
        return jax.lax.scan(next_site, behind, (rate, in_time, untried, is_fixed))

    # A gradient keeps `behind` at the start of each block only.
    length = math.isqrt(rates.size)
    blocks = [
        jnp.pad(part, (0, -rates.size % length)).reshape(-1, length)
        for part in (rates, losses, opened, fixed)
    ]
    start = Side(jnp.zeros((span, times.size)), jnp.zeros(times.size))
    _, found = jax.lax.scan(jax.checkpoint(block), start, tuple(blocks))
    return Side(*(part.reshape(-1, times.size)[: rates.size] for part in found))
