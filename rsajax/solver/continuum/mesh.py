"""A mesh of distances, on each of whose cells ω is smooth enough for one Gauss rule."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rsajax.models import Model
from rsajax.models.base import LOG_ZERO, piece_of
from rsajax.models.interface import ends_of, is_product, marks_of, may_attract
from rsajax.solver.continuum.marks import UNNAMED_ERROR, Kinks
from rsajax.solver.continuum.weights import (
    BELOW,
    BEYOND,
    NEAREST_TO_ZERO,
    kernel_weight,
    log_weight,
    weight,
)
from rsajax.solver.numerics.compiler import at, frozen
from rsajax.solver.numerics.placement import (
    Survey,
    Table,
    change,
    eighth_root,
    panels_between,
    table_between,
)
from rsajax.solver.numerics.polynomials import ORDER, gauss
from rsajax.solver.numerics.sums import running_sums

# The weights of a mesh's costs. They were tuned together with those of `grid`, for the least errors
# over the random models of benchmarks/accuracy.py and tests/random_processes.py.
_STEEPNESS_COST = 0.6
_EVEN_COST = 2.0
# Where ω is tiny it is smooth in absolute terms, but its *relative* error sets that of the rates.
# That counts with this weight, and fades over this many kT.
_DEEP_WEIGHT = 0.23
_DEEP_ENERGY = 40.0
# Nothing under this log ω can act at any time, so a wall's shape beyond it costs nothing.
_LEAST_LOG_WEIGHT = -2000.0
# A wide cell would miss the faint tail of a V that decays exponentially. So its bends count more,
# by this power of its height, down to the second figure in kT. Tuned on thin Yukawa layers.
_TAIL_POWER = 1 / 3
_FAINTEST = 1e-9
# The survey comes this many e-folds near a mark. With no core, the count needs the second figure.
_DEPTH = 20.0
_DEPTH_ON_EVERY_SCALE = 42.0
# Its table has this many points, and the second figure more for each split, if there is one piece.
_POINTS = 48
_POINTS_PER_SPLIT = 6
_LEAST_POINTS = 12
# It skips at most this share of a mark's distance from the core, where every scale may count.
_MOST_SKIPPED = 1e-3


class Mesh(NamedTuple):
    """Cell i lies below `edges[i]`, and the last cell above them all."""

    edges: Float[Array, " edges"]
    piece: Int[Array, " edges+1"]  # of the model, for each cell

    def piece_at(self, x: Array) -> Array:
        return at(self.piece, jnp.searchsorted(self.edges, x, "right", method="compare_all"))

    def insert(self, points: Float[Array, " points"]) -> tuple["Mesh", Int[Array, " cells"]]:
        """The mesh with `points` as edges too, and how many lie below each cell."""
        edges = jnp.concatenate([points, self.edges])
        is_point = jnp.asarray(np.arange(edges.size) < points.size, float)
        edges, is_point = jax.lax.sort((edges, is_point), is_stable=True)
        passed = running_sums(frozen(is_point)).astype(np.int32)
        return Mesh(edges, at(self.piece, np.arange(passed.size, dtype=np.int32) - passed)), passed


class Quadrature(NamedTuple):
    """From the core to the reach, ∫ ω f dx = Σ `widths` `omega` f(`x`)."""

    x: Float[Array, " point"]
    widths: Float[Array, " point"]
    omega: Float[Array, " point"]

    @property
    def weights(self) -> Float[Array, " point"]:
        return self.widths * self.omega


def quadrature_on(mesh: Mesh, model: Model) -> Quadrature:
    nodes, weights = (column[:, None] for column in gauss(ORDER))
    width = change(mesh.edges)
    x = mesh.edges[:-1] + nodes * width
    omega = jnp.broadcast_to(weight(model, x, mesh.piece[1:-1]).value, x.shape)
    x = jnp.where(x > 0, x, NEAREST_TO_ZERO * mesh.edges[-1])  # as the tail divides by it
    return Quadrature(x.ravel(), (weights * width).ravel(), omega.ravel())


def build_meshes(
    model: Model, unnamed: Kinks | None, time: Array, splits: Sequence[int], every_scale: bool
) -> list[Mesh]:
    """The model's marks, with each count of `splits` more edges where ω needs them at this time."""
    marks = marks_of(model)
    if not any(splits):
        return [Mesh(marks, jnp.array([BELOW, *range(marks.size - 1), BEYOND]))] * len(splits)
    pins = marks
    pieces: Any = np.arange(marks.size - 1)
    if unnamed is not None:
        pins = jnp.sort(jnp.concatenate([marks[:-1], unnamed.places, marks[-1:]]))
        pieces = piece_of(*frozen((marks, pins[:-1])))
    ends = _surveyed_ends(frozen(pins), are_exact=unnamed is None)
    found = _survey(frozen(model), ends, pieces, frozen(time), max(splits), every_scale)

    def mesh(count: int) -> Mesh:
        edges, stretch = panels_between(pins, found, pieces.size + count, skip_empty=False)
        piece = stretch if unnamed is None else at(pieces, stretch)
        return Mesh(edges, jnp.hstack([BELOW, piece, BEYOND]))

    return [mesh(count) for count in splits]


