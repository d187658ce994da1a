"""The one grid of a schedule, which resolves the fronts and the kinks of all its stages.

It is judged as a single model's is, on what the first landing in an interval y has covered by now.
That landing falls in stage k with the chance

    exp(−Σ_{i<k} ψᵢ τᵢ) (1 − exp(−ψₖ τₖ)),

where τ are the stages' durations. So a layer of width 1/τ that one stage leaves is seen by all.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models import Model, Process
from rsajax.models.interface import ends_of, is_stepped, stacks_of, variety_of
from rsajax.models.stacks import Stacks, row_of
from rsajax.solver.continuum.counts import counts
from rsajax.solver.continuum.grid import (
    LOG_FOREVER,
    Assessment,
    Assessor,
    adapted,
    density_channels,
    rough_rates,
)
from rsajax.solver.continuum.kinks import INHERITED_ERROR, Kinks, find_kinks, strongest_marks
from rsajax.solver.continuum.mesh import BEYOND, Mesh
from rsajax.solver.continuum.splitting import rate_overlay
from rsajax.solver.continuum.system import System, build_system
from rsajax.solver.line import resolution as plain
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.numerics.stages import Timing

# The tail starts this factor above every stage's own X. It then need not move with any of them,
# which matters to derivatives where several reaches are equal.
_MARGIN = 1.001
# The rates of one stage are a dense matrix, which at this many panels takes 2 GB to build.
_MOST_PANELS = 900
# The kinks that one stage inherits from another are drawn from this many marks of each, or from
# two where the stages are more than the second figure.
_CROSSED_MARKS, _MANY_STAGES = 4, 16
# No interval survives exp(this) expected landings, and sums of them stay finite.
_LOG_SURE = 30.0


def stage_systems(
    model: Model, when: Timing, size: Any, resolution: float, every_scale: bool
) -> Stacks:
    """The `System` of each stage. All have the same tail."""

    def build(stage: Model, duration: Array) -> System:
        splits = counts(stage, resolution).mesh_splits
        return build_system(stage, duration, size, splits, every_scale=every_scale)

    systems = stacks_of(model).each(build, when.duration)
    last = _MARGIN * frozen(systems.each(lambda system: system.right.edges[-1]).joined().max())

    def extended(system: System) -> System:
        mesh = Mesh(jnp.append(system.right.edges, last), jnp.append(system.right.piece, BEYOND))
        return system._replace(left=mesh if system.is_symmetric else system.left, right=mesh)

    return systems.each(extended)


def panel_count(model: Model, resolution: float) -> int:
    """The constants are the least that held 1e-6 over benchmarks/accuracy.py, with a margin."""
    stacks = stacks_of(model)
    alone = max(counts(row_of(stack, 0), 1.0).panels for stack in stacks.kinds)
    # Steps leave layers at their kinks, and smooth potentials hardly any.
    is_sharp = any(map(is_stepped, stacks.kinds))
    for_kinks = alone * (variety_of(model) - 1) ** 0.8 * (1.2 if is_sharp else 0.2)
    return math.ceil(resolution * (alone + 2 + for_kinks + math.log2(stacks.kind.size)))


def shared_grid(
    model: Model, systems: Stacks, when: Timing, resolution: float, every_scale: bool
) -> Float[Array, " panels+1"]:
    if (panels := panel_count(model, resolution)) > _MOST_PANELS:
        raise ValueError(
            f"models differ in too many cores, reaches and kinks: at this resolution they need "
            f"{panels:,} panels, and the most is {_MOST_PANELS}. Use fewer stages, or simulate"
        )
    lowest = systems.each(lambda system: _lowest(system, every_scale)).joined()
    # Of equal ones take the last, which may have had for ever to leave a jump there.
    start = lowest[lowest.size - 1 - jnp.argmin(lowest[::-1])]
    end = row_of(systems.kinds[0], 0).tail_start
    still = systems._replace(kinds=frozen(systems.kinds))
    assess = _assessor(still, frozen(when), frozen(start + ends_of(model)[0]), every_scale)
    return adapted(start, end, panels, _kinks(systems, when, start, every_scale), assess)


def _lowest(system: System, every_scale: bool) -> Array:
    """An interval shorter than the footprint is covered already."""
    least = system.least_splittable
    return least if every_scale else jnp.where(system.corner > least, system.corner, least)


def _kinks(systems: Stacks, when: Timing, start: Array, every_scale: bool) -> Kinks:
    """Each stage's own, and those that a parent in one stage has from its child in a later one."""

    def own(system: System, duration: Array) -> Kinks:
        places, strengths = find_kinks(system, start, every_scale)
        # A stage that lasts for ever leaves jumps, which the edges must follow before any kink.
        return Kinks(places, strengths * (duration > 0) * (1 + jnp.isinf(duration)))

    count = _CROSSED_MARKS if systems.kind.size <= _MANY_STAGES else 2

    def as_parent_and_child(system: System, duration: Array) -> tuple[Kinks, Kinks]:
        places, strengths = strongest_marks(system)
        strengths, chosen = jax.lax.top_k(jnp.pad(strengths, (0, count)), count)
        marks = Kinks(jnp.pad(places, (0, count))[chosen], strengths * (duration > 0))
        return marks, marks.sums_of(2) if system.is_symmetric else marks

    parents, children = systems.each(as_parent_and_child, when.duration).joined()
    earlier, later = np.triu_indices(systems.kind.size, 1)
    crossed = jax.vmap(Kinks.plus)(row_of(parents, earlier), row_of(children, later))
    groups = [
        *systems.each(own, when.duration).kinds,
        Kinks(crossed.places, INHERITED_ERROR * crossed.strengths),
    ]
    return Kinks(*(jnp.hstack([*map(jnp.ravel, part)]) for part in zip(*groups, strict=True)))


