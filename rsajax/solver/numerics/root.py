"""A bracketed root with implicit derivatives, by the method of Chandrupatla (1997)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

_TOLERANCE = 1e-14
# Bisection alone would need 50; interpolation usually ends the search in 15.
_MOST_STEPS = 100
# A function that is still this far from 0 in the last bracket has a jump there, and no root.
_LARGEST_RESIDUAL = 1e-6


class _State(NamedTuple):
    step: Any
    x: Any  # the newest point, the other end of the bracket, and the point last dropped
    f: Any


def bracketed_root(function: Callable[[Array], Array], low: float, high: float) -> Array:
    """Where `function` changes sign between `low` and `high`; NaN if it has no root there."""

    def search(function: Callable[[Array], Array], _: Array) -> Array:
        return _search(jnp, jax.lax.while_loop, function, low, high)

    return jax.lax.custom_root(
        function, jnp.zeros(()), search, lambda linear, b: b / linear(jnp.ones(()))
    )


def eager_root(function: Callable[[Any], Any], low: float, high: float) -> np.ndarray:
    """The same search in NumPy, which compiles nothing and has no derivative."""

    def while_loop(unfinished: Any, advance: Any, state: _State) -> _State:
        while unfinished(state):
            state = advance(state)
        return state

    return _search(np, while_loop, function, low, high)


def _search(xp: Any, while_loop: Any, function: Any, low: float, high: float) -> Any:
    def unfinished(state: _State) -> Any:
        step, x, f = state
        is_open = (abs(x[0] - x[1]) > _TOLERANCE) & (abs(f[0]) > _TOLERANCE) & (f[0] * f[1] < 0)
        return (step < 2) | (is_open & (step < _MOST_STEPS))

    def advance(state: _State) -> _State:
        step, x, f = state
        # The ends are evaluated in the loop too, so that `function` is compiled once.
        new = xp.where(step == 0, low, xp.where(step == 1, high, _next_point(xp, x, f)))
        value = function(new)
        same_side = (step >= 2) & (xp.sign(value) == xp.sign(f[0]))
        kept = xp.where(same_side, xp.array([1, 0]), xp.array([0, 1]))
        return _State(step + 1, xp.hstack([new, x[kept]]), xp.hstack([value, f[kept]]))

    start = _State(xp.array(0), xp.full(3, np.nan), xp.full(3, np.nan))
    _, x, f = while_loop(unfinished, advance, start)
    return xp.where((f[0] * f[1] <= 0) & (abs(f[0]) < _LARGEST_RESIDUAL), x[0], np.nan)


def _next_point(xp: Any, x: Any, f: Any) -> Any:
    """Inverse quadratic interpolation where the three points allow it, else bisection."""
    along, rise = (x[0] - x[1]) / (x[2] - x[1]), (f[0] - f[1]) / (f[2] - f[1])
    trusted = (rise**2 < along) & ((1 - rise) ** 2 < 1 - along)
    second = f[0] / (f[1] - f[0]) * f[2] / (f[1] - f[2])
    third = f[0] / (f[2] - f[0]) * f[1] / (f[2] - f[1])
    step = xp.where(trusted, second + third * (x[2] - x[0]) / (x[1] - x[0]), 0.5)
    least = xp.minimum(_TOLERANCE / 2 / abs(x[1] - x[0]), 0.5)
    return x[0] + xp.clip(step, least, 1 - least) * (x[1] - x[0])
