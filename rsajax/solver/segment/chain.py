"""A row of sites as the band and its tail see it. It may stand for a continuum too."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models import Process
from rsajax.models.interface import leaves_gaps
from rsajax.models.process import span_of
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.sites import Splits, site_weights, splits

# Deposition forgets a barrier faster than exponentially: half this far away, rods have done so to
# 1e-9. So a segment of this many reaches stands for any longer one.
_WINDOW = 20


class Chain(NamedTuple):
    """With the *span* a, from which ω is 1, the band holds the intervals under X = 2a.

    Attributes:
        splits: for the intervals under 3a, on a flat landscape.
        left, right: A and B of `solver.sites`, at the distances under a.
        rates: r = exp(−U) at each site; 0 at the two fixed particles, and past the second.
        end: the site of the second fixed particle. The first is at 0.
        admitted: the share of the intervals of each length under X that go on to split.
    """

    splits: Splits
    left: Float[Array, " span"]
    right: Float[Array, " span"]
    rates: Float[Array, " site"]
    end: Any
    admitted: Any = 1.0

    @property
    def span(self) -> int:
        return self.right.size


def chain_on_sites(process: Process, length: int) -> Chain:
    """For sizes the walls are the sites 0 and L + 1, so that an interval is a gap plus one."""
    model, span, end = process.model, span_of(process), length + leaves_gaps(process.model)
    sites = site_weights(model, 3 * span)
    energies = np.zeros(end - 1) if process.landscape is None else process.landscape
    left, right = sites.left.value[:span], sites.right.value[:span]
    return Chain(
        splits(model, sites, 0, 3 * span), left, right, jnp.pad(jnp.exp(-energies), 1), end
    )


def window_reaches(resolution: float) -> int:
    """The length of the segment that stands for a half-line."""
    return round(_WINDOW * max(math.sqrt(max(resolution, 0.5)), resolution))


def has_settled(
    values: Float[Array, "site ..."], middle: Any, span: int, tolerance: float
) -> Array:
    """Whether the span before the `middle` is flat. Attraction can keep order for longer."""
    last = frozen(values)[middle - np.arange(span + 1)]
    return ~(jnp.ptp(last, axis=0).max() > tolerance * jnp.max(last))
