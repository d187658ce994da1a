"""The closure's network on a lattice: every interval of fewer than X sites."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rsajax.models import Process
from rsajax.models.process import span_of
from rsajax.solver.desorption.closure import Network
from rsajax.solver.sites import by_parent, first_rate, site_weights

# A curve takes some 20 s here.
LONGEST_REACH = 512
# Near the root of a nucleosome's X, which makes both steps of a convolution equally small.
_BLOCK = 32


def network(process: Process, reaches: int) -> Network:
    if span_of(process) > LONGEST_REACH:
        raise ValueError(
            f"reach must be at most {LONGEST_REACH} sites for desorption at finite times, whose "
            "cost grows with its cube; solve the continuum, or simulate"
        )
    end = reaches * span_of(process)
    sites = site_weights(process.model, end)
    omega = sites.right.value
    kernel = omega * by_parent(omega, 0.0)
    # ω(x + y), where that is under X.
    merged = by_parent(omega[::-1], 0.0)[::-1]

    def merging(m: Array) -> Array:
        return omega * _self_convolution(m) - 2 * m * (merged @ m)

    def merging_jacobian(m: Array) -> Array:
        return 2 * (omega[:, None] * by_parent(m, 0.0) - jnp.diag(merged @ m) - m[:, None] * merged)

    def long_partners(values: Array) -> Array:
        longest_first = jnp.cumsum(values[:0:-1], axis=0)
        return jnp.concatenate([jnp.zeros_like(values[:1]), longest_first])

    return Network(
        x=jnp.arange(float(end)),
        width=jnp.ones(end),
        omega=omega,
        start=jnp.zeros(()),
        end=jnp.asarray(float(end)),
        tail_rate=first_rate(sites),
        splitting=2 * kernel.T - jnp.diag(kernel.sum(axis=1)),
        merging=merging,
        merging_jacobian=merging_jacobian,
        long_partners=long_partners,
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
