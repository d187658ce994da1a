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
from rsajax.models.interface import is_stepped, leaves_gaps, stacks_of, variety_of
from rsajax.models.stacks import Stacks, row_of
from rsajax.solver.continuum.counts import counts
from rsajax.solver.continuum.echoes import echoes
from rsajax.solver.continuum.grid import (
    Assessment,
    Assessor,
    density_shapes,
    echo_sites,
    grids,
    log_of_time,
    lowest_length,
)
from rsajax.solver.continuum.kinks import INHERITED_ERROR, find_kinks
from rsajax.solver.continuum.marks import Kinks, joined
from rsajax.solver.continuum.mesh import Mesh
from rsajax.solver.continuum.splitting import first_landing, rate_overlay
from rsajax.solver.continuum.system import System, build_system
from rsajax.solver.continuum.weights import BEYOND
from rsajax.solver.line import resolution as plain
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.numerics.placement import Survey
from rsajax.solver.numerics.stages import Timing

# The tail starts this factor above every stage's own X. It then need not move with any of them,
# which matters to derivatives where several reaches are equal.
_MARGIN = 1.001
# The rates of one stage are a dense matrix, which at this many panels takes 2 GB to build.
_MOST_PANELS = 900
# The kinks that one stage inherits from another are drawn from this many marks of each, or from
# two where the stages are more than the second figure.
_CROSSED_MARKS, _MANY_STAGES = 4, 16
# They are sought between this many stages at most, as their number grows with the square of that.
_MOST_CROSSED = 128
# The surveys of all stages are made at once, and take 2 GB at this many.
_MOST_STAGES = 2048
# No interval survives exp(this) expected landings, and sums of them stay finite.
_LOG_SURE = 30.0


def stage_systems(
    model: Model,
    when: Timing,
    size: Any,
    resolution: float,
    every_scale: bool,
    tail_start: Array | None = None,
) -> Stacks:
    """The `System` of each stage. All have the same tail, from `tail_start` if that is given."""
    if when.start.size > _MOST_STAGES:
        raise ValueError(
            f"models must be at most {_MOST_STAGES:,} stages on the line, got {when.start.size:,}; "
            "a Feed, the lattice and simulate take more"
        )

    def build(stage: Model, duration: Array) -> System:
        return build_system(
            stage, duration, size, counts(stage, resolution), every_scale=every_scale
        )

    systems = stacks_of(model).each(build, when.duration)
    last = _MARGIN * frozen(systems.each(lambda system: system.right.edges[-1]).joined().max())
    if tail_start is not None:
        last = tail_start if leaves_gaps(model) else tail_start / 2

    def extended(system: System) -> System:
        mesh = Mesh(jnp.append(system.right.edges, last), jnp.append(system.right.piece, BEYOND))
        return system._replace(left=mesh if system.is_symmetric else system.left, right=mesh)

    return systems.each(extended)


def _panels_at_one(model: Model) -> tuple[float, float]:
    """Those that it needs, and a margin. Both held 1e-6 over benchmarks/accuracy.py."""
    stacks = stacks_of(model)
    alone = max(counts(row_of(stack, 0), 1.0).panels for stack in stacks.kinds)
    # Steps leave layers at their kinks, and smooth potentials hardly any.
    is_sharp = any(map(is_stepped, stacks.kinds))
    for_kinks = alone * (variety_of(model) - 1) ** 0.8 * (1.2 if is_sharp else 0.2)
    # Among a few stages, each kink that one inherits from another is strong.
    margin = 0.4 * alone * min(variety_of(model) - 1, 3) * is_sharp
    return alone + 2 + for_kinks + math.log2(stacks.kind.size), margin


def panel_count(model: Model, resolution: float) -> int:
    """With as much of the margin as fits."""
    needed, margin = (resolution * count for count in _panels_at_one(model))
    return math.ceil(max(needed, min(needed + margin, _MOST_PANELS)))


