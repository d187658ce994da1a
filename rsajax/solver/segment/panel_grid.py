"""The grid of interval lengths on a continuous segment.

It is the infinite line's grid, continued to the longest child of the whole segment in place of an
exact tail. Two functions of the length y live on it. What an interval *will* take in has the
line's front and kinks, which its parents inherit further up, ever smoother; beyond some ten reaches
it is linear. How many intervals there *are* has kinks that run down from L.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models.interface import marks_of
from rsajax.solver.continuum.grid import Assessment, Assessor, _assessor, adapted, rough_rates
from rsajax.solver.continuum.kinks import Kinks, find_kinks, strongest_marks
from rsajax.solver.continuum.splitting import rate_overlay
from rsajax.solver.continuum.system import System
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.segment.offspring import made_by

# The longest segment, in reaches. Up to there, rounding in L − x stays under 1e-6 of a reach.
MOST_REACHES = 1e9
# Edges at these multiples of the reach keep a long panel from being ill conditioned. Past the
# first, nothing is left of the kinks.
_MILESTONES = 4.0 ** np.arange(2, 15)
# For the generations after those of `find_kinks`: how many of the strongest marks they draw on,
# and the error that one of their kinks causes, on the scale used there.
_LATER_GENERATIONS = {4: (6, 1e-4), 5: (4, 1e-6), 6: (3, 1e-8), 7: (2, 1e-10)}
# The same for the kinks at L less one, two, three and four marks.
_FALLING_GENERATIONS = {1: (24, 1e-2), 2: (8, 1e-3), 3: (4, 1e-5), 4: (2, 1e-7)}
# Two kinks within this share of each other are one.
_SAME_PLACE = 1e-12
# A parent's front is its child's, moved up by so many cores and reaches, and integrated once for
# each of them.
_ECHOES = np.array([[1, 0], [0, 1], [2, 0], [1, 1], [0, 2]])
# The line's channels start with the front of the coverage, and on every scale that of the number.
_FRONTS = 2
# Even edges are offset by this share of a panel, so that round lengths put none on a kink.
_OFF_KINKS = 0.5**0.5
# The weight of the channel for the segment's own children, and where it is cut off.
_FIRST_CHILDREN_WEIGHT, _LARGEST_CHANNEL = 0.1, 1e3


def segment_grid(
    system: System, length: Array, time: Array, panels: int, *, every_scale: bool
) -> Float[Array, " panels+1"]:
    """The panels' edges. Without `every_scale` the grid serves the coverage alone."""
    start, end = system.least_splittable, length - marks_of(system.model)[0]
    if not every_scale:
        start = jnp.where(system.corner > start, system.corner, start)
    # Where no child of the segment matters, any grid above them all will do.
    end = jnp.where(end > start, end, 2 * start)
    kinks = _rising_kinks(system, start)
    assess = _with_echoes(*frozen((system, time, start)), every_scale=every_scale)
    if every_scale:
        kinks = _joined(kinks, _falling_kinks(system, start, length))
        assess = _with_first_children(frozen(system), frozen(length), assess)
    milestones = Kinks(_MILESTONES * marks_of(system.model)[-1], jnp.ones(_MILESTONES.size))
    return adapted(start, end, panels, _joined(kinks, milestones), assess)


def counting_grid(
    system: System, length: Array, time: Array, panels: int, even_panels: int
) -> Float[Array, " edges"]:
    """Edges from 0 for E zᴺ, which has the kinks and the front of the mean, and turns with y."""
    start = system.least_splittable
    # One size can leave exactly the longest child, which must not fall on the grid's end.
    end = jnp.where(length > start, length, 2 * start)
    with_density = _with_echoes(*frozen((system, time, start)), every_scale=True)

    def assess(y: Array, right: Array) -> Assessment:
        found = with_density(y, right)
        return found._replace(channels=found.channels[: len(_ECHOES) + _FRONTS])

    edges = adapted(start, end, panels, _rising_kinks(system, start), assess)
    even = start + (end - start) * (np.arange(even_panels) + _OFF_KINKS) / even_panels
    return jnp.sort(jnp.hstack([0.0, edges, even]))


def _joined(*groups: Kinks) -> Kinks:
    return Kinks(*map(jnp.hstack, zip(*groups, strict=True)))


def _sums(marks: Kinks, terms: int, strongest: int, error: float) -> Kinks:
    places, strengths = Kinks(*(part[:strongest] for part in marks)).sums_of(terms)
    return Kinks(places, error * strengths)


def _rising_kinks(system: System, start: Array) -> Kinks:
    """Those of what an interval will take in: at sums of marks."""
    marks = strongest_marks(system)
    fewer = 0 if system.is_symmetric else 1  # for sizes, A's one mark is 0
    later = [_sums(marks, terms - fewer, *rest) for terms, rest in _LATER_GENERATIONS.items()]
    return _joined(find_kinks(system, start, every_scale=False), *later)


def _falling_kinks(system: System, start: Array, length: Array) -> Kinks:
    """Those of the density: the line's, and those at L less a sum of marks."""
    marks = strongest_marks(system)
    sums = [_sums(marks, terms, *rest) for terms, rest in _FALLING_GENERATIONS.items()]
    rising = find_kinks(system, start, every_scale=False).places
    line = find_kinks(system, start, every_scale=True)
    places, strengths = _joined(line, _joined(*sums).mirrored(length))
    # Where both kinds meet, the edge must move with the rising one, or Hessians would be wrong.
    is_taken = abs(places[:, None] - rising) < _SAME_PLACE * rising
    return Kinks(places, jnp.where(is_taken.any(axis=1), 0.0, strengths))


def _with_echoes(system: System, time: Array, start: Array, *, every_scale: bool) -> Assessor:
    """The *echoes* of the front in the next two generations, and then the line's channels."""
    on_line = _assessor(system, time, start, every_scale=every_scale)
    core, reach = marks_of(system.model)[np.array([0, -1])]
    shifts = jnp.append(0.0, _ECHOES @ jnp.stack([core, reach]))[:, None]

    def assess(y: Array, right: Array) -> Assessment:
        moved = jnp.maximum(y[:, None] - shifts, 0).reshape(len(y), -1)
        scale = jnp.tile(jnp.minimum(right, system.tail_start), len(shifts))
        channels, active, _ = on_line(moved, scale)
        own = slice(0, right.size)
        width = jnp.minimum((y[-1] - y[0]) / reach, 1.0)
        echoes = jnp.split(channels[:_FRONTS][-1], len(shifts), axis=1)[1:]
        echoes = [width ** int(n) * echo for n, echo in zip(_ECHOES.sum(1), echoes, strict=True)]
        is_near = y[0] < _MILESTONES[0] * reach
        has_cascade = is_near & (right > start + core)
        return Assessment(echoes + [part[:, own] for part in channels], active[own], has_cascade)

    return assess


def _with_first_children(system: System, length: Array, assess: Assessor) -> Assessor:
    shift, split, _ = rough_rates(system, rate_overlay(system), length)
    scale = jnp.minimum(length, system.tail_start) / jnp.where(split > 0, split, 1.0)

    def extended(y: Array, right: Array) -> Assessment:
        found = assess(y, right)
        children = jnp.minimum(scale * made_by(system, length, shift, y), _LARGEST_CHANNEL)
        channel = _FIRST_CHILDREN_WEIGHT * found.active * children
        return found._replace(channels=[*found.channels, channel])

    return extended
