"""The profile of deposition in the continuum, from a fine lattice that stands for it.

A site's weight is the mean of ω under a hat that spans its two neighbours. The error is then a
smooth multiple of the step's square, wherever the marks fall between the sites, and two grids
cancel it. Four things need more care:

- The front between the lengths that have split and those that have not may be thinner than a step.
  So of each length, only the share that splits in the continuum is `admitted` to split.
- The first particle is counted exactly.
- The profile jumps with ω(x), and at jamming peaks like a logarithm at contact. Both come from the
  particles that land next to a fixed one, so those are taken from `on_panels`. That doubles the
  time to compile. Rough runs interpolate them without the factor ω(x), and blunt the peak.
- The profile has corners at sums of marks from an end, which the hats round off. So it is
  interpolated from the sites on one side of a corner.

At resolution 1, hard rods are off by under 1e-6 per reach at one attempt a reach, and by 2e-5
later. Two places are worse: between corners that are under nine steps apart (6e-4), and, near
jamming, within a few steps of twice the core (6e-3), where the slope diverges. At contact itself
the jammed profile is infinite, and the number returned is that of a point very close by.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from rsajax.models import Process
from rsajax.models.base import LOG_ZERO, Weight
from rsajax.models.interface import is_product, marks_of
from rsajax.models.process import room_of
from rsajax.solver.continuum.counts import counts
from rsajax.solver.continuum.marks import Kinks
from rsajax.solver.continuum.splitting import rate_overlay, rates
from rsajax.solver.continuum.system import System, build_system
from rsajax.solver.contract import Checked, Effort, Fault
from rsajax.solver.numerics.clock import time_counts
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.numerics.polynomials import gauss
from rsajax.solver.numerics.toeplitz import by_parent
from rsajax.solver.segment.band import imbalance, solve_band
from rsajax.solver.segment.chain import Chain, has_settled, window_reaches
from rsajax.solver.segment.on_panels import beside_barrier
from rsajax.solver.segment.shares import at_sites
from rsajax.solver.segment.tail import solve_tail, stretches_for
from rsajax.solver.sites import scaled_splits

# The second takes seconds for each time, and the work grows with the cube of the resolution. So
# `solve` stops at the first two that answer, which are far enough apart to show an error.
RESOLUTIONS = (0.55, 1.0, 1.5, 2.0)
# Sites in a reach on the coarser grid, at resolution 1, and at most.
_SITES, _MOST_SITES = 64, 192
# Gauss nodes on each cell between the sites and the edges of the model's mesh.
_ORDER = 4
# The grid's error is far above that of the poles of this resolution, unless a well makes chains.
_LEAST_POLE_RESOLUTION = 0.5
# Then the intervals that start at a site are not those that end there. They may differ by this much
# in a reach, which is under the grid's error.
_LARGEST_IMBALANCE = 1e-4
# Up to the first resolution a run is rough. Finer panels than the second gain nothing on the grid.
_ROUGH, _FINEST_PANELS = 0.5, 2.0
# A weight this much in the logarithm over its site's comes from a site that is all but closed.
_LARGEST_LOG_RATIO = 100.0
# Sites in an interpolation.
_STENCIL = 5
# Corners are drawn from this many of the strongest marks. Those of more would leave no room.
_MOST_MARKS = 8
# Once intervals of this few steps have split with this chance, the sites are too few for the crowd.
_LEAST_SPLIT_STEPS, _LOG_CROWDED = 4, math.log(0.5)
# Beyond this |log ψt|, the chance to have split is ψt, or 1.
_LINEAR = 36.0
# A long segment's stand-in must be this flat in its middle.
_SETTLED = 1e-5
# In steps, and far above rounding. Multiples of the reach fall exactly on sites, where the last bit
# of the reach would otherwise choose the grid and the stencils, and make the profile jump.
_ON_SITE = 1e-9


def profile(process: Process, time: Array, x: Float[Array, " x"], effort: Effort) -> Checked:
    model, reach = process.model, marks_of(process.model)[-1]
    resolution = min(effort.resolution, _FINEST_PANELS)
    system = build_system(model, time, None, counts(model, max(resolution, 1.0)), every_scale=True)
    span = min(4 * round(_SITES * effort.resolution / 4), _MOST_SITES)
    window = window_reaches(resolution)
    reaches = min(room_of(process).length or window, window)
    is_long = process.segment > window * reach
    length = jnp.where(is_long, window * reach, process.segment)
    # The hat of the site at the span must lie past the reach. A short segment lies in the band.
    steps = jnp.floor(frozen(length / reach) * (span - 1) + _ON_SITE)
    steps = jnp.maximum(steps, 2 * span - 1).astype(int)
    near = jnp.where(x < process.segment - x, x, process.segment - x)
    near = jnp.where(near < 0, 0.0, jnp.where(near < length / 2, near, length / 2))
    sides = jnp.stack([near, length - near])

    stretch = _smooth_stretch(system, length, near, length / steps)

    def on_grid(steps: Array) -> _OnGrid:
        # Both grids have the arrays of the finer one, so that they compile once.
        grid = _Grid(length / steps, steps, 2 * span, reaches, max(effort.resolution, 1.0))
        return _on_grid(system, time, sides, stretch, grid)

    grids = jax.lax.map(on_grid, steps * np.array([1, 2]))
    beside, lacks_first = grids.beside, grids.is_short[:, None]
    faults = Fault.UNRESOLVED.where(~grids.is_resolved.all())
    if resolution > _ROUGH:
        on_panels = beside_barrier(system, length, time, sides.ravel(), resolution)
        beside, faults = on_panels.values.reshape(2, -1), faults | on_panels.faults
        lacks_first |= grids.is_close.any(axis=1)
    first = _first_particle(system, time, length, sides)
    coarse, fine = grids.rest + jnp.sum(grids.is_close * beside, axis=1) + lacks_first * first
    found = (4 * fine - coarse) / 3
    found = jnp.where(found < 0, 0.0, found)
    core = marks_of(model)[0]
    is_open = (near >= core) & (x > 0) & (x < process.segment)
    shortest = frozen(_LEAST_SPLIT_STEPS * length / steps)[None]
    is_crowded = (
        _log_has_split(_log_rates(frozen(system), shortest), frozen(time))[0] > _LOG_CROWDED
    )
    faults |= (Fault.UNSETTLED | Fault.UNRESOLVED).where(is_long & ~grids.has_settled[1])
    faults |= Fault.OUTGROWN.where(steps > span * reaches) | Fault.OUTRUN.where(is_crowded)
    # With no core, particles land without end.
    is_endless = jnp.isinf(time) & (core == 0)
    found = jnp.where(is_open, jnp.where(is_endless, jnp.inf, found), 0.0)
    return Checked(found, jnp.where(is_open & ~is_endless, faults, 0))


class _Grid(NamedTuple):
    step: Array
    steps: Array
    span: int
    reaches: int  # that there is room for
    in_time: float  # the resolution in time


class _OnGrid(NamedTuple):
    """The profile on one grid, in parts."""

    rest: Float[Array, " x"]
    beside: Float[Array, "side x"]  # what landed next to that side's fixed particle
    is_close: Bool[Array, "side x"]  # if not, that is a part of the rest
    is_short: Array  # whether the segment is so short that neither has the first particle
    has_settled: Array  # whether the middle has become flat
    is_resolved: Array  # in time


def _smooth_stretch(
    system: System, length: Array, x: Float[Array, " x"], step: Array
) -> Float[Array, "2 x"]:
    """The ends of a stretch at each x in which the grid has rounded off no corner.

    A sum of n marks is spread over n steps to either side. Where that leaves no room for a stencil,
    the milder corners of three marks are put up with, and failing that all of them.
    """
    system, length, x, step = frozen((system, length, x, step))
    marks = system.marks
    marks = Kinks(*(part[:_MOST_MARKS] for part in marks))
    stretch = jnp.stack([jnp.zeros_like(x), jnp.full_like(x, length)])
    lowest, highest = stretch
    for terms in (2, 3):
        sums = marks.sums_of(terms).places
        corners = jnp.hstack([sums, length - sums])[:, None]
        below = jnp.max(jnp.where(corners <= x, corners, -jnp.inf), axis=0) + terms * step
        above = jnp.min(jnp.where(corners > x, corners, jnp.inf), axis=0) - terms * step
        lowest, highest = jnp.maximum(lowest, below), jnp.minimum(highest, above)
        has_room = highest - lowest > _STENCIL * step
        stretch = jnp.where(has_room, jnp.stack([lowest, highest]), stretch)
    return stretch


def _on_grid(
    system: System,
    time: Array,
    sides: Float[Array, "side x"],
    stretch: Float[Array, "2 x"],
    grid: _Grid,
) -> _OnGrid:
    """At these distances from the two ends, interpolated from the sites within the `stretch`."""
    step, steps, span, *_ = grid
    chain, log_omega = _chain(system, time, grid)
    # For each site. An infinite time is kept out of the product, whose slope would be NaN.
    attempts = jnp.where(jnp.isinf(time), jnp.inf, jnp.where(jnp.isinf(time), 1.0, time) * step)
    in_time = time_counts(_LEAST_POLE_RESOLUTION * grid.in_time**2)
    tail = solve_tail(chain, attempts, stretches_for(grid.in_time), in_time)
    chances, exposure = solve_band(chain, tail, attempts, 0, chain.rates.size)
    taken = jnp.where(chain.rates > 0, chances.short.sum(axis=0) + chances.opening, 0.0)

    excess = jnp.where(chain.rates > 0, abs(imbalance(chances)), 0.0)

    # The landings next to the fixed particle at 0. They are complete under X.
    landings = exposure.short[:, :1] * chain.splits.children / 2
    is_whole = np.arange(3 * span) == steps
    beside = ~is_whole @ landings + exposure.opening[0] * jnp.exp(log_omega)
    is_close = (sides < 1.5 * span * step) | (steps < 2 * span)

    lowest, highest = frozen(stretch / step)
    lowest = jnp.maximum(jnp.ceil(lowest - _ON_SITE), 1)
    highest = jnp.minimum(jnp.floor(highest + _ON_SITE), steps - 1)
    stencil, weights = _stencil(sides[0] / step, lowest.astype(int), highest.astype(int))
    rest = taken[stencil] - at_sites(is_whole @ landings, stencil)
    rest -= jnp.sum(
        is_close[..., None] * at_sites(beside, jnp.stack([stencil, steps - stencil])), 0
    )
    return _OnGrid(
        rest=jnp.sum(weights * rest, axis=-1) / step,
        beside=_with_jumps(system, beside, log_omega, sides, grid) / step,
        is_close=is_close,
        is_short=is_whole.any(),
        has_settled=has_settled(taken, steps // 2, span, _SETTLED)
        & has_settled(tail.left.near, steps // 2, span, _SETTLED),
        is_resolved=tail.is_resolved & ~(span * excess.max() > _LARGEST_IMBALANCE),
    )


def _with_jumps(system: System, values: Array, log_omega: Array, x: Array, grid: _Grid) -> Array:
    """At x, a function of the sites that is ω times a smooth one."""
    lowest = jnp.floor(frozen(marks_of(system.model)[0] / grid.step)).astype(int) + 1
    stencil, weights = _stencil(x / grid.step, lowest, grid.steps - 1)
    stencil = jnp.minimum(stencil, values.size - 1)
    exponent = system.right_weight(x, system.right.piece_at(x)).exponent[..., None]
    ratio = jnp.exp(jnp.minimum(exponent - log_omega[stencil], _LARGEST_LOG_RATIO))
    return jnp.sum(weights * ratio * values[stencil], axis=-1)


def _stencil(place: Array, lowest: Array, highest: Array) -> tuple[Array, Array]:
    """Sites near each place, within the bounds, and the weights of a polynomial through them."""
    first = jnp.floor(frozen(place)).astype(int) - (_STENCIL - 1) // 2
    first, offsets = jnp.clip(first, lowest, highest + 1 - _STENCIL), np.arange(_STENCIL)
    weights = [
        math.prod((place - first - other) / (own - other) for other in offsets if other != own)
        for own in offsets
    ]
    return first[..., None] + offsets, jnp.stack(weights, axis=-1)


def _log_rates(system: System, y: Array) -> Array:
    shift, split, _ = rates(system, rate_overlay(system), y)
    return shift + _log(split)


def _log(values: Array) -> Array:
    return jnp.where(values > 0, jnp.log(jnp.where(values > 0, values, 1.0)), LOG_ZERO)


def _log_has_split(log_rate: Array, time: Array) -> Array:
    """log(1 − exp(−ψt))"""
    log_time = jnp.where(
        jnp.isinf(time), -LOG_ZERO / 4, _log(jnp.where(jnp.isinf(time), 1.0, time))
    )
    log_attempts = log_rate + jnp.where(time > 0, log_time, 0.0)
    chance = -jnp.expm1(-jnp.exp(jnp.clip(log_attempts, -_LINEAR, _LINEAR)))
    return jnp.where(log_attempts < -_LINEAR, log_attempts, jnp.log(chance))


def _first_particle(system: System, time: Array, length: Array, sides: Array) -> Array:
    log_rate = _log_rates(system, length[None])[0]
    (left, right), pieces = sides, system.right.piece_at(sides)
    exponent = system.kernel(left, pieces[0], right, pieces[1]).exponent
    can_land = (log_rate > LOG_ZERO / 4) & (time > 0)
    log_density = jnp.where(
        can_land, exponent - log_rate + _log_has_split(log_rate, time), LOG_ZERO
    )
    # Logarithms lose the derivatives in t at 0, which this series has.
    start = jnp.where(time == 0, time, 0.0)
    return jnp.exp(log_density) + jnp.exp(exponent) * start * (1 - jnp.exp(log_rate) * start / 2)


def _chain(system: System, time: Array, grid: _Grid) -> tuple[Chain, Array]:
    """The lattice, and the logarithm of its weights."""
    step, steps, span, reaches, _ = grid
    lengths, fronts = np.arange(3 * span), system.marks.sums_of(2).places
    mesh, passed = system.right.insert(fronts)[0].insert(step * lengths)
    nodes, weights = gauss(_ORDER)
    widths = jnp.diff(mesh.edges)[:, None]
    y = (mesh.edges[:-1, None] + widths * nodes).ravel()
    piece, below = (jnp.repeat(part[1:-1], _ORDER) for part in (mesh.piece, passed - 1))
    # Nothing lands at the distance 0, so that site's hat goes to its neighbour.
    rise, sites = y / step - below, lengths[:, None]
    hats = (sites == jnp.maximum(below, 1)) * (1 - rise) + (sites == below + 1) * rise
    hats *= (widths * weights).ravel() / step

    def log_mean(logs: Array) -> Array:
        logs = jnp.where(frozen(hats) > 0, logs, LOG_ZERO)
        shift = jnp.maximum(frozen(logs).max(axis=1), LOG_ZERO / 2)
        return shift + _log(jnp.sum(hats * jnp.exp(logs - shift[:, None]), axis=1))

    logs = system.right_weight(y, piece).exponent
    log_omega = log_mean(logs).at[-1].set(0.0)  # the last hat is cut short
    if is_product(system.model):
        exponent = log_omega + by_parent(log_omega, LOG_ZERO)
    else:
        pairs = hats @ system.kernel(y[:, None], piece[:, None], y, piece).value @ hats.T
        pairs = pairs.at[-1].set(jnp.exp(log_omega)).at[:, -1].set(jnp.exp(log_omega))
        exponent = _log(pairs[lengths, np.maximum(sites - lengths, 0)])
    splits = scaled_splits(Weight(exponent))

    expected = log_omega + _log_has_split(splits.shift + _log(splits.split * step), time)
    found = log_mean(logs + _log_has_split(_log_rates(system, y), time))
    log_admitted = jnp.where(expected > LOG_ZERO / 8, found - expected, 0.0)
    admitted = jnp.exp(jnp.minimum(log_admitted, 1.0))[: 2 * span]
    index, omega = np.arange(span * reaches + 1), jnp.exp(log_omega[:span])
    return Chain(
        splits, omega, omega, jnp.where((index > 0) & (index < steps), 1.0, 0.0), steps, admitted
    ), log_omega
