"""The grid of interval lengths between the shortest that matters and the exact tail.

Its panels go where the solution at the requested time needs them: on the kinks that sums of
the model's marks make, and across the front at ψ(y) t ≈ 1, however thin that is.
"""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models.fractions import fraction
from rsajax.solver.fusion import stored
from rsajax.solver.refinement import PROBES, refine, roughness
from rsajax.solver.splitting import rate_overlay, rates
from rsajax.solver.system import System, frozen, value, weight

# Sums of two marks are drawn from this many of the strongest marks, and sums of three from
# fewer still. The kinks of the rest are left to the measured error.
_PAIRED, _TRIPLED = 24, 8
# The error that a kink of full strength causes in the middle of a panel, over the panel's
# relative width squared, for kinks made by the first, second and third deposition.
_KINK_ERROR = (1e-2, 1e-2, 1e-4)
# A panel is cut at a kink unless something else in it is this many times worse.
_KINK_PREFERENCE = 1e3
# Later generations have structure that the first does not show. Charge a panel this times
# its relative width to the fourth power, wherever a child can split again.
_UNSEEN_ERROR = 1e-4
# Nodes a cell for the rates that only steer the grid. With five, their noise misleads it.
_JUDGE_ORDER = 6


def build_grid(
    system: System, time: Array, panels: int, *, every_scale: bool
) -> Float[Array, " panels+1"]:
    """The panels' edges. Without `every_scale` the grid serves the coverage alone."""
    start, end = system.least_splittable, system.tail_start
    if not every_scale:
        # An interval shorter than the footprint is covered already.
        start = jnp.where(system.corner > start, system.corner, start)
    kinks, errors = _kinks(system, start, every_scale)
    judge = _judge(*frozen((system, time, start, kinks, errors)), every_scale=every_scale)
    lefts, labels = refine(frozen(jnp.stack([start, end])), panels - 1, judge)
    return _follow_kinks(lefts, labels.astype(int), kinks, start, end)


def _follow_kinks(lefts: Array, labels: Array, kinks: Array, start: Array, end: Array) -> Array:
    """Give the frozen edges derivatives: those on kinks move with them, the rest in between.

    On a frozen grid, gradients would converge slowly and Hessians to the wrong value.
    """
    pinned = jnp.hstack([True, labels[1:] >= 0, True])
    pins = jnp.hstack([start, kinks[labels[1:]], end])
    edges = jnp.hstack([lefts, frozen(end)])
    index = jnp.arange(edges.size)
    below = jnp.max(jnp.where(pinned & (index <= index[:, None]), index, 0), axis=1)
    above = jnp.min(jnp.where(pinned & (index >= index[:, None]), index, index[-1]), axis=1)
    along = fraction(edges, edges[below], edges[above])
    motion = pins - frozen(pins)
    return stored(edges + (1 - along) * motion[below] + along * motion[above])


def _strengths(system: System) -> Array:
    """How sharp each mark is, from 0 to 1: ω's relative jump, or its change of slope."""
    marks = system.model._marks()
    if marks.size == 2:
        return jnp.ones(2)
    model, marks = frozen((system.model, marks))
    piece, length = jnp.arange(marks.size - 1), jnp.diff(marks)
    x = marks[:-1] + np.array([1e-6, 1e-3, 1 - 1e-3, 1 - 1e-6])[:, None] * length
    exponent, factor = weight(model, x, piece)
    logs = jnp.broadcast_to(exponent + jnp.log(factor + 1e-300), x.shape)
    # The change of log ω over a typical distance between nodes, at either end of a piece.
    slopes = (logs[1::2] - logs[::2]) * (10 * marks[-1] / jnp.where(length > 0, length, 1.0))
    change = abs(logs[0, 1:] - logs[3, :-1]) + abs(slopes[0, 1:] - slopes[1, :-1])
    # A mark that is smooth now is still a kink of the derivatives.
    least = model._sharpness()
    return least + (1 - least) * jnp.hstack([1.0, -jnp.expm1(-change), 1.0])


