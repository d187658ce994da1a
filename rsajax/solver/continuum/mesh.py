"""A mesh of distances, on each of whose cells ω is smooth enough for one Gauss rule."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rsajax.models import Model
from rsajax.models.base import LOG_ZERO, Weight
from rsajax.models.interface import is_product, marks_of, pair_weight, weight_in_piece
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.numerics.polynomials import ORDER, gauss
from rsajax.solver.numerics.refinement import (
    NO_LABEL,
    PROBES,
    Judge,
    Verdict,
    least_error,
    refine,
    roughness,
)

# The piece of a cell where the weight is 0, and of one where it is 1.
BELOW, BEYOND = -1, -2
# A model is asked for ω only this far inside its range, where even a singular V is finite: two
# units of rounding, and at a core of 0 a share of the reach that no rate can tell from 0.
_ROUNDING, NEAREST_TO_ZERO = 4e-16, 1e-120

# The judge's channels, as weights relative to that of ω itself. All were tuned for the least worst
# error over the random models of benchmarks/accuracy.py.
#
# F(t) integrates ω(x)/x, which counts short distances like a logarithm. That is cut off at the
# second figure, in units of the reach, or it would draw every cell to x = 0.
_TAIL_WEIGHT, _TAIL_CUTOFF = 0.01, 1e-7
# Where ω is tiny it is smooth in absolute terms, but its *relative* error sets that of the rates.
# The root ω^(1/root) brings it back to order 1: the sixth sees some 40 kT down, the fortieth 300.
_ROOT_WEIGHTS = {6: 0.1, 40: 0.003}
_PAIR_WEIGHT = 0.1


class Mesh(NamedTuple):
    """Cell i lies below `edges[i]`, and the last cell above them all."""

    edges: Float[Array, " edges"]
    piece: Int[Array, " edges+1"]  # of the model, for each cell

    def piece_at(self, x: Array) -> Array:
        return self.piece[jnp.searchsorted(self.edges, x, "right", method="compare_all")]

    def piece_of_cell(self, cell: Array, model: Model) -> Array:
        """`piece[cell]`. For a model of one piece, two comparisons are faster than looking up."""
        if marks_of(model).size > 2:
            return self.piece[cell]
        below, bounded = jnp.sum(self.piece == BELOW), jnp.sum(self.piece != BEYOND)
        return jnp.where(cell < below, BELOW, jnp.where(cell < bounded, 0, BEYOND))

    def insert(self, points: Float[Array, " points"]) -> tuple["Mesh", Int[Array, " cells"]]:
        """The mesh with `points` as edges too, and how many of them lie below each cell."""
        edges = jnp.concatenate([points, self.edges])
        order = jnp.argsort(edges, stable=True)
        passed = jnp.cumsum(jnp.pad(order < points.size, (1, 0)))
        return Mesh(edges[order], self.piece[jnp.arange(passed.size) - passed]), passed


def inside(model: Model, x: Array) -> Array:
    """The point nearest to x that lies strictly between the model's ends."""
    marks = jax.lax.stop_gradient(marks_of(model))
    lowest = marks[0] * (1 + _ROUNDING) + NEAREST_TO_ZERO * marks[-1]
    highest = marks[-1] * (1 - _ROUNDING)
    return jnp.where(x < lowest, lowest, jnp.where(x > highest, highest, x))


def weight(model: Model, x: Array, piece: Array) -> Weight:
    """ω at x in a cell of the given piece, which may be `BELOW` or `BEYOND`."""
    exponent, factor = weight_in_piece(model, inside(model, x), jnp.maximum(piece, 0))
    exponent = jnp.where(exponent < LOG_ZERO, LOG_ZERO, exponent)
    exponent = jnp.where(piece < 0, jnp.where(piece == BELOW, LOG_ZERO, 0.0), exponent)
    is_constant = isinstance(factor, float)
    return Weight(exponent, factor if is_constant else jnp.where(piece < 0, 1.0, factor))


