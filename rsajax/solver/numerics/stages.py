"""Time in stages, each of which is one rational step that starts from what the last one left."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from rsajax.solver.numerics import contour
from rsajax.solver.numerics.clock import EARLY_SCALE, Clock, TimeCounts, clock_for

# By this time a tail is gone in any unit of length, and its square is still a number.
_TAIL_GONE = 1e100


class Timing(NamedTuple):
    """The part of each stage that lies before the time t. Only the last duration can be `inf`."""

    start: Float[Array, "*stage"]
    duration: Float[Array, "*stage"]

    def of(self, stage: Array) -> "Timing":
        return Timing(self.start[stage], self.duration[stage])

    def for_tail(self, gone: float = _TAIL_GONE) -> "Timing":
        """Cut off where nothing is left of the tail, so that both stay finite."""
        return Timing(*(jnp.where(time < gone, time, gone) for time in self))


def timing(switches: Float[Array, " switch"], time: Array) -> Timing:
    """At a switch, derivatives are those of the stage that starts there."""
    start = jnp.append(0.0, switches)
    end = jnp.append(jnp.where(time < switches, time, switches), time)
    return Timing(start, jnp.where(time >= start, end - start, 0.0))


def stage_clock(stage: Timing, length: Array, lifetime: Array, counts: TimeCounts) -> Clock:
    """`clock` from the stage's start. A tail of the age s changes on the scale of s."""
    slower = 1 + length * stage.for_tail().start / EARLY_SCALE
    return clock_for(stage.duration, length / slower, lifetime, counts)


def with_inherited(
    source: Float[Array, "node residue"], intervals: Float[Array, " node"]
) -> Float[Array, "node residue"]:
    """`source`, and the `intervals` that are there when the stage starts."""
    return source + intervals[:, None] * contour.impulse(source.shape[1] // 2)
