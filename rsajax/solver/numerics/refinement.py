"""Adaptive meshes of a fixed size: split the worst panel until the panels run out.

A fixed number of panels keeps every shape static, so the whole refinement compiles into one loop
and serves any value of the parameters. The choice of where to split is made on frozen values, and
is not differentiated.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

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
# The error charged to a panel in which nothing is wrong, so that spare panels are spent evenly.
_LEAST_ERROR = 1e-12
NO_LABEL = -1.0


class Verdict(NamedTuple):
    """What a judge says of each panel."""

    priority: Any  # the panel with the highest is split next
    cut: Any  # where
    label: Any  # any number, by which the caller will know that cut


Judge = Callable[[Float[Array, " 2"], Float[Array, " 2"]], Verdict]
"""Is given the left ends and the right ends of two panels."""


def roughness(
    samples: Float[Array, "channel probe panel"],
) -> tuple[Float[Array, " panel"], Float[Array, " panel"]]:
    """The error that a Gauss panel makes on the worst channel, and the fraction to cut it at.

    A *channel* is any function that the mesh must resolve, scaled by how much its error matters.
    """
    # The Chebyshev coefficients of degrees 3 to 8.
    c3, c4, c5, c6, c7, c8 = jnp.sum(_TO_CHEBYSHEV[3:, None, :, None] * samples, axis=2)
    high, low = abs(c7) + abs(c8), abs(c3) + abs(c4)
    decay = high / (low + high + _NOISE)
    # Interpolation errs at degree 8 and quadrature at 16; we need both, so judge at 12.
    error = jnp.where(high > _NOISE, high * decay, 0.0)
    cut = jnp.where(decay > _SINGULAR, _SINGULAR_CUT, jnp.where(decay > _STEEP, _STEEP_CUT, 0.5))
    # Trouble at the left end alternates the coefficients' signs; at the right it aligns them.
    pairs = jnp.sign(c5 * c6) + jnp.sign(c6 * c7) + jnp.sign(c7 * c8)
    cut = jnp.where((error > 0) & (abs(pairs) == 3), jnp.where(pairs < 0, cut, 1 - cut), 0.5)
    worst = jnp.max(error, axis=0)
    return worst, jnp.min(jnp.where(error == worst, cut, 1.0), axis=0)


def least_error(share: Array, place: Array) -> Array:
    """For a panel of relative width `share`, at a `place` from 0 to 1.

    It leans to the left, so that ties are settled the same way whatever the rounding.
    """
    return _LEAST_ERROR * share * (2 - place)


class Cuts(NamedTuple):
    """The left ends of panels, in the order in which they were made, and their cuts' labels."""

    lefts: Float[Array, " panels"]
    labels: Float[Array, " panels"]

    def first(self, panels: int) -> "Cuts":
        """Those of a refinement that had stopped at this many panels, from left to right."""
        return Cuts(*jax.lax.sort((self.lefts[:panels], self.labels[:panels]), num_keys=1))


def refine(edges: Float[Array, " edges"], splits: int, judge: Judge) -> Cuts:
    """Split the panels between `edges`. An original edge has `NO_LABEL`."""
    # A panel is a row of one table, which XLA updates in one kernel: its two ends and its left
    # end's label, and then its verdict.
    left, label, bounds, priority = 0, 2, slice(0, 3), 3
    given = edges.size - 1
    table = jnp.stack([edges[:-1], edges[1:]], axis=1)
    table = jnp.pad(table, ((0, splits), (0, 4)), constant_values=NO_LABEL)
    index = jnp.arange(len(table))[:, None]

    def step(slot: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # Judge the two newest panels, then make the next two. The first steps only take up the
        # given panels, so that the judge is compiled once.
        table, parent, halves = state
        rows = jnp.hstack([halves, jnp.stack(judge(halves[:, 0], halves[:, 1]), axis=1)])
        table = jnp.where(index == parent, rows[0], jnp.where(index == slot, rows[1], table))
        splitting = slot + 1 >= given
        parent = jnp.where(splitting, jnp.argmax(table[:, priority]), slot + 1)
        start, end, start_label, _, cut, cut_label = table[parent]
        halves = jnp.array([[start, cut, start_label], [cut, end, cut_label]])
        return table, parent, jnp.where(splitting, halves, table[parent, bounds])

    last = given + splits - 1
    state = table, jnp.zeros((), int), jnp.tile(table[0, bounds], (2, 1))
    table, parent, halves = jax.lax.fori_loop(0, last, step, state)
    others = jnp.where(index == last, halves[1], table[:, bounds])
    table = jnp.where(index == parent, halves[0], others)
    return Cuts(table[:, left], table[:, label])
