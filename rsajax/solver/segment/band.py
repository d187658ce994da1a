"""The short intervals of a segment, by their length d < X and their place.

A child keeps one end of its parent. So with the exposure E(y, i) of the interval y that starts at
i, and the same numbers F(y, j) listed by where they end, the children (i, i + d) come at the rate

    rᵢ₊d Σ_y Ω(d, y − d) E(y, i)  +  rᵢ Σ_y Ω(d, y − d) F(y, i + d).

Both sums are products of matrices. Time is the rational step of `contour`, and the lengths are
solved from the longest down, for all places at once. The parents from X to 3a are taken one by one
from the `tail`; in longer ones the sibling is out of reach, and only their sum matters.

In fact a child needs only the a parents just above it one by one. So `_descend` keeps a *stack* of
a rows, in which the length y has the row y mod a, and a last row with the sum of those it dropped.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax import _devices
from rsajax.solver.numerics import contour, resolvent
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.segment.chain import Chain
from rsajax.solver.segment.tail import Tail

# Lengths in a block, at most. One product of matrices gives a block all from the longer blocks.
_BLOCK = 14
# Poles are solved together while they make at most this many unknowns, which fit a CPU's cache.
_MOST_UNKNOWNS = 200_000
# On an accelerator, this many. A gradient then takes some 2 GB.
_MOST_ACCELERATOR_UNKNOWNS = 3_000_000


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


def imbalance(chances: Intervals) -> Float[Array, " site"]:
    """The intervals that start at each site, less those that end there."""
    in_band = jnp.sum(chances.short - by_end(chances.short), axis=0)
    return frozen(in_band + chances.opening - chances.closing)


def _roll(values: Array, sites: Array) -> Array:
    return jnp.roll(values, sites, axis=-1)


def solve_band(chain: Chain, tail: Tail, time: Array, first: Any, sites: int) -> Band:
    """For a window of `sites` from `first` on, which may reach off the segment.

    An interval's ancestors under 3a all start within 3a before its end. So the window is right for
    those that end 3a or more after its start, and for all if it holds the whole segment.
    """
    span, end, (shift, _, children) = chain.span, 2 * chain.span, chain.splits
    kernel, poles = children[:, :end] / 2, contour.poles(tail.residues.shape[1] // 2)
    rates = _window(chain.rates, first, sites + end)
    ahead = jax.vmap(lambda d: jax.lax.dynamic_slice_in_dim(rates, d, sites))(jnp.arange(end))
    split = kernel[:end] @ ahead
    scales = resolvent.balance(time, shift[:end, None], split)
    # Any common factor would do. With this one no denominator is huge or tiny.
    common = frozen(scales.inverse_time + scales.rate_scale * split)
    lengths = _Lengths(
        length=jnp.arange(end),
        alone=jnp.pad(chain.left, (0, span), constant_values=1.0),
        ageing=scales.inverse_time / common,
        splitting=scales.rate_scale * split / common,
        exposing=scales.rate_scale / common,
        admitted=jnp.broadcast_to(chain.admitted, end),
    )
    blocks = _blocks(lengths, kernel, shift)
    parents, long_chances = _long_intervals(chain, tail, first, sites)
    # The segment itself is there from the start. If it is long, the tail holds it.
    is_whole = (first + np.arange(sites) == 0) * 1.0

    def at_pole(pole: Array) -> tuple[Array, Array]:
        # A complex number is two rows, so that the products stay real.
        parts = pole + np.array([0, poles.size])
        short, opening, closing = (values[..., parts, :] for values in parents)
        short *= jnp.exp(shift[end:, None, None])
        stack = jnp.stack([short, by_end(short, end)], axis=1)
        whole = jnp.asarray(contour.impulse(poles.size))[parts, None] * is_whole
        setting = _Setting(rates, opening, closing, whole, chain.end, jnp.asarray(poles)[pole])
        return _descend(blocks, jnp.pad(stack, ((0, 1), (0, 0), (0, 0), (0, 0))), setting)

    most = _MOST_UNKNOWNS if _devices.is_cpu() else _MOST_ACCELERATOR_UNKNOWNS
    together = max(size for size in _divisors(poles.size) if size == 1 or size * split.size <= most)

    def add(totals: tuple[Array, Array], batch: Array) -> tuple[Any, None]:
        found = jax.vmap(at_pole)(batch)
        return jax.tree.map(lambda total, more: total + more.sum(axis=0), totals, found), None

    nothing, batches = jnp.zeros_like(split), jnp.arange(poles.size).reshape(-1, together)
    (chances, exposure), _ = jax.lax.scan(jax.checkpoint(add), (nothing, nothing), batches)
    long_exposure = Intervals(*(part[..., : poles.size, :].sum(axis=-2) for part in parents))
    long_exposure = long_exposure._replace(short=long_exposure.short * jnp.exp(shift[end:, None]))

    def joined(band: Array, long: Intervals) -> Intervals:
        return Intervals(jnp.vstack([band, long.short]), long.opening, long.closing[:sites])

    return Band(joined(chances, long_chances), joined(exposure, long_exposure))


def _window(values: Array, first: Any, sites: int) -> Array:
    places = first + jnp.arange(sites)
    return values.at[places].get(mode="fill", fill_value=0, wrap_negative_indices=False)


def _divisors(number: int) -> list[int]:
    return [size for size in range(1, number + 1) if number % size == 0]


def _long_intervals(
    chain: Chain, tail: Tail, first: Any, sites: int
) -> tuple[Intervals, Intervals]:
    """Those from X on: their residues as a source, and their chances at the time t.

    A child that starts in the window may end up to X past it, so `closing` goes that much further.
    """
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
    ends = sites + 2 * span
    closing = _window(tail.left.far, first - 2 * span, ends) * untried[:ends]
    closing *= _window(tail.right.near, first, ends)
    parts = [part.mT for part in (short, opening @ samples, closing @ samples)]
    return Intervals(*(p[..., :-1, :] for p in parts)), Intervals(*(p[..., -1, :] for p in parts))


class _Lengths(NamedTuple):
    """What each length under X needs; the fields have that axis first.

    At the pole z, what is made is divided by z · `ageing` + `splitting`. These two stand for 1/t
    and ψ, and add up to 1. `exposing` turns that quotient into the exposure times exp(shift).
    """

    length: Array
    alone: Array  # the kernel from a parent of 3a or more
    ageing: Float[Array, "length site"]
    splitting: Float[Array, "length site"]
    exposing: Float[Array, "length site"]
    admitted: Array


class _Blocks(NamedTuple):
    """The lengths in blocks; the fields have that axis first. Kernels are over exp(shift)."""

    rows: _Lengths
    within: Float[Array, "block child parent"]  # the kernel among a block's own lengths
    # From the stack: the sums for each of the block's lengths, and then the stack's new last row.
    from_stack: Float[Array, "block child+1 row"]


class _Setting(NamedTuple):
    """What all lengths share at the pole `z`."""

    rates: Float[Array, " site+X"]
    opening: Float[Array, "part site"]  # the exposure of the parents from 3a on
    closing: Float[Array, "part site+X"]
    whole: Float[Array, "part site"]  # the residue of the segment itself, whose length is `end`
    end: Any
    z: Array


def _blocks(lengths: _Lengths, kernel: Float[Array, "parent child"], shift: Array) -> _Blocks:
    """The dropped parents differ only in their scale, exp(shift), which spans hundreds of decades.

    So their sum is kept on the scale of the slowest of them. No weight in it is then above 1, and
    it has the kernel of that one parent.
    """
    span = shift.size // 3
    size = max(size for size in _divisors(span) if size <= _BLOCK)
    own = np.arange(2 * span).reshape(-1, size)
    lowest, above = own[:, :1], own[:, -1:] + 1
    stacked = above + (np.arange(span) - above) % span

    def slowest(shortest: np.ndarray) -> Array:
        is_among = np.arange(shift.size) >= shortest
        return jnp.argmin(jnp.where(is_among, shift, jnp.inf), axis=1, keepdims=True)

    # One more than has been dropped, so that there always is one. Its sibling is out of reach too.
    parents = jnp.hstack([stacked, slowest(above + span - 1)])
    is_dropped = np.pad(stacked >= lowest + span, ((0, 0), (0, 1)), constant_values=True)
    log_weights = jnp.where(is_dropped, shift[slowest(lowest + span - 1)] - shift[parents], -np.inf)
    return _Blocks(
        rows=jax.tree.map(lambda part: part.reshape(*own.shape, *part.shape[1:]), lengths),
        within=kernel[own[:, None], own[..., None]],
        from_stack=jnp.hstack(
            [kernel[parents[:, None], own[..., None]], jnp.exp(log_weights)[:, None]]
        ),
    )


def _solve_length(row: _Lengths, sums: Array, setting: _Setting) -> tuple[Array, Array]:
    """From the two sums over the parents under 3a: the exposure, and the chance."""
    sites, z = sums.shape[-1], setting.z

    def at_end(values: Array) -> Array:
        return jax.lax.dynamic_slice_in_dim(values, row.length, sites, axis=-1)

    sharing_start = sums[0] + row.alone * setting.opening
    sharing_end = _roll(sums[1], -row.length) + row.alone * at_end(setting.closing)
    made = at_end(setting.rates) * sharing_start + setting.rates[:sites] * sharing_end
    made += (row.length == setting.end) * setting.whole
    # The complex division is spelled out, as XLA's own pays for guards against overflow.
    real, imaginary = row.ageing * z.real + row.splitting, row.ageing * z.imag
    solved = jnp.stack([made[0] * real + made[1] * imaginary, made[1] * real - made[0] * imaginary])
    solved = row.admitted * solved / (real * real + imaginary * imaginary)
    chance = row.ageing * (z.real * solved[0] - z.imag * solved[1]) + (1 - row.admitted) * made[0]
    return row.exposing * solved, chance


def _descend(
    blocks: _Blocks, stack: Float[Array, "row side part site"], setting: _Setting
) -> tuple[Array, Array]:
    """One pole's share of the chances and of the exposure; the sides are by start and by end."""
    span, size = len(stack) - 1, blocks.within.shape[-1]

    def one(own: Array, given: tuple[_Lengths, Array, Array]) -> tuple[Array, Array]:
        row, within, sums = given
        exposure, chance = _solve_length(row, sums + jnp.tensordot(within, own, 1), setting)
        sides = jnp.stack([exposure, _roll(exposure, row.length)])
        return jax.lax.dynamic_update_index_in_dim(own, sides, row.length % size, 0), chance

    def next_block(stack: Array, block: _Blocks) -> tuple[Array, tuple[Array, Array]]:
        sums, dropped = jnp.split(jnp.tensordot(block.from_stack, stack, 1), [size])
        given = block.rows, block.within, sums
        own, chances = jax.lax.scan(one, jnp.zeros_like(sums), given, reverse=True)
        stack = jax.lax.dynamic_update_slice_in_dim(stack, own, block.rows.length[0] % span, 0)
        return stack.at[span:].set(dropped), (chances, own[:, 0, 0])

    _, found = jax.lax.scan(next_block, stack, blocks, reverse=True)
    return jax.tree.map(lambda part: part.reshape(2 * span, -1), found)
