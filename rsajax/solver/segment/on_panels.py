"""Irreversible deposition on a continuous segment; docs/method/segments.md derives it.

The segment is one interval L, made at time 0. Its descendants obey the infinite line's master
equation, with L as their only source. So the line's panels and its rational step serve, on a grid
that reaches up to L, and L itself is one more row, which is exact.

The error is that of the same system read backwards: what an interval y will have taken in by the
time t. That is linear in a long y, so a fixed number of panels serves any L.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rsajax import _checks
from rsajax.models import Process
from rsajax.models.interface import ends_of, leaves_gaps, marks_of
from rsajax.models.process import room_of
from rsajax.solver.continuum.counts import counts as line_counts
from rsajax.solver.continuum.counts import needs_every_scale
from rsajax.solver.continuum.offspring import made_by, offspring, pointwise, surviving
from rsajax.solver.continuum.shortest import Front, has_split
from rsajax.solver.continuum.splitting import Rates, children, grid_on, rate_overlay, rates
from rsajax.solver.continuum.system import System, build_system
from rsajax.solver.contract import Checked, Effort, Fault, Want
from rsajax.solver.numerics import contour, resolvent
from rsajax.solver.numerics.clock import time_counts
from rsajax.solver.numerics.compiler import unfused
from rsajax.solver.numerics.polynomials import panel_nodes
from rsajax.solver.segment.panel_grid import MOST_REACHES, is_too_coarse, segment_grid

RESOLUTIONS = (1.5, 3.0, 6.0, 9.0)
# At resolution 1, the grid has this many panels more than the line's.
_MORE_PANELS = 32
# The cost of `counts` rises like L^2.5, and is about half a minute here.
_MOST_COUNTED_REACHES = 128
# Two runs can share an error, so no estimate is below this, over the resolution to the fourth.
_LEAST_ERROR = 1e-7


class PanelState(NamedTuple):
    """The segment at one time. The fields after the first five are what `density` needs."""

    coverage: Array
    number_density: Array
    effective_size: Array
    defect: Array
    faults: Array
    system: System  # without its model, as a program returns only arrays
    edges: Float[Array, " panels+1"]
    rates: Rates  # at the nodes
    depositions: Float[Array, "node residue"]  # into each node, by pole; Re Σ is their number
    source: Float[Array, "node residue"]  # the children of the whole segment
    whole_shift: Array  # the scale of its rates
    whole_exposure: Float[Array, " residue"]  # the time for which it stays empty, in that scale


def check_size(process: Process, want: Want) -> None:
    reaches = _reaches(process)
    if want == "profile" and leaves_gaps(process.model):
        raise ValueError(
            "the profile of particles of several sizes is solved on a lattice only; in the "
            "continuum, simulate gives it"
        )
    if want == "state" and reaches is not None and reaches > MOST_REACHES:
        raise ValueError(
            f"segment must be at most {MOST_REACHES:.0e} reaches long. Its ends "
            "do not matter at that length: leave segment out, to solve or simulate the line"
        )
    if want == "counts" and room_of(process).length > _MOST_COUNTED_REACHES:
        raise ValueError(
            f"segment is too long for counts, whose limit in the continuum is "
            f"{_MOST_COUNTED_REACHES} reaches. simulate gives the counts at any length, and "
            "number_density their mean"
        )


def _reaches(process: Process) -> float | None:
    length, reach = map(_checks.concrete, (process.segment, ends_of(process.model)[1]))
    return None if length is None or reach is None else float(length) / float(reach)


def least_error(process: Process, resolution: float) -> float:
    return _LEAST_ERROR / resolution**4


class _Descent(NamedTuple):
    """The descendants of a whole segment. The rows are the nodes, and then the segment itself."""

    edges: Float[Array, " panels+1"]
    lengths: Float[Array, " row"]
    rows: Rates
    exposure: Float[Array, "row residue"]
    source: Float[Array, "node residue"]
    faults: Array

    @property
    def rates(self) -> Rates:
        return Rates(*(part[:-1] for part in self.rows))

    @property
    def depositions(self) -> Float[Array, "node residue"]:
        return (self.exposure * self.rows.split[:, None])[:-1]


def _descend(
    system: System, length: Array, time: Array, effort: Effort, panels: int, followed: float = 1.0
) -> _Descent:
    """`followed` is the share of the children that count."""
    edges = segment_grid(system, length, time, panels, every_scale=effort.every_scale)

    # The last row is the whole segment, which is nobody's child.
    y = unfused(jnp.append(panel_nodes(edges), length))
    rows = rates(system, rate_overlay(system), y)
    handed = followed * children(system, grid_on(system, edges), y, rows)
    rate, whole = (Rates(*(part[which] for part in rows)) for which in (slice(-1), slice(-1, None)))

    poles = time_counts(effort.resolution).poles
    scales = resolvent.balance(time, whole.shift, whole.split)
    empty = resolvent.exposure(scales, whole.split, None, jnp.array([contour.impulse(poles)]))
    source = handed[-1][:, None] * empty
    scales = resolvent.balance(time, rate.shift, rate.split)
    outcome = resolvent.outcome(scales, rate.split, handed[:-1], source)
    faults = Fault.UNRESOLVED.where(outcome.is_cut_short(y[:-1], length))
    return _Descent(edges, y, rows, jnp.vstack([outcome.exposure, empty]), source, faults)


def beside_barrier(
    system: System, length: Array, time: Array, x: Float[Array, " x"], resolution: float
) -> Checked:
    """The density of the particles, but the first, that landed at x next to the fixed one at 0.

    Each leaves a new leftmost interval x, which is the left one of its parent's two children. So
    those intervals obey the equation of all intervals, with half of the children.
    """
    panels = line_counts(system.model, resolution).panels + math.ceil(_MORE_PANELS * resolution)
    effort = Effort(resolution, every_scale=True)
    leftmost = _descend(system, length, time, effort, panels, followed=0.5)
    depositions = jax.checkpoint(lambda: pointwise(system, leftmost, time, followed=0.5))()
    handed = offspring(system, leftmost.edges, leftmost.rates, x)
    return Checked(handed @ contour.total(depositions) / 2, leftmost.faults)


def evolve(process: Process, time: Array, size: Array | None, effort: Effort) -> PanelState:
    model, length = process.model, jnp.asarray(process.segment)
    effort = effort._replace(every_scale=needs_every_scale(model, effort.every_scale))
    on_line = line_counts(model, effort.resolution, size=size, every_scale=effort.every_scale)
    panels = on_line.panels + math.ceil(_MORE_PANELS * effort.resolution)
    system = build_system(model, time, size, on_line, every_scale=effort.every_scale)
    descent = _descend(system, length, time, effort, panels)
    rows, total = descent.rows, contour.total(descent.exposure)
    at_first = jnp.where(length > system.footprint, system.footprint, length)
    coverage, number_density = (at_first + total @ rows.gain) / length, total @ rows.split / length

    exhausted = jnp.isinf(time) & jnp.all(rows.split > 0)
    front = Front(system, descent.edges, has_split(time, descent.rates), on_line.panels)
    coverage, number_density, faults = front.totals(coverage, number_density, exhausted)
    faults |= descent.faults
    faults |= Fault.UNRESOLVED.where(is_too_coarse(system, length, time, panels))
    return PanelState(
        coverage=coverage,
        number_density=number_density,
        effective_size=system.effective_size,
        # Each landing conserves length and number, so those tell nothing.
        defect=front.defect(0.0, (total * rows.gain)[:-1] / length, exhausted),
        faults=faults | Fault.OUTGROWN.where(length > MOST_REACHES * marks_of(model)[-1]),
        system=system._replace(model=None),  # type: ignore[arg-type]
        edges=descent.edges,
        rates=descent.rates,
        depositions=descent.depositions,
        source=descent.source,
        whole_shift=rows.shift[-1],
        whole_exposure=descent.exposure[-1],
    )


def density(
    process: Process, state: PanelState, time: Array, x: Float[Array, " x"], cascade: bool = True
) -> Array:
    """As on the line, what makes intervals of length x, and their survival, are taken at x."""
    system, length = state.system._replace(model=process.model), process.segment
    within = jnp.where(x < 0, 0.0, jnp.where(x > length, length, x))
    depositions = jax.checkpoint(lambda: pointwise(system, state, time))()
    first = made_by(system, length, state.whole_shift, within)[:, None] * state.whole_exposure
    made = first + offspring(system, state.edges, state.rates, within) @ depositions
    left = surviving(system, time, within, made)
    # With no core, jamming leaves no interval of any length above 0.
    absent = (x < system.left.edges[0]) | (x >= length) | jnp.isinf(state.number_density)
    return jnp.where(absent | (left < 0), 0.0, left / length)
