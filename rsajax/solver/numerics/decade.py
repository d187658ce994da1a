"""One set of samples of a source, for all the times of a decade.

`clock` samples the source anew for each time t. Here the samples before a third of the
decade's first time are those of that time's clock, and serve all. After that, the source is smooth
in log s, so it is tabulated there once, and each t reads the nodes of its own rules off the table.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.solver.numerics.clock import (
    LATE,
    TimeCounts,
    clock_for,
    early_residues,
    late_residues,
    source_span,
)
from rsajax.solver.numerics.polynomials import chebyshev, gauss

# The table spans a factor of 30 in time, over which it needs as many points as the early rule has.
# From the shared samples up to t/3, a Gauss rule with this share of them does as well.
_MIDDLE_SHARE = 0.7
# Below this many lengths⁻¹ the table is even in s, and not in log s. So it can start at 0.
_EVEN_BELOW = 0.1


class Clocks(NamedTuple):
    """The shared times of the samples, and for each t the rest of a `Clock`."""

    times: Float[Array, " sample"]
    weights: Float[Array, "t sample"]
    residues: Float[Array, "t sample residue"]


def clocks(
    times: Float[Array, " t"], first: Array, length: Array, lifetime: Array, counts: TimeCounts
) -> Clocks:
    """For `times` from `first` to ten times that. The rest is as for `clock`."""
    length, points = jax.lax.stop_gradient(length), counts.early_nodes
    early_times, early_weights, _ = (p[:points] for p in clock_for(first, length, lifetime, counts))
    start, offset = LATE * source_span(first, length), _EVEN_BELOW / length
    log_width = jnp.log1p((10 / LATE * start + offset - start) / (start + offset))
    angles = np.pi * (np.arange(points) + 0.5) / points
    table = start + (start + offset) * jnp.expm1(log_width * (1 + np.cos(angles)) / 2)
    to_series = np.linalg.inv(np.cos(np.outer(angles, np.arange(points))))
    middle, late = gauss(round(_MIDDLE_SHARE * points)), gauss(counts.late_nodes)

    def own(time: Array) -> tuple[Array, Array]:
        span = source_span(time, length)
        width = LATE * span - start
        between, after = start + width * middle[0], span * (LATE + (1 - LATE) * late[0])
        before, weights = (
            jnp.append(early_times, between),
            jnp.append(early_weights, width * middle[1]),
        )
        at_zero = LATE * np.append(np.zeros(points), middle[0])
        share = jnp.where(span > 0, before / jnp.where(span > 0, span, 1.0), at_zero)
        residues = weights[:, None] * early_residues(counts.poles, share)
        rule = jnp.column_stack(
            [
                jnp.append(weights, span * (1 - LATE) * late[1]),
                jnp.vstack([residues, span * late_residues(counts)]),
            ]
        )
        place = jnp.log1p((jnp.append(between, after) - start) / (start + offset)) / log_width
        from_table = to_series.T @ (chebyshev(2 * place - 1, points).T @ rule[points:])
        rule = jnp.vstack([rule[:points], from_table])
        return rule[:, 0], rule[:, 1:]

    weights, residues = jax.vmap(own)(times)
    return Clocks(jnp.append(early_times, table), weights, residues)
