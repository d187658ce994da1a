"""The linear solve at each pole: block triangular, as a child is shorter than its parent.

At the pole z the master equation becomes (z/t + ψ − Kᵀ) e = c. Here c holds the source's residues,
K the rates at which parents make children, and e the *exposure*: summed over the poles, its real
part is ∫ p dt, the time that intervals have spent at each node.

t runs from 0 to ∞ and ψ over hundreds of decades, so neither 1/t nor ψ can be formed as it stands.
Each node's ψ comes as exp(shift) times a number of order 1. `balance` scales that node's column
of the system, so that what stands for 1/t and what stands for exp(shift) add up to 1.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from rsajax.solver.numerics import contour
from rsajax.solver.numerics.compiler import any_in_batch, scan
from rsajax.solver.numerics.contour import pack, unpack
from rsajax.solver.numerics.polynomials import ORDER

_EYE: Any = np.eye(ORDER)[..., None]


class Balance(NamedTuple):
    """1/t and exp(shift), each divided by their sum. Both are finite from t = 0 to t = ∞."""

    inverse_time: Float[Array, " node"]
    rate_scale: Float[Array, " node"]


def balance(time: Array, shift: Float[Array, " node"], split: Float[Array, " node"]) -> Balance:
    """For the rates ψ = exp(`shift`) · `split`."""
    jammed = jnp.isinf(time)
    time = jnp.where(jammed, 1.0, time)
    # Any common factor would do, so the sum needs no derivative.
    log_time = jnp.log(jax.lax.stop_gradient(time))
    log_sum = jax.nn.softplus(shift + log_time)
    # Half of a huge t goes to each factor, so that neither underflows.
    half = jnp.maximum(log_time, 0) / 2
    rate_scale = time * jnp.exp(-half) * jnp.exp(shift - log_sum + half)
    # At jamming, an interval has either split or can never do so.
    stuck = jnp.where(split > 0, 0.0, 1.0)
    return Balance(
        jnp.where(jammed, stuck, jnp.exp(-log_sum)), jnp.where(jammed, 1 - stuck, rate_scale)
    )


def survivors(
    scales: Balance, split: Float[Array, " node"], made: Float[Array, "node residue"]
) -> Float[Array, " node"]:
    """Of the intervals `made` at each pole, the share (z/t)/(z/t + ψ) is still there."""
    ageing = scales.inverse_time[:, None] * contour.poles(made.shape[1] // 2)
    surviving = ageing / (ageing + (scales.rate_scale * split)[:, None])
    return jnp.sum(surviving * unpack(made), axis=1).real


def exposure(
    scales: Balance,
    split: Float[Array, " node"],
    children: Float[Array, "parent node"] | None,
    source: Float[Array, "node residue"],
) -> Float[Array, "node residue"]:
    """e · exp(shift) at every pole; times a rate over exp(shift), it counts that rate's events.

    `split` and the rows of `children` are ψ and K over exp(shift). `children` is None where no
    child can split again, and the system is diagonal. The nodes come in panels of `ORDER`.
    """
    return scales.rate_scale[:, None] * _solve(scales, split, children, source)


class Outcome(NamedTuple):
    exposure: Float[Array, "node residue"]
    remaining: Float[Array, " node"]  # the intervals at the time t, Re Σ (z/t) e
    last_term: Float[Array, " node"]  # the size of that sum's last term

    def is_cut_short(self, lengths: Any, total: Any = 1.0) -> Array:
        """Whether the poles are too few. The nodes have these `lengths`, out of a `total`."""
        return contour.is_cut_short(self.last_term @ lengths / total, self.exposure.shape[1] // 2)


def outcome(
    scales: Balance,
    split: Float[Array, " node"],
    children: Float[Array, "parent node"] | None,
    source: Float[Array, "node residue"],
) -> Outcome:
    """`exposure`, and what is left at each node."""
    return outcome_of(scales, _solve(scales, split, children, source))


def outcome_of(scales: Balance, solved: Float[Array, "node residue"]) -> Outcome:
    """From the solution of the balanced system."""
    poles = contour.poles(solved.shape[1] // 2)
    remaining = scales.inverse_time * (solved @ np.append(poles.real, -poles.imag))
    last = abs(poles[-1]) * scales.inverse_time * abs(unpack(jax.lax.stop_gradient(solved))[:, -1])
    return Outcome(scales.rate_scale[:, None] * solved, remaining, jax.lax.stop_gradient(last))


def _solve(scales: Balance, split: Array, children: Array | None, source: Array) -> Array:
    """The balanced system at every pole; its solution is e · (1/t + exp(shift))."""
    count, inverse_time = source.shape[1] // 2, scales.inverse_time
    splitting = scales.rate_scale * split
    diagonal = inverse_time[:, None] * contour.poles(count) + splitting[:, None]
    if children is None:
        return pack(unpack(source) / diagonal)

    def apply(v: Array) -> Array:
        turned, made = v @ contour.times_poles(count), children.T @ (scales.rate_scale[:, None] * v)
        return inverse_time[:, None] * turned + splitting[:, None] * v - made

    panels = len(source) // ORDER
    diagonal, matrix, scale = jax.lax.stop_gradient((diagonal, children, scales.rate_scale))
    scale = scale.reshape(panels, ORDER, 1)
    own = scale * matrix.reshape(-1).at[_own_entries(panels)].get(wrap_negative_indices=False)
    blocks = diagonal.reshape(panels, ORDER, 1, count), own[..., None]
    # A child is at least a core shorter than its parent, so narrow panels keep none of their own.
    inverse = jax.lax.cond(any_in_batch(own != 0), _invert, _reciprocal, *blocks)
    # Derivatives take one more sweep with the same inverses, in either mode and to any order.
    return jax.lax.custom_linear_solve(
        apply,
        source,
        lambda _, b: _substitute_down(inverse, scale, matrix, b),
        lambda _, b: _substitute_up(inverse, scale, matrix, b),
    )


def _own_entries(panels: int) -> np.ndarray:
    """Where each panel's own block lies in the flattened matrix."""
    nodes = np.arange(panels * ORDER, dtype=np.int32).reshape(panels, ORDER)
    return nodes.size * nodes[:, :, None] + nodes[:, None]


