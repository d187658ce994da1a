"""The short intervals of a segment, by their length d < X and their place.

A child keeps one end of its parent. So with the exposure E(y, i) of the interval y that starts at
i, and the same numbers F(y, j) listed by where they end, the children (i, i + d) come at the rate

    rᵢ₊d Σ_y Ω(d, y − d) E(y, i)  +  rᵢ Σ_y Ω(d, y − d) F(y, i + d).

Both sums are products of matrices. Time is the rational step of `contour`, and the lengths are
solved from the longest down, for all places at once. The parents from X to 3a are taken one by one
from the `tail`; in longer ones the sibling is out of reach, and only their sum matters.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.solver.numerics import contour, resolvent
from rsajax.solver.segment.chain import Chain
from rsajax.solver.segment.tail import Tail

# Lengths in a block, at most. A block hands down its children by one product of matrices.
_BLOCK = 24
# Poles are solved together while they make at most this many unknowns, which fit the cache.
_MOST_UNKNOWNS = 200_000


class Intervals(NamedTuple):
    """A number for each interval of a window: those under 3a, and the sums of the longer ones."""

    short: Float[Array, "length ... site"]  # by where they start
    opening: Float[Array, "... site"]  # by where they start
    closing: Float[Array, "... site"]  # by where they end


class Band(NamedTuple):
    chances: Intervals  # P at the time t
    exposure: Intervals  # ∫ P dt; the short ones times exp(shift)


def by_end(values: Float[Array, "length ... site"], shortest: int = 0) -> Array:
    """Intervals of rising length, listed by where they end. The window is taken as a ring."""
    return jax.vmap(_roll)(values, shortest + jnp.arange(len(values)))


def _roll(values: Array, sites: Array) -> Array:
    return jnp.roll(values, sites, axis=-1)


def solve_band(chain: Chain, tail: Tail, time: Array, first: Any, sites: int) -> Band:
    """For a window of `sites` from `first` on, which may reach off the segment.

    An interval's ancestors under 3a all start within 3a before its end. So the window is right for
    those that end 3a or more after its start, and for all if it holds the whole segment.
    """
    end, (shift, _, children) = 2 * chain.span, chain.splits
    kernel, poles = children[:, :end] / 2, contour.poles(tail.residues.shape[1] // 2)
    rates = _window(chain.rates, first, sites + end)
    ahead = jax.vmap(lambda d: jax.lax.dynamic_slice_in_dim(rates, d, sites))(jnp.arange(end))
    split = kernel[:end] @ ahead
    lengths = _Lengths(
        length=jnp.arange(end),
        kernel=kernel[:end],
        ahead=ahead,
        scales=resolvent.balance(time, shift[:end, None], split),
        split=split,
        admitted=jnp.broadcast_to(chain.admitted, end),
        is_whole=(np.arange(end)[:, None] == chain.end) & (first + np.arange(sites) == 0),
    )
    parents, long_chances = _long_intervals(chain, tail, first, sites)
    parents = parents._replace(short=parents.short * jnp.exp(shift[end:, None, None]))
    alone = jnp.pad(chain.left, (0, chain.span), constant_values=1.0)[:, None, None]

    def at_pole(pole: Array) -> tuple[Array, Array]:
        # A complex number is two rows, so that the products stay real.
        parts = pole + np.array([0, poles.size])
        short, opening, closing = (values[..., parts, :] for values in parents)
        by_side = jnp.stack([short, by_end(short, end)], axis=1)
        handed = jnp.tensordot(kernel[end:], by_side, (0, 0))
        handed += alone[..., None] * jnp.stack([opening, closing])
        impulse = jnp.asarray(contour.impulse(poles.size))[parts, None]
        return _descend(lengths, rates[:sites], handed, jnp.asarray(poles)[pole], impulse)

    together = max(
        size for size in _divisors(poles.size) if size == 1 or size * split.size <= _MOST_UNKNOWNS
    )

    def add(totals: tuple[Array, Array], batch: Array) -> tuple[Any, None]:
        found = jax.vmap(at_pole)(batch)
        return jax.tree.map(lambda total, more: total + more.sum(axis=0), totals, found), None

    nothing, batches = jnp.zeros_like(split), jnp.arange(poles.size).reshape(-1, together)
    (chances, exposure), _ = jax.lax.scan(jax.checkpoint(add), (nothing, nothing), batches)
    long_exposure = Intervals(*(part[..., : poles.size, :].sum(axis=-2) for part in parents))
    return Band(
        long_chances._replace(short=jnp.vstack([chances, long_chances.short])),
        long_exposure._replace(short=jnp.vstack([exposure, long_exposure.short])),
    )


def _window(values: Array, first: Any, sites: int) -> Array:
    places = first + jnp.arange(sites)
    return values.at[places].get(mode="fill", fill_value=0, wrap_negative_indices=False)


def _divisors(number: int) -> list[int]:
    return [size for size in range(1, number + 1) if number % size == 0]


def _long_intervals(
    chain: Chain, tail: Tail, first: Any, sites: int
) -> tuple[Intervals, Intervals]:
    """Those from X on: their residues as a source, and their chances at the time t."""
    span = chain.span
    untried = jnp.exp(-tail.times * _window(chain.rates, first - span, sites + 3 * span)[:, None])
    closers = _window(tail.right.near, first + 2 * span, sites + span)
    # One more column reads the last of the times.
    samples = jnp.column_stack([tail.residues, np.arange(tail.times.size) == tail.times.size - 1])

    def longer(opened: Array, step: Array) -> tuple[Array, Array]:
        opened *= jax.lax.dynamic_slice_in_dim(untried, 2 * span + step, sites)
        return opened, (opened * jax.lax.dynamic_slice_in_dim(closers, step, sites)) @ samples

    openers = _window(tail.left.near, first, sites)
    _, short = jax.lax.scan(jax.checkpoint(longer), openers, jnp.arange(span))
    opening = (
        openers * untried[2 * span :][:sites] * _window(tail.right.far, first + 2 * span, sites)
    )
    closing = _window(tail.left.far, first - 2 * span, sites) * untried[:sites]
    closing *= _window(tail.right.near, first, sites)
    parts = [part.mT for part in (short, opening @ samples, closing @ samples)]
    return Intervals(*(p[..., :-1, :] for p in parts)), Intervals(*(p[..., -1, :] for p in parts))


class _Lengths(NamedTuple):
    """What each length under X needs; the fields have that axis first."""

    length: Array
    kernel: Float[Array, "length child"]  # over exp(shift)
    ahead: Float[Array, "length site"]  # the rate of the site at which the interval ends
    scales: resolvent.Balance
    split: Float[Array, "length site"]  # ψ over exp(shift)
    admitted: Array
    is_whole: Array  # the segment itself, which is there from the start


def _descend(
    lengths: _Lengths,
    rates: Float[Array, " site"],
    handed: Float[Array, "length side part site"],
    z: Array,
    impulse: Array,
) -> tuple[Array, Array]:
    """One pole's share of the chances and of the exposure.

    `handed` holds the two sums of the formula above, from all the parents that are solved so far.
    """
    size = max(size for size in _divisors(len(handed)) if size <= _BLOCK)

    def solve(row: _Lengths, sums: Array) -> tuple[Array, tuple[Array, Array]]:
        made = row.ahead * sums[0] + rates * _roll(sums[1], -row.length) + row.is_whole * impulse
        ageing = row.scales.inverse_time * z
        solved = (
            row.admitted * jax.lax.complex(*made) / (ageing + row.scales.rate_scale * row.split)
        )
        exposure = row.scales.rate_scale * jnp.stack([solved.real, solved.imag])
        chance = (ageing * solved).real + (1 - row.admitted) * made[0]
        return jnp.stack([exposure, _roll(exposure, row.length)]), (chance, exposure[0])

    def block(handed: Array, rows: _Lengths) -> tuple[Array, tuple[Array, Array]]:
        lowest = rows.length[0]

        def one(own: Array, row: _Lengths) -> tuple[Array, Any]:
            sides, found = solve(row, own[row.length - lowest])
            within = jax.lax.dynamic_slice_in_dim(row.kernel, lowest, size)
            return own + within[:, None, None, None] * sides, (sides, found)

        own = jax.lax.dynamic_slice_in_dim(handed, lowest, size)
        _, (sides, found) = jax.lax.scan(one, own, rows, reverse=True)
        return handed + jnp.tensordot(rows.kernel, sides, (0, 0)), found

    blocks = jax.tree.map(lambda part: part.reshape(-1, size, *part.shape[1:]), lengths)
    _, found = jax.lax.scan(block, handed, blocks, reverse=True)
    return jax.tree.map(lambda part: part.reshape(len(handed), -1), found)
