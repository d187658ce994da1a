"""The lattice's master equation, solved from the empty lattice to one time."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models import Model, Process
from rsajax.models.interface import is_staged, leaves_gaps, stacks_of, switches_of
from rsajax.models.process import span_of
from rsajax.solver.contract import Effort, Fault, Law, footprint_fault
from rsajax.solver.lattice import tail
from rsajax.solver.numerics import resolvent
from rsajax.solver.numerics.clock import E_FOLDS, TimeCounts, time_counts
from rsajax.solver.numerics.contour import total
from rsajax.solver.numerics.stages import Timing, stage_clock, timing, with_inherited
from rsajax.solver.sites import Sites, first_rate, site_weights, splits

# The cost follows the poles. The source's times are cheap here, so they are at least this many.
_LEAST_EARLY_NODES = 60
_LEAST_LATE_NODES = 24
# A child is shorter than its parent, so half of the kernel is 0. Bands skip most of that, but each
# compiles on its own, which pays only for over this many intervals. They hold whole panels.
_BANDS, _LONGEST_WHOLE = 4, 1024
# ψ(X) is at least 1, so by this time the tail is under the smallest float64.
_TAIL_GONE = 800.0
# What 8 poles leave over random models, with a margin; each doubling adds two, and gains 30-fold.
_POLE_ERROR, _GAIN_BY_DOUBLING = 3e-9, 30
# Only strong attraction, with a reach of many cores, needs more than the first two.
RESOLUTIONS = (2.0, 3.0, 6.0, 11.0, 16.0)


class LatticeState(NamedTuple):
    coverage: Array
    number_density: Array
    effective_size: Array
    defect: Array
    faults: Array
    intervals: Float[Array, " site"]  # p(x) for x = 0 … X − 1
    log_level: Array  # of the tail


class _Lattice(NamedTuple):
    intervals: Float[Array, " site"]
    log_level: Array
    effective_size: Array
    landings: Array  # on a site, so far
    is_cut_short: Array  # in any stage


def evolve(process: Process, time: Array, size: Array | None, effort: Effort) -> LatticeState:
    model, end = process.model, 2 * span_of(process)
    poles, early, late = time_counts(effort.resolution)
    counts = TimeCounts(poles, max(early, _LEAST_EARLY_NODES), max(late, _LEAST_LATE_NODES))
    zero = jnp.zeros(())
    empty = _Lattice(jnp.zeros(end), zero, zero, zero, jnp.array(False))
    if is_staged(model):
        last = _through_stages(model, empty, time, counts)
    else:
        last = _stage(model, empty, Timing(zero, time), counts)
    p, log_level, effective_size, landings, is_cut_short = last

    t = _tail_time(time)
    tried = -jnp.expm1(-t)
    own_footprint = 1.0 if leaves_gaps(model) else effective_size
    footprint = own_footprint if size is None else size
    # The tail leaves Σ (y − c) p(y) uncovered, from the first y that is at least the footprint c.
    # That is near 1 at first, so it is kept as a logarithm.
    first = jnp.maximum(jnp.ceil(footprint), end)
    log_uncovered = log_level - (first - end) * t + _log_mean_excess(first - footprint, t)
    excess = np.arange(end) - footprint
    coverage = -jnp.expm1(log_uncovered) - jnp.where(excess > 0, excess, 0.0) @ p
    number = jnp.sum(p) + tried * jnp.exp(log_level)
    defect = abs(landings - number) / jnp.where(number > 0, number, 1.0)
    if not leaves_gaps(model):  # or else the length that the gaps lack is the coverage
        length = np.arange(end) @ p + jnp.exp(log_level) * (1 + (end - 1) * tried)
        defect = jnp.maximum(defect, abs(length - 1))
    return LatticeState(
        coverage=coverage,
        number_density=number,
        effective_size=effective_size,
        defect=defect,
        faults=footprint_fault(footprint) | Fault.UNRESOLVED.where(is_cut_short),
        intervals=p,
        log_level=log_level,
    )


def _stage(model: Model, before: _Lattice, when: Timing, counts: TimeCounts) -> _Lattice:
    end, (start, lasted) = before.intervals.size, when.for_tail(_TAIL_GONE)
    sites = site_weights(model, end)
    at_start, at_end = tail.log_level(sites, jnp.stack([start, start + lasted]))
    head_start = before.log_level - at_start
    lifetime = E_FOLDS / first_rate(sites) if leaves_gaps(model) else tail.lifetime(sites, start)
    clock = stage_clock(when, jnp.asarray(float(end)), lifetime, counts)
    s = start + clock.times
    level = jnp.exp(tail.log_level(sites, s) + head_start)
    made = with_inherited(tail.source(sites, s, level) @ clock.residues, before.intervals)
    outcome, landings = _descend(model, sites, when.duration, made)
    return _Lattice(
        intervals=outcome.remaining,
        log_level=at_end + head_start,
        effective_size=jnp.sum(1 - sites.right.value),  # its term at 0 is the 1 of σ's formula
        landings=before.landings + landings + clock.weights @ tail.landing_rate(sites, s, level),
        is_cut_short=before.is_cut_short | outcome.is_cut_short(np.arange(end)),
    )


def _through_stages(model: Model, empty: _Lattice, time: Array, counts: TimeCounts) -> _Lattice:
    stacks, when = stacks_of(model), timing(switches_of(model), time)

    @jax.checkpoint  # or a gradient would keep every stage's table of rates
    def cross(before: _Lattice, index: Array) -> tuple[_Lattice, None]:
        return stacks.at(index, lambda own: _stage(own, before, when.of(index), counts)), None

    return jax.lax.scan(cross, empty, jnp.arange(when.start.size))[0]


def _descend(
    model: Model, sites: Sites, time: Array, made: Float[Array, "site residue"]
) -> tuple[resolvent.Outcome, Array]:
    """The intervals under X, and the landings in them.

    They are solved in bands, from the longest down; each adds to what is `made` below it.
    """
    end, bands, landings = len(made), [], jnp.zeros(())
    rows = end if end <= _LONGEST_WHOLE else end // _BANDS
    for first in range(end - rows, -1, -rows):
        rates = splits(model, sites, first, first + rows)
        scales = resolvent.balance(time, rates.shift, rates.split)
        below, within = jnp.split(rates.children, [first], axis=1)
        band = resolvent.outcome(scales, rates.split, within, made[first:])
        made = made[:first] + jnp.einsum("yx,yr->xr", below, band.exposure)
        landings += rates.split @ total(band.exposure)
        bands.append(band)
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *bands[::-1]), landings


def _tail_time(time: Array) -> Array:
    return jnp.where(time < _TAIL_GONE, time, _TAIL_GONE)


def _log_mean_excess(first: Array, t: Array) -> Array:
    """log of q² Σⱼ (`first` + j) exp(−jt), which is log(1 + (first − 1) q)."""
    share = (first - 1) * -jnp.expm1(-t)
    return jnp.log1p(jnp.where(share > -1, share, np.nextafter(-1, 0)))


def density(
    process: Process, state: LatticeState, time: Array, x: Float[Array, " x"], cascade: bool = True
) -> Array:
    end, t = state.intervals.size, _tail_time(time)
    site = jnp.round(x) + leaves_gaps(process.model)
    on_grid = state.intervals[jnp.clip(site, 0, end - 1).astype(int)]
    in_tail = jnp.expm1(-t) ** 2 * jnp.exp(state.log_level - jnp.maximum(site - end, 0) * t)
    p = jnp.where(site >= end, in_tail, jnp.where(on_grid < 0, 0.0, on_grid))
    return p * jnp.where(x % 1 == 0, 1.0, jnp.nan)


def spacing_law(process: Process, state: LatticeState, time: Array) -> Law:
    """Each site's share is spread evenly over the unit around it, so whole bins are exact."""
    end = state.intervals.size
    shares = jnp.where(state.intervals < 0, 0.0, state.intervals) / state.number_density
    below, edges = jnp.cumsum(jnp.append(0.0, shares)), np.arange(end + 1) - 0.5
    log_tail = jnp.log(-jnp.expm1(-time) / state.number_density) + state.log_level
    return Law(lambda x: jnp.interp(x, edges, below), edges[-1], log_tail, decay=time)


def least_error(process: Process, resolution: float) -> float:
    return _POLE_ERROR / _GAIN_BY_DOUBLING ** math.log2(resolution)
