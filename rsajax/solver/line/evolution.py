"""The master equation, solved from the empty line to one time.

n grows at the rate ∫ ψ p and φ at the rate ∫ Λ p, so only intervals that can split need be
followed. Each total has two parts: landings in the tail, and landings on the grid.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from rsajax.models import Process
from rsajax.solver.continuum.counts import counts
from rsajax.solver.continuum.grid import build_grids
from rsajax.solver.continuum.mesh import build_meshes
from rsajax.solver.continuum.splitting import Rates, children
from rsajax.solver.continuum.system import System, system_on
from rsajax.solver.contract import Effort, capped
from rsajax.solver.line.resolution import cascades
from rsajax.solver.line.supply import Landed, Supply, grid_rates, landed_on_grid, log_level, supply
from rsajax.solver.numerics import contour, resolvent
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.numerics.polynomials import panel_nodes

# With fewer panels than this for each decade of lengths, n of uniform sizes from 0 misses 1e-6.
_PANELS_PER_DECADE = 2


class State(NamedTuple):
    """The line at one time. The fields after the first three are what `density` needs."""

    coverage: Array
    number_density: Array
    effective_size: Array
    system: System  # without its model, which a stored trace could not return
    edges: Float[Array, " panels+1"]
    rates: Rates  # at the nodes
    depositions: Float[Array, "node residue"]  # into each node, by pole; Re Σ is their number
    tail_rate: Array  # ψ(X)
    supply: Supply


def evolve(process: Process, time: Array, size: Array | None, effort: Effort) -> State:
    return evolve_at(process, time, size, effort, [effort.resolution])[0]


def evolve_at(
    process: Process, time: Array, size: Array | None, effort: Effort, resolutions: Sequence[float]
) -> list[State]:
    """`evolve` at several resolutions, the finest first. The coarser meshes and grids are free."""
    model, every_scale = process.model, effort.every_scale
    splits, panels = zip(*(counts(model, resolution) for resolution in resolutions), strict=True)
    systems = [system_on(m, model, size) for m in build_meshes(model, time, splits, every_scale)]
    grids = build_grids(systems[0], time, panels, every_scale=every_scale)
    cascade = cascades(process, size) if effort.cascade is True else effort.cascade
    return [
        _solved(system, edges, time, contour.time_counts(resolution), cascade)
        for system, edges, resolution in zip(systems, grids, resolutions, strict=True)
    ]


def _solved(
    system: System, edges: Array, time: Array, in_time: contour.TimeCounts, cascade: Any
) -> State:
    rate, at_end = grid_rates(system, edges)
    clock = contour.clock(time, system.tail_start, at_end.split, in_time)
    given = supply(system, edges, at_end, clock, jnp.exp(log_level(system, at_end, clock.times)))
    scales = resolvent.balance(time, rate.shift, rate.split)

    def direct() -> Array:
        return resolvent.exposure(scales, rate.split, None, given.source)

    def cascading() -> Array:
        handed = children(system, edges, panel_nodes(edges).ravel(), rate)
        return resolvent.exposure(scales, rate.split, handed, given.source)

    exposure = direct() if cascade is False else jax.lax.cond(cascade, cascading, direct)
    landed = given.landed.plus(landed_on_grid(rate, exposure))
    exhausted = jnp.isinf(time) & jnp.all(rate.split > 0)
    return State(
        *settled(landed, system, edges, exhausted, has_split(time, rate)),
        effective_size=system.effective_size,
        system=system._replace(model=None),  # type: ignore[arg-type]
        edges=edges,
        rates=rate,
        depositions=exposure * rate.split[:, None],
        tail_rate=at_end.split,
        supply=given,
    )


def has_split(time: Array, rate: Rates) -> Bool[Array, " node"]:
    """Whether the front has passed each node."""
    return jnp.log(frozen(time * rate.split)) + rate.shift > 0


def settled(
    landed: Landed, system: System, edges: Array, exhausted: Array, passed: Bool[Array, " node"]
) -> Landed:
    """The totals, where the grid alone does not decide them.

    `exhausted` says that every node has split, for good, and `passed` is from `has_split`.
    """
    # Where every interval longer than the footprint can split, all of them do in the end.
    full = exhausted & (system.footprint >= system.least_splittable)
    # With no core, the count is that of the shortest intervals, and the front can outrun the grid.
    shortest_resolved = edges[-1] * 10 ** -((edges.size - 1) / _PANELS_PER_DECADE)
    outrun = passed[0] | jnp.any(passed & (panel_nodes(edges).ravel() < shortest_resolved))
    uncounted = jnp.where(exhausted, jnp.inf, jnp.nan)
    return Landed(
        capped(jnp.where(full, 1.0, landed.coverage), system.gain_slope),
        jnp.where((system.least_splittable == 0) & outrun, uncounted, landed.number_density),
    )
