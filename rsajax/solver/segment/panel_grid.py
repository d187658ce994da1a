"""The grid of interval lengths on a continuous segment.

It is the infinite line's grid, continued to the longest child of the whole segment in place of an
exact tail. Two functions of the length y live on it. What an interval *will* take in has the
line's front and kinks, which its parents inherit further up, ever smoother; beyond some ten reaches
it is linear. How many intervals there *are* has kinks that run down from L.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models.interface import marks_of, may_attract
from rsajax.solver.continuum.echoes import echoes
from rsajax.solver.continuum.grid import (
    Assessment,
    Assessor,
    assessor,
    echo_sites,
    grids,
    log_of_time,
    lowest_length,
)
from rsajax.solver.continuum.growth import growth_of
from rsajax.solver.continuum.kinks import find_kinks
from rsajax.solver.continuum.marks import Kinks, joined
from rsajax.solver.continuum.offspring import made_by
from rsajax.solver.continuum.splitting import first_landing, rate_overlay
from rsajax.solver.continuum.system import System
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.numerics.placement import Survey

# The longest segment, in reaches. Up to there, rounding in L − x stays under 1e-6 of a reach.
MOST_REACHES = 1e9
# Edges at these multiples of the reach keep a long panel from being ill conditioned. Past the
# first, nothing is left of the kinks.
_MILESTONES = 4.0 ** np.arange(2, 15)
# Their strength, which outweighs the fading of the activity up to the longest segment.
_ALWAYS = 1e80
# For the generations after those of `find_kinks`: how many of the strongest marks they draw on,
# and the error that one of their kinks causes, on the scale used there.
_LATER_GENERATIONS = {4: (6, 1e-4), 5: (4, 1e-6), 6: (3, 1e-8), 7: (2, 1e-10)}
# The same for the kinks at L less one, two, three and four marks.
_FALLING_GENERATIONS = {1: (24, 1e-2), 2: (8, 1e-3), 3: (4, 1e-5), 4: (2, 1e-7)}
# Two kinks within this share of each other are one.
_SAME_PLACE = 1e-12
# The echoes are followed for this many reaches, or as far as a well keeps them sharp.
_ECHOED_REACHES = 12
# A grid resolves one of a well's steps with this many panels, beyond the second figure.
_PANELS_PER_STEP = 3
_PANELS_BESIDE_STEPS = 30
# So few are among the kinks that any grid has.
_HARMLESS_STEPS = 4
# Even edges are offset by this share of a panel, so that round lengths put none on a kink.
_OFF_KINKS = 0.5**0.5
# The weight of the channel for the segment's own children.
_FIRST_CHILDREN_WEIGHT = 0.03


def segment_grid(
    system: System, length: Array, time: Array, panels: int, *, every_scale: bool
) -> Float[Array, " panels+1"]:
    """The panels' edges. Without `every_scale` the grid serves the coverage alone."""
    start, end = lowest_length(system, every_scale), length - marks_of(system.model)[0]
    # Where no child of the segment matters, any grid above them all will do.
    end = jnp.where(end > start, end, 2 * start)
    kinks = _rising_kinks(system, start)
    assess = _fading(*frozen((system, time)), every_scale=every_scale)
    if every_scale:
        kinks = joined(kinks, _falling_kinks(system, start, length))
        assess = _with_first_children(frozen(system), frozen(length), assess)
    kinks = _with_steps_of_well(system, kinks, panels)
    milestones = Kinks(
        _MILESTONES * marks_of(system.model)[-1], jnp.full(_MILESTONES.size, _ALWAYS)
    )
    kinks, later = joined(kinks, milestones), _echoes(system, end, time, panels, every_scale)
    return grids(start, end, [panels], kinks, assess, later, from_zero=every_scale)[0]


def is_too_coarse(system: System, length: Array, time: Array, panels: int) -> Array:
    """Whether a well makes more sharp steps than so many panels resolve."""
    steps = growth_of(system).sharp_steps(frozen(length), frozen(time))
    return steps > max((panels - _PANELS_BESIDE_STEPS) / _PANELS_PER_STEP, _HARMLESS_STEPS)


