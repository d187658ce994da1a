"""The state at any time: from the closure's trajectory, or at t = ∞ from the gas."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rsajax.models import Process
from rsajax.models.interface import marks_of
from rsajax.models.process import span_of, with_desorption
from rsajax.solver import equilibrium
from rsajax.solver.contract import Effort, Fault, Law, footprint_fault
from rsajax.solver.desorption import closure, on_panels, on_sites
from rsajax.solver.equilibrium import Gas
from rsajax.solver.numerics import stepping
from rsajax.solver.numerics.compiler import frozen

CAVEAT = (
    "Approximate: with desorption, finite times come from a closure that takes neighbouring "
    "intervals as independent. The error covers its numerics only; simulate is exact."
)
# Each turnover of the particles adds some 1e-14 of rounding, so the closure stops at this kt. A
# later time has an answer only if the coverage has come within the second figure of the gas's.
_MOST_TURNOVERS, _SETTLED = 1e8, 1e-6
# A few nodes may hold small negative numbers. More than this share of n means that stepping failed.
_NEGATIVE_SHARE = 0.01
# The usual error at resolution 1, taken to fall like the fourth power. It leaves out the error of
# grouping on a large lattice, which a coarser run shares.
_LEAST_ERROR = 1e-6
# A step costs the cube of the unknowns, so these rise slowly.
RESOLUTIONS = (1.0, 1.4, 2.0)


class History(NamedTuple):
    gas: Gas
    trajectory: stepping.Trajectory
    x: Float[Array, " node"]
    end: Array
    edges: Float[Array, " panels+1"] | None  # in the continuum


class ClosureState(NamedTuple):
    coverage: Array
    number_density: Array
    effective_size: Array
    defect: Array
    faults: Array
    is_gas: Array  # then the fields after `gas` mean nothing
    gas: Gas
    m: Float[Array, " node"]
    tail: closure.Tail
    end: Array
    edges: Float[Array, " panels+1"] | None


def history(process: Process, horizon: Array, size: Array | None, resolution: float) -> History:
    # A traced k may be 0, which has no gas. Any other will do then, as it is never shown.
    k = process.desorption
    leaving = with_desorption(process, jnp.where(k > 0, k, marks_of(process.model)[-1]))
    gas = equilibrium.evolve(leaving, size, resolution)
    horizon = jnp.minimum(horizon, _MOST_TURNOVERS / k)
    # X grows with the resolution, so that two runs also differ by what the tail's form costs.
    reaches = 4 + max(math.ceil(2 * (resolution - 1)), 0)
    if not process.lattice:
        network, edges = on_panels.network(process, gas, horizon, size, reaches, resolution)
        trajectory = closure.integrate(network, k, horizon, resolution)
        return History(gas, trajectory, network.x, network.end, edges)
    groups = on_sites.grouping(span_of(process), reaches, resolution)
    network = on_sites.network(process, groups)
    trajectory = closure.integrate(network, k, horizon, resolution)
    by_site = jax.vmap(groups.to_sites)(trajectory.states[:, :-2])
    trajectory = trajectory._replace(states=jnp.hstack([by_site, trajectory.states[:, -2:]]))
    return History(gas, trajectory, jnp.arange(float(by_site.shape[1])), network.end, edges=None)


def evolve(process: Process, time: Array, size: Array | None, effort: Effort) -> ClosureState | Gas:
    if effort.at_rest:
        return equilibrium.evolve(process, size, effort.resolution)
    past = history(process, jnp.where(jnp.isinf(time), 0.0, time), size, effort.resolution)
    return look_up(process, time, size, past)


def look_up(process: Process, time: Array, size: Array | None, past: History) -> ClosureState:
    gas, is_late = past.gas, time > past.trajectory.horizon
    y = past.trajectory.at(jnp.where(is_late, past.trajectory.horizon, time))
    # The equations are homogeneous, so this takes out the rounding of the total length exactly.
    y = y / (past.x @ y[:-2] + past.end * y[-2] + y[-1])
    m, number, excess = y[:-2], y[-2], y[-1]

    footprint = gas.effective_size if size is None else size
    coverage = m @ jnp.where(past.x < footprint, past.x, footprint) + number * footprint
    surplus = (jnp.sum(m) + number) / gas.number_density - 1
    distance = jnp.where(footprint > 0, coverage - gas.coverage, surplus)
    has_settled = jnp.isinf(time) | (abs(distance) < _SETTLED)
    is_stopped = is_late & ~(has_settled & (process.desorption > 0))
    has_failed = jnp.sum(jnp.minimum(m, 0)) < -_NEGATIVE_SHARE * abs(jnp.sum(m) + number)
    has_failed |= jnp.isnan(number) & ~jnp.isnan(gas.number_density)
    faults = footprint_fault(footprint) | Fault.TOO_LATE.where(is_stopped)
    faults |= Fault.LONG_FOOTPRINT.where(footprint > past.end)
    faults |= Fault.UNRESOLVED.where(has_failed & ~jnp.isinf(time))

    def at_time(closed: Array, at_rest: Array) -> Array:
        # The empty line holds only the closure's seed.
        return jnp.where(is_late, at_rest, closed - jnp.where(time > 0, 0.0, frozen(closed)))

    return ClosureState(
        coverage=at_time(coverage, gas.coverage),
        number_density=at_time(jnp.sum(m) + number, gas.number_density),
        effective_size=gas.effective_size,
        defect=jnp.where(is_late, gas.defect, 0.0),  # each event conserves length and number
        faults=faults,
        is_gas=is_late,
        gas=gas,
        m=m,
        tail=closure.tail_of(number, excess, past.end, process.lattice),
        end=past.end,
        edges=past.edges,
    )


def density(
    process: Process,
    state: ClosureState | Gas,
    time: Array,
    x: Float[Array, " x"],
    cascade: bool = True,
) -> Array:
    if isinstance(state, Gas):
        return equilibrium.density(process, state, x)
    if state.edges is None:
        below = state.m[jnp.clip(x, 0, state.m.size - 1).astype(int)]
    else:
        below = jnp.where(x < state.edges[0], 0.0, on_panels.interpolated(state.edges, state.m, x))
    beyond = state.tail.level * jnp.exp(-state.tail.decay * jnp.maximum(x - state.end, 0))
    p = jnp.where(x < state.end, below, beyond)
    at_rest = equilibrium.density(process, state.gas, x)
    # Where x is not whole on a lattice, the gas's NaN spreads to every time.
    return jnp.where(
        state.is_gas | jnp.isnan(at_rest), at_rest, jnp.where((p < 0) | (time == 0), 0.0, p)
    )


def spacing_law(process: Process, state: ClosureState | Gas, time: Array) -> Law:
    if not isinstance(state, Gas):
        raise ValueError("time must be inf with desorption: spacings are fitted at equilibrium")
    return equilibrium.spacing_law(process, state)


def least_error(process: Process, resolution: float) -> float:
    return _LEAST_ERROR / resolution**4
