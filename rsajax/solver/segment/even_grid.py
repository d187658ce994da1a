"""The profile of deposition in the continuum, from a fine lattice that stands for it.

A site's weight is the mean of ω under a hat that spans its two neighbours. The error is then a
smooth multiple of the step's square, wherever the marks fall between the sites, and two grids
cancel it. Three things need more care:

- The front between the lengths that have split and those that have not may be thinner than a step.
  So of each length, only the share that splits in the continuum is `admitted` to split.
- The profile jumps with ω(x), through the particles that land next to a fixed one. Their part is
  interpolated without that factor.
- The first particle is counted exactly.

Corners remain, at sums of two marks from an end. Within three steps of one, the error is of first
order in the step.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models import Process
from rsajax.models.base import LOG_ZERO, Weight
from rsajax.models.interface import is_product, leaves_gaps, marks_of
from rsajax.models.process import room_of
from rsajax.solver.continuum.counts import counts
from rsajax.solver.continuum.kinks import strongest_marks
from rsajax.solver.continuum.splitting import rate_overlay, rates
from rsajax.solver.continuum.system import System, build_system
from rsajax.solver.contract import Effort
from rsajax.solver.numerics import contour
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.numerics.polynomials import gauss
from rsajax.solver.segment.band import solve_band
from rsajax.solver.segment.chain import Chain, has_settled, window_reaches
from rsajax.solver.segment.shares import at_sites
from rsajax.solver.segment.tail import solve_tail
from rsajax.solver.sites import by_parent, scaled_splits

# The work grows with the cube of the resolution, so `solve` tries these two only.
RESOLUTIONS = (0.75, 1.5)
# Sites in a reach on the coarser grid, at resolution 1, and at most.
_SITES, _MOST_SITES = 64, 192
# Gauss nodes on each cell between the sites and the edges of the model's mesh.
_ORDER = 4
# The grid's error is far above that of so few poles and stretches of time.
_TIME_COUNTS, _STRETCHES = contour.time_counts(0.5), 8
# A weight this much in the logarithm over its site's comes from a site that is all but closed.
_LARGEST_LOG_RATIO = 100.0
# Beyond this |log ψt|, the chance to have split is ψt, or 1.
_LINEAR = 36.0
# A long segment's stand-in must be this flat in its middle.
_SETTLED = 1e-5


def check_size(process: Process, what: str) -> None:
    if leaves_gaps(process.model):
        raise ValueError(
            "the profile of particles of several sizes is solved on a lattice only; in the "
            "continuum, simulate gives it"
        )


def profile(process: Process, time: Array, x: Float[Array, " x"], effort: Effort) -> Array:
    model, reach = process.model, marks_of(process.model)[-1]
    system = build_system(model, time, None, counts(model, 1.0).mesh_splits, every_scale=True)
    span = min(4 * round(_SITES * effort.resolution / 4), _MOST_SITES)
    window = window_reaches(min(effort.resolution, 1.0))
    reaches = min(room_of(process).length or window, window)
    is_long = process.segment > window * reach
    length = jnp.where(is_long, window * reach, process.segment)
    # The hat of the site at the span must lie past the reach. A short segment lies in the band.
    steps = jnp.maximum(jnp.floor(frozen(length / reach) * (span - 1)), 2 * span - 1).astype(int)
    near = jnp.where(x < process.segment - x, x, process.segment - x)
    near = jnp.where(near < 0, 0.0, jnp.where(near < length / 2, near, length / 2))
    sides = jnp.stack([near, length - near])

    def on_grid(steps: Array) -> tuple[Array, Array]:
        # Both grids have the arrays of the finer one, so that they compile once.
        return _on_grid(system, time, sides, _Grid(length / steps, steps, 2 * span, reaches))

    (coarse, fine), (_, settled) = jax.lax.map(on_grid, steps * np.array([1, 2]))
    found = (4 * fine - coarse) / 3
    found = jnp.where(found < 0, 0.0, found)
    # With no core, particles land without end.
    core = marks_of(model)[0]
    found = jnp.where(jnp.isinf(time) & (core == 0), jnp.inf, found)
    is_open = (near >= core) & (x > 0) & (x < process.segment)
    is_held = (settled | ~is_long) & (steps <= span * reaches)
    return jnp.where(is_open, found, 0.0) * jnp.where(is_held, 1.0, jnp.nan)


class _Grid(NamedTuple):
    step: Array
    steps: Array
    span: int
    reaches: int  # that there is room for


def _on_grid(
    system: System, time: Array, sides: Float[Array, "2 x"], grid: _Grid
) -> tuple[Array, Array]:
    """The profile at these distances from the two ends, and whether its middle has become flat."""
    step, steps, span, _ = grid
    chain, log_omega = _chain(system, time, grid)
    tail = solve_tail(chain, time * step, _STRETCHES, _TIME_COUNTS)
    chances, exposure = solve_band(chain, tail, time * step, 0, chain.rates.size)
    taken = jnp.where(chain.rates > 0, chances.short.sum(axis=0) + chances.opening, 0.0)

    # The landings next to the fixed particle at 0. They are complete under X.
    landings = exposure.short[:, :1] * chain.splits.children / 2
    is_whole = np.arange(3 * span) == steps
    beside = ~is_whole @ landings + exposure.opening[0] * jnp.exp(log_omega)
    is_close = (sides < 1.5 * span * step) | (steps < 2 * span)

    stencil, weights = _stencil(sides[0] / step, 1, steps - 1)
    inner = taken[stencil] - at_sites(is_whole @ landings, stencil)
    inner -= jnp.sum(
        is_close[..., None] * at_sites(beside, jnp.stack([stencil, steps - stencil])), 0
    )
    lowest = jnp.floor(frozen(marks_of(system.model)[0] / step)).astype(int) + 1
    stencil, own_weights = _stencil(sides / step, lowest, steps - 1)
    stencil = jnp.minimum(stencil, 3 * span - 1)
    exponent = system.right_weight(sides, _piece(system, sides)).exponent[..., None]
    ratio = jnp.exp(jnp.minimum(exponent - log_omega[stencil], _LARGEST_LOG_RATIO))
    found = jnp.sum(weights * inner, axis=-1)
    found += jnp.sum(is_close[..., None] * own_weights * ratio * beside[stencil], axis=(0, -1))
    first = jnp.where(is_whole.any(), _first_particle(system, time, steps * step, sides), 0.0)
    return found / step + first, has_settled(taken, steps // 2, span, _SETTLED)


def _stencil(place: Array, lowest: Any, highest: Any) -> tuple[Array, Array]:
    """Four sites near each place, within the bounds, and the weights of a cubic through them."""
    first = jnp.clip(jnp.floor(frozen(place)).astype(int) - 1, lowest, highest - 3)
    u = place - first
    weights = [
        -(u - 1) * (u - 2) * (u - 3),
        3 * u * (u - 2) * (u - 3),
        -3 * u * (u - 1) * (u - 3),
        u * (u - 1) * (u - 2),
    ]
    return first[..., None] + np.arange(4), jnp.stack(weights, axis=-1) / 6


def _piece(system: System, x: Array) -> Array:
    return system.right.piece[jnp.searchsorted(system.right.edges, x, "right")]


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
    (left, right), pieces = sides, _piece(system, sides)
    exponent = system.kernel(left, pieces[0], right, pieces[1]).exponent
    can_land = (log_rate > LOG_ZERO / 4) & (time > 0)
    log_density = jnp.where(
        can_land, exponent - log_rate + _log_has_split(log_rate, time), LOG_ZERO
    )
    return jnp.exp(log_density)


def _chain(system: System, time: Array, grid: _Grid) -> tuple[Chain, Array]:
    """The lattice, and the logarithm of its weights."""
    step, steps, span, reaches = grid
    lengths, fronts = np.arange(3 * span), strongest_marks(system).sums_of(2).places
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
