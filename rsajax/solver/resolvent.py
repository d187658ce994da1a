"""The linear solve at each pole: block triangular, as a child is shorter than its parent."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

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
    inverse = _invert(diagonal.reshape(panels, ORDER, count), own)
    # Derivatives take one more sweep with the same inverses, in either mode and to any order.
    return jax.lax.custom_linear_solve(
        apply,
        source,
        lambda _, b: _substitute(inverse.mT, matrix.T, b, reverse=True),
        lambda _, b: _substitute(inverse.conj(), matrix, b, reverse=False),
    )


def _invert(
    diagonal: Complex[Array, "panel node pole"], own: Float[Array, "panel node node"]
) -> Complex[Array, "panel pole node node"]:
    """The inverse of each panel's block, diag(`diagonal`) − `own`, by Gauss–Jordan elimination.

    LAPACK is no option: jaxlib's batched calls wait for XLA's threads from inside one of them,
    and two such calls at once can hang for ever. Children go to shorter nodes, so from the
    longest node down the blocks are all but triangular, and need no pivoting.
    """
    panels, _, count = diagonal.shape
    diagonal = diagonal.swapaxes(0, 1).reshape(ORDER, 1, -1)
    own, eye = jnp.repeat(own.transpose(1, 2, 0), count, axis=-1), np.eye(ORDER)[..., None]

    def eliminate(block: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], None]:
        # Real and imaginary parts are kept apart, as XLA does not vectorise complex numbers.
        is_k = (jnp.arange(ORDER) == k)[:, None]
        p, q = (part[k, k] for part in block)
        r, s = (jnp.where(is_k, one, part[k]) for part, one in zip(block, (1.0, 0.0), strict=True))
        size = abs(p) + abs(q)  # the pivot's own square could underflow
        p, q = p / size, q / size
        norm = (p * p + q * q) * size
        r, s = (r * p + s * q) / norm, (s * p - r * q) / norm
        c, d = (part[:, k, None] for part in block)
        a, b = (jnp.where(is_k, 0.0, part) for part in block)
        rest = a - c * r + d * s, b - c * s - d * r
        return (jnp.where(is_k[:, None], r, rest[0]), jnp.where(is_k[:, None], s, rest[1])), None

    start = diagonal.real * eye - own, diagonal.imag * eye
    parts, _ = jax.lax.scan(eliminate, start, jnp.arange(ORDER), reverse=True)
    return jax.lax.complex(*parts).transpose(2, 0, 1).reshape(panels, count, ORDER, ORDER)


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