def shared_grid(
    model: Model, systems: Stacks, when: Timing, resolution: float, every_scale: bool
) -> Float[Array, " panels+1"]:
    if (panels := panel_count(model, resolution)) > _MOST_PANELS:
        raise ValueError(
            f"models differ in too many cores, reaches and kinks: at this resolution they need "
            f"{panels:,} panels, and the most is {_MOST_PANELS}. Use fewer stages, or simulate"
        )
    lowest = systems.each(lambda system: lowest_length(system, every_scale)).joined()
    # Of equal ones take the last, which may have had for ever to leave a jump there.
    start = lowest[lowest.size - 1 - jnp.argmin(lowest[::-1])]
    end = row_of(systems.kinds[0], 0).tail_start
    still = systems._replace(kinds=frozen(systems.kinds))
    assess, sites = _assessor(still, frozen(when), every_scale), echo_sites(panels // 2)

    def own_echoes(system: System, duration: Array) -> Survey:
        return echoes(system, log_of_time(duration), end, sites, every_scale)

    later = systems.each(own_echoes, when.duration).joined()
    later = Survey(later.places[0], later.costs.max(axis=0))
    kinks = _kinks(systems, when, start, every_scale)
    return grids(start, end, [panels], kinks, assess, later, from_zero=every_scale)[0]


def _kinks(systems: Stacks, when: Timing, start: Array, every_scale: bool) -> Kinks:
    """Each stage's own, and those that a parent in one stage has from its child in a later one."""

    def own(system: System, duration: Array) -> Kinks:
        # These compete with the crossed kinks below, of which it is not known how hidden they are.
        places, strengths = find_kinks(system, start, every_scale, may_hide=False)
        # A stage that lasts for ever leaves jumps, which the edges must follow before any kink.
        return Kinks(places, strengths * (duration > 0) * (1 + jnp.isinf(duration)))

    count = _CROSSED_MARKS if systems.kind.size <= _MANY_STAGES else 2

    def as_parent_and_child(system: System, duration: Array) -> tuple[Kinks, Kinks]:
        places, strengths = system.marks
        strengths, chosen = jax.lax.top_k(jnp.pad(strengths, (0, count)), count)
        marks = Kinks(jnp.pad(places, (0, count))[chosen], strengths * (duration > 0))
        return marks, marks.sums_of(2) if system.is_symmetric else marks

    parents, children = systems.each(as_parent_and_child, when.duration).joined()
    stages = np.linspace(0, systems.kind.size - 1, min(systems.kind.size, _MOST_CROSSED)).round()
    earlier, later = stages.astype(int)[np.array(np.triu_indices(stages.size, 1))]
    crossed = jax.vmap(Kinks.plus)(row_of(parents, earlier), row_of(children, later))
    return joined(*systems.each(own, when.duration).kinds, crossed.scaled(INHERITED_ERROR))


def _assessor(systems: Stacks, when: Timing, every_scale: bool) -> Assessor:
    log_durations, layers = log_of_time(when.duration), systems.each(rate_overlay).kinds
    prepared = systems._replace(kinds=tuple(zip(systems.kinds, layers, strict=True)))

    def assess(y: Array) -> Assessment:
        log_rate, place = prepared.each(lambda pair: first_landing(pair[0], pair[1], y)).joined()
        expected = jnp.exp(jnp.minimum(log_rate + log_durations[:, None], _LOG_SURE))
        before = jnp.cumsum(jnp.pad(expected[:-1], ((1, 0), (0, 0))), axis=0)
        first_in_stage = jnp.exp(-before) * -jnp.expm1(-expected)
        lateness, shapes = jnp.log(before + expected), first_in_stage * place
        if not every_scale:
            return Assessment(lateness, shapes, log_rate)

        def for_density(system: System, time: Array) -> Array:
            return jnp.stack(density_shapes(system, time, y))

        by_stage = systems.each(for_density, when.start + when.duration).joined()
        shapes = jnp.vstack([shapes, jnp.sum(first_in_stage[:, None] * by_stage, axis=0)])
        return Assessment(lateness, shapes, log_rate, layers_count=True)

    return assess


def cascades(process: Process, size: Any) -> Any:
    return plain.cascades(process, size, _MARGIN)


def resolutions(process: Process, tolerance: float) -> tuple[float, ...]:
    """Those of the plain line that fit, or else the finest two that do."""
    finest = (_MOST_PANELS - 1) / math.ceil(_panels_at_one(process.model)[0])
    usual = tuple(r for r in plain.resolutions(process, tolerance) if r <= finest)
    return usual if len(usual) > 1 else (max(finest, 1.0) / 2, max(finest, 1.0))
