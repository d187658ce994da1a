"""The grid of a feed's gaps. Where it needs edges is known in advance, so there is no search.

The grid must resolve M(y), the length that will be covered inside a gap y. At each size M rises
steeply, over a *layer* of width 1/θ, where θ is the time for which rods that fit are offered. A gap
that stage j splits has children up to y − sⱼ, so it inherits each of their kinks and layers, moved
up by sⱼ and one derivative smoother. That makes *generations* of kinks, as in `continuum/kinks.py`.

The sizes, and a geometric ladder, are always edges. The other *candidates* are ranked by the error
that a panel would make without them, and the worst get the remaining edges.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rsajax.models import Process
from rsajax.solver.numerics.compiler import frozen

# The tail starts at this multiple of the largest size. It then dies within some 200 attempts a
# length, before its children can make layers of their own.
_TAIL_START = 1.125
_RUNGS = 10
# A Gauss panel integrates exp(−u) from 0 to 7, and from there to 20, to 1e-9. A whole panel over
# which u rises by the third figure errs by as much as the layer holds, and less by that power.
_LAYER_EDGES, _UNRESOLVED_LAYER, _LAYER_POWER = (7.0, 20.0), 30.0, 8
# The error of a panel of unit width that holds a unit jump in the first, second, third derivative.
_KINK_ERRORS = (1e-3, 3e-5, 1e-6)
# A generation descends from this many of the strongest kinks of the one before.
_MOST_ANCESTORS = 32
# Above its kinks a parent's M goes like 1/(y − sⱼ). These edges, in smallest sizes, follow that.
_POLE_EDGES, _POLE_ERROR = np.array([4.0, 12.0, 40.0]), 1e-3
# Spare edges halve the widest panels, which are charged this times their relative width^4.
_SMOOTH_ERROR = 1e-6
# Up to this resolution more candidates are taken. From there on every panel is cut evenly, so that
# two runs share no error.
_FINEST_CHOICE = 2.0
RESOLUTIONS = (1.5, 3.0, 6.0, 12.0)
_LEAST_ERROR = 1e-8
_FOREVER = 1e200
# Up to this many stages, every pair of them is compared at once.
_AT_ONCE = 256


class _Candidates(NamedTuple):
    places: Float[Array, "..."]
    errors: Float[Array, "..."]


class _Kinks(NamedTuple):
    places: Float[Array, " kink"]
    jumps: Float[Array, " kink"]  # of the first derivative of M that is not continuous
    steepness: Float[Array, " kink"]  # θ
    stages: Int[Array, " kink"]  # up to this one, a parent can inherit it


class _Feed(NamedTuple):
    """The feed without derivatives, and the edges that it has in any case."""

    sizes: Float[Array, " stage"]
    durations: Float[Array, " stage"]
    fixed: Float[Array, " edge"]

    def width_at(self, y: Array) -> Array:
        """Of the panel that holds y, and 0 off the grid."""
        method = "compare_all" if self.fixed.size <= _AT_ONCE else "scan"
        above = jnp.searchsorted(self.fixed, y, "right", method=method)
        return jnp.pad(jnp.diff(self.fixed), 1)[above]

    def for_each_stage(self, function: Callable[..., Any], *columns: Float[Array, " stage"]) -> Any:
        """Of a function that looks at all stages itself, so that the memory stays bounded."""
        if self.sizes.size <= _AT_ONCE:
            return jax.vmap(function)(*columns)
        return jax.lax.map(lambda row: function(*row), columns, batch_size=_AT_ONCE // 8)

    def expected(self, y: Float[Array, "... stage"], stages: Int[Array, " stage"]) -> Array:
        """The landings that a gap y can expect before each of these stages."""

        def before(y: Array, stage: Array) -> Array:
            durations = jnp.where(np.arange(self.sizes.size) < stage, self.durations, 0.0)
            return jnp.sum(jnp.maximum(y[..., None] - self.sizes, 0) * durations, axis=-1)

        return self.for_each_stage(before, y.T, stages).T

    def first_split(self, y: Float[Array, "... stage"]) -> Array:
        """The chance that each stage is the first to split its y."""
        before = self.expected(y, jnp.arange(self.sizes.size))
        return jnp.exp(-before) * -jnp.expm1(-self.durations * (y - self.sizes))


def feed_grid(
    sizes: Array, durations: Array, resolution: float, every_scale: bool
) -> Float[Array, " panels+1"]:
    pieces = math.ceil(resolution / _FINEST_CHOICE)
    rungs, chosen = (
        math.ceil(count * resolution / pieces)
        for count in (_RUNGS, 16 + min(6 * sizes.size, 40 + 1.25 * sizes.size))
    )
    lowest, end = frozen((sizes.min(), _TAIL_START * sizes.max()))
    ladder = end * (lowest / end) ** (np.arange(rungs) / rungs)
    fixed = jnp.sort(frozen(jnp.append(ladder, sizes)))
    feed = _Feed(frozen(sizes), jnp.minimum(frozen(durations), _FOREVER), fixed)

    groups = [*_rising(feed, sizes), *_smooth(feed, sizes)]
    groups += [_falling(feed, sizes)] if every_scale else []
    places, errors = (jnp.hstack([*map(jnp.ravel, part)]) for part in zip(*groups, strict=True))
    errors, best = jax.lax.top_k(errors, min(chosen, errors.size))
    # Where edges coincide the sizes come last, so that the panel above one moves with it.
    edges = jnp.sort(jnp.hstack([jnp.where(errors > 0, places[best], end), ladder, sizes]))
    cuts = edges[:-1, None] + jnp.diff(edges)[:, None] * np.arange(pieces) / pieces
    return jnp.append(cuts.ravel(), end)


def _rising(feed: _Feed, sizes: Array) -> list[_Candidates]:
    """The layers at the sizes, and the kinks and layers that parents inherit from them."""
    stages, has_begun = jnp.arange(sizes.size), feed.durations > 0

    def offered(size: Array, stage: Array) -> tuple[Array, Array]:
        """For how long rods that fit are offered: up to this stage, and in all."""
        durations = jnp.where(feed.sizes <= size, feed.durations, 0.0)
        return jnp.sum(jnp.where(stages <= stage, durations, 0.0)), jnp.sum(durations)

    # A layer has the steepness of the stages so far. Later ones steepen it, if they leave anything.
    so_far, in_all = feed.for_each_stage(offered, feed.sizes, stages)
    kinks = _Kinks(sizes, feed.sizes * has_begun, so_far, stages)
    left = jnp.exp(-feed.expected(feed.sizes, jnp.full(sizes.size, sizes.size)))
    later = kinks._replace(jumps=feed.sizes * left * (in_all > 2 * so_far), steepness=in_all)
    groups = [*_layers(feed, kinks, 0), *_layers(feed, later, 0)]

    for derivative, error in enumerate(_KINK_ERRORS, start=1):
        kinks = _inherited(feed, sizes, kinks)
        y = frozen(kinks.places)
        errors = error * kinks.jumps * feed.width_at(y) ** (derivative + 1) / y**2
        groups += [_Candidates(kinks.places, errors), *_layers(feed, kinks, derivative)]
    return groups


def _inherited(feed: _Feed, sizes: Array, children: _Kinks) -> _Kinks:
    """The next generation. A parent's M is the mean of its children's, twice over."""
    _, strongest = jax.lax.top_k(children.jumps, min(children.jumps.size, _MOST_ANCESTORS))
    places, jumps, steepness, latest = (part[strongest, None] for part in children)
    stages = jnp.arange(sizes.size)
    y = frozen(places) + feed.sizes
    counts = (stages <= latest) & (y < feed.fixed[-1])
    jumps = jnp.where(counts, 2 * jumps * feed.first_split(y) / frozen(places), 0.0)
    return _Kinks(*map(jnp.ravel, jnp.broadcast_arrays(places + sizes, jumps, steepness, stages)))


def _layers(feed: _Feed, kinks: _Kinks, derivative: int) -> list[_Candidates]:
    y, thickness = frozen(kinks.places), 1 / jnp.maximum(kinks.steepness, 1 / _FOREVER)
    held = kinks.jumps * jnp.minimum(thickness, y) ** (derivative + 1) / y**2
    groups, height = [], 1.0
    for depth in _LAYER_EDGES:
        width = feed.width_at(y + depth * thickness)
        missed = jnp.minimum(width / thickness / _UNRESOLVED_LAYER, 1.0) ** _LAYER_POWER
        groups.append(_Candidates(kinks.places + depth * thickness, held * height * missed))
        height = math.exp(-depth)
    return groups


def _smooth(feed: _Feed, sizes: Array) -> list[_Candidates]:
    """Edges where M is smooth, but not a polynomial."""
    offsets = feed.fixed[0] * _POLE_EDGES[:, None]
    y = feed.sizes + offsets
    missed = jnp.minimum(feed.width_at(y) / offsets / 4, 1.0) ** _LAYER_POWER
    errors = _POLE_ERROR * feed.first_split(y) * (feed.fixed[0] / y) ** 2 * missed
    middles = (feed.fixed[1:] + feed.fixed[:-1]) / 2
    return [
        _Candidates(sizes + offsets, errors),
        _Candidates(middles, _SMOOTH_ERROR * (jnp.diff(feed.fixed) / middles) ** 4),
    ]


def _falling(feed: _Feed, sizes: Array) -> _Candidates:
    """The density's own kinks: the longest children of the gaps that an earlier size left."""
    stages = np.arange(sizes.size)
    earlier = stages - np.arange(1, min(sizes.size, _MOST_ANCESTORS) + 1)[:, None]
    parents = jnp.where(earlier >= 0, sizes[earlier], 0.0)
    y = frozen(parents - sizes)
    chance = jnp.where(y > 0, feed.first_split(jnp.maximum(frozen(parents), feed.sizes)), 0.0)
    errors = _KINK_ERRORS[0] * chance * (feed.width_at(y) / feed.fixed[-1]) ** 2
    return _Candidates(parents - sizes, errors)


def least_error(process: Process, resolution: float) -> float:
    return _LEAST_ERROR / resolution**4
