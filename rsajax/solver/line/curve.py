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
from rsajax.models.interface import may_attract
from rsajax.solver.continuum.counts import counts, needs_every_scale
from rsajax.solver.continuum.grid import build_grids
from rsajax.solver.continuum.shortest import Front, has_split
from rsajax.solver.continuum.splitting import children, grid_on
from rsajax.solver.continuum.system import build_system
from rsajax.solver.contract import SPOIL_COVERAGE, Checked, Effort, Fault, at_most_one, defect_fault
from rsajax.solver.line.resolution import cascades
from rsajax.solver.line.source import Dropped, dropped
from rsajax.solver.line.supply import excess_of, grid_rates, landed_in_tail, landed_on_grid
from rsajax.solver.line.tail import lifetime, log_level
from rsajax.solver.numerics import resolvent
from rsajax.solver.numerics.clock import source_span, time_counts
from rsajax.solver.numerics.contour import total
from rsajax.solver.numerics.decade import clocks
from rsajax.solver.numerics.polynomials import panel_nodes

# The grid is judged at these multiples of the decade's first time. With this many times the panels
# of one time, it is as good at any of them.
_JUDGED, _MORE_PANELS = np.array([1.0, 3.2, 10.0]), 1.25
# In a well the source dies like exp(−s²) within a decade. This many more samples follow it.
_MORE_SAMPLES = 16


def coverages(
    process: Process, times: Float[Array, " t"], first: Array, size: Array | None, effort: Effort
) -> Checked:
    model, in_time = process.model, time_counts(effort.resolution)
    if may_attract(model):
        in_time = in_time._replace(early_nodes=in_time.early_nodes + _MORE_SAMPLES)
    every_scale = needs_every_scale(model, for_numbers=False)
    wanted = counts(model, effort.resolution, size=size)
    system = build_system(model, 10 * first, size, wanted, every_scale=every_scale)
    may_cascade = effort.cascade is not False
    panels = math.ceil(_MORE_PANELS * wanted.panels)
    (edges,) = build_grids(
        system, first * _JUDGED, [panels], every_scale=every_scale, cascade=may_cascade
    )
    y, grid = panel_nodes(edges).ravel(), grid_on(system, edges)
    rate, at_end = grid_rates(system, edges)

    s, weights, residues = clocks(times, first, system.tail_start, lifetime(system), in_time)
    spans = source_span(times, system.tail_start)
    level, last_levels = jnp.split(jnp.exp(log_level(system, jnp.append(s, spans))), [s.size])
    by_sample, _ = dropped(system, grid, s, jnp.diag(2 * s * level), in_time.poles)
    sources = Dropped(*(part @ residues for part in by_sample))

    def for_all(handed: Array | None) -> Checked:
        def at(time: Array, span: Array, last: Array, weights: Array, source: Dropped) -> Checked:
            scales = resolvent.balance(time, rate.shift, rate.split)
            outcome = resolvent.outcome(scales, rate.split, handed, source.on_grid)
            landed = landed_in_tail(system, at_end, s, weights * level)
            excess = excess_of(system, source, landed, jnp.append(0, span), jnp.append(1, last))
            landed = landed.plus(landed_on_grid(rate, outcome.exposure))
            exhausted = jnp.isinf(time) & jnp.all(rate.split > 0)
            front = Front(system, edges, has_split(time, rate), wanted.panels)
            coverage, _, faults = front.totals(*landed, exhausted)
            gained = total(outcome.exposure) * rate.gain
            defect = front.defect(excess.defect(landed), gained, exhausted)
            faults |= Fault.UNRESOLVED.where(outcome.is_cut_short(y))
            faults |= defect_fault(defect, effort.resolution)
            return Checked(at_most_one(coverage), faults & SPOIL_COVERAGE)

        by_time = times, spans, last_levels, weights, sources
        # A cascade's matrix is scaled for each time, and one of those at once is enough.
        if handed is None:
            return jax.vmap(at)(*by_time)
        return jax.lax.map(lambda own: at(*own), by_time)

    def cascading() -> Checked:
        return for_all(children(system, grid, y, rate))

    cascade = cascades(process, size) if effort.cascade is True else effort.cascade
    return (
        for_all(None)
        if cascade is False
        else jax.lax.cond(cascade, cascading, lambda: for_all(None))
    )