def _reciprocal(diagonal: Array, own: Array) -> Array:
    """`_invert`, where `own` is 0."""
    return _EYE * (1 / diagonal)


def _invert(
    diagonal: Complex[Array, "panel node 1 pole"], own: Float[Array, "panel node node 1"]
) -> Complex[Array, "panel node node pole"]:
    """The inverse of each panel's block, diag(`diagonal`) − `own`, by Gauss–Jordan elimination.

    LAPACK is no option: jaxlib's batched calls wait for XLA's threads from inside one of them,
    and two such calls at once can hang for ever. Children go to shorter nodes, so from the
    longest node down the blocks are all but triangular, and need no pivoting.
    """

    def eliminate(block: Array, k: Array) -> tuple[Array, None]:
        is_k = (np.arange(ORDER) == k)[:, None]
        row, column = (jax.lax.dynamic_slice_in_dim(block, k, 1, axis) for axis in (1, 2))
        row = jnp.where(is_k, 1.0, row) / jax.lax.dynamic_slice_in_dim(row, k, 1, 2)
        return jnp.where(is_k[:, None], row, jnp.where(is_k, 0.0, block) - column * row), None

    order = np.arange(ORDER, dtype=np.uint32)
    return scan(eliminate, _EYE * diagonal - own, order, reverse=True)[0]


def _substitute_down(inverse: Array, scale: Array, matrix: Array, source: Array) -> Array:
    """From the longest panel down. Panels not yet solved hold 0, so whole columns can be used."""

    def step(scaled: Array, panel: tuple[Array, ...]) -> tuple[Array, Array]:
        first, inverse, scale, b = panel
        columns = jax.lax.dynamic_slice_in_dim(matrix, first, ORDER, axis=1)
        solved = pack(jnp.sum(inverse * unpack(b + columns.T @ scaled)[:, None], axis=0))
        return jax.lax.dynamic_update_slice_in_dim(scaled, scale * solved, first, 0), solved

    steps = _firsts(inverse), inverse, scale, source.reshape(len(inverse), ORDER, -1)
    return scan(step, jnp.zeros_like(source), steps, reverse=True)[1].reshape(source.shape)


def _substitute_up(inverse: Array, scale: Array, matrix: Array, source: Array) -> Array:
    """The transpose of `_substitute_down`."""

    def step(v: Array, panel: tuple[Array, ...]) -> tuple[Array, None]:
        first, inverse, scale, b = panel
        rows = jax.lax.dynamic_slice_in_dim(matrix, first, ORDER, axis=0)
        solved = pack(jnp.sum(inverse.conj() * unpack(b + scale * (rows @ v)), axis=1))
        return jax.lax.dynamic_update_slice_in_dim(v, solved, first, 0), None

    steps = _firsts(inverse), inverse, scale, source.reshape(len(inverse), ORDER, -1)
    return scan(step, jnp.zeros_like(source), steps)[0]


def _firsts(inverse: Array) -> Any:
    """The first node of each panel. An unsigned index needs no code for negative ones."""
    return ORDER * np.arange(len(inverse), dtype=np.uint32)
