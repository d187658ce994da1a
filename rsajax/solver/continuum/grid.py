"""The grid of interval lengths y, between the shortest that matters and the exact tail.

The unknowns sit on Gauss nodes in a fixed number of *panels*. Those go where the solution at the
requested time needs them: on its kinks, and across the *front* at ψ(y) t ≈ 1, which divides the
intervals that have split from those that have not, and grows ever thinner with time.

The solution is not known yet, so the grid is judged on what one deposition does: that needs only
the rates, and has the same front.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models.fractions import fraction
from rsajax.models.interface import marks_of
from rsajax.solver.continuum.cells import Overlay
from rsajax.solver.continuum.kinks import Kinks, find_kinks
from rsajax.solver.continuum.splitting import Rates, rate_overlay, rates
from rsajax.solver.continuum.system import System
from rsajax.solver.numerics.compiler import frozen, unfused
from rsajax.solver.numerics.refinement import (
    NO_LABEL,
    PROBES,
    Judge,
    Verdict,
    least_error,
    refine,
    roughness,
)

# These four were tuned for the least worst error over the random models of benchmarks/accuracy.py.
#
# A panel is cut at a kink unless something else in it is this many times worse.
_KINK_PREFERENCE = 1e3
# Later generations have structure that the first does not show. Charge a panel this times
# its relative width to the fourth power, wherever a child can split again.
_UNSEEN_ERROR = 1e-4
# Nodes a cell for the rates that only steer the grid. With five, their noise misleads it.
_JUDGE_ORDER = 6
# The weight of the channels that serve the density alone, relative to that of the front.
_DENSITY_WEIGHT = 0.1

# Where intervals of any length can split, the front runs towards 0 without end. Rounding is no
# obstacle there, so the first probe stays in front of it.
_PROBES_FROM_ZERO = np.append(1e-60, PROBES[1:])[:, None]
# A kink closer to an edge than this share of y is that edge, but for rounding.
_SAME_PLACE = 1e-13
# Equal kinks are made unequal by this share, so that rounding does not choose between them.
_TILT = 1e-3
# Stands for log ∞. Added to any real log ψ it wins, and added to `LOG_ZERO` it loses.
LOG_FOREVER = 1e190
# A channel is cut off where it is this large, so that a singular end cannot swamp the rest.
_LARGEST_CHANNEL = 1e3


class Assessment(NamedTuple):
    channels: list[Float[Array, "probe panel"]]  # functions that the grid must resolve
    active: Float[Array, " panel"]  # from 0, where nothing can go wrong, to 1
    has_cascade: Any  # for each panel, whether its intervals have children on the grid


Assessor = Callable[[Float[Array, "probe panel"], Float[Array, " panel"]], Assessment]
"""Is given the probes y of some panels, and their right ends."""


def build_grids(
    system: System, time: Array, panels: Sequence[int], *, every_scale: bool
) -> list[Float[Array, " panels+1"]]:
    """The edges for each count of `panels`. Without `every_scale` they serve the coverage alone.

    Then `time` may also be a few times, which they serve all.
    """
    start, end = system.least_splittable, system.tail_start
    if not every_scale:
        # An interval shorter than the footprint is covered already.
        start = jnp.where(system.corner > start, system.corner, start)
    assess = _assessor(*frozen((system, time, start)), every_scale=every_scale)
    return _nested(start, end, panels, find_kinks(system, start, every_scale), assess)


def adapted(
    start: Array, end: Array, panels: int, kinks: Kinks, assess: Assessor
) -> Float[Array, " panels+1"]:
    """Edges that resolve the channels of `assess`, and lie on the kinks that harm most."""
    return _nested(start, end, [panels], kinks, assess)[0]


def _nested(
    start: Array, end: Array, panels: Sequence[int], kinks: Kinks, assess: Assessor
) -> list[Array]:
    """One refinement passes every coarser grid on its way to the finest."""
    judge = _judge(frozen(end), frozen(kinks), assess)
    cuts = refine(frozen(jnp.stack([start, end])), max(panels) - 1, judge)
    return [
        unfused(_follow_kinks(lefts, labels.astype(int), kinks.places, start, end))
        for lefts, labels in map(cuts.first, panels)
    ]


def _follow_kinks(lefts: Array, labels: Array, kinks: Array, start: Array, end: Array) -> Array:
    """Give the frozen edges derivatives: those on kinks move with them, the rest in between.

    When a parameter moves a kink off its edge, the quadrature errs at second order in the
    distance. So on a frozen grid, gradients would converge slowly and Hessians to the wrong value.
    An edge is *pinned* if it is an end or lies on the kink that its label names.
    """
    pinned = jnp.hstack([True, labels[1:] != NO_LABEL, True])
    pins = jnp.hstack([start, kinks[labels[1:]], end])
    edges = jnp.hstack([lefts, frozen(end)])
    index = jnp.arange(edges.size)
    pin_below = jnp.max(jnp.where(pinned & (index <= index[:, None]), index, 0), axis=1)
    pin_above = jnp.min(jnp.where(pinned & (index >= index[:, None]), index, index[-1]), axis=1)
    along = fraction(edges, edges[pin_below], edges[pin_above])
    motion = pins - frozen(pins)  # 0, with the derivatives of the pins
    return edges + (1 - along) * motion[pin_below] + along * motion[pin_above]


def rough_rates(system: System, layers: Overlay, y: Array) -> Rates:
    """Rates that are good enough to steer a grid."""
    found = rates(system, layers, y.ravel(), _JUDGE_ORDER)
    return Rates(*(part.reshape(y.shape) for part in found))


def _assessor(system: System, time: Array, start: Array, *, every_scale: bool) -> Assessor:
    # The shortest interval with a child on the grid.
    least_grandparent = start + marks_of(system.model)[0]
    log_time, layers = jnp.minimum(jnp.log(time), LOG_FOREVER), rate_overlay(system)

    def assess(y: Array, right: Array) -> Assessment:
        shift, split, gain = rough_rates(system, layers, y)
        log_rate = shift + jnp.log(jnp.maximum(split, 0))
        # The chance that an interval has split by now. Where that is 0, nothing can go wrong.
        has_split = -jnp.expm1(-jnp.exp(log_rate + log_time.reshape(-1, 1, 1)))
        active = has_split.max(axis=(0, 1))
        # What the first deposition has covered by now, as a share of the interval.
        channels = [*(has_split * gain / (jnp.where(split > 0, split, 1.0) * right))]
        if every_scale:
            channels += [*has_split, *density_channels(system, time, y, log_rate, active)]
        return Assessment(channels, active, right > least_grandparent)

    return assess


def _judge(end: Array, kinks: Kinks, assess: Assessor) -> Judge:
    kink_errors = kinks.strengths * (1 + _TILT * np.cos(np.arange(kinks.places.size)))

    def judge(left: Array, right: Array) -> Verdict:
        width = right - left
        y = unfused(left + jnp.where(left > 0, PROBES[:, None], _PROBES_FROM_ZERO) * width)
        channels, active, has_cascade = assess(y, right)
        error, cut = roughness(jnp.stack(channels))
        share = width / right
        unseen = jnp.where(has_cascade, _UNSEEN_ERROR * active, 0.0) * share**3
        priority = share * (error + unseen + least_error(share, left / end))

        # A kink harms most in the middle of a panel, not at all on its edge, and `room` is
        # negative for one outside it.
        room = (kinks.places[:, None] - left) * (right - kinks.places[:, None]) / right**2
        harm = jnp.where(room > _SAME_PLACE * share, kink_errors[:, None] * room * active, 0.0)
        worst_kink, worst_harm = jnp.argmax(harm, axis=0), jnp.max(harm, axis=0)
        at_kink = worst_harm * _KINK_PREFERENCE > priority
        return Verdict(
            priority=jnp.maximum(priority, worst_harm),
            cut=jnp.where(at_kink, kinks.places[worst_kink], left + cut * width),
            label=jnp.where(at_kink, worst_kink, NO_LABEL),
        )

    return judge


def density_channels(
    system: System, time: Array, y: Array, log_rate: Array, active: Array
) -> list[Array]:
    """What the density needs resolved beyond the front: log ψ, the tail's source, and A."""
    # `density` interpolates log ψ. Only its shape matters here, so it is scaled to order 1.
    log_rate = jnp.maximum(log_rate, log_rate.max(axis=0) - _LARGEST_CHANNEL)
    log_rate = jnp.where(active > 0, log_rate, 0.0)
    rate_shape = (log_rate - log_rate[-1]) / (1 + jnp.ptp(log_rate, axis=0))

    # Where B jumps, at x = X − a, the source has a logarithmic peak as thin as one over the
    # tail's lifetime. The tail dies at a rate like a − σ, or is cut short by the time itself.
    end, reach = system.tail_start, marks_of(system.model)[-1]
    thickness = jnp.maximum(reach - system.effective_size, 0) + 1 / (time + 1 / end)
    beyond = y - (end - reach)
    peak = jnp.where(beyond > 0, jnp.log((jnp.maximum(beyond, 0) + thickness) / end), 0.0)

    channels = [rate_shape, peak]
    if system.is_symmetric:  # every child carries the factor A(x)
        piece = system.left.piece[jnp.searchsorted(system.left.edges, y, method="compare_all")]
        channels.append(jnp.minimum(system.left_weight(y, piece).value, _LARGEST_CHANNEL))
    return [_DENSITY_WEIGHT * active * channel for channel in channels]
