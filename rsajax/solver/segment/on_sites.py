"""Deposition on a lattice segment with any landscape: the `tail`, then the `band` in windows."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models import Process
from rsajax.models.interface import leaves_gaps
from rsajax.models.process import is_bounded, room_of, span_of
from rsajax.solver.contract import (
    SPOIL_NUMBERS,
    Checked,
    Effort,
    Fault,
    Want,
    defect_fault,
    footprint_fault,
)
from rsajax.solver.numerics.clock import time_counts
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.segment import centres, site_counts
from rsajax.solver.segment.band import by_end, imbalance, solve_band
from rsajax.solver.segment.chain import Chain, chain_on_sites, has_settled, window_reaches
from rsajax.solver.segment.shares import SiteShares, at_sites, covered
from rsajax.solver.segment.tail import Tail, solve_tail, stretches_for

# The first is good to about 1e-10, so `solve` seldom needs more than two.
RESOLUTIONS = (0.5, 1.0, 2.0, 4.0, 8.0)
# The time grows with sites × span², and the memory with the sites and with span². At these limits
# a time takes some ten minutes, or 4 GB.
_MOST_WORK, _MOST_SITES, _LONGEST_SPAN = 2e10, 300_000, 512
# A window holds this many spans, and three more that it shares with the one before.
_WINDOW_SPANS, _SMALLEST_WINDOW = 20, 1024
# Sums over many sites need more poles than the infinite lattice does: those of this resolution.
_POLE_RESOLUTION = 2.0
# A site with this many attempts has surely had one. More would drown the others in a sum.
_SURE = 100.0
# Behind a barrier, the profile must have become this flat by the middle of its stand-in.
_SETTLED = 1e-7
# The error at resolution 1, against the master equation, with a margin.
_LEAST_ERROR = 1e-9


class SiteState(NamedTuple):
    coverage: Array
    number_density: Array
    effective_size: Array
    defect: Array
    faults: Array
    sites: SiteShares
    intervals: Float[Array, " length"]  # the mean number of each length under 3a
    openers: Float[Array, " site"]  # Q of the `tail`, at the time t
    closers: Float[Array, " site"]  # Q̃
    attempts: Float[Array, " site+1"]  # t Σ r, over the sites below each


def check_size(process: Process, want: Want) -> None:
    if want == "counts":
        return site_counts.check_size(process)
    span, length = span_of(process), room_of(process).length
    if span > _LONGEST_SPAN:
        raise ValueError(
            f"reach must be at most {_LONGEST_SPAN} sites for deposition on a lattice segment; "
            "the continuum, the equilibrium and simulate take longer ones"
        )
    if length > (most := int(min(_MOST_SITES, _MOST_WORK / span**2))):
        raise ValueError(
            f"segment must be at most {most:,} sites for deposition with this reach, got "
            f"{length:,}. Sites 30 reaches apart hardly feel each other, so cut it into pieces "
            "that overlap; the equilibrium and simulate take longer ones"
        )


def evolve(process: Process, time: Array, size: Array | None, effort: Effort) -> SiteState:
    return _evolve(process, time, size, effort)[0]


def _evolve(
    process: Process, time: Array, size: Array | None, effort: Effort
) -> tuple[SiteState, Tail]:
    length = room_of(process).length or window_reaches(effort.resolution) * span_of(process)
    chain, are_gaps = chain_on_sites(process, length), leaves_gaps(process.model)
    effective_size = jnp.sum(1 - chain.right)
    footprint = 1.0 if are_gaps else effective_size if size is None else size
    stretches = stretches_for(effort.resolution, room_of(process).relief)
    tail = solve_tail(chain, time, stretches, time_counts(_POLE_RESOLUTION * effort.resolution))
    shares, intervals, held, defect = _over_windows(chain, tail, time, footprint, are_gaps)

    faults = footprint_fault(footprint) | Fault.UNRESOLVED.where(~tail.is_resolved)
    return SiteState(
        coverage=(jnp.sum(covered(shares, footprint)[1:-1]) if are_gaps else held) / length,
        number_density=jnp.sum(shares.taken) / length,
        effective_size=effective_size,
        defect=defect,
        faults=faults | Fault.LONG_FOOTPRINT.where(footprint > intervals.size),
        sites=shares,
        intervals=intervals,
        openers=tail.left.near[:, -1],
        closers=tail.right.near[:, -1],
        attempts=jnp.cumsum(jnp.pad(jnp.minimum(tail.times[-1] * chain.rates, _SURE), (1, 0))),
    ), tail


def _over_windows(
    chain: Chain, tail: Tail, time: Array, footprint: Any, are_gaps: bool
) -> tuple[SiteShares, Array, Array, Array]:
    """The shares, the intervals of each length, Σ min(length, footprint), and the defect."""
    sites, overlap = chain.rates.size, 3 * chain.span
    windows = math.ceil(sites / max(_WINDOW_SPANS * chain.span, _SMALLEST_WINDOW))
    own, overlap = math.ceil(sites / windows), overlap if windows > 1 else 0
    lengths = np.arange(3 * chain.span)

    def in_window(first: Array) -> tuple[Any, Array]:
        chances, exposure = solve_band(chain, tail, time, first - overlap, overlap + own)
        is_long = (lengths > footprint) + 0.0
        # Each particle has one interval to its right, but a gap does not tell a rod's centre.
        starting = chances.short.sum(axis=0) + chances.opening
        shares = SiteShares(
            taken=centres.in_short_gaps(chain, exposure.short) if are_gaps else starting,
            opening=is_long @ chances.short + chances.opening,
            closing=is_long @ by_end(chances.short) + chances.closing,
        )
        by_site = shares, imbalance(chances), exposure.opening, exposure.closing
        by_site = jax.tree.map(lambda v: v[overlap:], by_site)
        return by_site, jnp.vstack([chances.short, chances.opening])[:, overlap:].sum(axis=1)

    by_site, counted = jax.lax.map(jax.checkpoint(in_window), own * jnp.arange(windows))
    (shares, excess, *long_gaps), counted = (
        jax.tree.map(lambda v: v.ravel()[:sites], by_site),
        counted.sum(axis=0),
    )
    taken = shares.taken + centres.in_long_gaps(chain, *long_gaps) if are_gaps else shares.taken
    taken = jnp.where(chain.rates > 0, taken, 0.0)
    taken -= frozen(taken - jnp.clip(taken, 0, 1))  # what rounding has left outside
    held = counted @ jnp.append(jnp.where(lengths < footprint, lengths, footprint), footprint)
    return shares._replace(taken=taken), counted[:-1], held, _defect(excess, are_gaps)


def _defect(excess: Float[Array, " site"], are_gaps: bool) -> Array:
    """From the `excess` of the intervals that start at a site over those that end there.

    As many start as end at any site, but for the two fixed particles. The two numbers come from
    different parents, and near a window's edge from different windows, so this tests them all.
    Gaps have rods between them: there only the chance of being in a gap must be a chance.
    """
    sites = np.arange(excess.size)
    if are_gaps:
        in_gap = jnp.cumsum(excess)
        flaws = jnp.hstack([-in_gap, in_gap - 1, abs(in_gap[-1])])
    else:
        unjoined = excess - (sites == 0) + (sites == sites[-1])
        flaws = abs(jnp.append(unjoined, unjoined @ sites / sites[-1]))  # the last is Σ x p − 1
    return jnp.max(flaws)


def density(
    process: Process, state: SiteState, time: Array, x: Float[Array, " x"], cascade: bool = True
) -> Array:
    span, starts = span_of(process), np.arange(state.openers.size)

    def of_long(length: Array) -> Array:
        before, after = (
            state.attempts.at[starts + offset].get(mode="clip")
            for offset in (span, jnp.maximum(length - span + 1, span))
        )
        return state.openers @ (at_sites(state.closers, starts + length) * jnp.exp(before - after))

    lengths = jnp.clip(x + leaves_gaps(process.model), -1, starts.size).astype(int)
    is_short = lengths < state.intervals.size
    number = jnp.where(is_short, at_sites(state.intervals, lengths), jax.lax.map(of_long, lengths))
    return (
        jnp.where(number < 0, 0.0, number)
        / room_of(process).length
        * jnp.where(x % 1 == 0, 1.0, jnp.nan)
    )


def profile(process: Process, time: Array, x: Float[Array, " x"], effort: Effort) -> Checked:
    state, tail = _evolve(process, time, None, effort)
    taken = state.sites.taken
    faults = state.faults & SPOIL_NUMBERS | defect_fault(state.defect, effort.resolution)
    if is_bounded(process):
        return Checked(at_sites(taken, x), faults)
    # A cluster that has grown from the barrier to the middle can leave it flat. Q shows it pass.
    middle, span = taken.size // 2, span_of(process)
    is_bulk = has_settled(taken, middle, span, _SETTLED)
    is_bulk &= has_settled(tail.left.near, middle, span, _SETTLED)
    faults |= (Fault.UNSETTLED | Fault.UNRESOLVED).where(~is_bulk)
    return Checked(at_sites(taken, jnp.minimum(x, middle)), faults)


def least_error(process: Process, resolution: float) -> float:
    return _LEAST_ERROR / resolution**4
