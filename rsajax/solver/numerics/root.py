"""A bracketed root with implicit derivatives, by the method of Chandrupatla (1997)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

_TOLERANCE = 1e-14
# Bisection alone would need 50; interpolation usually ends the search in 15.
_MOST_STEPS = 100


def bracketed_root(function: Callable[[Array], Array], low: float, high: float) -> Array:
    """Where `function` changes sign between `low` and `high`; NaN if it does not."""

    def search(function: Callable[[Array], Array], _: Array) -> Array:
        # x holds the newest point, the other end of the bracket, and the point last dropped.
        def unfinished(state: tuple[Array, Array, Array]) -> Array:
            step, x, f = state
            open_ = (abs(x[0] - x[1]) > _TOLERANCE) & (abs(f[0]) > _TOLERANCE) & (f[0] * f[1] < 0)
            return (step < 2) | (open_ & (step < _MOST_STEPS))

        def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            step, x, f = state
            # The ends are evaluated in the loop too, so that `function` is compiled once.
            new = jnp.where(step == 0, low, jnp.where(step == 1, high, _next_point(x, f)))
            value = function(new)
            same_side = (step >= 2) & (jnp.sign(value) == jnp.sign(f[0]))
            kept = jnp.where(same_side, jnp.array([1, 0]), jnp.array([0, 1]))
            return step + 1, jnp.hstack([new, x[kept]]), jnp.hstack([value, f[kept]])

        start = jnp.array(0), jnp.full(3, jnp.nan), jnp.full(3, jnp.nan)
        _, x, f = jax.lax.while_loop(unfinished, advance, start)
        return jnp.where(f[0] * f[1] <= 0, x[0], jnp.nan)

    return jax.lax.custom_root(
        function, jnp.zeros(()), search, lambda linear, b: b / linear(jnp.ones(()))
    )


def _next_point(x: Array, f: Array) -> Array:
    """Inverse quadratic interpolation where the three points allow it, else bisection."""
    along, rise = (x[0] - x[1]) / (x[2] - x[1]), (f[0] - f[1]) / (f[2] - f[1])
    trusted = (rise**2 < along) & ((1 - rise) ** 2 < 1 - along)
    second = f[0] / (f[1] - f[0]) * f[2] / (f[1] - f[2])
    third = f[0] / (f[2] - f[0]) * f[1] / (f[2] - f[1])
    step = jnp.where(trusted, second + third * (x[2] - x[0]) / (x[1] - x[0]), 0.5)
    least = jnp.minimum(_TOLERANCE / 2 / abs(x[1] - x[0]), 0.5)
    return x[0] + jnp.clip(step, least, 1 - least) * (x[1] - x[0])
