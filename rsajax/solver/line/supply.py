"""What a model gives the grid over a stretch of time: its rates, and the children of the tail."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from rsajax.solver.continuum.splitting import Grid, Rates, rate_overlay, rates
from rsajax.solver.continuum.system import System
from rsajax.solver.line.source import Dropped, Siblings, dropped, siblings_at
from rsajax.solver.numerics.clock import Clock
from rsajax.solver.numerics.compiler import frozen, unfused
from rsajax.solver.numerics.contour import total
from rsajax.solver.numerics.polynomials import panel_nodes


class Landed(NamedTuple):
    coverage: Array
    number_density: Array

    def plus(self, other: "Landed") -> "Landed":
        return Landed(self.coverage + other.coverage, self.number_density + other.number_density)


class Excess(NamedTuple):
    """What the tail has dropped, beyond what it has lost. Both are 0 in truth."""

    length: Array
    number: Array

    def defect(self, landed: Landed) -> Array:
        share = abs(self.number) / jnp.where(landed.number_density > 0, landed.number_density, 1.0)
        return frozen(jnp.maximum(abs(self.length), share))


class TailRates(NamedTuple):
    split: Array  # ψ(X)
    gain: Array  # Λ(X)


class Supply(NamedTuple):
    landed: Landed  # in the tail
    source: Float[Array, "node residue"]  # the children of those landings
    excess: Excess
    times: Float[Array, " time"]
    strength: Float[Array, "time residue"]  # of S(x, s)/(A H), by pole
    siblings: Siblings


def grid_rates(system: System, edges: Array) -> tuple[Rates, TailRates]:
    """At the nodes, and at X."""
    y = jnp.append(panel_nodes(edges).ravel(), system.tail_start)
    shift, split, gain = rates(system, rate_overlay(system), unfused(y))
    at_end = TailRates(system.tail_rate, jnp.exp(shift[-1]) * gain[-1])
    return Rates(shift[:-1], split[:-1], gain[:-1]), at_end


def supply(
    system: System,
    grid: Grid,
    at_end: TailRates,
    clock: Clock,
    s: Float[Array, " 2+time"],
    level: Float[Array, " 2+time"],
) -> Supply:
    """For a tail that has this `level` at the times `s`: start, end, and those of the `clock`."""
    landed = landed_in_tail(system, at_end, s[2:], clock.weights * level[2:])
    strength = (2 * s * level)[2:, None] * clock.residues
    children, siblings = dropped(system, grid, s[2:], strength, strength.shape[1] // 2)
    excess = excess_of(system, children, landed, s[:2], level[:2])
    return Supply(landed, children.on_grid, excess, s[2:], strength, siblings)


def excess_of(
    system: System,
    children: Dropped,
    landed: Landed,
    ends: Float[Array, " 2"],
    level: Float[Array, " 2"],
) -> Excess:
    """Between the two `ends` in time. The tail holds s · level intervals, 1/s longer than X."""
    number, length = total(children.totals)
    (gained,) = jnp.diff(ends * level)
    length += level[1] - level[0] + system.tail_start * gained
    if not system.is_symmetric:  # the particles take their own length out of the gaps
        length += landed.coverage
    return frozen(Excess(length, number + gained - landed.number_density))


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
    in_all = total(exposure)
    return Landed(in_all @ rate.gain, in_all @ rate.split)
