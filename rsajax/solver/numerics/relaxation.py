"""y′ = −λ y + S(s), for any rate λ ≥ 0, over many decades of the time s.

A sum of decaying exponentials is smooth on the scale of log s. So time is cut into *stretches*
that grow geometrically, and on each y is a polynomial, given at Gauss nodes. It is found by the
discontinuous Galerkin method, which damps a stiff λ fully, and at a stretch's end is as good as
a Gauss rule. On a stretch of width w that starts from y₀,

    (D + w λ) (y − y₀) = w (S − λ y₀),

with a fixed matrix D. In D's eigenvectors that is one division for each node.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.solver.numerics.polynomials import gauss, lagrange

# With more, rounding in D's eigenvectors outweighs what a node gains.
NODES = 10
# A stretch may end this many times later than it starts. The error is then 1e-9; at 3 it is 1e-11.
LARGEST_RATIO = 5.0

# From y at the nodes to y at the stretch's end.
TO_END = lagrange(NODES, np.ones(1))[0]


class Modes(NamedTuple):
    """D = `out` · diag(`rates`) · `into`."""

    rates: np.ndarray
    into: np.ndarray
    out: np.ndarray


@functools.cache
def modes() -> Modes:
    nodes, weights = gauss(NODES)
    at_start = lagrange(NODES, np.zeros(1))[0]
    derivative = lagrange(NODES, nodes, 1) + np.outer(at_start / weights, at_start)
    rates, out = np.linalg.eig(derivative)
    return Modes(rates, np.linalg.inv(out), out)


def nodes_of(edges: Float[Array, " stretches+1"]) -> Float[Array, "stretch node"]:
    return edges[:-1, None] + jnp.diff(edges)[:, None] * gauss(NODES)[0]


def across(decay: Array, supplied: Array, start: Array) -> Array:
    """y at the nodes of one stretch, along the last axis; all may be complex but `decay`.

    Args:
        decay: w λ.
        supplied: w S at the nodes.
        start: y₀.
    """
    rates, into, out = modes()
    push = supplied - (decay * start)[..., None]
    change = (push @ into.T / (rates + decay[..., None])) @ out.T
    return start[..., None] + (change if jnp.iscomplexobj(push) else change.real)


def response(decay: Array) -> Float[Array, "... source node"]:
    """`across` from y₀ = 0 as a matrix: the transpose of (D + w λ)⁻¹, for each `decay` w λ."""
    rates, into, out = modes()
    projectors = into[:, :, None] * out.T[:, None, :]
    # The real part of Σ projector/(rate + w λ), as one real product of matrices.
    real = rates.real + decay[..., None]
    norm = jnp.hypot(real, rates.imag)
    weights = jnp.concatenate([real / norm / norm, rates.imag / norm / norm], axis=-1)
    return jnp.tensordot(weights, np.vstack([projectors.real, projectors.imag]), 1)
