"""What a model gives the grid over a stretch of time: its rates, and the children of the tail."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from rsajax.solver.continuum.splitting import Rates, rate_overlay, rates
from rsajax.solver.continuum.system import System
from rsajax.solver.line import tail
from rsajax.solver.line.source import Siblings, follow_siblings, siblings_at, source_on_grid
from rsajax.solver.numerics import contour
from rsajax.solver.numerics.compiler import unfused
from rsajax.solver.numerics.polynomials import panel_nodes


class Landed(NamedTuple):
    coverage: Array
    number_density: Array

    def plus(self, other: "Landed") -> "Landed":
        return Landed(self.coverage + other.coverage, self.number_density + other.number_density)


class TailRates(NamedTuple):
    split: Array  # ψ(X)
    gain: Array  # Λ(X)


class Supply(NamedTuple):
    landed: Landed  # in the tail
    source: Float[Array, "node residue"]  # the children of those landings
    times: Float[Array, " time"]
    strength: Float[Array, "time residue"]  # of S(x, s)/(A H), by pole
    siblings: Siblings


def grid_rates(system: System, edges: Array) -> tuple[Rates, TailRates]:
    """At the nodes, and at X. ψ(X) is X − 2σ, or X − σ for sizes; here without the cancellation."""
    y = jnp.append(panel_nodes(edges).ravel(), system.tail_start)
    shift, split, gain = rates(system, rate_overlay(system), unfused(y))
    at_end = TailRates(jnp.exp(shift[-1]) * split[-1], jnp.exp(shift[-1]) * gain[-1])
    return Rates(shift[:-1], split[:-1], gain[:-1]), at_end


def log_level(system: System, at_end: TailRates, s: Float[Array, " time"]) -> Array:
    """log of F(s) exp(−ψ(X) s)."""
    return tail.log_f(system, s) - at_end.split * s


def supply(
    system: System, edges: Array, at_end: TailRates, clock: contour.Clock, level: Array
) -> Supply:
    """For a tail that has this `level` at the times of the `clock`."""
    s = clock.times
    landed = landed_in_tail(system, at_end, s, clock.weights * level)
    path = follow_siblings(system, edges, s, clock.residues.shape[1] // 2)
    strength = (2 * s * level)[:, None] * clock.residues
    return Supply(landed, source_on_grid(system, edges, path, strength), s, strength, path.siblings)


def source_at(system: System, given: Supply, x: Float[Array, " x"]) -> Float[Array, "x residue"]:
    """The density of the tail's children at x, by pole."""
    siblings = siblings_at(system, given.siblings, given.times, given.strength.shape[1] // 2, x)
    own_weight = system.left_weight(x, system.left.piece_at(x)).value
    return own_weight[:, None] * (siblings @ given.strength)


def landed_in_tail(system: System, at_end: TailRates, s: Array, weighted_level: Array) -> Landed:
    """There ψ and Λ are linear in y − X, whose mean is 1/s; and ∫ p dy = s · level."""
    length, number = weighted_level @ jnp.stack([jnp.ones_like(s), s], axis=1)
    return Landed(system.gain_slope * length + at_end.gain * number, length + at_end.split * number)


def landed_on_grid(rate: Rates, exposure: Float[Array, "node residue"]) -> Landed:
    total = jnp.sum(exposure[:, : exposure.shape[1] // 2], axis=1)  # the real parts
    return Landed(total @ rate.gain, total @ rate.split)
