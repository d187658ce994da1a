"""The equilibrium on a lattice, on a segment or behind a barrier. It is exact at any resolution.

Let fᵢ be the weight of all configurations from 0 up to a particle at i. From f₀ = 1,

    fᵢ = zᵢ Σⱼ ω(j) fᵢ₋ⱼ,        with the activity zᵢ = exp(−Uᵢ)/k.

The same sum over the mirrored landscape gives bᵢ, from the other end, and the site i is taken
with the chance fᵢ bᵢ/(zᵢ Z). These weights grow exponentially with L. So a pass keeps logarithms,
relative to the running total Tᵢ = f₀ + … + fᵢ, and reports by how much each site raises that.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models import Process
from rsajax.models.base import LOG_ZERO
from rsajax.models.process import is_bounded, room_of, span_of
from rsajax.solver import equilibrium
from rsajax.solver.contract import ERROR_FLOOR, Checked, Effort, Fault, Want, footprint_fault, spoil
from rsajax.solver.segment import counting
from rsajax.solver.segment.shares import SiteShares, at_sites

RESOLUTIONS = (1.0,)
# The most sites, which take 4 GB, and the most sites times the reach, which take a minute or two.
_MOST_SITES, _MOST_TERMS = 2 * 10**7, 3 * 10**9
# For counts, the most sites times the reach times the counts that are told apart.
_MOST_COUNTED_TERMS = 3 * 10**10
# That many counts are at least the first figure. They span 14 standard deviations or more, if the
# variance is at most that of independent sites, and at most 5 for each reach.
_LEAST_POINTS, _POINTS_BY_SITES, _POINTS_BY_REACHES = 256, 8, 32


class SiteGas(NamedTuple):
    coverage: Array
    number_density: Array
    effective_size: Array
    defect: Array
    faults: Array
    count_variance: Array
    sites: SiteShares
    log_before: Float[Array, " site"]  # log f
    log_after: Float[Array, " site"]  # log b/Z


class _Pass(NamedTuple):
    """What a pass finds at each site i, from 0 to L. The *last interval* is one that ends there."""

    arrival: Array  # log of Σ ω(j) fᵢ₋ⱼ over Tᵢ₋₁
    growth: Array  # log Tᵢ/Tᵢ₋₁
    far: Array  # the chance that the last interval is longer than the span
    long: Array  # the chance that it is not, but is longer than the footprint
    covered: Array  # the mean of its covered length, with 0 if it is longer than the span
    age: Array  # (T₀ + … + Tᵢ)/Tᵢ


def check_size(process: Process, want: Want) -> None:
    sites, span = room_of(process).length, span_of(process)
    most = min(_MOST_SITES, _MOST_TERMS // span)
    if sites > most:
        raise ValueError(
            f"segment must have at most {most:,} sites for an equilibrium with this reach, got "
            f"{sites:,}; cut it into parts, or call simulate"
        )
    if want == "counts" and (terms := sites * span * _points(process, 1.0)) > _MOST_COUNTED_TERMS:
        raise ValueError(
            f"counts at equilibrium sum at most {_MOST_COUNTED_TERMS:.0e} terms, and {sites:,} "
            f"sites with this reach have {terms:.1e}; solve gives the count's mean and variance, "
            "and simulate its distribution"
        )


def least_error(process: Process, resolution: float) -> float:
    return ERROR_FLOOR


def _log_weights(process: Process) -> Float[Array, " span+1"]:
    """log ω at 1, 2, …; the last entry stands for all distances beyond the span."""
    return equilibrium.log_weight_at(process, jnp.arange(1.0, span_of(process) + 2))


def _log_activities(process: Process) -> Float[Array, " site"]:
    """log z, which is 0 for the two fixed particles."""
    energies = process.landscape
    energies = np.zeros(room_of(process).length - 1) if energies is None else energies
    logs = jnp.where(energies > -LOG_ZERO, LOG_ZERO, -energies) - jnp.log(process.desorption)
    return jnp.pad(logs, 1)


def _advance(recent: Array, log_weights: Array, log_activity: Array) -> tuple[Array, ...]:
    """Add a site to `recent`: log f/T for the sites just behind, and last for all older ones.

    Returns that, the chances of the last interval's lengths, and a `_Pass`'s first two fields.
    """
    terms = log_weights + recent
    top = jax.lax.stop_gradient(jnp.max(terms))
    terms = jnp.exp(terms - top)
    total = jnp.sum(terms)
    arrival = top + jnp.log(total)
    growth = jax.nn.softplus(arrival + log_activity)
    recent = jnp.hstack([arrival + log_activity, recent[:-2], jnp.logaddexp(*recent[-2:])])
    return recent - growth, terms / total, arrival, growth


def _only_the_barrier(log_weights: Array) -> Array:
    return jnp.full(log_weights.size, LOG_ZERO).at[0].set(0.0)


def _both_passes(process: Process, log_activities: Array, footprint: Array) -> _Pass:
    """From the left, and on the mirror image, along a first axis."""
    log_weights = _log_weights(process)
    x = np.arange(1.0, log_weights.size)

    def step(carry: tuple[Array, Array], log_activity: Array) -> tuple[tuple[Array, Array], _Pass]:
        recent, chances, arrival, growth = _advance(carry[0], log_weights, log_activity)
        age, near = 1 + carry[1] * jnp.exp(-growth), chances[:-1]
        long = jnp.sum(jnp.where(x > footprint, near, 0.0))
        covered = jnp.sum(near * jnp.where(x < footprint, x, footprint))
        return (recent, age), _Pass(arrival, growth, chances[-1], long, covered, age)

    def one_pass(log_activities: Array) -> _Pass:
        start = _only_the_barrier(log_weights), jnp.ones(())
        _, found = jax.lax.scan(jax.checkpoint(step, prevent_cse=False), start, log_activities[1:])
        return jax.tree.map(jnp.append, _Pass(0.0, 0.0, 0.0, 0.0, 0.0, 1.0), found)  # type: ignore[arg-type]

    # Both go through one loop, as a step costs as much to start as to compute.
    return jax.vmap(one_pass)(jnp.stack([log_activities, log_activities[::-1]]))


def _occupied(process: Process, log_activities: Array, passes: _Pass) -> Float[Array, " site"]:
    """The chance of a particle, which is 1 at the two fixed ones.

    What one pass gains from site to site the other loses, so their totals' product is summed from
    differences. It then has the rounding of a short segment, and not that of log Z.
    """
    (forward, backward), (gained, lost) = passes.arrival, passes.growth
    totals = jnp.cumsum(jnp.pad(gained[:-1] - lost[-2::-1], (1, 0))) - backward[-1]
    chances = jnp.exp(totals + forward + log_activities + backward[::-1])
    return spoil(process.desorption > 0, chances)


def _blockage(last_arrival: Array) -> Array:
    return Fault.BLOCKED.where(last_arrival <= LOG_ZERO / 2)


def _last_intervals(process: Process, found: _Pass, footprint: Array) -> tuple[Array, Array]:
    """The chance that the last interval is longer than the footprint, and its covered length.

    A footprint may exceed the span. There ω is 1, so an interval that ends at i is j or longer
    with a chance in proportion to Tᵢ₋ⱼ.
    """
    site, log_total = jnp.arange(found.growth.size), jnp.cumsum(found.growth)
    first_far = span_of(process) + 1
    first_long = jnp.clip(jnp.floor(footprint) + 1, first_far, first_far + site.size).astype(int)
    far_start, long_start = jnp.maximum(site - first_far, 0), jnp.maximum(site - first_long, 0)
    is_long = jnp.exp(log_total[long_start] - log_total[far_start]) * (site >= first_long)
    length = first_far - 1 + found.age[far_start]
    bare = is_long * (first_long - 1 - footprint + found.age[long_start])
    covered = jnp.where(footprint > first_far, length - bare, footprint)
    return found.long + found.far * is_long, found.covered + found.far * covered


def evolve(process: Process, time: Array, size: Array | None, effort: Effort) -> SiteGas:
    length, log_activities = room_of(process).length, _log_activities(process)
    effective_size = equilibrium.rule_of(process, 1.0).effective_size
    footprint = effective_size if size is None else size
    is_inner = jnp.pad(jnp.ones(length - 1), 1)

    def mean_count(log_activities: Array) -> tuple[Array, tuple[Array, _Pass]]:
        passes = _both_passes(process, log_activities, footprint)
        occupied = _occupied(process, log_activities, passes)
        return occupied @ is_inner, (occupied, passes)

    # The count's variance is the response of its mean to all the activities.
    mean, variance, (occupied, passes) = jax.jvp(
        mean_count, (log_activities,), (is_inner,), has_aux=True
    )
    long, covered = jax.vmap(lambda found: _last_intervals(process, found, footprint))(passes)
    log_f, log_b = jnp.cumsum(passes.growth, 1) - passes.growth + passes.arrival
    log_f, log_b = log_f + log_activities, log_b[::-1] + log_activities
    return SiteGas(
        coverage=occupied @ covered[0] / length,
        number_density=mean / length,
        effective_size=effective_size,
        defect=abs(occupied @ (covered[0] - covered[1, ::-1])) / length,  # seen from either end
        faults=footprint_fault(footprint) | _blockage(passes.arrival[0, -1]),
        count_variance=jnp.maximum(variance, 0),
        sites=SiteShares(occupied * is_inner, occupied * long[1, ::-1], occupied * long[0]),
        log_before=log_f,
        log_after=log_b - log_f[-1],
    )


def density(
    process: Process, state: SiteGas, time: Array, x: Float[Array, " x"], cascade: bool = True
) -> Array:
    sites = state.log_before.size
    log_after = jnp.pad(state.log_after, (0, sites), constant_values=LOG_ZERO)

    def intervals(length: tuple[Array, Array]) -> Array:
        shift, log_weight = length
        ends = jax.lax.dynamic_slice_in_dim(log_after, shift, sites)
        return jnp.sum(jnp.exp(state.log_before + ends + log_weight))

    lengths = jnp.clip(x, 0, sites).astype(int), equilibrium.log_weight_at(process, x)
    found = jax.lax.map(jax.checkpoint(intervals, prevent_cse=False), lengths) / (sites - 1)
    return found * jnp.where(x % 1 == 0, 1.0, jnp.nan)


def profile(process: Process, time: Array, x: Float[Array, " x"], effort: Effort) -> Checked:
    if not is_bounded(process):
        return _behind_barrier(process, x, effort.farthest)
    log_activities = _log_activities(process)
    passes = _both_passes(process, log_activities, jnp.zeros(()))
    taken = jnp.pad(_occupied(process, log_activities, passes)[1:-1], 1)
    return Checked(at_sites(taken, x), _blockage(passes.arrival[0, -1]))


def _behind_barrier(process: Process, x: Float[Array, " x"], reaches: int) -> Checked:
    """The intervals are those of the infinite gas, and independent."""
    gas, span = equilibrium.evolve(process, None, 1.0), span_of(process)
    spacing = equilibrium.density(process, gas, jnp.arange(1.0, span + 1)) / gas.number_density

    def step(recent: Array, _: None) -> tuple[Array, Array]:
        # The last entry holds all older sites too, as their chances fall by the same factor.
        taken, older = spacing @ recent, recent[-1] * jnp.exp(-gas.pressure)
        return jnp.hstack([taken, recent[:-2], recent[-2] + older]), taken

    end = min(reaches * span, _MOST_TERMS // span)
    _, taken = jax.lax.scan(step, jnp.eye(1, span)[0], length=end)
    found = at_sites(jnp.pad(taken, (1, 0)), x)
    return equilibrium.continued(gas, x > end, found, taken[-2 * span :])


def _points(process: Process, resolution: float) -> int:
    """How many counts are told apart; an even number."""
    sites = room_of(process).length
    per_root = min(_POINTS_BY_SITES, _POINTS_BY_REACHES / math.sqrt(span_of(process)))
    return 2 * math.ceil(min(max(per_root * sites**0.5, _LEAST_POINTS) * resolution, sites + 1) / 2)


def counts(process: Process, time: Array, effort: Effort) -> Checked:
    """A pass that also carries G = E zᴺ for each of the recent sites, given a particle there."""
    entries, log_weights = room_of(process).counts, _log_weights(process)
    z = counting.roots(_points(process, effort.resolution), entries)

    def step(carry: tuple[Array, ...], log_activity: Array) -> tuple[tuple[Array, ...], Array]:
        recent, g = carry
        share = jax.nn.sigmoid(recent[-2] - recent[-1])
        recent, chances, arrival, _ = _advance(recent, log_weights, log_activity)
        g = jnp.vstack([z * (chances @ g), g[:-2], share * g[-2] + (1 - share) * g[-1]])
        return (recent, g), arrival

    start = _only_the_barrier(log_weights), jnp.ones((log_weights.size, z.size), complex)
    (_, g), arrivals = jax.lax.scan(
        jax.checkpoint(step, prevent_cse=False), start, _log_activities(process)[1:]
    )
    # The particle at L has not landed.
    generating = spoil(process.desorption > 0, g[0] / z)
    return counting.chances(Checked(generating, _blockage(arrivals[-1])), entries)
