"""The linear solve at each pole: block triangular, as a child is shorter than its parent."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.solver import contour
from rsajax.solver.polynomials import ORDER


def resolve(
    waiting: Float[Array, " node"],
    splitting: Float[Array, " node"],
    children: Float[Array, "parent node"] | None,
    source: Float[Array, "node residue"],
) -> Float[Array, "node residue"]:
    """Solve (zₖ waiting + splitting − childrenᵀ) v = sourceₖ at every pole zₖ.

    `children` is None where no child can split again, and the system is diagonal.
    """
    count = source.shape[1] // 2
    diagonal = waiting[:, None] * contour.poles(count) + splitting[:, None]
    if children is None:
        return _stored(to_complex(source) / diagonal)

    def apply(v: Array) -> Array:
        turned = v @ contour.times_poles(count)
        return waiting[:, None] * turned + splitting[:, None] * v - children.T @ v

    panels = len(source) // ORDER
    diagonal, matrix = jax.lax.stop_gradient((diagonal, children))
    own = matrix.reshape(panels, ORDER, panels, ORDER)[np.arange(panels), :, np.arange(panels)]
    blocks = diagonal.reshape(panels, ORDER, count).mT[..., None] * np.eye(ORDER) - own[:, None]
    inverse = jnp.linalg.inv(blocks)
    # Derivatives take one more sweep with the same inverses, in either mode and to any order.
    return jax.lax.custom_linear_solve(
        apply,
        source,
        lambda _, b: _substitute(inverse.mT, matrix.T, b, reverse=True),
        lambda _, b: _substitute(inverse.conj(), matrix, b, reverse=False),
    )


def _substitute(inverse: Array, matrix: Array, source: Array, *, reverse: bool) -> Array:
    """Block substitution. Panels not yet solved hold 0, so whole rows can be multiplied."""
    panels = len(inverse)

    def step(v: Array, panel: tuple[Array, ...]) -> tuple[Array, None]:
        index, inverse, rows, b = panel
        solved = jnp.sum(inverse * to_complex(b + rows @ v).T[:, None], axis=-1).T
        return jax.lax.dynamic_update_slice_in_dim(v, _stored(solved), index * ORDER, 0), None

    by_panel = (part.reshape(panels, ORDER, -1) for part in (matrix, source))
    steps = (jnp.arange(panels), inverse, *by_panel)
    return jax.lax.scan(step, jnp.zeros_like(source), steps, reverse=reverse)[0]


def to_complex(stored: Array) -> Array:
    return jax.lax.complex(*jnp.split(stored, 2, axis=-1))


def _stored(values: Array) -> Array:
    return jnp.concatenate([values.real, values.imag], axis=-1)
