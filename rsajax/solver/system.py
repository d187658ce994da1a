"""A model as the solver sees it: a kernel 2 A(x) B(y − x) on meshes that resolve it.

An interval y splits into x and y − x at the rate A(x) B(y − x). For a potential A = B = ω.
For hard particles of random size the intervals are empty gaps, A = 1 and B = ω. Nothing
else in the solver tells the two apart.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float, Int

from rsajax.models import Model, Sizes
from rsajax.models.base import Weight
from rsajax.solver.polynomials import ORDER, gauss
from rsajax.solver.refinement import PROBES, refine, roughness

# The piece of a cell where the weight is 0, and of one where it is 1.
BELOW, BEYOND = -1, -2
# Stands for log 0 where −inf would turn a difference or a derivative into NaN.
LOG_ZERO = -1e200
# Where sizes rise steeply, the particle that lands is nearly as large as its gap, and what is
# left crowds towards 0. These edges, in units of σ₂ − σ₁, resolve that up to μ = 1000.
_GAP_EDGES = np.array([0, 1 / 1024, 1 / 256, 1 / 64, 1 / 16, 1 / 4])


class Mesh(NamedTuple):
    """Cell i lies below `edges[i]`, and the last cell above them all."""

    edges: Float[Array, " edges"]
    piece: Int[Array, " edges+1"]

    def insert(self, points: Float[Array, " points"]) -> tuple["Mesh", Int[Array, " cells"]]:
        """The mesh with `points` as edges too, and how many of them lie below each cell."""
        edges = jnp.concatenate([points, self.edges])
        order = jnp.argsort(edges, stable=True)
        passed = jnp.cumsum(jnp.pad(order < points.size, (1, 0)))
        return Mesh(edges[order], self.piece[jnp.arange(passed.size) - passed]), passed


class System(NamedTuple):
    model: Model
    left: Mesh  # of A
    right: Mesh  # of B
    effective_size: Array
    footprint: Array  # c: an interval x leaves (x − c)₊ of the line uncovered
    corner: Array  # the footprint, as an edge of meshes
    gain_slope: Array  # the length that a particle covers far from its neighbours

    @property
    def is_symmetric(self) -> bool:
        return not isinstance(self.model, Sizes)

    @property
    def least_splittable(self) -> Array:
        """2Δ, or σ₁: ψ is 0 below it."""
        return self.model._marks()[0] * (2 if self.is_symmetric else 1)

    @property
    def tail_start(self) -> Array:
        """2a, or σ₂: the exact tail holds above it."""
        return self.right.edges[-1] * (2 if self.is_symmetric else 1)

    def left_weight(self, x: Array, piece: Array) -> Weight:
        if self.is_symmetric:
            return weight(self.model, x, piece)
        return jnp.where(piece == BELOW, LOG_ZERO, 0.0), 1.0

    def right_weight(self, x: Array, piece: Array) -> Weight:
        return weight(self.model, x, piece)


def frozen(tree: Any) -> Any:
    """`tree` with no derivative; it may hold things that are not arrays."""
    return jax.tree.map(lambda v: jax.lax.stop_gradient(v) if eqx.is_array(v) else v, tree)


def weight(model: Model, x: Array, piece: Array) -> Weight:
    """ω at x in a cell of the given piece, which may be `BELOW` or `BEYOND`."""
    marks = jax.lax.stop_gradient(model._marks())
    # The model is asked only strictly inside its range, where even a singular V is finite.
    lowest, highest = marks[0] * (1 + 4e-16) + 1e-100 * marks[-1], marks[-1] * (1 - 4e-16)
    x = jnp.where(x < lowest, lowest, jnp.where(x > highest, highest, x))
    exponent, factor = model._weight(x, jnp.maximum(piece, 0))
    exponent = jnp.where(exponent < LOG_ZERO, LOG_ZERO, exponent)
    exponent = jnp.where(piece < 0, jnp.where(piece == BELOW, LOG_ZERO, 0.0), exponent)
    return exponent, factor if isinstance(factor, float) else jnp.where(piece < 0, 1.0, factor)


def value(weight: Weight) -> Array:
    return weight[1] * jnp.exp(weight[0])


def on_mesh(model: Model, mesh: Mesh) -> tuple[Array, Array]:
    """Gauss nodes on the mesh's bounded cells, and ω there times the quadrature weight."""
    nodes, weights = (column[:, None] for column in gauss(ORDER))
    width = jnp.diff(mesh.edges)
    x = mesh.edges[:-1] + nodes * width
    return x, weights * width * value(weight(model, x, mesh.piece[1:-1]))