def _surveyed_ends(pins: Array, *, are_exact: bool) -> Array:
    """Of each stretch between two pins. They keep clear of a jump that was only searched for.

    A survey that saw it beside its pin would crowd the cells there. The nodes of one would then lie
    on both sides of the jump, and the polynomial through them would spoil the source.
    """
    if are_exact:
        return pins if pins.size == 2 else jnp.stack([pins[:-1], pins[1:]], axis=1)
    margins = jnp.minimum(UNNAMED_ERROR * (pins[-1] - pins[0]), _MOST_SKIPPED * (pins - pins[0]))
    middles = (pins[:-1] + pins[1:]) / 2
    starts = jnp.minimum((pins + margins)[:-1], middles)
    return jnp.stack([starts, jnp.maximum((pins - margins)[1:], middles)], axis=1)


def _survey(
    model: Model, ends: Array, pieces: Array, time: Array, splits: int, every_scale: bool
) -> Survey:
    """Each stretch between two pins on its own, as ω may jump from one to the next."""
    points = math.ceil((_POINTS + _POINTS_PER_SPLIT * splits) / math.sqrt(pieces.size))
    depth = _DEPTH_ON_EVERY_SCALE if every_scale else _DEPTH

    def in_stretch(own: Array, piece: Array) -> Survey:
        table = table_between(own, max(points, _LEAST_POINTS), depth)
        return Survey(table.places, _costs(model, table, piece, time, every_scale))

    if pieces.size == 1:
        return in_stretch(ends, pieces)
    places, costs = jax.vmap(in_stretch)(ends, pieces)
    return Survey(places.ravel(), jnp.pad(costs, ((0, 0), (0, 1))).ravel()[:-1])


def _costs(model: Model, table: Table, piece: Array, time: Array, every_scale: bool) -> Array:
    """A cell can span a few kT, or the width of a bend, and more where ω is small."""
    x, reach = table.places, ends_of(model)[1]
    logs = log_weight(model, x, piece)[None]
    if not is_product(model):  # it has structure that ω lacks, where both distances are alike
        logs = jnp.vstack([logs, kernel_weight(model, x, piece, x, piece).exponent])
    logs = jnp.maximum(logs, _LEAST_LOG_WEIGHT)

    # A tiny ω matters only if the time is long enough for it to act.
    log_landings = logs[0] + jnp.minimum(jnp.log(time * x), -LOG_ZERO / 2)
    acts = jnp.exp(jnp.minimum(log_landings, 0) / 8)
    depth = jnp.exp(jnp.minimum(logs, 0) / _DEEP_ENERGY)
    if every_scale:
        # A cell then counts by its width relative to x, and the density shows even the deepest.
        nearest = math.exp(-_DEPTH_ON_EVERY_SCALE) * reach
        deep = 2 * acts * jnp.sqrt(jnp.sqrt(depth)) * eighth_root(reach / (x + nearest))
    else:
        deep = acts**2 * depth
    matters = jnp.exp(logs / 8) + _DEEP_WEIGHT * deep

    bends = table.bends(logs)
    bending = jnp.minimum(matters[:, 1:], matters[:, :-1]) * jnp.sqrt(bends)
    if may_attract(model):  # the other classes have formulas with no such tail
        bending *= _faintness(logs, bends) ** -_TAIL_POWER
    widths = jnp.max(_STEEPNESS_COST * abs(change(matters)) + bending, axis=0)
    share = table.widths / reach
    return widths * eighth_root(share / table.step) + _EVEN_COST * share


def _faintness(logs: Array, bends: Array) -> Array:
    """The height of V in each gap, up to 1 kT. Where V only passes through 0, its slope tells."""
    from_slope = change(logs) ** 2 / (bends + 1e-300)
    return jnp.clip(jnp.maximum(abs(logs[:, 1:] + logs[:, :-1]) / 2, from_slope), _FAINTEST, 1.0)
