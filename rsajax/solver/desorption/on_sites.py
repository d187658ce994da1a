"""The closure's network on a lattice.

Up to twice the span, every site is a node. Longer intervals come only from merges and from the
first moments, and p is smooth there. So on a large lattice they are grouped into panels, on each of
which p is a polynomial. That nearly halves the unknowns, and a step costs their cube. It
moves φ by under 1e-7 for a nucleosome, and by 2e-5 where ω has many jumps. No resolution above 1
groups anything, so `solve` sees that error, and removes it.
"""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

from rsajax.models import Process
from rsajax.solver.desorption.closure import Network
from rsajax.solver.numerics.polynomials import ORDER
from rsajax.solver.numerics.toeplitz import by_parent
from rsajax.solver.sites import first_rate, site_weights

# A curve takes some 10 s here.
LONGEST_REACH = 512
# Up to this span, grouping would save next to nothing.
_LONGEST_UNGROUPED = 32
# Near the root of a nucleosome's X, which makes both steps of a convolution equally small.
_BLOCK = 32


class Grouping(NamedTuple):
    """How nodes stand for sites. The first `short` sites are nodes themselves."""

    short: int
    x: Float[np.ndarray, " node"]
    width: Float[np.ndarray, " node"]
    shares: Float[np.ndarray, "long_site long_node"]  # the nodes' Lagrange polynomials

    def to_nodes(self, by_site: Array) -> Array:
        """Hand numbers of intervals to the nodes, along the first axis. That conserves length."""
        return jnp.concatenate([by_site[: self.short], self.shares.T @ by_site[self.short :]])

    def to_sites(self, m: Float[Array, " node"]) -> Float[Array, " site"]:
        return jnp.append(m[: self.short], self._spread @ m[self.short :])

    def by_node(self, matrix: Float[Array | np.ndarray, "row site"]) -> Float[Array, "row node"]:
        """A matrix that acts on the sites, as one that acts on the nodes."""
        return jnp.hstack([matrix[:, : self.short], matrix[:, self.short :] @ self._spread])

    @property
    def _spread(self) -> np.ndarray:
        return self.shares / self.width[self.short :]


@functools.cache
def grouping(span: int, reaches: int, resolution: float) -> Grouping:
    if span > LONGEST_REACH:
        raise ValueError(
            f"reach must be at most {LONGEST_REACH} sites for desorption at finite times, whose "
            "cost grows with its cube; solve the continuum, or simulate"
        )
    end = reaches * span
    short = end if span <= _LONGEST_UNGROUPED or resolution > 1 else 2 * span
    x, width, blocks = [np.arange(float(short))], [np.ones(short)], [np.zeros((0, 0))]
    # Panels start narrow, as the tail of the first moments falls steeply from 2 reaches on.
    first, size = short, ORDER
    while first < end:
        size = end - first if end - first < size + ORDER else size
        nodes, weights, shares = _discrete_gauss(size)
        x, width, blocks = [*x, first + nodes], [*width, weights], [*blocks, shares]
        first, size = first + size, min(2 * size, span // 2)
    return Grouping(short, np.hstack(x), np.hstack(width), scipy.linalg.block_diag(*blocks))


def _discrete_gauss(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Gauss rule for sums over 0 … `size` − 1, and its Lagrange polynomials at those sites."""
    sites = np.arange(size)
    basis = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, size), ORDER - 1))[0]
    # Among the polynomials, multiplying by x has the nodes for its eigenvalues.
    nodes, vectors = np.linalg.eigh(basis.T @ (sites[:, None] * basis))
    unit = basis @ vectors
    return nodes, unit.sum(axis=0) ** 2, unit * unit.sum(axis=0)


def network(process: Process, groups: Grouping) -> Network:
    short, end = groups.short, groups.short + len(groups.shares)
    sites = site_weights(process.model, end)
    omega, x = sites.right.value, np.arange(end)
    kernel = omega * by_parent(omega, 0.0)
    splitting = groups.to_nodes(groups.by_node(2 * kernel.T - jnp.diag(kernel.sum(axis=1))))
    # For merges that stay under X, ω(x + y); for the others, 1.
    merged = groups.by_node(by_parent(omega[::-1], 0.0)[::-1])
    partners = (
        groups.to_nodes(groups.by_node(1.0 * (x[:, None] + x >= end))) / groups.width[:, None]
    )

    def merging(m: Array) -> Array:
        p = groups.to_sites(m)
        return groups.to_nodes(omega * _self_convolution(p) - 2 * p * (merged @ m))

    def merging_jacobian(m: Array) -> Array:
        p, loss = groups.to_sites(m), merged @ m
        # A merge is longer than its parts, so no long interval helps to make a short one.
        made = omega[:short, None] * by_parent(p[:short], 0.0) - jnp.diag(loss[:short])
        made = jnp.pad(made, ((0, 0), (0, m.size - short)))
        if short < end:
            long = by_parent(p, 0.0, short) - np.eye(end)[short:] * loss
            made = jnp.vstack([made, groups.by_node(groups.shares.T @ long)])
        return 2 * (made - groups.to_nodes(p[:, None] * merged))

    return Network(
        x=jnp.asarray(groups.x),
        width=jnp.asarray(groups.width),
        omega=jnp.append(omega[:short], jnp.ones(groups.x.size - short)),
        start=jnp.zeros(()),
        end=jnp.asarray(float(end)),
        tail_rate=first_rate(sites),
        splitting=splitting,
        merging=merging,
        merging_jacobian=merging_jacobian,
        long_partners=lambda values: partners @ values,
        is_lattice=True,
    )


def _self_convolution(m: Array) -> Array:
    """Σ m(x) m(z − x), with x = block · length + i summed over i by one small matrix product.

    `jnp.convolve` is as fast, but under vmap it spreads one row's NaN to all the others.
    """
    length = math.gcd(m.size, _BLOCK)
    z, starts = np.arange(m.size)[:, None], np.arange(0, m.size, length)
    # A negative index falls into the padding.
    shifted = jnp.pad(m, (0, length))[z - np.arange(length)]
    by_block = jnp.pad(shifted @ m.reshape(-1, length).T, ((0, m.size), (0, 0)))
    return jnp.sum(by_block[z - starts, np.arange(starts.size)], axis=1)