def build_system(
    model: Model, time: Array, size: Array | None, splits: int, *, every_scale: bool
) -> System:
    """`every_scale` resolves the shortest intervals too, which count but cover nothing."""
    mesh = _mesh(model, time, splits, every_scale)
    effective_size = mesh.edges[-1] - jnp.sum(on_mesh(model, mesh)[1])
    core = mesh.edges[0]
    if isinstance(model, Sizes):
        edges = (_GAP_EDGES[:1] if model._is_stepped else _GAP_EDGES) * (mesh.edges[-1] - core)
        zero = jnp.zeros(())
        gaps = Mesh(edges, jnp.array([BELOW] + [BEYOND] * edges.size))
        return System(model, gaps, mesh, effective_size, zero, zero, effective_size)
    footprint = effective_size if size is None else size
    # The uncovered length has its corner at the footprint.
    corner = _still(footprint, model._marks())
    mesh, _ = mesh.insert(jnp.where(corner < core, core, corner)[None])
    return System(model, mesh, mesh, effective_size, footprint, corner, footprint)


@jax.custom_jvp
def _still(corner: Array, marks: Array) -> Array:
    """`corner`, with no first derivative unless the marks have one.

    Nothing jumps at the footprint, so edges that stay behind it give the right slope, and then
    no mesh needs a derivative at all. The slope does jump there, so its own derivatives, which
    see the rule below as ordinary code, move the edges.
    """
    return corner


@functools.partial(_still.defjvp, symbolic_zeros=True)
def _still_jvp(primals: Any, tangents: Any) -> tuple[Array, Any]:
    fixed = isinstance(tangents[1], SymbolicZero)
    return primals[0], SymbolicZero(jax.typeof(primals[0])) if fixed else tangents[0]


def _mesh(model: Model, time: Array, splits: int, every_scale: bool) -> Mesh:
    """The model's marks, with `splits` more edges where ω needs them."""
    marks = model._marks()
    pieces = marks.size - 1
    # A place is a piece's number plus a fraction of it, so edges move with the marks.
    places = jnp.arange(pieces, dtype=float)
    if splits:
        judge = _mesh_judge(frozen(model), frozen(time), every_scale)
        places, _ = refine(jnp.arange(pieces + 1, dtype=float), splits, judge)
    piece = jnp.minimum(places.astype(int), pieces - 1)
    edges = marks[piece] + (places - piece) * (marks[piece + 1] - marks[piece])
    return Mesh(jnp.hstack([edges, marks[-1]]), jnp.hstack([BELOW, piece, BEYOND]))


def _mesh_judge(model: Model, time: Array, every_scale: bool) -> Any:
    marks = model._marks()
    reach = marks[-1]

    def judge(left: Array, right: Array) -> Array:
        piece = jnp.minimum(left.astype(int), marks.size - 2)
        start, length = marks[piece], marks[piece + 1] - marks[piece]
        x = start + (left - piece + PROBES[:, None] * (right - left)) * length
        exponent, factor = weight(model, x, piece)
        exponent = exponent + jnp.zeros_like(x)
        share = (right - left) * length / reach
        omega = factor * jnp.exp(exponent - jnp.maximum(exponent.max(axis=0), 0))
        # Where ω is tiny it still sets rates, if the time is long enough for them to act.
        log_attempts = jnp.minimum(jnp.log(time * x[-1]), -LOG_ZERO / 2)
        acts = jnp.exp(jnp.minimum(exponent.max(axis=0) + log_attempts, 0) / 2)
        acts = acts * (reach / (x[-1] + 1e-60 * reach) if every_scale else 1.0)
        repulsion = jnp.minimum(exponent, 0)
        channels = [
            omega,
            0.01 * omega * jnp.log(x / reach + 1e-7),  # F(t) integrates ω(x)/x
            0.1 * acts * factor * jnp.exp(repulsion / 6),
            0.003 * acts * factor * jnp.exp(repulsion / 40),
        ]
        error, cut = roughness(jnp.stack(channels))
        # The floor spends spare cells evenly, and its tilt settles ties the same way always.
        priority = share * (error + 1e-12 * share * (2 - x[0] / reach))
        return jnp.stack([priority, left + cut * (right - left), np.full(2, -1.0)], axis=1)

    return judge
