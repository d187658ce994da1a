"""The coverage at several times of one decade, for little more than the price of one.

The times share a grid, its rates, and the samples of the source. Only the residues and the linear
solve are each time's own.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models import Process
from rsajax.solver.continuum.counts import counts
from rsajax.solver.continuum.grid import build_grids
from rsajax.solver.continuum.splitting import children
from rsajax.solver.continuum.system import build_system
from rsajax.solver.contract import Effort
from rsajax.solver.line.evolution import has_split, settled
from rsajax.solver.line.resolution import cascades
from rsajax.solver.line.source import follow_siblings, source_on_grid
from rsajax.solver.line.supply import grid_rates, landed_in_tail, landed_on_grid, log_level
from rsajax.solver.numerics import contour, resolvent
from rsajax.solver.numerics.decade import clocks
from rsajax.solver.numerics.polynomials import panel_nodes

# The grid is judged at these multiples of the decade's first time. With this many times the panels
# of one time, it is as good at any of them.
_JUDGED, _MORE_PANELS = np.array([1.0, 3.2, 10.0]), 1.25


def coverages(
    process: Process, times: Float[Array, " t"], first: Array, size: Array | None, effort: Effort
) -> Float[Array, " t"]:
    model, in_time = process.model, contour.time_counts(effort.resolution)
    splits, panels = counts(model, effort.resolution)
    system = build_system(model, 10 * first, size, splits, every_scale=False)
    panels = math.ceil(_MORE_PANELS * panels)
    (edges,) = build_grids(system, first * _JUDGED, [panels], every_scale=False)
    rate, at_end = grid_rates(system, edges)

    s, weights, residues = clocks(times, first, system.tail_start, at_end.split, in_time)
    level = jnp.exp(log_level(system, at_end, s))
    path = follow_siblings(system, edges, s, in_time.poles)
    sources = source_on_grid(system, edges, path, jnp.diag(2 * s * level)) @ residues

    def for_all(handed: Array | None) -> Array:
        def at(time: Array, weights: Array, source: Array) -> Array:
            scales = resolvent.balance(time, rate.shift, rate.split)
            exposure = resolvent.exposure(scales, rate.split, handed, source)
            landed = landed_in_tail(system, at_end, s, weights * level)
            landed = landed.plus(landed_on_grid(rate, exposure))
            exhausted = jnp.isinf(time) & jnp.all(rate.split > 0)
            return settled(landed, system, edges, exhausted, has_split(time, rate)).coverage

        # A cascade's matrix is scaled for each time, and one of those at once is enough.
        if handed is None:
            return jax.vmap(at)(times, weights, sources)
        return jax.lax.map(lambda own: at(*own), (times, weights, sources))

    def cascading() -> Array:
        return for_all(children(system, edges, panel_nodes(edges).ravel(), rate))

    cascade = cascades(process, size) if effort.cascade is True else effort.cascade
    return (
        for_all(None)
        if cascade is False
        else jax.lax.cond(cascade, cascading, lambda: for_all(None))
    )
