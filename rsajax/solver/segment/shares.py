"""What is known of each site of a lattice segment."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models import Process
from rsajax.models.interface import leaves_gaps


class SiteShares(NamedTuple):
    """Chances, for each of the sites 0 … L; for sizes there is one more, as the walls are sites."""

    taken: Float[Array, " site"]  # a landed particle has its centre here
    opening: Float[Array, " site"]  # an interval that is longer than the footprint starts here
    closing: Float[Array, " site"]  # or ends here


def at_sites(values: Float[Array, " site"], x: Any) -> Array:
    """The values at whole x, and 0 off the segment."""
    on_segment = (x >= 0) & (x < values.size)
    return jnp.where(on_segment, values[jnp.clip(x, 0, values.size - 1).astype(int)], 0.0)


def covered(shares: SiteShares, footprint: Any) -> Float[Array, " site"]:
    """The mean share of each site's unit cell that lies within half a `footprint` of a centre.

    A long interval (i, j) is bare from i + c/2 to j − c/2. So the bare share of a cell is the
    chance that such a stretch has begun, less the chance that it has ended, averaged over the cell.
    """
    x = np.arange(float(shares.taken.size))

    def passed(chances: Array, offset: Any) -> Array:
        return jnp.interp(
            x - offset + 0.5, jnp.arange(x.size + 1), jnp.cumsum(jnp.pad(chances, (1, 0)))
        )

    return 1 - (passed(shares.opening, footprint / 2) - passed(shares.closing, -footprint / 2))


def of_state(process: Process, state: Any, x: Any) -> tuple[Array, Array]:
    """The profile at the sites x, and the share of each that is covered."""
    footprint = 1.0 if leaves_gaps(process.model) else state.effective_size
    return at_sites(state.sites.taken, x), at_sites(covered(state.sites, footprint).clip(0, 1), x)
