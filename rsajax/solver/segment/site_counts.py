"""The count's distribution on a lattice segment where nothing leaves; see `counting`."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rsajax.models import Process
from rsajax.models.interface import leaves_gaps
from rsajax.models.process import room_of, span_of
from rsajax.solver.contract import Checked, Effort
from rsajax.solver.numerics.relaxation import NODES, TO_END
from rsajax.solver.segment import counting
from rsajax.solver.segment.counting import Stretch, advance
from rsajax.solver.sites import site_weights, splits

# A flat segment costs L × reach, and one with a landscape L³; both then grow with the particles
# too. At these limits a time takes about a minute.
_MOST_SITES, _MOST_SPANS, _MOST_WITH_LANDSCAPE = 10_000, 256, 160
# Lengths in a block of the flat segment, at least: below that, its Fourier transform is the cost.
_SMALLEST_BLOCK = 64


def check_size(process: Process) -> None:
    most, where = min(_MOST_SITES, _MOST_SPANS * span_of(process)), "with this reach"
    if process.landscape is not None:
        most, where = _MOST_WITH_LANDSCAPE, "on a landscape"
    if room_of(process).length > most:
        raise ValueError(
            f"segment must be at most {most:,} sites for the counts of deposition {where}; "
            "simulate gives them for longer ones"
        )


def counts(process: Process, time: Array, effort: Effort) -> Checked:
    room = room_of(process)
    # A span is the reach rounded up to a multiple of 4.
    particles = room.length / (span_of(process) - 3)
    half = math.ceil((7 + 3 * math.sqrt(particles)) * math.sqrt(effort.resolution))
    if room.length <= _SMALLEST_BLOCK:  # then every count is cheap to tell apart
        half = room.counts
    z = counting.roots(2 * min(half, math.ceil(room.counts / 2)), room.counts)
    solve = _flat if process.landscape is None else _on_landscape
    return counting.chances(solve(process, time, z, particles * effort.resolution), room.counts)


def _flat(process: Process, time: Array, z: np.ndarray, particles: float) -> Checked:
    """G depends on the length alone, so its source is a convolution.

    The first block of lengths holds all whose rates can be tiny, and sums every term. A later one
    takes the pairs of children that both lie below it from a Fourier transform.
    """
    model, span, are_gaps = process.model, span_of(process), leaves_gaps(process.model)
    end = room_of(process).length + are_gaps
    size = min(end + 1, max(2 * span, _SMALLEST_BLOCK))
    blocks, offsets = math.ceil((end + 1) / size), np.arange(size)
    sites = site_weights(model, blocks * size)
    shift, split, children = splits(model, sites, 0, size)
    own = sites.left.value
    # Two gaps add up to what the rod leaves, and not to their parent: so their sum comes first.
    pairs = (offsets[:, None] > offsets) * own[:size] if are_gaps else children / 2
    sizes = jnp.diff(sites.right.value[: span + 1])[::-1]
    shift = jnp.zeros(size) if are_gaps else shift
    long_rates = own[:size] @ sites.right.value[size - offsets] - size if blocks > 1 else 0.0

    def block(stretch: Stretch, known: Any, rows: Any, first_block: Array | None) -> Any:
        def one(known: Any, row: Any) -> tuple[Any, Array]:
            latest, sums = known  # G of this block from the newest down, and the latest sums
            offset, weights, older, shift, split, start = row
            siblings = jax.lax.dynamic_slice_in_dim(latest, size - 1 - offset, size)
            partners = latest[size - 1 :: -1] if first_block is None else first_block
            source = older + jnp.sum(weights[:, None, None] * partners * siblings, axis=0)
            if are_gaps:
                sums = jnp.concatenate([sums[1:], source[None]])
                source = jnp.tensordot(sizes, sums, 1)
            g = advance(stretch, shift, split, z[:, None] * source, start)
            return (latest.at[size - 1 - offset].set(g), sums), g

        latest = jnp.zeros((2 * size, z.size, NODES), complex)
        (_, sums), g = jax.lax.scan(one, (latest, known), (offsets, *rows))
        return g, sums

    def sweep(stretch: Stretch, start: Array) -> Array:
        sums = jnp.zeros((span if are_gaps else 0, z.size, NODES), complex)
        head, sums = block(
            stretch, sums, (pairs, jnp.zeros(size), shift, split, start[:size]), None
        )

        def later(known: tuple[Array, Array], first: Array) -> tuple[Any, None]:
            g, sums = known
            older = jnp.fft.ifft(jnp.fft.fft(own * g, 2 * own.size) ** 2)
            older = jnp.moveaxis(jax.lax.dynamic_slice_in_dim(older, first, size, -1), -1, 0)
            starts = jax.lax.dynamic_slice_in_dim(start, first, size)
            weights = jnp.broadcast_to(2 * own[:size], (size, size))
            rows = weights, older, jnp.zeros(size), long_rates + first + offsets, starts
            new, sums = block(stretch, sums, rows, head)
            return (
                jax.lax.dynamic_update_slice_in_dim(g, jnp.moveaxis(new, 0, -1), first, -1),
                sums,
            ), None

        g = jnp.pad(jnp.moveaxis(head, 0, -1), ((0, 0), (0, 0), (0, own.size - size)))
        if blocks > 1:
            (g, _), _ = jax.lax.scan(jax.checkpoint(later), (g, sums), size * jnp.arange(1, blocks))
        return (TO_END @ g).T

    fastest = jnp.maximum(jnp.max(jnp.exp(shift) * split), long_rates + end)
    start = jnp.ones((own.size, z.size), complex)
    g, faults = counting.march(sweep, start, time, fastest, particles)
    return Checked(g[end], faults)


def _on_landscape(process: Process, time: Array, z: np.ndarray, particles: float) -> Checked:
    """G of every interval, listed both by its start and by its end, as in `band`."""
    size = room_of(process).length + 1
    shift, _, children = splits(process.model, site_weights(process.model, size), 0, size)
    rates, offsets = jnp.pad(jnp.exp(-process.landscape), (1, size)), np.arange(size)
    ahead = rates[offsets[:, None] + offsets]
    split = children / 2 @ ahead

    def sweep(stretch: Stretch, start: Array) -> Array:
        @jax.checkpoint
        def one(known: tuple[Array, Array], row: Any) -> tuple[Any, Array]:
            by_start, by_end = known  # the second from the longest down
            length, children, shift, split, start = row
            siblings = jax.lax.dynamic_slice(
                by_end, (size - 1 - length, length, 0, 0), by_start.shape
            )
            weights = children[:, None] / 2 * ahead
            source = z[:, None] * jnp.sum(weights[..., None, None] * by_start * siblings, axis=0)
            g = advance(stretch, shift, split[:, None], source, start)
            by_end = jax.lax.dynamic_update_slice(
                by_end, g[None], (size - 1 - length, length, 0, 0)
            )
            return (by_start.at[length].set(g), by_end), g @ TO_END

        known = tuple(jnp.zeros((n, n, z.size, NODES), complex) for n in (size, 2 * size))
        return jax.lax.scan(one, known, (offsets, children, shift, split, start))[1]

    start = jnp.ones((size, size, z.size), complex)
    fastest = jnp.max(jnp.exp(shift)[:, None] * split)
    g, faults = counting.march(sweep, start, time, fastest, particles)
    return Checked(g[-1, 0], faults)
