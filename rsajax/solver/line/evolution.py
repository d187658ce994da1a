"""The master equation, solved from the empty line to one time.

n grows at the rate ∫ ψ p and φ at the rate ∫ Λ p, so only intervals that can split need be
followed. Each total has two parts: landings in the tail, and landings on the grid.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rsajax.models import Process
from rsajax.models.interface import is_opaque
from rsajax.solver.continuum.counts import counts, needs_every_scale
from rsajax.solver.continuum.grid import build_grids
from rsajax.solver.continuum.shortest import Front, has_split
from rsajax.solver.continuum.splitting import Rates, children, grid_on
from rsajax.solver.continuum.system import System, build_systems
from rsajax.solver.contract import Effort, Fault
from rsajax.solver.line.resolution import cascades
from rsajax.solver.line.supply import Supply, grid_rates, landed_on_grid, supply
from rsajax.solver.line.tail import lifetime, log_level
from rsajax.solver.numerics import resolvent
from rsajax.solver.numerics.clock import TimeCounts, clock_for, source_span, time_counts
from rsajax.solver.numerics.compiler import inlined
from rsajax.solver.numerics.contour import total
from rsajax.solver.numerics.polynomials import panel_nodes


class LineState(NamedTuple):
    """The line at one time. The fields after the first five are what `density` needs."""

    coverage: Array
    number_density: Array
    effective_size: Array
    defect: Array
    faults: Array
    system: System  # without its model, which a stored trace could not return
    edges: Float[Array, " panels+1"]
    rates: Rates  # at the nodes
    depositions: Float[Array, "node residue"]  # into each node, by pole; Re Σ is their number
    supply: Supply

    @property
    def source(self) -> Float[Array, "node residue"]:
        return self.supply.source


def evolve(process: Process, time: Array, size: Array | None, effort: Effort) -> LineState:
    return evolve_at(process, time, size, effort, [effort.resolution])[0]


def evolve_at(
    process: Process, time: Array, size: Array | None, effort: Effort, resolutions: Sequence[float]
) -> list[LineState]:
    """`evolve` at several resolutions, the finest first. The coarser meshes and grids are free."""
    model = process.model
    every_scale = needs_every_scale(model, effort.every_scale)
    wanted = [
        counts(model, resolution, size=size, every_scale=every_scale, is_plain_line=True)
        for resolution in resolutions
    ]
    panels, may_cascade = [own.panels for own in wanted], effort.cascade is not False
    cascade = cascades(process, size) if effort.cascade is True else effort.cascade
    with inlined(not is_opaque(model)):
        systems = build_systems(model, time, size, wanted, every_scale=every_scale)
        grids = build_grids(systems[0], time, panels, every_scale=every_scale, cascade=may_cascade)
        return [
            _solved(system, edges, time, time_counts(resolution), cascade)
            for system, edges, resolution in zip(systems, grids, resolutions, strict=True)
        ]


def _solved(
    system: System, edges: Array, time: Array, in_time: TimeCounts, cascade: Any
) -> LineState:
    y, grid = panel_nodes(edges).ravel(), grid_on(system, edges)
    rate, at_end = grid_rates(system, edges)
    clock = clock_for(time, system.tail_start, lifetime(system), in_time)
    s = jnp.hstack([0.0, source_span(time, system.tail_start), clock.times])
    given = supply(system, grid, at_end, clock, s, jnp.exp(log_level(system, s)))
    scales = resolvent.balance(time, rate.shift, rate.split)

    def direct() -> tuple[Array, Array]:
        return resolvent.exposure(scales, rate.split, None, given.source), jnp.array(False)

    def cascading() -> tuple[Array, Array]:
        handed = children(system, grid, y, rate)
        outcome = resolvent.outcome(scales, rate.split, handed, given.source)
        return outcome.exposure, outcome.is_cut_short(y)

    exposure, is_cut = direct() if cascade is False else jax.lax.cond(cascade, cascading, direct)
    landed = given.landed.plus(landed_on_grid(rate, exposure))
    exhausted = jnp.isinf(time) & jnp.all(rate.split > 0)
    front = Front(system, edges, has_split(time, rate), edges.size - 1)
    coverage, number_density, faults = front.totals(*landed, exhausted)
    return LineState(
        coverage,
        number_density,
        effective_size=system.effective_size,
        defect=front.defect(given.excess.defect(landed), total(exposure) * rate.gain, exhausted),
        faults=faults | Fault.UNRESOLVED.where(is_cut),
        system=system._replace(model=None),  # type: ignore[arg-type]
        edges=edges,
        rates=rate,
        depositions=exposure * rate.split[:, None],
        supply=given,
    )