def _assessor(
    systems: Stacks, when: Timing, least_grandparent: Array, every_scale: bool
) -> Assessor:
    log_durations = jnp.minimum(jnp.log(when.duration), LOG_FOREVER)
    layers = systems.each(rate_overlay).kinds
    prepared = systems._replace(kinds=tuple(zip(systems.kinds, layers, strict=True)))

    def assess(y: Array, right: Array) -> Assessment:
        shift, split, gain = prepared.each(lambda pair: rough_rates(pair[0], pair[1], y)).joined()
        log_rate = shift + jnp.log(jnp.maximum(split, 0))
        expected = jnp.exp(jnp.minimum(log_rate + log_durations[:, None, None], _LOG_SURE))
        before = jnp.tensordot(np.tri(len(expected), k=-1), expected, 1)
        first_in_stage = jnp.exp(-before) * -jnp.expm1(-expected)
        has_split = first_in_stage.sum(axis=0)
        covered = jnp.sum(first_in_stage * gain / jnp.where(split > 0, split, 1.0), axis=0)
        channels = [covered / right]
        if every_scale:

            def for_density(system: System, time: Array, log_rate: Array, first: Array) -> Array:
                return jnp.stack(density_channels(system, time, y, log_rate, first.max(axis=0)))

            ends = when.start + when.duration
            by_stage = systems.each(for_density, ends, log_rate, first_in_stage).joined()
            channels += [has_split, *by_stage.sum(axis=0)]
        return Assessment(channels, has_split.max(axis=0), right > least_grandparent)

    return assess


def cascades(process: Process, size: Any) -> Any:
    return plain.cascades(process, size, _MARGIN)


def resolutions(process: Process, tolerance: float) -> tuple[float, ...]:
    """Those of the plain line that fit, or else the finest two that do."""
    finest = (_MOST_PANELS - 1) / panel_count(process.model, 1.0)
    usual = tuple(r for r in plain.resolutions(process, tolerance) if r <= finest)
    return usual if len(usual) > 1 else (max(finest, 1.0) / 2, max(finest, 1.0))


least_error = plain.least_error
