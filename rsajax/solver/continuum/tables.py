"""ω as a polynomial on each cell of a mesh, for the models that are cheaper to look up.

The rates need ω at some hundred thousand points. Steps have one value a cell. A dear formula, such
as a network, is smooth on each cell, so it is evaluated at a few nodes there, and log ω is
interpolated. The tail takes ω from the formula itself, so a poor table shows in a run's defect.
"""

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
# Under a wall of thousands of kT a polynomial may ripple. It stays within this of the top node.
_HEADROOM = 1.0


class Table(NamedTuple):
    """Its cells are those of some meshes, one mesh after the other."""

    exponent: Float[Array, "power cell"]  # in 2ξ − 1, from the highest power down
    factor: Float[Array, " cell"] | None = None  # of steps
    frame: Float[Array, "3 cell"] | None = None  # the centre, 2/width, and a cap on the exponent

    def weight(self, x: Float[Array, "..."], cell: Int[Array, "..."]) -> Weight:
        """ω at an x that lies in `cell`, which broadcasts against `x`."""
        series = at(self.exponent, cell)
        if self.frame is None:
            return Weight(series[0], 1.0 if self.factor is None else at(self.factor, cell))
        centre, scale, cap = at(self.frame, cell)
        exponent = jnp.polyval(series, (x - centre) * scale, unroll=_NODES)
        return Weight(jnp.where(exponent > cap, cap, exponent))


def tabulate(model: Model, meshes: Sequence[Mesh]) -> Table | None:
    """None for a model whose own formula is as cheap."""
    if not is_stepped(model) and not is_dear(model):
        return None
    pieces = jnp.concatenate([mesh.piece for mesh in meshes])
    if is_stepped(model):
        exponent, factor = weight(model, jnp.zeros(pieces.size), pieces)
        return Table(exponent[None], None if isinstance(factor, float) else factor)

    # The nodes stay where they are, as a polynomial also holds just beyond a cell that moves.
    edges = [jnp.pad(frozen(mesh.edges), 1, "edge") for mesh in meshes]
    start = jnp.concatenate([own[:-1] for own in edges])
    width = jnp.concatenate([own[1:] for own in edges]) - start
    samples = weight(model, start + gauss(_NODES)[0][:, None] * width, pieces).exponent
    top = frozen(samples.max(axis=0))
    series = (_TO_POWERS @ (samples - top)).at[-1].add(top)
    is_open = (width > 0) & (pieces >= 0)
    scale = jnp.where(is_open, 2 / width, 0.0)
    return Table(series, frame=jnp.stack([start + width / 2, scale, top + _HEADROOM]))


def is_dear(model: Model) -> bool:
    """True for a user's potential whose formula costs more than a table."""
    if not is_opaque(model) or not is_product(model):
        return False
    probe = jax.make_jaxpr(lambda x, piece: weight_in_piece(model, x, piece).exponent)
    return work_of(probe(np.zeros(_PROBES), np.zeros(_PROBES, int))) > _DEAR_WORK * _PROBES
