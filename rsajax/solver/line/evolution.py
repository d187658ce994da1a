"""The master equation, solved from the empty line to one time.

n grows at the rate ∫ ψ p and φ at the rate ∫ Λ p, so only intervals that can split need be
followed. Each total has two parts: landings in the tail, and landings on the grid.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rsajax.models import Process
from rsajax.solver.continuum.counts import counts
from rsajax.solver.continuum.grid import build_grid
from rsajax.solver.continuum.mesh import Mesh
from rsajax.solver.continuum.splitting import Rates, children, rate_overlay, rates
from rsajax.solver.continuum.system import System, build_system
from rsajax.solver.contract import Effort, capped
from rsajax.solver.line import tail
from rsajax.solver.line.resolution import cascades
from rsajax.solver.line.source import Siblings, follow_siblings, source_on_grid
from rsajax.solver.numerics import contour, resolvent
from rsajax.solver.numerics.compiler import frozen, unfused
from rsajax.solver.numerics.polynomials import panel_nodes

# With fewer panels than this for each decade of lengths, n of uniform sizes from 0 misses 1e-6.
_PANELS_PER_DECADE = 2


class State(NamedTuple):
    """The line at one time. The fields after the first three are what `density` needs."""

    coverage: Array
    number_density: Array
    effective_size: Array
    system: System  # without its model, which a stored trace could not return
    edges: Float[Array, " panels+1"]
    rates: Rates  # at the nodes
    depositions: Float[Array, "node residue"]  # into each node, by pole; Re Σ is their number
    source: Float[Array, "node residue"]  # the children of the tail
    tail_rate: Array  # ψ(X)
    source_times: Float[Array, " time"]
    source_strength: Float[Array, "time residue"]  # of S(x, s)/(A H), by pole
    siblings: Siblings


STATE_TYPES = (State, System, Mesh, Rates, Siblings)


def evolve(process: Process, time: Array, size: Array | None, effort: Effort) -> State:
    model, every_scale = process.model, effort.every_scale
    in_space, in_time = counts(model, effort.resolution), contour.time_counts(effort.resolution)
    system = build_system(model, time, size, in_space.mesh_splits, every_scale=every_scale)
    edges = build_grid(system, time, in_space.panels, every_scale=every_scale)
    y, end = panel_nodes(edges).ravel(), system.tail_start

    # One more row gives the rates at X. ψ(X) is X − 2σ, or X − σ for sizes; here
    # without the cancellation.
    with_end = rates(system, rate_overlay(system), unfused(jnp.append(y, end)))
    rate = Rates(*(part[:-1] for part in with_end))
    tail_rate = jnp.exp(with_end.shift[-1]) * with_end.split[-1]
    tail_gain = jnp.exp(with_end.shift[-1]) * with_end.gain[-1]

    # In the tail, ψ and Λ are linear in y − X, whose mean is 1/s; and ∫ p dy = s · level.
    clock = contour.clock(time, end, tail_rate, in_time)
    s = clock.times
    level = jnp.exp(tail.log_f(system, s) - tail_rate * s)
    tail_length, tail_number = (clock.weights * level) @ jnp.stack([jnp.ones_like(s), s], axis=1)
    coverage = system.gain_slope * tail_length + tail_gain * tail_number
    number_density = tail_length + tail_rate * tail_number

    path = follow_siblings(system, edges, s, in_time.poles)
    strength = (2 * s * level)[:, None] * clock.residues
    source = source_on_grid(system, edges, path, strength)
    scales = resolvent.balance(time, rate.shift, rate.split)

    def direct() -> Array:
        return resolvent.exposure(scales, rate.split, None, source)

    def cascading() -> Array:
        return resolvent.exposure(scales, rate.split, children(system, edges, y, rate), source)

    cascade = cascades(process, size) if effort.cascade is True else effort.cascade
    exposure = direct() if cascade is False else jax.lax.cond(cascade, cascading, direct)
    total = jnp.sum(exposure[:, : in_time.poles], axis=1)  # the real parts
    coverage, number_density = coverage + total @ rate.gain, number_density + total @ rate.split

    # Where every interval longer than the footprint can split, all of them do in the end.
    exhausted = jnp.isinf(time) & jnp.all(rate.split > 0)
    full = exhausted & (system.footprint >= system.least_splittable)
    # With no core, the count is that of the shortest intervals, and the front can outrun the grid.
    has_split = jnp.log(frozen(time * rate.split)) + rate.shift > 0
    shortest_resolved = end * 10 ** -(in_space.panels / _PANELS_PER_DECADE)
    outrun = has_split[0] | jnp.any(has_split & (y < shortest_resolved))
    uncounted = jnp.where(exhausted, jnp.inf, jnp.nan)
    number_density = jnp.where((system.least_splittable == 0) & outrun, uncounted, number_density)
    return State(
        coverage=capped(jnp.where(full, 1.0, coverage), system.gain_slope),
        number_density=number_density,
        effective_size=system.effective_size,
        system=system._replace(model=None),  # type: ignore[arg-type]
        edges=edges,
        rates=rate,
        depositions=exposure * rate.split[:, None],
        source=source,
        tail_rate=tail_rate,
        source_times=s,
        source_strength=strength,
        siblings=path.siblings,
    )