def _kinks(system: System, start: Array, every_scale: bool) -> tuple[Array, Array]:
    """Where the solution may have a kink, and the error that each would cause."""
    marks, strengths = system.model._marks(), _strengths(system)
    if marks.size > _TRIPLED:
        strengths, chosen = jax.lax.top_k(strengths.at[0].set(2.0), min(marks.size, _PAIRED))
        marks, strengths = marks[chosen], jnp.minimum(strengths, 1.0)
    paired, tripled = (marks, strengths), (marks[:_TRIPLED], strengths[:_TRIPLED])

    def sums(first: Any, second: Any) -> tuple[Array, Array]:
        return (first[0][:, None] + second[0]).ravel(), (first[1][:, None] * second[1]).ravel()

    def among(group: Any, count: int) -> tuple[Array, Array]:
        chosen = list(itertools.combinations_with_replacement(range(group[0].size), count))
        places, weights = (part[np.array(chosen).T] for part in group)
        return jnp.sum(places, axis=0), jnp.prod(weights, axis=0)

    def one(place: Array) -> tuple[Array, Array]:
        return place[None], jnp.ones(1)

    if system.is_symmetric:
        first = [among(paired, 2), sums(one(system.corner), paired)]
        second = [among(tripled, 3)]
        third = [sums(one(start), among(tripled, 2))]
    else:
        first, second, third = [paired], [among(paired, 2)], [among(tripled, 3)]
    if every_scale:
        # The density also has the kinks of the tail's source, and those of its children.
        end = system.tail_start
        first += [paired, one(system.corner), (end - marks, strengths)]
        second += [sums((end - tripled[0], tripled[1]), (-tripled[0], tripled[1]))]
        second += [sums(tripled, (-tripled[0], tripled[1]))]
    groups = zip((first, second, third), _KINK_ERROR, strict=True)
    parts = [(places, error * weights) for group, error in groups for places, weights in group]
    return jnp.hstack([part[0] for part in parts]), jnp.hstack([part[1] for part in parts])


def _judge(
    system: System, time: Array, start: Array, kinks: Array, errors: Array, *, every_scale: bool
) -> Any:
    layers, end = rate_overlay(system), system.tail_start
    second_split = start + system.model._marks()[0]
    log_time = jnp.minimum(jnp.log(time), 1e190)
    # A tilt settles ties the same way whatever the rounding.
    errors = errors * (1 + 1e-3 * np.cos(np.arange(errors.size)))

    def judge(left: Array, right: Array) -> Array:
        width = right - left
        y = stored(left + PROBES[:, None] * width)
        found = rates(system, layers, y.ravel(), _JUDGE_ORDER)
        shift, split, gain = (part.reshape(y.shape) for part in found)
        log_rate = shift + jnp.log(jnp.maximum(split, 0))
        filled = -jnp.expm1(-jnp.exp(log_rate + log_time))
        # What the first deposition has covered by now, as a share of the interval.
        channels = [filled * gain / (jnp.where(split > 0, split, 1.0) * right)]
        active = filled.max(axis=0)
        if every_scale:
            channels += [filled, *_density_channels(system, time, y, log_rate, active)]
        error, cut = roughness(jnp.stack(channels))
        share = width / right
        unseen = jnp.where(right > second_split, _UNSEEN_ERROR * active, 0.0) * share**3
        priority = share * (error + unseen + 1e-12 * share * (2 - left / end))

        room = (kinks[:, None] - left) * (right - kinks[:, None]) / right**2
        # A kink within rounding of an edge is that edge.
        harm = jnp.where(room > 1e-13 * share, errors[:, None] * room * active, 0.0)
        worst, most = jnp.argmax(harm, axis=0), jnp.max(harm, axis=0)
        at_kink = most * _KINK_PREFERENCE > priority
        cut = jnp.where(at_kink, kinks[worst], left + cut * width)
        label = jnp.where(at_kink, worst, -1.0)
        return jnp.stack([jnp.maximum(priority, most), cut, label], axis=1)

    return judge


def _density_channels(
    system: System, time: Array, y: Array, log_rate: Array, active: Array
) -> list[Array]:
    """What the density needs resolved: log ψ, A, and the layers of the tail's source."""
    log_rate = jnp.maximum(log_rate, log_rate.max(axis=0) - 1e3)
    log_rate = jnp.where(active > 0, log_rate, 0.0)
    log_rate = (log_rate - log_rate[-1]) / (1 + jnp.ptp(log_rate, axis=0))
    end, marks = system.tail_start, system.model._marks()
    # Where B jumps, the source has a logarithmic peak as thin as one over its lifetime.
    thin = jnp.maximum(marks[-1] - system.effective_size, 0) + 1 / (time + 1 / end)
    beyond = y - (end - marks[-1])
    peak = jnp.where(beyond > 0, jnp.log((jnp.maximum(beyond, 0) + thin) / end), 0.0)
    channels = [0.1 * active * log_rate, 0.1 * active * peak]
    if system.is_symmetric:
        mesh = system.left
        piece = mesh.piece[jnp.searchsorted(mesh.edges, y, method="compare_all")]
        channels.append(0.1 * active * jnp.minimum(value(system.left_weight(y, piece)), 1e3))
    return channels
