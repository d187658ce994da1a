"""Where later generations are rough, from the whole cascade on a coarse, even lattice.

A parent inherits every front and layer of its children, moved and blurred by where particles land.
In a narrow well such *echoes* stay sharp for many generations, and no first landing shows them.
Let U(y) be the mean of Σ f over the intervals that y has become, where f is the uncovered length,
or 1 for the count. With the chance h that y has split, and the distribution P of its children,

    U(y) = (1 − h) f(y) + 2 h Σₓ P(y, x) U(x).

The lattice's own error is smooth, so the fourth differences of U show what the grid must resolve.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rsajax.models.base import LOG_ZERO
from rsajax.models.interface import is_product
from rsajax.solver.continuum.system import System
from rsajax.solver.numerics.compiler import frozen, scan
from rsajax.solver.numerics.placement import Survey, change
from rsajax.solver.numerics.toeplitz import by_parent

# A site's weight is the mean of ω at this many points, which sees a well narrower than a step.
_SAMPLES = 16
# A generation that moves an interval by fewer sites than this is soon blurred on this lattice.
_SITES_PER_GENERATION = 6
# The weight of these costs beside those of `grid`, with which it was tuned.
_ECHO_COST = 2.5
# Fourth differences under this are rounding, which must not steer the grid.
_NOISE = 1e-12
# log ω is kept within this bound, so that the product of two weights stays within float64.
_LOG_BOUND = 340.0


def echoes(system: System, log_time: Array, end: Array, sites: int, every_scale: bool) -> Survey:
    """The costs of the intervals up to `end`, from a lattice of so many `sites`."""
    system, end = frozen((system, end))
    step = end / (sites - 3)
    y = step * np.arange(sites)
    x = y + step * ((np.arange(_SAMPLES)[:, None] + 0.5) / _SAMPLES - 0.5)
    omega = _bounded_exp(system.log_right_weight(x)).mean(axis=0) * (np.arange(sites) > 0)
    if is_product(system.model):
        kernel = by_parent(omega, 0.0) * (omega if system.is_symmetric else 1.0)
    else:
        pieces, rest = system.right.piece_at(y), y[:, None] - y
        exponent = system.kernel(y, pieces, rest, by_parent(pieces, 0)).exponent
        kernel = _bounded_exp(exponent) * (np.tri(sites, k=-1) * np.arange(sites) > 0)
    split = kernel @ np.ones(sites)
    has_split = 1 - jnp.exp(-jnp.exp(jnp.log(split * step) + log_time))

    own = jnp.ones(sites) if every_scale else jnp.maximum(y - system.footprint, 0) / end
    kept, handed = (1 - has_split) * own, jnp.where(split > 0, 2 * has_split / split, 0.0)

    def next_generation(values: Array, _: None = None) -> tuple[Array, None]:
        return kept + handed * (kernel @ values), None

    first, _ = next_generation(own)
    last, _ = scan(next_generation, first, length=sites // _SITES_PER_GENERATION - 1)
    rough = abs(change(change(change(change(last - first)))))
    rough = rough / last[2:-2] if every_scale else rough
    return Survey(y[1:-2] + step / 2, _ECHO_COST * jnp.cbrt(jnp.maximum(rough - _NOISE, 0) / sites))


def _bounded_exp(logs: Array) -> Array:
    return jnp.exp(jnp.clip(logs, -_LOG_BOUND, _LOG_BOUND)) * (logs > LOG_ZERO / 2)
