"""The master equation of a schedule, solved stage by stage.

A stage is the plain line's step, with two things handed on from the stage before. The intervals on
the grid enter as a source that acts at one instant. The tail keeps its form, and only its level
remembers the past: it is this stage's own, times the constant that makes it continuous.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from rsajax.models import Process
from rsajax.models.interface import is_within_variety, switches_of
from rsajax.models.stacks import Stacks, row_of
from rsajax.solver.continuum.counts import needs_every_scale
from rsajax.solver.continuum.offspring import offspring
from rsajax.solver.continuum.shortest import Front, has_split
from rsajax.solver.continuum.splitting import Rates, children, grid_on, rate_overlay, rates
from rsajax.solver.continuum.system import System
from rsajax.solver.contract import Effort, Fault
from rsajax.solver.line.schedule.grid import cascades, shared_grid, stage_systems
from rsajax.solver.line.supply import (
    Excess,
    Landed,
    grid_rates,
    landed_on_grid,
    source_at,
    supply,
)
from rsajax.solver.line.tail import lifetime, log_level
from rsajax.solver.numerics import resolvent
from rsajax.solver.numerics.clock import TimeCounts, time_counts
from rsajax.solver.numerics.contour import total
from rsajax.solver.numerics.polynomials import panel_nodes, panel_weights
from rsajax.solver.numerics.stages import Timing, stage_clock, timing, with_inherited

# `density` passes through the stages again on the state's grid, with meshes and poles this fine.
_DENSITY_RESOLUTION = 3.0


class ScheduleState(NamedTuple):
    coverage: Array
    number_density: Array
    effective_size: Array  # of the last stage
    defect: Array
    faults: Array
    edges: Float[Array, " panels+1"]


class _Line(NamedTuple):
    """What crosses a switch."""

    landed: Landed
    gained: Float[Array, " node"]  # the coverage, by the node in which it landed
    intervals: Float[Array, " node"]
    log_level: Array  # of the tail
    passed: Bool[Array, " node"]  # by the front of any stage
    excess: Excess
    is_cut_short: Array  # in any stage


class _Probed(NamedTuple):
    """What `density` needs of a stage, at the nodes and then at its own points x."""

    offspring: Float[Array, "node+x node"]
    source: Float[Array, "x residue"]
    rates: Rates  # at x


class _Stage(NamedTuple):
    """A stage on the grid. Unlike a `System`, it has the same shape for every class of model."""

    rates: Rates
    scales: resolvent.Balance
    children: Float[Array, "node node"] | None
    source: Float[Array, "node residue"]
    landed: Landed  # in the tail
    excess: Excess
    log_level: Array  # at the stage's end
    probed: _Probed | None


def evolve(process: Process, time: Array, size: Array | None, effort: Effort) -> ScheduleState:
    model, when = process.model, timing(switches_of(process.model), time)
    every_scale = needs_every_scale(model, effort.every_scale)
    systems = stage_systems(model, when, size, effort.resolution, every_scale)
    edges = shared_grid(model, systems, when, effort.resolution, every_scale)
    counts = time_counts(effort.resolution)

    def through_stages(cascade: bool) -> tuple[_Line, Array]:
        @jax.checkpoint  # or a gradient would keep the quadratures of every stage
        def cross(line: _Line, index: Array) -> tuple[_Line, Array]:
            stage = _stage(systems, index, edges, when, line.log_level, counts, cascade)
            after, _ = _crossed(line, stage, when.duration[index], edges)
            return after, jnp.all(stage.rates.split > 0)

        return jax.lax.scan(cross, _empty(edges), jnp.arange(when.start.size))

    cascade = cascades(process, size) if effort.cascade is True else effort.cascade
    if isinstance(cascade, jax.core.Tracer):
        both = (lambda flag=flag: through_stages(flag) for flag in (True, False))
        line, all_split = jax.lax.cond(cascade, *both)
    else:
        line, all_split = through_stages(bool(cascade))

    last = row_of(systems.kinds[systems.kind[-1]], systems.row[-1])
    front = Front(last, edges, line.passed, edges.size - 1)
    exhausted = jnp.isinf(time) & all_split[-1]
    landed = line.landed
    coverage, number_density, faults = front.totals(
        landed.coverage, landed.number_density, exhausted
    )
    defect = front.defect(line.excess.defect(landed), line.gained, exhausted)
    faults |= Fault.UNRESOLVED.where(line.is_cut_short)
    faults |= Fault.OUTGROWN.where(jnp.logical_not(is_within_variety(model)))
    return ScheduleState(coverage, number_density, last.effective_size, defect, faults, edges)


def _empty(edges: Array) -> _Line:
    zero, nodes = jnp.zeros(()), panel_nodes(edges).size
    return _Line(
        landed=Landed(zero, zero),
        gained=jnp.zeros(nodes),
        intervals=jnp.zeros(nodes),
        log_level=zero,
        passed=jnp.zeros(nodes, bool),
        excess=Excess(zero, zero),
        is_cut_short=jnp.array(False),
    )


def _stage(
    systems: Stacks,
    index: Array,
    edges: Array,
    stages: Timing,
    log_level_before: Array,
    counts: TimeCounts,
    cascade: bool,
    x: Array | None = None,
) -> _Stage:
    when, y = stages.of(index), panel_nodes(edges).ravel()
    start, lasted = when.for_tail()

    def on_grid(system: System) -> _Stage:
        grid = grid_on(system, edges)
        rate, at_end = grid_rates(system, edges)
        clock = stage_clock(when, system.tail_start, lifetime(system, start), counts)
        s = start + jnp.hstack([0.0, lasted, clock.times])
        own = log_level(system, s)
        logs = log_level_before + (own - own[0])
        given = supply(system, grid, at_end, clock, s, jnp.exp(logs))
        probed = None
        if x is not None:
            probed = _Probed(
                offspring(system, edges, rate, jnp.append(y, x)),
                source_at(system, given, x),
                rates(system, rate_overlay(system), x),
            )
        return _Stage(
            rates=rate,
            scales=resolvent.balance(when.duration, rate.shift, rate.split),
            children=children(system, grid, y, rate) if cascade else None,
            source=given.source,
            landed=given.landed,
            excess=given.excess,
            log_level=logs[1],
            probed=probed,
        )

    return systems.at(index, on_grid)


def _crossed(line: _Line, stage: _Stage, duration: Array, edges: Array) -> tuple[_Line, Array]:
    """The line after the stage, and the exposure during it."""
    made = with_inherited(stage.source, line.intervals)
    outcome = resolvent.outcome(stage.scales, stage.rates.split, stage.children, made)
    return _Line(
        landed=line.landed.plus(stage.landed).plus(landed_on_grid(stage.rates, outcome.exposure)),
        gained=line.gained + total(outcome.exposure) * stage.rates.gain,
        intervals=outcome.remaining,
        log_level=stage.log_level,
        passed=line.passed | has_split(duration, stage.rates),
        excess=jax.tree.map(jnp.add, line.excess, stage.excess),
        is_cut_short=line.is_cut_short | outcome.is_cut_short(panel_nodes(edges).ravel()),
    ), outcome.exposure


def density(
    process: Process, state: ScheduleState, time: Array, x: Float[Array, " x"], cascade: bool = True
) -> Array:
    """As on the plain line, each x is followed on its own, and its parents are made pointwise."""
    model, edges, when = process.model, state.edges, timing(switches_of(process.model), time)
    counts, end = time_counts(_DENSITY_RESOLUTION), edges[-1]
    # The tail starts where the grid ends, which a long footprint may have moved.
    systems = stage_systems(model, when, None, _DENSITY_RESOLUTION, True, tail_start=end)
    below = jnp.where(x < 0, 0.0, jnp.where(x > end, end, x))

    @jax.checkpoint
    def cross(carried: tuple[_Line, Array, Array], index: Array) -> tuple[Any, None]:
        line, parents, p = carried
        stage = _stage(systems, index, edges, when, line.log_level, counts, cascade, below)
        assert stage.probed is not None
        line, exposure = _crossed(line, stage, when.duration[index], edges)
        to_nodes, to_x = jnp.split(stage.probed.offspring, [parents.size])
        split = stage.rates.split
        made = stage.source + panel_weights(edges)[:, None] * (
            to_nodes @ (split[:, None] * exposure)
        )
        exposure, parents, _ = resolvent.outcome(
            stage.scales, split, None, with_inherited(made, parents)
        )

        made = with_inherited(stage.probed.source + to_x @ (split[:, None] * exposure), p)
        shift, split, _ = stage.probed.rates
        p = resolvent.survivors(resolvent.balance(when.duration[index], shift, split), split, made)
        return (line, parents, p), None

    empty = _empty(edges)
    start = empty, empty.intervals, jnp.zeros_like(below)
    (line, _, p), _ = jax.lax.scan(cross, start, jnp.arange(when.start.size))
    t = jnp.where(jnp.isinf(time), 0.0, time)  # the tail is empty at either
    in_tail = t * (t * jnp.exp(line.log_level - jnp.where(x < end, 0.0, x - end) * t))
    absent = (x < 0) | jnp.isinf(state.number_density) | (p < 0)
    return jnp.where(x >= end, in_tail, jnp.where(absent, 0.0, p))
