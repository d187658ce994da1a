"""The grid of interval lengths y, between the shortest that matters and the exact tail.

The unknowns sit on Gauss nodes in a fixed number of *panels*. Those go where the solution at the
requested time needs them: on its kinks, and across the *front* at ψ(y) t ≈ 1, which divides the
intervals that have split from those that have not, and grows ever thinner with time.

The solution is not known yet, so the survey looks at what one landing does: that needs only the
rates, and has the same front. `echoes` adds what later generations do.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models.interface import ends_of, marks_of
from rsajax.solver.continuum.echoes import echoes
from rsajax.solver.continuum.kinks import find_kinks
from rsajax.solver.continuum.marks import Kinks
from rsajax.solver.continuum.splitting import first_landing, rate_overlay
from rsajax.solver.continuum.system import System
from rsajax.solver.numerics.compiler import any_in_batch, at, frozen, unfused
from rsajax.solver.numerics.placement import (
    Survey,
    Table,
    change,
    eighth_root,
    panels_between,
    table_between,
)

# The weights of a grid's costs. They were tuned together with those of `mesh` and `echoes`, for the
# least errors over the random models of benchmarks/accuracy.py and tests/random_processes.py.
#
# A front costs 1 for its far side, where the last intervals split, and this for its near side.
_NEAR_SIDE_COST = 1.15
# Of the bends of a shape.
_SHAPE_COST = 1.35
# Of a shape's near poles.
_POLE_COST = 0.5
# Of any length, however smooth.
_EVEN_COST = 0.05
# On every scale: of a layer of log ψ, and of each e-fold of the length.
_LAYER_COST = 0.3
_DECADE_COST = 0.15
# A front's far side reaches up to this ψt. At five times that it has passed, and ψt is cut off.
_FAR_SIDE = 33.0
_LOG_PASSED = math.log(5 * _FAR_SIDE)
# The height of the shapes that serve the density alone, beside that of the landing place.
_DENSITY_HEIGHT = 0.05
# A kink is pinned if its strength, times the chance that anything has split there, is above this
# over the fourth power of the panels.
_LEAST_HARM = 1e-9
# The plain line's coverage has the fewest panels, and spends them better on its front.
_LEAST_HARM_TO_COVERAGE = 0.1
# This many edges are kept for the front. Of the rest, at most the share below are pins.
_FRONT_EDGES = 2
_PINNED_SHARE = 0.8
# What happens within this share of y, or up to the next place of the table, counts for a kink.
_BESIDE_KINK = 0.02

# The survey crowds towards the strongest kinks: two, and one more for each of this many panels.
_PANELS_PER_ANCHOR = 3
_MOST_ANCHORS = 32
# It has this many points between two of them, and more by the root of the panels.
_POINTS = 10
# It comes this many e-folds near them. A thinner layer holds too little to matter.
_DEPTH = 14.0
# Two kinks closer than this share of y are one, but for rounding.
_SAME_PLACE = 1e-12
_ROUNDED_BITS = 12  # of the 52 in a float64, which leaves that share
# Equal kinks are made unequal by this share, so that rounding does not choose between them.
_TILT = 1e-3
# With this many landings expected, one over e of a length's intervals still count as unsplit.
_UNSPLIT = 3.0
# Under this, log ψ is that of a closed interval, and its shape means nothing.
_LEAST_LOG_RATE = -1e4
# Stands for log ∞. Added to any real log ψ it wins, and added to `LOG_ZERO` it loses.
LOG_FOREVER = 1e190
# With no core, the count needs every decade down to where the front is. These anchors reach it.
_TOWARDS_ZERO = np.array([1e-15, 1e-10, 1e-5])


class Assessment(NamedTuple):
    """What the grid must resolve, at the places of a table."""

    lateness: Float[Array, "front place"]  # log ψt, for each front
    shapes: Float[Array, "shape place"]  # functions of order 1 that may have layers
    log_rates: Float[Array, "rate place"]  # log ψ, of each kind of landing
    layers_count: bool = False  # even the thinnest of log ψ
    # How much an error matters, as a product of factors; by default the chance to have split.
    activity: Float[Array, "factor place"] | None = None


Assessor = Callable[[Float[Array, " place"]], Assessment]


def log_of_time(time: Array) -> Array:
    return jnp.minimum(jnp.log(frozen(time)), LOG_FOREVER)


def lowest_length(system: System, every_scale: bool) -> Array:
    """Where a grid starts. For the coverage, an interval under the footprint is covered already."""
    least = system.least_splittable
    return least if every_scale else jnp.where(system.corner > least, system.corner, least)


def echo_sites(panels: int) -> int:
    """The lattice of `echoes` grows with the panels, up to where it costs as much as they do."""
    return min(48 + 2 * panels, 768)


def build_grids(
    system: System, time: Array, panels: Sequence[int], *, every_scale: bool, cascade: bool = True
) -> list[Float[Array, " panels+1"]]:
    """The edges for each count of `panels`. Without `every_scale` they serve the coverage alone.

    `time` may also be a few times, which they serve all.
    """
    start, end = lowest_length(system, every_scale), system.tail_start
    assess = assessor(*frozen((system, time)), every_scale=every_scale)
    later = _echoes(system, time, start, max(panels), every_scale) if cascade else None
    kinks = find_kinks(system, start, every_scale)
    least_harm = _LEAST_HARM if every_scale else _LEAST_HARM_TO_COVERAGE
    return grids(
        start, end, panels, kinks, assess, later, from_zero=every_scale, least_harm=least_harm
    )


def _echoes(system: System, time: Array, start: Array, panels: int, every_scale: bool) -> Survey:
    """There are none if no child falls on the grid, and then they take no time."""
    end, sites = system.tail_start, echo_sites(panels)
    exist = frozen(end > start + ends_of(system.model)[0])
    found = jax.lax.cond(
        any_in_batch(exist),
        lambda: echoes(system, log_of_time(time).max(), end, sites, every_scale),
        lambda: Survey(jnp.zeros(sites - 3), jnp.zeros(sites - 4)),
    )
    return found._replace(costs=exist * found.costs)


def grids(
    start: Array,
    end: Array,
    panels: Sequence[int],
    kinks: Kinks,
    assess: Assessor,
    later: Survey | None = None,
    *,
    from_zero: bool,
    least_harm: float = _LEAST_HARM,
) -> list[Float[Array, " panels+1"]]:
    """For each count of `panels`, edges that lie on the worst kinks and resolve what `assess` sees.

    `later` are the costs of the `echoes`. With `from_zero` the start may be 0, and a front may have
    run through many decades towards it.

    An edge on a kink moves with it. A kink that leaves its edge makes an error of second order, so
    on a frozen grid gradients would converge slowly, and Hessians to the wrong value.
    """
    kinks = _distinct(kinks, *frozen((start, end)))
    count = min(2 + max(panels) // _PANELS_PER_ANCHOR, _MOST_ANCHORS)
    anchors = frozen(_pins(kinks, count, start, end))
    if from_zero:
        anchors = jnp.sort(jnp.append(anchors, frozen(jnp.maximum(start, end * _TOWARDS_ZERO))))
    points = math.ceil((anchors.size - 1) * (_POINTS + 1.5 * math.sqrt(max(panels)))) + 1
    table = table_between(anchors, points, _DEPTH)
    costs, activity = _costs(table, assess(table.places))
    if later is not None:
        costs += change(later.cost_below(table.places))
    found = Survey(table.places, costs)
    # Each factor counts at its largest beside a kink, as a whole front may lie on it.
    around, places = jnp.pad(table.places, 1, "edge"), frozen(kinks.places)[:, None]
    is_near = (places * (1 + _BESIDE_KINK) > around[:-2]) & (
        places * (1 - _BESIDE_KINK) < around[2:]
    )
    harm = kinks.strengths * jnp.max(is_near * activity[:, None], axis=2).prod(axis=0) ** 8

    def grid(count: int) -> Array:
        harmful = Kinks(kinks.places, jnp.where(harm > least_harm / count**4, harm, 0.0))
        pins = _pins(
            harmful, max(math.floor(_PINNED_SHARE * (count - _FRONT_EDGES)), 1), start, end
        )
        return unfused(panels_between(pins, found, count).edges)

    return [grid(count) for count in panels]


def _distinct(kinks: Kinks, start: Array, end: Array) -> Kinks:
    """With no strength for those that lie off the grid, or on a stronger one."""
    places, strengths = frozen(kinks)
    strengths = strengths * (1 + _TILT * np.cos(np.arange(places.size)))
    bits = jax.lax.bitcast_convert_type(places, np.int64)
    rounded = (bits + 2 ** (_ROUNDED_BITS - 1)) >> _ROUNDED_BITS
    rounded, weakness, order = jax.lax.sort(
        (rounded, -strengths, jnp.arange(bits.size)), num_keys=2
    )
    places = at(kinks.places, order)
    is_inside = (places * (1 - _SAME_PLACE) > start) & (places * (1 + _SAME_PLACE) < end)
    is_first = jnp.pad(rounded[1:] != rounded[:-1], (1, 0), constant_values=True)
    return Kinks(places, jnp.where(is_inside & is_first, -weakness, 0.0))


def _pins(kinks: Kinks, count: int, start: Array, end: Array) -> Array:
    """Both ends and the `count` strongest kinks, in rising order. Missing ones lie on the end."""
    places, strengths = kinks
    if places.size > count:
        strengths, chosen = jax.lax.top_k(strengths.astype(np.float32), count)
        places = at(places, chosen)
    return jnp.hstack([start, jnp.sort(jnp.where(strengths > 0, places, end)), end])


def _costs(table: Table, found: Assessment) -> tuple[Array, Array]:
    """The cost of each gap, and the eighth roots of the factors of the activity."""
    share = table.widths / (table.places[1:] - table.widths / 2 + 1e-300)
    expected = jnp.exp(jnp.minimum(found.lateness, _LOG_PASSED))
    begun = eighth_root(expected / (1 + expected))
    crossed = abs(change(_NEAR_SIDE_COST * begun - jnp.exp(-expected / _FAR_SIDE))).max(axis=0)
    front = eighth_root(crossed) ** 7 * eighth_root(share)

    factors = begun.max(axis=0)[None] if found.activity is None else eighth_root(found.activity)
    activity = factors.prod(axis=0)
    bent = jnp.minimum(table.bends(found.shapes).max(axis=0), 1.0) * share
    smooth = _SHAPE_COST * jnp.cbrt(bent) + _EVEN_COST * share
    # Where ψ rises steeply from a kink, a mean over its landings has a pole a distance w behind it.
    # A gap spans n = √b such distances, where b are the bends of log ψ, and the feature's height is
    # h = (the shapes' bends)/b. As w = (the gap's width)/n, the estimate n (h w)^(1/8) of
    # `placement` is b^(5/16) times the eighth root of `bent`.
    bends = table.bends(jnp.maximum(found.log_rates, _LEAST_LOG_RATE)).max(axis=0)
    smooth += _POLE_COST * jnp.minimum(bends, 1.0) ** (5 / 16) * eighth_root(bent)
    if found.layers_count:
        # A cascade can pass all intervals through a layer of ψ, and the density shows each one.
        smooth += _LAYER_COST * jnp.sqrt(jnp.sqrt(bends) * table.step) * eighth_root(share)
        smooth += _DECADE_COST * share
    return front + jnp.minimum(activity[1:], activity[:-1]) * smooth, factors


def assessor(system: System, time: Array, *, every_scale: bool) -> Assessor:
    log_times, layers = log_of_time(time).reshape(-1, 1), rate_overlay(system)

    def assess(y: Array) -> Assessment:
        log_rate, place = first_landing(system, layers, y)
        lateness = log_rate + log_times
        if every_scale:
            shapes = jnp.stack([place, *density_shapes(system, time.max(), y)])
            return Assessment(lateness, shapes, log_rate[None], layers_count=True)
        # If both children are covered and cannot split, it does not matter where a particle lands.
        shortest_that_counts = jnp.minimum(system.footprint, system.least_splittable)
        is_last = y < ends_of(system.model)[0] + shortest_that_counts
        expected = jnp.exp(jnp.minimum(lateness, _LOG_PASSED))
        activity = jnp.stack([expected / (1 + expected), jnp.exp(-expected * is_last / _UNSPLIT)])
        return Assessment(lateness, place[None], log_rate[None], activity=activity.max(axis=1))

    return assess


def density_shapes(system: System, time: Array, y: Array) -> list[Array]:
    """What the density needs resolved beyond the front: the tail's source, and A."""
    # Where B jumps, at x = X − a, the source has a logarithmic peak as thin as one over the
    # tail's lifetime. The tail dies at a rate like a − σ, or is cut short by the time itself.
    end, reach = system.tail_start, marks_of(system.model)[-1]
    thickness = jnp.maximum(reach - system.effective_size, 0) + 1 / (time + 1 / end)
    beyond = y - (end - reach)
    peak = jnp.log((jnp.maximum(beyond, 0) + thickness) / end)
    shapes = [peak]
    if system.is_symmetric:  # every child carries the factor A(x)
        shapes.append(jax.nn.softplus(system.log_right_weight(y)))
    return [_DENSITY_HEIGHT * shape for shape in shapes]
