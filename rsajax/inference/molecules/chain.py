"""The forward recursion along molecules: their log-likelihoods, and the slopes of those.

Molecules lie end to end in a few lanes, which one compiled program takes a piece at a time. So
neither that program nor the memory depends on how many there are, or how long.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax._waiting import progress_bar
from rsajax.inference.molecules.calling import STATES, Tables
from rsajax.inference.molecules.footprints import SIZE_CLASSES, USABLE, Footprints

# The shape of a piece: enough to outlast the call, and little enough for the processor's cache.
_LANES, _STEPS = 16, 128
# A pass over so many footprints takes seconds, and shows a progress bar.
_LONG_PASS = 500_000


class Rows(NamedTuple):
    """Each footprint's rows of the `Tables`, shaped (piece, step, lane)."""

    spacing: np.ndarray  # from the footprint before
    size: np.ndarray
    span: np.ndarray  # for the first footprint of a molecule; −1 for any other
    unit: np.ndarray  # the number of the sum that it goes into; −1 where a lane has ended


class Sums(NamedTuple):
    log_likelihoods: Float[np.ndarray, " unit"]
    scores: Float[np.ndarray, "unit direction"]  # their slopes
    information: Float[np.ndarray, "direction direction"]  # Σ score², footprint by footprint


def rows_of(data: Footprints, units: np.ndarray) -> Rows:
    """`units` rises along the spacings, and a first footprint joins the spacing after it."""
    cells, firsts = data.cells, data.counts.cumsum() - data.counts
    spacing = np.where(data.spacings >= cells.long, cells.rows, data.spacings)
    spacing = np.where(data.spacings < cells.least, cells.rows + 1, spacing)
    longest = int(USABLE * cells.extent)
    spans = np.minimum(data.spans, longest) if data.has_spans else longest + 1
    spacing = np.insert(spacing, firsts, 0)
    size = np.full(spacing.size, SIZE_CLASSES) if data.sizes is None else data.sizes
    span = np.insert(np.full(data.spacings.size, -1), firsts, spans)
    unit = np.insert(units, firsts, units[firsts])

    starts = firsts + np.arange(firsts.size)
    lanes = np.repeat(starts * _LANES // spacing.size, data.counts + 1)
    steps = np.arange(lanes.size) - np.searchsorted(lanes, lanes)

    def packed(values: np.ndarray, padding: int) -> np.ndarray:
        table = np.full(((steps.max() // _STEPS + 1) * _STEPS, _LANES), padding, np.int32)
        table[steps, lanes] = values
        return table.reshape(-1, _STEPS, _LANES)

    return Rows(packed(spacing, 0), packed(size, 0), packed(span, 0), packed(unit, -1))


def summed(tables: Tables, slopes: Tables | None, rows: Rows) -> Sums:
    """`slopes` are those of the tables, with the directions along a last axis."""
    directions = 0 if slopes is None else slopes.first.shape[-1]
    totals = np.zeros((rows.unit.max() + 1, 1 + directions))
    information = np.zeros((directions, directions))
    belief = np.ones((_LANES, *tables.first.shape))
    state = belief, None if slopes is None else np.zeros((_LANES, *slopes.first.shape))
    for piece in _pieces(rows, "slopes" if directions else "likelihood"):
        state, terms = _advanced(tables, slopes, state, piece)
        is_real = piece.unit.T >= 0  # lane by lane, in which order the units rise
        units, terms = piece.unit.T[is_real], np.asarray(terms).swapaxes(0, 1)[is_real]
        starts = np.flatnonzero(np.diff(units, prepend=-1))
        totals[units[starts]] += np.add.reduceat(terms, starts)
        information += terms[:, 1:].T @ terms[:, 1:]
    return Sums(totals[:, 0], totals[:, 1:], information)


def gradient(tables: Tables, slopes: Tables, rows: Rows) -> Sums:
    """The same with all the molecules as one unit, and no information. It takes a backward pass."""
    beliefs, total = [np.ones((_LANES, *tables.first.shape))], 0.0
    for piece in _pieces(rows, "likelihood"):
        (belief, _), logs = _advanced(tables, None, (beliefs[-1], None), piece)
        beliefs.append(np.asarray(belief))
        total += np.asarray(logs)[piece.unit >= 0].sum()
    state = jax.tree.map(jnp.zeros_like, (tables, beliefs.pop()))
    for piece in _pieces(Rows(*(part[::-1] for part in rows)), "gradient"):
        state = jax.block_until_ready(_pulled_back(tables, beliefs.pop(), state, piece))
    scores = sum(np.tensordot(a, b, a.ndim) for a, b in zip(state[0], slopes, strict=True))
    return Sums(np.array([total]), np.array([scores]), np.zeros((0, 0)))


def _pieces(rows: Rows, task: str) -> Iterator[Rows]:
    layout = {"total": rows.unit.size, "desc": task, "unit": " footprints", "unit_scale": True}
    with progress_bar(rows.unit.size > _LONG_PASS, leave=False, **layout) as bar:
        for piece in zip(*rows, strict=True):
            yield Rows(*piece)
            bar.update(_LANES * _STEPS)


def _looked_up(tables: Tables, rows: Rows) -> Tables:
    moves, sizes, first, spans = tables
    return Tables(moves[rows.spacing], sizes[rows.size], first, spans[rows.span])


def _step(own: Tables, belief: Array, is_first: Any) -> tuple[Array, Array]:
    """`belief` is each lane's chance of each efficiency and state, given its footprints so far.

    Returns the next one, and the log chance of this footprint.
    """
    moved = sum(belief[..., state, None] * own.moves[..., state, :] for state in range(STATES))
    fresh = own.first * own.spans[..., None]
    joint = jnp.where(is_first[:, None, None], fresh, moved) * own.sizes
    total = joint.sum(axis=(1, 2))
    return joint / total[:, None, None], jnp.log(total)


@jax.jit
def _advanced(tables: Tables, slopes: Tables | None, state: Any, piece: Rows) -> tuple[Any, Array]:
    """`state` is the belief and its slopes. A footprint's terms are its log chance and scores."""

    def step(state: Any, rows: Rows) -> tuple[Any, Array]:
        def stepped(tables: Tables, belief: Array) -> tuple[Array, Array]:
            return _step(_looked_up(tables, rows), belief, rows.span >= 0)

        if slopes is None:
            belief, logs = stepped(tables, state[0])
            return (belief, None), logs[:, None]
        along = jax.vmap(lambda *d: jax.jvp(stepped, (tables, state[0]), d), -1, (None, -1))
        (belief, logs), (change, scores) = along(slopes, state[1])
        return (belief, change), jnp.column_stack([logs, scores])

    return jax.lax.scan(step, state, piece)


@functools.partial(jax.jit, donate_argnames="state")
def _pulled_back(tables: Tables, belief: Array, state: Any, piece: Rows) -> Any:
    """`state` is the gradient in the tables so far, and in the belief at the piece's end."""

    def forward(belief: Array, rows: Rows) -> tuple[Array, Array]:
        return _step(_looked_up(tables, rows), belief, rows.span >= 0)[0], belief

    def backward(state: Any, inputs: Any) -> tuple[Any, None]:
        (total, of_belief), (belief, rows) = state, inputs
        step = functools.partial(_step, is_first=rows.span >= 0)
        _, pull = jax.vjp(step, _looked_up(tables, rows), belief)
        own, of_belief = pull((of_belief, (rows.unit >= 0) * 1.0))
        # Added in place: JAX's own transpose of a look-up would fill a whole table at each step.
        moves, sizes = total.moves.at[rows.spacing], total.sizes.at[rows.size]
        first, spans = total.first + own.first, total.spans.at[rows.span].add(own.spans)
        return (Tables(moves.add(own.moves), sizes.add(own.sizes), first, spans), of_belief), None

    _, beliefs = jax.lax.scan(forward, belief, piece)
    return jax.lax.scan(backward, state, (beliefs, piece), reverse=True)[0]