def counting_grid(
    system: System, length: Array, time: Array, panels: int, even_panels: int
) -> Float[Array, " edges"]:
    """Edges from 0 for E zᴺ, which has the kinks and the front of the mean, and turns with y."""
    start = system.least_splittable
    # One size can leave exactly the longest child, which must not fall on the grid's end.
    end = jnp.where(length > start, length, 2 * start)
    assess = _fading(*frozen((system, time)), every_scale=False)
    kinks = _with_steps_of_well(system, _rising_kinks(system, start), panels)
    later = _echoes(system, end, time, panels, True)
    (edges,) = grids(start, end, [panels], kinks, assess, later, from_zero=True)
    even = start + (end - start) * (np.arange(even_panels) + _OFF_KINKS) / even_panels
    return jnp.sort(jnp.hstack([0.0, edges, even]))


def _sums(marks: Kinks, terms: int, strongest: int, error: float) -> Kinks:
    return marks.first(strongest).sums_of(terms).scaled(error)


def _rising_kinks(system: System, start: Array) -> Kinks:
    """Those of what an interval will take in: at sums of marks."""
    marks = system.marks
    fewer = 0 if system.is_symmetric else 1  # for sizes, A's one mark is 0
    later = [_sums(marks, terms - fewer, *rest) for terms, rest in _LATER_GENERATIONS.items()]
    return joined(find_kinks(system, start, every_scale=False), *later)


def _with_steps_of_well(system: System, kinks: Kinks, panels: int) -> Kinks:
    if not may_attract(system.model):
        return kinks
    count = panels // (_PANELS_PER_STEP + 1)
    return joined(kinks, growth_of(system).steps(system.least_splittable, count))


def _falling_kinks(system: System, start: Array, length: Array) -> Kinks:
    """Those of the density: the line's, and those at L less a sum of marks."""
    marks = system.marks
    sums = [_sums(marks, terms, *rest) for terms, rest in _FALLING_GENERATIONS.items()]
    rising = find_kinks(system, start, every_scale=False).places
    line = find_kinks(system, start, every_scale=True)
    places, strengths = joined(line, joined(*sums).mirrored(length))
    # Where both kinds meet, the edge must move with the rising one, or Hessians would be wrong.
    is_taken = abs(places[:, None] - rising) < _SAME_PLACE * rising
    return Kinks(places, jnp.where(is_taken.any(axis=1), 0.0, strengths))


def _echoes(system: System, end: Array, time: Array, panels: int, every_scale: bool) -> Survey:
    growth = growth_of(system)
    ordered = growth.distance * growth.sharp_steps(frozen(end), frozen(time)) + system.tail_start
    end = jnp.minimum(end, jnp.maximum(ordered, _ECHOED_REACHES * marks_of(system.model)[-1]))
    return echoes(system, log_of_time(time), end, echo_sites(2 * panels), every_scale)


def _fading(system: System, time: Array, *, every_scale: bool) -> Assessor:
    """The line's assessment, which matters less and less as long intervals become linear."""
    on_line = assessor(system, time, every_scale=every_scale)

    def assess(y: Array) -> Assessment:
        found = on_line(y)
        has_split = jax.nn.sigmoid(found.lateness[:1])
        return found._replace(activity=has_split / (1 + (y / system.tail_start / 4) ** 8))

    return assess


def _with_first_children(system: System, length: Array, assess: Assessor) -> Assessor:
    (log_rate,), _ = first_landing(system, rate_overlay(system), length[None])
    scale = jnp.minimum(length, system.tail_start)

    def extended(y: Array) -> Assessment:
        found = assess(y)
        children = jnp.log1p(scale * made_by(system, length, log_rate, y))
        return found._replace(shapes=jnp.vstack([found.shapes, _FIRST_CHILDREN_WEIGHT * children]))

    return extended
