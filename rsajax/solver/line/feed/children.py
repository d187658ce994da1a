"""One stage of a feed on the grid: a gap y splits at the rate y − s, into children spread evenly.

So the children that all nodes hand down are a running sum, and no matrix is formed. A child is
shorter than its parent by s at least, so the stage is solved a generation at a time.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rsajax.solver.numerics import contour, resolvent
from rsajax.solver.numerics.contour import pack, unpack
from rsajax.solver.numerics.polynomials import (
    ORDER,
    POWERS_TO_LAGRANGE,
    panel_weights,
    position_in_panel,
    powers,
)

# Fewer intervals than this, in a length of the largest size, change no digit of any result.
NEGLIGIBLE = 1e-17
# Generations are added until one is this small beside the first. The sizes would have to span
# more than the grid resolves for the second figure to be reached.
_CONVERGED, _MOST_GENERATIONS = 1e-15, 300


class _Children(NamedTuple):
    """Each node's children lie from 0 up to a point in `panel`, which may be off the grid."""

    panel: Int[Array, " node"]
    partial: Float[Array, "node order"]  # ∫ ℓⱼ dx, over the part of that panel below the point
    whole: Float[Array, "panel order"]  # and over each panel

    def handed(self, exposure: Float[Array, "node residue"]) -> Float[Array, "node residue"]:
        """Kᵀ e"""
        shares = jnp.pad(self.partial, ((0, 0), (0, 1)), constant_values=1.0)
        sums = jax.ops.segment_sum(
            shares[..., None] * exposure[:, None], self.panel, len(self.whole)
        )
        above = jnp.pad(jax.lax.cumsum(sums[1:, -1], reverse=True), ((0, 1), (0, 0)))
        return 2 * (sums[:, :-1] + self.whole[..., None] * above[:, None]).reshape(exposure.shape)


def _children(edges: Array, longest: Float[Array, " node"]) -> _Children:
    panel = jnp.minimum(jnp.searchsorted(edges, longest, "right") - 1, edges.size - 2)
    position, degree = position_in_panel(edges, panel, longest), np.arange(1, ORDER + 1)[:, None]
    moments = (powers(position) * (2 * position - 1) - (-1.0) ** degree) / (2 * degree)
    partial = (moments * jnp.diff(edges)[panel]).T @ POWERS_TO_LAGRANGE
    return _Children(panel, partial, panel_weights(edges).reshape(-1, ORDER))


def solve_stage(
    edges: Array, split: Float[Array, " node"], duration: Array, made: Float[Array, "node residue"]
) -> resolvent.Outcome:
    """`resolvent.outcome` for the rates ψ = `split`, with a shift of 0."""
    scales = resolvent.balance(duration, jnp.zeros(()), split)
    poles = contour.poles(made.shape[1] // 2)
    diagonal = scales.inverse_time[:, None] * poles + (scales.rate_scale * split)[:, None]
    direct = pack(unpack(made) / diagonal)

    def cascading() -> Array:
        children = _children(edges, split)

        def next_generation(v: Array) -> Array:
            return pack(unpack(children.handed(scales.rate_scale[:, None] * v)) / diagonal)

        return jax.lax.custom_linear_solve(
            lambda v: v - next_generation(v), direct, _all_generations, _all_generations
        )

    grandparents = jnp.where(split[:, None] > edges[0], abs(made), 0.0).sum()
    solved = jax.lax.cond(grandparents * edges[-1] > NEGLIGIBLE, cascading, lambda: direct)
    return resolvent.outcome_of(scales, solved)


def _all_generations(operator: Callable[[Array], Array], first: Array) -> Array:
    """Solve `operator(v) = first`, where the operator is 1 less the step to the next generation."""
    least = _CONVERGED * abs(first).max()

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        count, _, newest = state
        return (count < _MOST_GENERATIONS) & (abs(newest).max() > least)

    def add(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, total, newest = state
        newest = newest - operator(newest)
        return count + 1, total + newest, newest

    count, total, _ = jax.lax.while_loop(unfinished, add, (jnp.zeros((), int), first, first))
    return jnp.where(count < _MOST_GENERATIONS, total, jnp.nan)
