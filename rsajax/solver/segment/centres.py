"""Where rods of several sizes have their centres, from the time that each gap was exposed.

A rod of size s has its centre m half-sites from the start of an interval y, if m − s is odd and
s < min(m, 2y − m). A rod of even size counts half at each of its two middle sites.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.solver.segment.band import by_end
from rsajax.solver.segment.chain import Chain
from rsajax.solver.segment.tail import window_sums


def _landing(chain: Chain, length: Any, site: np.ndarray) -> Array:
    """The rate at which centres land on this `site` of an interval."""
    weights = jnp.diff(jnp.pad(chain.right, (0, 2), constant_values=1.0), prepend=0.0)
    fitting = jnp.cumsum(weights.reshape(-1, 2), axis=0).ravel()  # sizes s, s − 2, …

    def at(half_sites: np.ndarray) -> Array:
        largest = np.maximum(np.minimum(half_sites, 2 * length - half_sites) - 1, 0)
        return fitting[np.minimum(largest, chain.span + largest % 2)]

    return at(2 * site) + (at(2 * site - 1) + at(2 * site + 1)) / 2


def in_short_gaps(chain: Chain, exposure: Float[Array, "length site"]) -> Float[Array, " site"]:
    lengths = np.arange(len(exposure))
    return by_end(_landing(chain, lengths, lengths[:, None]) @ exposure).sum(axis=0)


def in_long_gaps(chain: Chain, opening: Array, closing: Array) -> Float[Array, " site"]:
    """In a long gap the rate is 1, less what each end blocks."""
    sites = np.arange(chain.span)
    blocked = 1 - _landing(chain, 3 * chain.span, sites)
    inside = jnp.cumsum(opening - closing) + closing
    return inside - window_sums(opening[::-1], blocked)[::-1] - window_sums(closing, blocked)
