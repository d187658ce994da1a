"""A model as this engine sees it: a kernel A(x) B(y − x), on meshes that resolve it.

An interval y makes a child x at the rate 2 A(x) B(y − x). For a potential A = B = ω. For hard
particles of random size the intervals are empty gaps, A = 1 and B = ω.

A `Kernel` is no such product, but it is ω(x) ω(y − x) wherever one of the two is past the reach.
That holds in the whole tail, so only `System.kernel` has to know the difference.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from rsajax.models import Model
from rsajax.models.base import LOG_ZERO, Weight
from rsajax.models.interface import is_product, is_stepped, leaves_gaps, marks_of
from rsajax.solver.continuum.counts import Counts
from rsajax.solver.continuum.marks import Kinks, strongest_marks, unnamed_marks
from rsajax.solver.continuum.mesh import Mesh, Quadrature, build_meshes, quadrature_on
from rsajax.solver.continuum.weights import BELOW, BEYOND, kernel_weight, log_weight, weight

# Where sizes rise steeply, the particle that lands is nearly as large as its gap, and what is
# left crowds towards 0. These edges, in units of σ₂ − σ₁, resolve that up to μ = 1000.
_GAP_EDGES = np.array([0, 1 / 1024, 1 / 256, 1 / 64, 1 / 16, 1 / 4])


class System(NamedTuple):
    model: Model
    left: Mesh  # of A
    right: Mesh  # of B
    marks: Kinks  # the strongest
    quadrature: Quadrature  # of ω
    effective_size: Array
    footprint: Array  # c: an interval x leaves (x − c)₊ of the line uncovered
    corner: Array  # the footprint, as an edge of meshes
    gain_slope: Array  # the length that a particle covers far from its neighbours

    @property
    def is_symmetric(self) -> bool:
        """True if A = B."""
        return not leaves_gaps(self.model)

    @property
    def least_splittable(self) -> Array:
        """2Δ, or σ₁: ψ is 0 below it."""
        return marks_of(self.model)[0] * (2 if self.is_symmetric else 1)

    @property
    def tail_start(self) -> Array:
        """X, above which the exact tail holds: σ₂, or 2a.

        A footprint above the reach is the mesh's last edge, and takes the place of a here. That
        keeps Λ linear in the tail.
        """
        return self.right.edges[-1] * (2 if self.is_symmetric else 1)

    @property
    def tail_rate(self) -> Array:
        """ψ(X). It is X − 2σ, or X − σ for sizes; here without the cancellation."""
        beyond = self.right.edges[-1] - marks_of(self.model)[-1]
        return (jnp.sum(self.quadrature.weights) + beyond) * (2 if self.is_symmetric else 1)

    def left_weight(self, x: Array, piece: Array) -> Weight:
        """A(x)"""
        if self.is_symmetric:
            return weight(self.model, x, piece)
        return Weight(jnp.where(piece == BELOW, LOG_ZERO, 0.0))

    def right_weight(self, x: Array, piece: Array) -> Weight:
        """B(x)"""
        return weight(self.model, x, piece)

    def log_right_weight(self, x: Array) -> Array:
        """log B(x), with no derivative."""
        return log_weight(self.model, x, self.right.piece_at(x))

    def kernel(self, x: Array, piece: Array, rest: Array, rest_piece: Array) -> Weight:
        """The rate of landing at x in an interval x + `rest`."""
        if is_product(self.model):
            return self.left_weight(x, piece).times(self.right_weight(rest, rest_piece))
        return kernel_weight(self.model, x, piece, rest, rest_piece)


def build_system(
    model: Model, time: Array, size: Array | None, counts: Counts, *, every_scale: bool
) -> System:
    """`every_scale` resolves the shortest intervals too, which count but cover nothing."""
    return build_systems(model, time, size, [counts], every_scale=every_scale)[0]


def build_systems(
    model: Model, time: Array, size: Array | None, counts: Sequence[Counts], *, every_scale: bool
) -> list[System]:
    """One for each of the `counts`, from one survey of ω. The first must be the finest."""
    unnamed = unnamed_marks(model, counts[0].unnamed_marks) if counts[0].unnamed_marks else None
    marks, splits = strongest_marks(model, unnamed), [own.mesh_splits for own in counts]
    meshes = build_meshes(model, unnamed, time, splits, every_scale)
    return [_system_on(mesh, model, marks, size) for mesh in meshes]


def _system_on(mesh: Mesh, model: Model, marks: Kinks, size: Array | None) -> System:
    core, reach = mesh.edges[0], mesh.edges[-1]
    quadrature = quadrature_on(mesh, model)
    effective_size = reach - jnp.sum(quadrature.weights)
    if leaves_gaps(model):
        edges = (_GAP_EDGES[:1] if is_stepped(model) else _GAP_EDGES) * (reach - core)
        gaps, zero = Mesh(edges, jnp.array([BELOW] + [BEYOND] * edges.size)), jnp.zeros(())
        return System(
            model,
            gaps,
            mesh,
            marks,
            quadrature,
            effective_size,
            footprint=zero,
            corner=zero,
            gain_slope=effective_size,
        )
    footprint = effective_size if size is None else size
    # The uncovered length has its corner at the footprint.
    corner = _still(footprint, marks_of(model))
    mesh, _ = mesh.insert(jnp.where(corner < core, core, corner)[None])
    return System(
        model,
        mesh,
        mesh,
        marks,
        quadrature,
        effective_size,
        footprint,
        corner,
        gain_slope=footprint,
    )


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
    (corner, _), (corner_motion, marks_motion) = primals, tangents
    fixed = isinstance(marks_motion, SymbolicZero)
    return corner, SymbolicZero(jax.typeof(corner)) if fixed else corner_motion
