"""The master equation of a feed, solved stage by stage.

In a stage of the size s, a gap y splits at the rate ψ = (y − s)₊, and the rod covers s. The tail,
from X on, is p(y, t) = t² L(t) exp(−(y − X) t), where within a stage

    log L(t) = constant − 2 Ein(st) − (X − s) t.

It makes children x at the rate 2 t L(t) exp(−(x + s − X)₊ t).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rsajax.models import Process
from rsajax.solver.contract import Effort, Fault
from rsajax.solver.line.feed.children import NEGLIGIBLE, solve_stage
from rsajax.solver.line.feed.grid import feed_grid
from rsajax.solver.line.tail import decayed, ein
from rsajax.solver.numerics import resolvent
from rsajax.solver.numerics.clock import E_FOLDS, time_counts
from rsajax.solver.numerics.contour import total
from rsajax.solver.numerics.polynomials import (
    ORDER,
    POWERS_TO_LAGRANGE,
    gauss,
    panel_nodes,
    panel_weights,
    position_in_panel,
    powers,
)
from rsajax.solver.numerics.stages import Timing, stage_clock, timing, with_inherited

# `density` passes through the stages again on the state's grid, with poles this fine.
_DENSITY_RESOLUTION = 3.0
# At jamming p diverges like log x. It is cut off at this share of X.
_SHORTEST_CHILD = 1e-13
# For a polynomial over a distance that spans all those decades, in its logarithm.
_LOG_NODES = 32


class FeedState(NamedTuple):
    coverage: Array
    number_density: Array
    effective_size: Array  # the last size
    defect: Array
    faults: Array
    edges: Float[Array, " panels+1"]


class _Stage(NamedTuple):
    size: Array
    when: Timing
    is_alive: Array  # whether any of the tail is left at the start
    landed: Array  # in the tail
    excess: Array  # of the gaps that the tail has dropped, over those that it has lost
    times: Float[Array, " time"]
    strength: Float[Array, "time residue"]  # 2 t L(t), by pole


def _stages(sizes: Array, when: Timing, end: Array, resolution: float) -> tuple[_Stage, Array]:
    """All the stages' tails at once, which need no grid; and the last log L."""
    start, lasted = when.for_tail()
    counts = time_counts(resolution)
    lifetimes = E_FOLDS / (end - sizes)
    clock = jax.vmap(lambda own, life: stage_clock(own, end, life, counts))(when, lifetimes)
    elapsed = jnp.column_stack([jnp.zeros_like(start), lasted, clock.times])
    t, rate = start[:, None] + elapsed, (end - sizes)[:, None]
    own = -2 * ein(sizes[:, None] * t) - rate * elapsed
    own -= own[:, :1]
    at_switches = jnp.cumsum(jnp.append(0.0, own[:, 1]))
    level = jnp.exp(at_switches[:-1, None] + own)
    held, t, level = (t * level)[:, :2], t[:, 2:], level[:, 2:]
    landed = jnp.sum(clock.weights * level * (1 + rate * t), axis=1)
    dropped = 2 * jnp.sum(clock.weights * level * (rate * t + decayed(sizes[:, None] * t)), axis=1)
    return _Stage(
        size=sizes,
        when=when,
        is_alive=jnp.exp(at_switches[:-1]) * (1 + start * end) > NEGLIGIBLE,
        landed=landed,
        excess=dropped + held[:, 1] - held[:, 0] - landed,
        times=t,
        strength=(2 * t * level)[..., None] * clock.residues,
    ), at_switches[-1]


def _source(stage: _Stage, edges: Array) -> Float[Array, "node residue"]:
    """The tail's children at each node: an even density, less what is missing above X − s."""
    corner = edges[-1] - stage.size
    cells = jnp.where(edges > corner, edges, corner)
    x = panel_nodes(cells)
    missing = -decayed((x.reshape(-1, 1) - corner) * stage.times) @ stage.strength
    missing *= panel_weights(cells)[:, None]
    position = position_in_panel(edges, jnp.arange(len(x))[:, None], x)
    shares = jnp.einsum("dpm,dn->pnm", powers(position), POWERS_TO_LAGRANGE)
    even = panel_weights(edges)[:, None] * stage.strength.sum(axis=0)
    return even + (shares @ missing.reshape(*x.shape, -1)).reshape(even.shape)


def _crossed(gaps: Float[Array, " node"], stage: _Stage, edges: Array) -> tuple[Any, Array]:
    """What the stage does to the `gaps` on the grid, and their rates ψ."""
    nothing = jnp.zeros((gaps.size, stage.strength.shape[1]))
    source = jax.lax.cond(stage.is_alive, lambda: _source(stage, edges), lambda: nothing)
    split = _rate(panel_nodes(edges).ravel(), stage)
    return solve_stage(edges, split, stage.when.duration, with_inherited(source, gaps)), split


