"""Gradient ascent from several starts at once: optax in a compiled scan, under `vmap`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from rsajax import _devices
from rsajax._compiling.programs import search_program
from rsajax.design import optimizers
from rsajax.design.families import Family
from rsajax.design.problem import Problem
from rsajax.design.quasi_newton import is_settled, quasi_newton
from rsajax.models.interface import is_staged

# Updates between two returns to Python, where progress is shown and Ctrl-C is heard.
_CHUNK = 10
# The default optimiser stops on gains below this, ten times the noise of the solver.
_LEAST_GAIN = 1e-10
DEFAULT_OPTIMIZER = quasi_newton(_LEAST_GAIN)


class Best(NamedTuple):
    """The highest score that each start has met, where that was, and the score's gradient there."""

    point: Float[Array, "start parameter"]
    score: Float[Array, " start"]
    gradient: Float[Array, "start parameter"]


class Climbers(NamedTuple):
    """One row for each start."""

    point: Float[Array, "start parameter"]
    state: Any  # the optimiser's
    best: Best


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
    problem = problem.revised(type(family).build, family, starts[0])
    unscored = np.full(len(starts), -np.inf)
    best = Best(point=starts, score=unscored, gradient=np.zeros_like(starts))  # type: ignore[arg-type]
    climbers = Climbers(starts, _on_host(_initial_state(optimizer, starts)), best)  # type: ignore[arg-type]
    for done in range(0, iterations, _CHUNK):
        count = min(_CHUNK, iterations - done)
        climbers, scores = _on_host(
            advance(problem, family, optimizer, climbers, np.asarray(count))
        )
        stop = watch is not None and watch(climbers, scores[:count])
        if stop or np.all(is_settled(climbers.state)):
            break
    return climbers


def _on_host(tree: Any) -> Any:
    """As NumPy's arrays, whose operations compile nothing. A random key has no such form."""

    def convert(leaf: Array) -> Any:
        return leaf if jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key) else np.asarray(leaf)

    return jax.tree.map(convert, tree)


@search_program
def _initial_state(optimizer: Any, starts: Any) -> Any:
    return jax.vmap(optimizer.init)(starts)


@search_program
def advance(
    problem: Problem, family: Family, optimizer: Any, climbers: Climbers, count: Any
) -> tuple[Climbers, Float[Array, "update start"]]:
    """The first `count` updates of a chunk, and the best scores after each."""
    # Polyak's step and its kin take 0 for the least possible loss, and go backwards below it.
    # So a user's optimiser gets the uncovered share as its loss. Ours needs no such offset.
    is_offset = problem.objective is None and optimizer != DEFAULT_OPTIMIZER
    ceiling = 1.0 if is_offset else 0.0

    def loss(point: Array) -> Array:
        score = problem.score(family.build(point))
        return ceiling - score * jnp.where(family.admits(point), 1, jnp.nan)

    def update(climber: Climbers) -> Climbers:
        made = optimizers.update(optimizer, loss, climber.point, climber.state)
        here = Best(point=climber.point, score=ceiling - made.loss, gradient=-made.gradient)
        best = optax.tree.where(here.score > climber.best.score, here, climber.best)
        moved = climber.point + made.move
        # An optimiser that has stepped out of the admissible set goes back to the best point.
        is_lost = ~jnp.all(jnp.isfinite(moved))
        point, state = optax.tree.where(is_lost, (best.point, climber.state), (moved, made.state))
        return Climbers(point, state, best)

    def update_all(climbers: Climbers) -> Climbers:
        # Under vmap, the closure and stages do for every start what any one of them needs. A CPU
        # gains more by skipping that work than by batching.
        if _devices.is_cpu() and (
            problem.is_on_closure or is_staged(family.build(climbers.point[0]))
        ):
            return jax.lax.map(update, climbers)
        return jax.vmap(update)(climbers)

    def step(climbers: Climbers, index: Array) -> tuple[Climbers, Array]:
        wanted = (index < count) & ~jnp.all(is_settled(climbers.state))
        climbers = jax.lax.cond(wanted, update_all, lambda same: same, climbers)
        return climbers, climbers.best.score

    return jax.lax.scan(step, climbers, jnp.arange(_CHUNK))
