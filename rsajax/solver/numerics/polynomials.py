"""Gauss rules and Lagrange polynomials on the unit interval."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rsajax.models.fractions import fraction
from rsajax.solver.numerics.compiler import at

# Nodes in a panel. Of 6, 8 and 12, eight reached 1e-7 to 1e-9 with the fewest nodes in all.
ORDER = 8


@functools.cache
def gauss(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def panel_nodes(edges: Float[Array, " panels+1"]) -> Float[Array, "panel order"]:
    return edges[:-1, None] + jnp.diff(edges)[:, None] * gauss(ORDER)[0]


def panel_weights(edges: Float[Array, " panels+1"]) -> Float[Array, " node"]:
    """The quadrature weight of each of the `panel_nodes`, in a flat list."""
    return (jnp.diff(edges)[:, None] * gauss(ORDER)[1]).ravel()


def position_in_panel(
    edges: Float[Array, " panels+1"], panel: Int[Array, "..."], x: Array
) -> Array:
    """ξ, which runs from 0 to 1 across the panel.

    A point off the grid, or in a panel of no width, carries no mass. It is kept within half a
    panel all the same, as a polynomial would overflow further out and turn that 0 into NaN.
    """
    start, end = at(jnp.stack([edges[:-1], edges[1:]]), panel)
    return jax.lax.clamp(-0.5, fraction(x, start, end), 1.5)


def lagrange(order: int, at: np.ndarray, derivative: int = 0) -> np.ndarray:
    """The Lagrange polynomials of the Gauss nodes, or a derivative, shaped (*at, order)."""
    legendre = np.polynomial.legendre
    coefficients = np.linalg.inv(legendre.legvander(2 * gauss(order)[0] - 1, order - 1))
    return legendre.legvander(2 * at - 1, order - 1 - derivative) @ legendre.legder(
        coefficients, derivative, scl=2
    )


# Row m holds each Lagrange polynomial's coefficient of (2ξ − 1)^m.
POWERS_TO_LAGRANGE = np.linalg.inv(np.vander(2 * gauss(ORDER)[0] - 1, ORDER, increasing=True))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def powers(position: Float[Array, "*shape"], derivative: int = 0) -> Float[Array, "order *shape"]:
    """(2ξ − 1)^m for m below `ORDER`, or a derivative in ξ; by squaring, in one loop."""
    degree = np.arange(ORDER).reshape(-1, *[1] * position.ndim)
    result: Any = np.prod([2.0 * (degree - k) for k in range(derivative)], axis=0)
    degree, square = np.maximum(degree - derivative, 0), 2 * position - 1
    for bit in range((ORDER - 1).bit_length()):
        result = result * jnp.where(degree >> bit & 1 > 0, square, 1.0)
        square = square * square
    return result


@powers.defjvp
def _powers_jvp(derivative: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    return powers(*primals, derivative), powers(*primals, derivative + 1) * tangents[0]


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def chebyshev(x: Float[Array, " x"], count: int) -> Float[Array, "x degree"]:
    """Chebyshev's first `count` polynomials, for x from −1 to 1."""
    return jnp.cos(jnp.arccos(jnp.clip(x, -1, 1))[:, None] * np.arange(count))


@chebyshev.defjvp
def _chebyshev_jvp(count: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """By the derivatives' own series, as that of arccos is infinite at both ends."""
    values = chebyshev(*primals, count)
    slopes = np.polynomial.chebyshev.chebder(np.eye(count + 1))[:, :count]
    return values, values @ slopes * tangents[0][:, None]
