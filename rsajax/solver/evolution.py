"""The master equation, solved from the empty line to one time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rsajax._checks import is_traced
from rsajax.models import Model, Sizes
from rsajax.solver import contour, tail
from rsajax.solver.fusion import stored
from rsajax.solver.grid import build_grid
from rsajax.solver.polynomials import ORDER, gauss
from rsajax.solver.resolution import Counts
from rsajax.solver.resolvent import resolve
from rsajax.solver.splitting import Rates, children, rate_overlay, rates
from rsajax.solver.system import System, build_system

# A coverage above 1 by less than this is the solver's error, and by more it is a failure.
_OVERSHOOT = 1e-3


class State(NamedTuple):
    """The line at one time."""

    coverage: Array
    number_density: Array  # right only if the state was evolved with `every_scale`
    system: System
    edges: Float[Array, " panels+1"]
    rates: Rates  # at the nodes
    depositions: Float[Array, "node residue"]  # into each node, by pole; Re Σ is their number
    clock: contour.Clock
    tail_rate: Array  # ψ(X)


def cascades(model: Model, size: Any) -> Any:
    """False if no child of an interval on the grid can split: the paper's n = 1."""
    core, reach = model._ends()
    if isinstance(model, Sizes):
        return reach > 2 * core
    return (2 * reach > 3 * core) | (size is not None and 2 * size > 3 * core)


def can_cascade(model: Model, size: Any) -> bool:
    """`cascades` where the geometry is concrete, and True where it is traced."""
    return is_traced(model._ends(), size) or bool(cascades(model, size))


def weigh(time: Array, rate: Rates) -> tuple[Array, Array]:
    """1/t and exp(shift), scaled alike to sum to 1: finite from t = 0 to t = ∞."""
    jammed = jnp.isinf(time)
    time = jnp.where(jammed, 1.0, time)
    log_time = jnp.log(jax.lax.stop_gradient(time))
    log_scale = jax.nn.softplus(rate.shift + log_time)
    # Half of a huge t goes to each factor, so that neither underflows.
    half = jnp.maximum(log_time, 0) / 2
    acting = time * jnp.exp(-half) * jnp.exp(rate.shift - log_scale + half)
    stuck = jnp.where(rate.split > 0, 0.0, 1.0)
    return jnp.where(jammed, stuck, jnp.exp(-log_scale)), jnp.where(jammed, 1 - stuck, acting)


def evolve(
    model: Model,
    time: Array,
    size: Array | None,
    counts: Counts,
    *,
    cascade: bool | Array = True,
    every_scale: bool = False,
) -> State:
    """φ grows at the rate ∫ Λ p and n at the rate ∫ ψ p, so only intervals that split count.

    `cascade` changes no result. False promises that `cascades` is, and compiles less. An array
    stands for that test over a whole batch, where a row's own test would run both branches.
    """
    system = build_system(model, time, size, counts.mesh_splits, every_scale=every_scale)
    edges = build_grid(system, time, counts.panels, every_scale=every_scale)
    end = system.tail_start
    y = (edges[:-1, None] + jnp.diff(edges)[:, None] * gauss(ORDER)[0]).ravel()
    # The last row is the tail's start. Its ψ is 2a − 2σ, here without the cancellation.
    all_rates = rates(system, rate_overlay(system), stored(jnp.append(y, end)))
    rate = Rates(*(part[:-1] for part in all_rates))
    tail_rate, tail_gain = (jnp.exp(all_rates.shift[-1]) * part[-1] for part in all_rates[1:])

    clock = contour.clock(time, end, tail_rate, *counts[2:])
    s = clock.times
    level = jnp.exp(tail.log_f(system, s) - tail_rate * s)
    # In the tail, ψ and Λ are linear in y.
    in_tail = (clock.weights * level) @ jnp.stack([jnp.ones_like(s), s], axis=1)
    coverage = system.gain_slope * in_tail[0] + tail_gain * in_tail[1]
    number_density = in_tail[0] + tail_rate * in_tail[1]

    path = tail.sweep(system, edges, s, counts.poles)
    source = tail.dropped(system, edges, path, (2 * s * level)[:, None] * clock.residues)

    waiting, acting = weigh(time, rate)

    def direct() -> Array:
        return resolve(waiting, acting * rate.split, None, source)

    def cascading() -> Array:
        matrix = acting[:, None] * children(system, edges, y, rate)
        return resolve(waiting, acting * rate.split, matrix, source)

    cascade = cascades(model, size) if cascade is True else cascade
    solved = direct() if cascade is False else jax.lax.cond(cascade, cascading, direct)
    exposure = acting[:, None] * solved
    total = jnp.sum(exposure[:, : counts.poles], axis=1)
    coverage, number_density = coverage + total @ rate.gain, number_density + total @ rate.split

    # Where every interval longer than the footprint can split, all of them do in the end.
    exhausted = jnp.isinf(time) & jnp.all(rate.split > 0)
    full = exhausted & (system.footprint >= system.least_splittable)
    # Attraction can make σ negative, and then there is no such thing as coverage.
    sound = (system.gain_slope > 0) & (full | (coverage < 1 + _OVERSHOOT))
    coverage = jnp.where(full | (coverage > 1), 1.0, coverage) * jnp.where(sound, 1.0, jnp.nan)
    number_density = jnp.where(exhausted & (system.least_splittable == 0), jnp.inf, number_density)
    depositions = exposure * rate.split[:, None]
    return State(coverage, number_density, system, edges, rate, depositions, clock, tail_rate)