def kernel_weight(model: Model, x: Array, piece: Array, rest: Array, rest_piece: Array) -> Weight:
    """A `Kernel`'s Ω(x, rest), in cells of the given pieces."""
    reach = marks_of(model)[-1]
    left = jnp.where(piece == BEYOND, reach, inside(model, x))
    right = jnp.where(rest_piece == BEYOND, reach, inside(model, rest))
    exponent = pair_weight(model, left, right).exponent
    is_zero = (piece == BELOW) | (rest_piece == BELOW) | (exponent < LOG_ZERO)
    return Weight(jnp.where(is_zero, LOG_ZERO, exponent))


def on_mesh(model: Model, mesh: Mesh) -> tuple[Array, Array]:
    """Gauss nodes on the mesh's bounded cells, and ω there times the quadrature weight."""
    nodes, weights = (column[:, None] for column in gauss(ORDER))
    width = jnp.diff(mesh.edges)
    x = mesh.edges[:-1] + nodes * width
    return x, weights * width * weight(model, x, mesh.piece[1:-1]).value


def build_meshes(model: Model, time: Array, splits: Sequence[int], every_scale: bool) -> list[Mesh]:
    """The model's marks, with each count of `splits` more edges where ω needs them at this time."""
    marks = marks_of(model)
    pieces = marks.size - 1

    def mesh(places: Array) -> Mesh:
        """A place is a piece's number plus a fraction of it, so edges move with the marks."""
        piece = jnp.minimum(places.astype(int), pieces - 1)
        edges = marks[piece] + (places - piece) * (marks[piece + 1] - marks[piece])
        return Mesh(jnp.hstack([edges, marks[-1]]), jnp.hstack([BELOW, piece, BEYOND]))

    if not any(splits):
        return [mesh(jnp.arange(pieces, dtype=float))] * len(splits)
    judge = _judge(frozen(model), frozen(time), every_scale)
    cuts = refine(jnp.arange(pieces + 1, dtype=float), max(splits), judge)
    return [mesh(cuts.first(pieces + count).lefts) for count in splits]


def _judge(model: Model, time: Array, every_scale: bool) -> Judge:
    marks = marks_of(model)
    reach = marks[-1]

    def judge(left: Array, right: Array) -> Verdict:
        piece = jnp.minimum(left.astype(int), marks.size - 2)
        start, length = marks[piece], marks[piece + 1] - marks[piece]
        x = start + (left - piece + PROBES[:, None] * (right - left)) * length
        exponent, factor = weight(model, x, piece)
        exponent = exponent + jnp.zeros_like(x)
        highest = exponent.max(axis=0)
        omega = factor * jnp.exp(exponent - jnp.maximum(highest, 0))

        # A tiny ω matters only if the time is long enough for it to act. `acts` is the root of
        # the landings that the cell can expect by then, up to 1.
        log_attempts = jnp.minimum(jnp.log(time * x[-1]), -LOG_ZERO / 2)
        acts = jnp.exp(jnp.minimum(highest + log_attempts, 0) / 2)
        if every_scale:  # a cell then counts by its width relative to x, and not to the reach
            acts *= reach / (x[-1] + NEAREST_TO_ZERO * reach)
        repulsion = jnp.minimum(exponent, 0)
        channels = [
            omega,
            _TAIL_WEIGHT * omega * jnp.log(x / reach + _TAIL_CUTOFF),
            *(w * acts * factor * jnp.exp(repulsion / root) for root, w in _ROOT_WEIGHTS.items()),
        ]
        if not is_product(model):
            # A kernel has structure that ω lacks, above all where its two distances are alike.
            for partner in (x[0], x[-1]):
                pair = kernel_weight(model, x, piece, partner, piece).exponent
                channels.append(_PAIR_WEIGHT * acts * jnp.exp(pair - pair.max(axis=0)))
        error, cut = roughness(jnp.stack(channels))
        share = (right - left) * length / reach
        priority = share * (error + least_error(share, x[0] / reach))
        return Verdict(priority, left + cut * (right - left), np.full(2, NO_LABEL))

    return judge
