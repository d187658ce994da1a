"""The default optimiser: optax's L-BFGS direction, with one evaluation an update.

`optax.lbfgs` searches its line inside `update`. That compiles the solver twice, and under
`vmap` makes every start wait for the slowest search. Here each trial point is an ordinary
update, and the weak Wolfe search (Lewis and Overton, 2013) lives in the state.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jaxtyping import Array

_MEMORY = 30  # above the parameter count of a typical staircase, so close to full BFGS
_DECREASE, _FLATTENING = 1e-4, 0.9  # the usual Wolfe constants
_GROWTH = 4.0  # of a trial step that is too short; one that is too long shrinks by as much
# No parameter moves further in one trial. All are roots or logarithms of order 1.
_LONGEST_MOVE = 1.0
# A line that yields nothing after this many trials is at the solver's noise.
_MOST_TRIALS = 10


class LineSearch(NamedTuple):
    memory: Any
    base: Array  # the last accepted point, its loss, and the slope along `direction`
    loss: Array
    slope: Array
    direction: Array
    step: Array  # of the trial under way, and the bracket around it
    short: Array
    long: Array
    trials: Array
    settled: Array


def _new_line(memory: Any, **line: Array) -> LineSearch:
    """The state before a line's first trial, when no step is known to be too short or too long."""
    zero = jnp.zeros(())
    return LineSearch(memory=memory, short=zero, long=jnp.full((), jnp.inf), trials=zero, **line)


def quasi_newton(tolerance: float) -> optax.GradientTransformationExtraArgs:
    """A minimiser of a flat vector. It settles when it expects to gain under `tolerance`."""
    lbfgs = optax.scale_by_lbfgs(_MEMORY)

    def init(point: Array) -> LineSearch:
        infinite, zero = jnp.full((), jnp.inf), jnp.zeros(())
        # An infinite loss and no direction make the first update accept the start itself.
        return _new_line(
            lbfgs.init(point),
            base=point,
            loss=infinite,
            slope=zero,
            direction=jnp.zeros_like(point),
            step=zero,
            settled=jnp.array(False),
        )

    def update(gradient: Array, state: LineSearch, point: Array, *, value: Array, **_: Any) -> Any:
        lower = value <= state.loss + _DECREASE * state.step * state.slope
        lower &= jnp.all(jnp.isfinite(gradient))
        flatter = gradient @ state.direction >= _FLATTENING * state.slope
        longest = _LONGEST_MOVE / jnp.max(abs(state.direction))
        tired = state.trials >= _MOST_TRIALS
        accept = lower & (flatter | tired | (state.step >= longest))

        scaled, memory = lbfgs.update(gradient, state.memory, point)
        # A step that was cut short can spoil the curvature; then start the memory afresh.
        descends = scaled @ gradient > 0
        fresh = lbfgs.update(gradient, lbfgs.init(point), point)
        scaled, memory = optax.tree.where(descends & flatter, (scaled, memory), fresh)
        slope = -scaled @ gradient
        # Until the memory holds some curvature, the slope says nothing of the gain.
        small = (-slope < tolerance) & (state.loss - value < tolerance)
        first_step = jnp.minimum(1.0, _LONGEST_MOVE / jnp.max(abs(scaled)))
        accepted = _new_line(
            memory,
            base=point,
            loss=value,
            slope=slope,
            direction=-scaled,
            step=first_step,
            settled=small,
        )

        short = jnp.where(lower, state.step, state.short)
        long = jnp.where(lower, state.long, state.step)
        inside = jnp.where(short > 0, (short + long) / 2, long / _GROWTH)
        step = jnp.where(long < jnp.inf, inside, jnp.minimum(_GROWTH * state.step, longest))
        retried = state._replace(
            step=step, short=short, long=long, trials=state.trials + 1, settled=tired
        )

        new = optax.tree.where(state.settled, state, optax.tree.where(accept, accepted, retried))
        trial = new.base + jnp.where(new.settled, 0.0, new.step * new.direction)
        return trial - point, new

    return optax.GradientTransformationExtraArgs(init, update)


def is_settled(state: Any) -> Array:
    """Whether an optimiser has nothing left to gain. Only ours can say."""
    return state.settled if isinstance(state, LineSearch) else jnp.array(False)
