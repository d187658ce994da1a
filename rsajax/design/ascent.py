"""Gradient ascent from several starts at once: optax in a compiled scan, under `vmap`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from rsajax.design.families import Family
from rsajax.design.problem import Problem
from rsajax.design.quasi_newton import is_settled, quasi_newton

# Updates between two returns to Python, where progress is shown and Ctrl-C is heard.
_CHUNK = 10
# The default optimiser stops on gains below this, ten times the noise of the solver.
_LEAST_GAIN = 1e-10
DEFAULT_OPTIMIZER = quasi_newton(_LEAST_GAIN)


class Climbers(NamedTuple):
    """One row for each start."""

    point: Float[Array, "start parameter"]
    state: Any
    best_point: Float[Array, "start parameter"]
    best_score: Float[Array, " start"]
    best_gradient: Float[Array, "start parameter"]


Watcher = Callable[[Climbers, np.ndarray], bool | None]
"""Sees the climbers and their scores, shaped (update, start); returns True to stop them."""


def ascend(
    problem: Problem,
    family: Family,
    starts: np.ndarray,
    iterations: int,
    optimizer: Any = DEFAULT_OPTIMIZER,
    watch: Watcher | None = None,
) -> Climbers:
    """Make up to `iterations` evaluations from each of `starts`, and keep the best of each."""
    state = jax.tree.map(np.asarray, _initial_state(optimizer, starts))
    worst = np.full(len(starts), -np.inf)
    climbers = Climbers(starts, state, starts, worst, np.zeros_like(starts))  # type: ignore[arg-type]
    for done in range(0, iterations, _CHUNK):
        count = min(_CHUNK, iterations - done)
        climbers, scores = jax.tree.map(
            np.asarray, advance(problem, family, optimizer, climbers, np.asarray(count))
        )
        stop = watch is not None and watch(climbers, scores[:count])
        if stop or np.all(is_settled(climbers.state)):
            break
    return climbers


@eqx.filter_jit
def _initial_state(optimizer: Any, starts: Any) -> Any:
    return jax.vmap(optimizer.init)(starts)


@eqx.filter_jit
def advance(
    problem: Problem, family: Family, optimizer: Any, climbers: Climbers, count: Any
) -> tuple[Climbers, Float[Array, "update start"]]:
    """The first `count` updates of a chunk, and the best scores after each."""
    optimizer = optax.with_extra_args_support(optimizer)

    def loss(point: Array) -> Array:
        return -problem.score(family.build(point)) * jnp.where(family.admits(point), 1, jnp.nan)

    def update(climber: Climbers) -> Climbers:
        value, gradient = jax.value_and_grad(loss)(climber.point)
        move, state = optimizer.update(
            gradient, climber.state, climber.point, value=value, grad=gradient, value_fn=loss
        )
        best = optax.tree.where(
            -value > climber.best_score, (climber.point, -value, -gradient), tuple(climber[2:])
        )
        moved = climber.point + move, state
        # An optimiser that has stepped out of the admissible set goes back to the best point.
        lost = ~jnp.all(jnp.isfinite(moved[0]))
        return Climbers(*optax.tree.where(lost, (best[0], climber.state), moved), *best)

    def step(climbers: Climbers, index: Array) -> tuple[Climbers, Array]:
        wanted = (index < count) & ~jnp.all(is_settled(climbers.state))
        climbers = jax.lax.cond(wanted, jax.vmap(update), lambda same: same, climbers)
        return climbers, climbers.best_score

    return jax.lax.scan(step, climbers, jnp.arange(_CHUNK))
