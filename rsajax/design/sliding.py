"""Along the bounds of a family that does not obey them of itself, such as a user's class.

An ascent takes a model outside its class for a NaN, and so stops where it first meets a bound.
SLSQP goes on from there, with the bounds as constraints.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array

from rsajax._compiling.programs import search_program
from rsajax.design.families import Family
from rsajax.design.problem import Problem
from rsajax.design.search import Found

# An ascent has met a bound if a step up the gradient, of a length between these, leaves the family.
_NEAR = 1e-3, 1.0
# A gradient under this is an optimum's.
_FLAT = 1e-7
# SLSQP's first step assumes a curvature of 1, and a coverage curves about this much less.
_FLATNESS = 100.0
_LEAST_GAIN = 1e-10
# SLSQP nears a curved bound from outside. At most this many of Newton's steps lead back, and aim
# this many kT inside.
_RETURNS, _INSET = 8, 1e-10
# SLSQP's work grows with the cube of the parameters. With more, the ascent stops at the bound.
_MOST_PARAMETERS = 600


@search_program
def _admits(family: Family, point: Array) -> Array:
    return jnp.asarray(family.admits(point))


@search_program
def _score_and_slopes(problem: Problem, family: Family, point: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(lambda point: problem.score(family.build(point)))(point)


@search_program
def _slack_and_slopes(family: Family, point: Array) -> tuple[Array, Array]:
    return family.slack(point), jax.jacfwd(family.slack)(point)


def is_blocked(family: Family, found: Found[np.ndarray]) -> bool:
    size = float(np.linalg.norm(found.slopes))
    if not size > _FLAT or found.shape.size > _MOST_PARAMETERS:
        return False
    distance = np.clip(_FLATNESS * size, *_NEAR)
    return not _admits(family, found.shape + distance * found.slopes / size)


def slide(
    problem: Problem, family: Family, start: np.ndarray, iterations: int, seen: Callable[..., None]
) -> None:
    """Ascend from `start`, and pass each admissible point to `seen`, as a `Found`."""
    problem = problem.revised(type(family).build, family, start)
    slack, slopes = map(np.asarray, _slack_and_slopes(family, start))
    # Where V is infinite it has no slope, and where it is flat no parameter can make room.
    counts = np.isfinite(slack) & np.isfinite(slopes).all(axis=1) & np.any(slopes != 0, axis=1)

    def bounds(point: np.ndarray) -> list[np.ndarray]:
        return [np.asarray(part)[counts] for part in _slack_and_slopes(family, point)]

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        score, gradient = map(np.asarray, _score_and_slopes(problem, family, point))
        if not np.isfinite(np.append(gradient, score)).all():
            return math.inf, np.zeros(point.size)
        if _admits(family, point):
            seen(Found(float(score), point.copy()))
        return -_FLATNESS * float(score), -_FLATNESS * gradient

    inside = {"type": "ineq", "fun": lambda p: bounds(p)[0], "jac": lambda p: bounds(p)[1]}
    options = {"maxiter": iterations, "ftol": _FLATNESS * _LEAST_GAIN}
    point = scipy.optimize.minimize(
        loss, start, jac=True, method="SLSQP", constraints=[inside], options=options
    ).x
    for _ in range(_RETURNS):
        slack, slopes = bounds(point)
        is_broken = slack < 0
        if not (is_broken.any() and np.isfinite(slopes).all()):
            break
        point = point + np.linalg.lstsq(slopes[is_broken], _INSET - slack[is_broken])[0]
    loss(point)