def _rate(y: Array, stage: _Stage) -> Array:
    return jnp.where(y > stage.size, y - stage.size, 0.0)


def evolve(process: Process, time: Array, size: Array | None, effort: Effort) -> FeedState:
    feed: Any = process.model
    sizes, when = jnp.asarray(feed.sizes), timing(feed.switches, time)
    edges = feed_grid(sizes, when.duration, effort.resolution, effort.every_scale)
    stages, _ = _stages(sizes, when, edges[-1], effort.resolution)

    @jax.checkpoint  # or a gradient's memory would grow with the square of the stages
    def cross(gaps: Array, stage: _Stage) -> tuple[Array, Array]:
        (exposure, remaining, _), split = _crossed(gaps, stage, edges)
        return remaining, split @ total(exposure)

    _, on_grid = jax.lax.scan(cross, jnp.zeros(panel_nodes(edges).size), stages)
    landed = stages.landed + on_grid
    # Every size is a number, so only too many generations in `solve_stage` can make a NaN.
    faults = Fault.UNRESOLVED.where(jnp.isnan(on_grid).any())
    defect = abs(stages.excess) @ sizes
    return FeedState(landed @ sizes, landed.sum(), sizes[-1], defect, faults, edges)


def density(
    process: Process, state: FeedState, time: Array, x: Float[Array, " x"], cascade: bool = True
) -> Array:
    """Each x is followed on its own: it is made by the longer gaps, and may split in turn."""
    feed: Any = process.model
    edges, end, when = state.edges, state.edges[-1], timing(feed.switches, time)
    stages, log_level = _stages(jnp.asarray(feed.sizes), when, end, _DENSITY_RESOLUTION)
    below = jnp.where(x < 0, 0.0, jnp.where(x > end, end, x))

    @jax.checkpoint
    def cross(carried: tuple[Array, Array], stage: _Stage) -> tuple[Any, None]:
        gaps, p = carried
        (exposure, gaps, _), _ = _crossed(gaps, stage, edges)
        beyond = below + stage.size - end
        made = jnp.exp(-jnp.where(beyond > 0, beyond, 0.0)[:, None] * stage.times) @ stage.strength
        made += 2 * _exposure_above(edges, exposure, stage, below + stage.size)
        split = _rate(below, stage)
        scales = resolvent.balance(stage.when.duration, jnp.zeros(()), split)
        return (gaps, resolvent.survivors(scales, split, with_inherited(made, p))), None

    empty = jnp.zeros(panel_nodes(edges).size), jnp.zeros_like(below)
    (_, p), _ = jax.lax.scan(cross, empty, stages)
    t = jnp.where(jnp.isinf(time), 0.0, time)  # the tail is empty at either
    in_tail = t * (t * jnp.exp(log_level - jnp.where(x < end, 0.0, x - end) * t))
    return jnp.where(x >= end, in_tail, jnp.where((x < 0) | (p < 0), 0.0, p))


def _exposure_above(
    edges: Array, exposure: Float[Array, "node residue"], stage: _Stage, lowest: Float[Array, " x"]
) -> Float[Array, "x residue"]:
    """∫ E dy from `lowest` to X. E is like 1/(ψ + 1/τ), so that factor is integrated exactly."""
    end, panels = edges[-1], edges.size - 1
    inverse_time = 1 / (jax.lax.stop_gradient(stage.when.duration) + 1 / end)
    pole = stage.size - inverse_time - _SHORTEST_CHILD * end
    smooth = exposure.reshape(panels, ORDER, -1) * (panel_nodes(edges) - pole)[..., None]
    nodes, weights = gauss(_LOG_NODES)

    def integral(panel: Array, start: Array) -> Array:
        width, is_reached = jnp.diff(edges)[panel], edges[panel + 1] > start
        span = jnp.log1p(jnp.where(is_reached, (edges[panel + 1] - start) / (start - pole), 0.0))
        y = start[:, None] + (start - pole)[:, None] * jnp.expm1(span[:, None] * nodes)
        moments = powers(position_in_panel(edges, panel[:, None], y)) @ weights
        shares = (moments * span / jnp.where(width > 0, width, 1.0)).T @ POWERS_TO_LAGRANGE
        return jnp.einsum("xn,xnr->xr", shares / gauss(ORDER)[1], smooth[panel])

    whole = integral(jnp.arange(panels), jnp.where(edges[:-1] < stage.size, stage.size, edges[:-1]))
    above = jnp.pad(jax.lax.cumsum(whole[1:], reverse=True), ((0, 1), (0, 0)))
    panel = jnp.clip(jnp.searchsorted(edges, lowest, "right") - 1, 0, panels - 1)
    return above[panel] + integral(panel, lowest)
