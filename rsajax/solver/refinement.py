"""Adaptive meshes of a fixed size: split the worst panel until the panels run out.

The choice of where to split is made on frozen values and is not differentiated.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

# A panel is judged on Chebyshev–Lobatto points, which include its ends and so see a thin
# layer there that Gauss nodes would step over. The inset keeps them off a singular end.
_DEGREE = 8
_INSET = 1e-9
_LOBATTO = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2
PROBES = _INSET + (1 - 2 * _INSET) * _LOBATTO
_TO_CHEBYSHEV = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * PROBES - 1, _DEGREE))

# Chebyshev coefficients below this are rounding error, and must not steer the mesh.
_NOISE = 1e-13
# Where to cut a panel whose trouble is at its left end, by how slowly its coefficients decay
# over four degrees: a nearby singularity, and a layer that no inner probe has reached.
_STEEP, _STEEP_CUT = 0.01, 1 / 4
_SINGULAR, _SINGULAR_CUT = 0.08, 1 / 10

Judge = Callable[[Float[Array, " 2"], Float[Array, " 2"]], Float[Array, "2 3"]]
"""Maps the ends of two panels to each one's priority, cut, and a label for that cut."""


def roughness(
    samples: Float[Array, "channel probe panel"],
) -> tuple[Float[Array, " panel"], Float[Array, " panel"]]:
    """The error that a Gauss panel makes on the worst channel, and the fraction to cut it at."""
    c = jnp.sum(_TO_CHEBYSHEV[3:, None, :, None] * samples, axis=2)
    high, low = abs(c[4]) + abs(c[5]), abs(c[0]) + abs(c[1])
    decay = high / (low + high + _NOISE)
    # Interpolation errs at degree 8 and quadrature at 16; we need both, so judge at 12.
    error = jnp.where(high > _NOISE, high * decay, 0.0)
    cut = jnp.where(decay > _SINGULAR, _SINGULAR_CUT, jnp.where(decay > _STEEP, _STEEP_CUT, 0.5))
    # Trouble at the left end alternates the coefficients' signs; at the right it aligns them.
    pairs = jnp.sign(c[2] * c[3]) + jnp.sign(c[3] * c[4]) + jnp.sign(c[4] * c[5])
    cut = jnp.where((error > 0) & (abs(pairs) == 3), jnp.where(pairs < 0, cut, 1 - cut), 0.5)
    worst = jnp.max(error, axis=0)
    return worst, jnp.min(jnp.where(error == worst, cut, 1.0), axis=0)


def refine(
    edges: Float[Array, " edges"], splits: int, judge: Judge
) -> tuple[Float[Array, " panels"], Float[Array, " panels"]]:
    """Split the panels between `edges`; return the sorted left ends, and their cuts' labels.

    An original edge has the label −1.
    """
    given = edges.size - 1
    # Columns: left end, right end, the left end's label, priority, cut, the cut's label.
    table = jnp.stack([edges[:-1], edges[1:]], axis=1)
    table = jnp.pad(table, ((0, splits), (0, 4)), constant_values=-1.0)
    index = jnp.arange(len(table))[:, None]

    def step(slot: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # Judge the two newest panels, then make the next two. The first steps only take up the
        # given panels, so that the judge is compiled once.
        table, parent, halves = state
        rows = jnp.hstack([halves, judge(halves[:, 0], halves[:, 1])])
        table = jnp.where(index == parent, rows[0], jnp.where(index == slot, rows[1], table))
        splitting = slot + 1 >= given
        parent = jnp.where(splitting, jnp.argmax(table[:, 3]), slot + 1)
        left, right, label, _, cut, cut_label = table[parent]
        halves = jnp.array([[left, cut, label], [cut, right, cut_label]])
        return table, parent, jnp.where(splitting, halves, table[parent, :3])

    last = given + splits - 1
    state = table, jnp.zeros((), int), jnp.tile(table[0, :3], (2, 1))
    table, parent, halves = jax.lax.fori_loop(0, last, step, state)
    table = jnp.where(index == parent, halves[0], jnp.where(index == last, halves[1], table[:, :3]))
    lefts, labels = jax.lax.sort((table[:, 0], table[:, 2]), num_keys=1)
    return lefts, labels
