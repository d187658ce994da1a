"""ω as a polynomial on each cell of a mesh, for the models that are cheaper to look up.

The rates need ω at some hundred thousand points. Steps have one value a cell. A dear formula, such
as a network, is smooth on each cell, so it is evaluated at a few nodes there, and log ω is
interpolated.

A steep wall may rise by many decades within a cell, and a polynomial through that would ripple up
to the surface. So what is interpolated is asinh of the depth below the cell's top, which turns
large depths into their logarithms.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rsajax._compiling.work import work_of
from rsajax.models import Model
from rsajax.models.base import Weight
from rsajax.models.interface import is_opaque, is_product, is_stepped, weight_in_piece
from rsajax.solver.continuum.mesh import Mesh
from rsajax.solver.continuum.weights import weight
from rsajax.solver.numerics.compiler import at, frozen
from rsajax.solver.numerics.polynomials import gauss

# A formula is dear if it makes this many array elements for each x. Lennard-Jones's makes 10.
_DEAR_WORK = 100
# That is counted on this many points, beside which the work on the parameters is small.
_PROBES = 1024
# Interpolation on these nodes is about as exact as the Gauss rule of half as many.
_NODES = 14
_TO_POWERS = np.linalg.inv(np.vander(2 * gauss(_NODES)[0] - 1))
# The unit of depth in kT. Up to here asinh is nearly straight, and costs no accuracy.
_DEPTH_UNIT = 50.0
# Beside a jump that no edge has found, a polynomial still ripples. It may rise this many kT.
_HEADROOM = 1.0
# Nothing is deeper than sinh of this, so that the square of a depth stays within float64.
_DEEPEST = 300.0


class WeightTable(NamedTuple):
    """Its cells are those of some meshes, one mesh after the other."""

    top: Float[Array, " cell"]  # the largest exponent, which for steps is the only one
    factor: Float[Array, " cell"] | None = None  # of steps
    series: Float[Array, "power cell"] | None = None  # in 2ξ − 1, from the highest power down
    frame: Float[Array, "2 cell"] | None = None  # the centre, and 2/width

    def weight(self, x: Float[Array, "..."], cell: Int[Array, "..."]) -> Weight:
        """ω at an x that lies in `cell`, which broadcasts against `x`."""
        top = at(self.top, cell)
        if self.series is None:
            return Weight(top, 1.0 if self.factor is None else at(self.factor, cell))
        centre, scale = at(self.frame, cell)
        squashed = jnp.polyval(at(self.series, cell), (x - centre) * scale, unroll=_NODES)
        growth = jnp.exp(jax.lax.clamp(-_HEADROOM / _DEPTH_UNIT, squashed, _DEEPEST))
        return Weight(top - _DEPTH_UNIT * (growth - 1 / growth) / 2)


def tabulate(model: Model, meshes: Sequence[Mesh]) -> WeightTable | None:
    """None for a model whose own formula is as cheap."""
    if not is_stepped(model) and not is_dear(model):
        return None
    pieces = jnp.concatenate([mesh.piece for mesh in meshes])
    if is_stepped(model):
        exponent, factor = weight(model, jnp.zeros(pieces.size), pieces)
        return WeightTable(exponent, None if isinstance(factor, float) else factor)

    # The nodes stay where they are, as a polynomial also holds just beyond a cell that moves.
    edges = [jnp.pad(frozen(mesh.edges), 1, "edge") for mesh in meshes]
    start = jnp.concatenate([own[:-1] for own in edges])
    width = jnp.concatenate([own[1:] for own in edges]) - start
    samples = weight(model, start + gauss(_NODES)[0][:, None] * width, pieces).exponent
    top = frozen(samples.max(axis=0))
    depths = (top - samples) / _DEPTH_UNIT
    series = jnp.dot(_TO_POWERS, jnp.arcsinh(jnp.minimum(depths, math.sinh(_DEEPEST))))
    scale = jnp.where((width > 0) & (pieces >= 0), 2 / width, 0.0)
    return WeightTable(top, series=series, frame=jnp.stack([start + width / 2, scale]))


def is_dear(model: Model) -> bool:
    """True for a user's potential whose formula costs more than a table."""
    if not is_opaque(model) or not is_product(model):
        return False
    probe = jax.make_jaxpr(lambda x, piece: weight_in_piece(model, x, piece).exponent)
    return work_of(probe(np.zeros(_PROBES), np.zeros(_PROBES, int))) > _DEAR_WORK * _PROBES
