"""The master equation with desorption, closed by taking neighbouring intervals as independent.

A particle leaves at the rate k ω(x + y), and merges the intervals x and y on its two sides. With
p(x) p(y)/n such pairs, the irreversible equation gains

    (k/n) [ ω(x) ∫ p(u) p(x − u) du − 2 p(x) ∫ ω(x + y) p(y) dy ].

That is exact for t ≪ 1/k and at t = ∞, and an approximation between.

The unknowns are the numbers m of intervals at the nodes of a `Network`, which ends at X, four
reaches or more. Longer intervals are the *tail*. It is taken to be exponential, as it is at both
of those limits, and is known by its number N and its excess length E = ∫ (x − X) p dx. Their
equations follow from what every event conserves, so length is conserved to rounding.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rsajax.solver.numerics import stepping

# The tail's decay is capped at this over X. A steeper tail holds under 1e-7 of the intervals,
# and its N and E are rounding errors, whose ratio means nothing. Nor does an E below the second.
_STEEPEST, _LEAST_EXCESS = 32.0, 1e-30
# In a well the tail dies within a few steps, which leave errors in N and E. Their ratio would then
# wander, and make the steps unstable. So under the first excess the equations take a fixed decay,
# of which nothing is left above the second.
_FAINT_EXCESS = 1e-6
_CLEAR_EXCESS = 3e-5
# That decay, times √(X ψ(X)), is about the one with which a tail fades.
_LAST_DECAY = 12.0
# The empty line has no n to divide by, so it starts with this many intervals in the length X.
_SEED = 1e-30
# Steps are even in time until this many attempts have been made on the length X, counting those
# that a well draws in, or until this share of the particles may have left.
_EVEN_ATTEMPTS = 0.2
# Clusters that grow in a well cover the line abruptly, like exp(−t²), so the steps are up to this
# many times shorter. The second figure makes them reach that where a well draws in 1.6 X attempts.
_SHARPEST = 3.0
_SHARPENING = 4.0

Vector = Float[Array, " node"]


class Network(NamedTuple):
    """The intervals shorter than X. On a lattice the nodes are the sites, and integrals sums."""

    x: Vector
    width: Vector  # the quadrature weight, so that m = width · p
    omega: Vector
    start: Array  # ω is 0 below it
    end: Array  # X
    tail_rate: Array  # ψ(X)
    splitting: Float[Array, "node node"]  # m′ by landings in these intervals
    # m′ by merges that are shorter than X, over k/n. It is quadratic in m.
    merging: Callable[[Vector], Vector]
    merging_jacobian: Callable[[Vector], Float[Array, "node node"]]
    # For each node x, the sum of a vector like m over the partners y with x + y ≥ X.
    long_partners: Callable[[Array], Array]
    is_lattice: bool


class Tail(NamedTuple):
    """p(X + η) = `level` · exp(−`decay` η)"""

    level: Array
    decay: Array


def tail_of(number: Array, excess: Array, end: Array, is_lattice: bool) -> Tail:
    return _tail_with(number, abs(number) / (abs(excess) + _LEAST_EXCESS), end, is_lattice)


def _tail_with(number: Array, inverse_mean: Array, end: Array, is_lattice: bool) -> Tail:
    decay = jnp.log1p(inverse_mean) if is_lattice else inverse_mean
    decay = jnp.minimum(decay, jax.lax.stop_gradient(_STEEPEST / end))
    return Tail(number * (-jnp.expm1(-decay) if is_lattice else decay), decay)


def integrate(
    net: Network, desorption: Array, horizon: Array, resolution: float
) -> stepping.Trajectory:
    """The states (m, N, E) from the empty line to the `horizon`."""
    rate, jacobian = equations(net, desorption)
    start = jnp.zeros(net.x.size + 2).at[-2:].set(jnp.array([_SEED / net.end, 1.0]))
    leaving = desorption * jnp.max(jnp.where(net.x >= 2 * net.start, net.omega, 1.0))
    time_scale = _EVEN_ATTEMPTS / (jnp.maximum(net.end, net.tail_rate) + leaving)
    sharpness = jnp.minimum(1 + jnp.log1p(_SHARPENING * _drawn_in(net)), _SHARPEST)
    return stepping.integrate(rate, jacobian, start, time_scale, horizon, resolution, sharpness)


def _drawn_in(net: Network) -> Array:
    """∫ (ω − 1)₊ dx over X: the attempts that a well adds."""
    return jax.lax.stop_gradient(net.width @ jnp.maximum(net.omega - 1, 0) / net.end)


def equations(net: Network, k: Array) -> tuple[stepping.Rate, stepping.Jacobian]:
    last_decay = _LAST_DECAY / jnp.sqrt(net.end * net.tail_rate)
    faint = _FAINT_EXCESS * jnp.minimum(_drawn_in(net), 1) + _LEAST_EXCESS

    def with_tail(change: Array, number_change: Array) -> Array:
        """(m, N, E)′ by events that involve the tail, from their m′ and n′: it takes the rest."""
        rest = number_change - jnp.sum(change, axis=0)
        excess = (net.end - net.x) @ change - net.end * number_change
        return jnp.concatenate([change, rest[None], excess[None]])

    def within(change: Array) -> Array:
        return jnp.pad(change, [(0, 2)] + [(0, 0)] * (change.ndim - 1))

    def tail_splitting(moments: Array) -> Array:
        """A child x comes at the rate 2 ω(x) ∫ ω(y) p(x + y) dy, over y ≥ X − x.

        The 1 in ω = 1 − (1 − ω) is integrated exactly, so only short partners meet the quadrature:
        it could not follow a steep tail across the wide panels further out.
        """
        number, excess = moments
        prior = faint * jnp.exp(-abs(excess) / _CLEAR_EXCESS)
        inverse_mean = (abs(number) + prior * last_decay) / (abs(excess) + prior)
        level, decay = _tail_with(number, inverse_mean, net.end, net.is_lattice)
        free = number * jnp.exp(-decay * jnp.maximum(net.start + net.x - net.end, 0))
        blocked = net.width * (1 - net.omega) * jnp.exp(decay * (net.end - net.x))
        siblings = free - level * net.long_partners(blocked) * jnp.exp(-decay * net.x)
        return with_tail(2 * net.width * net.omega * siblings, net.tail_rate * number + excess)

    def merges(m: Array, number: Array) -> Array:
        """All of them, over k/n. Those that reach the tail have ω(x + y) = 1."""
        pairs = m * (net.long_partners(m) + number)
        into_tail = with_tail(-2 * pairs, -jnp.sum(pairs) - number * (jnp.sum(m) + number))
        return within(net.merging(m)) + into_tail

    def rate(y: Array) -> Array:
        m, number = y[:-2], y[-2]
        landing = within(net.splitting @ m) + tail_splitting(y[-2:])
        return landing + k / (jnp.sum(m) + number) * merges(m, number)

    partners = net.long_partners(jnp.eye(net.x.size))

    def jacobian(y: Array) -> Array:
        m, number = y[:-2], y[-2]
        n = jnp.sum(m) + number
        pairs = jnp.diag(partners @ m + number) + m[:, None] * partners
        by_m = within(net.merging_jacobian(m)) + with_tail(-2 * pairs, -pairs.sum(axis=0) - number)
        by_number = with_tail(-2 * m, -2 * n)
        through_n = merges(m, number) / n
        on_grid = within(net.splitting) + k / n * (by_m - through_n[:, None])
        in_tail = jax.jacfwd(tail_splitting)(y[-2:]).at[:, 0].add(k / n * (by_number - through_n))
        return jnp.hstack([on_grid, in_tail])

    return rate, jacobian
