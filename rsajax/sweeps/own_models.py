"""A stored sweep of a user's class must not be carried on by a class that has changed since.

Its source would not tell: `energy` may read a global, a closure or a helper, and an edit of a
comment changes nothing. Its revision holds for one version of JAX only. So the class is run, with
the sweep's own parameters, and its values are condensed to a fingerprint that holds anywhere. That
does not call the solver, so a change to the solver does not orphan a stored sweep.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models import Model
from rsajax.models.interface import is_product, marks_of, pair_weight, weight_in_piece
from rsajax.sweeps.points import Points

# A probe looks at one row's ω, in this many places between each two marks. Every row gets a
# probe, which costs under a hundredth of solving it.
_PLACES = 32
# The rows of a short sweep are probed repeatedly, each time in other places, so that a feature
# is noticed down to some 1e-5 of the range.
_FEWEST_PROBES = 4096
_PROBES_AT_ONCE = 512
# Multiples of this, modulo 1, fill the unit range evenly however many of them are taken.
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
# The probes are averaged in this many groups. A change to any of the above is a change of format.
_GROUPS = 16
# Machines round a fingerprint differently by some 1e-15, and the solver resolves some 1e-9.
_TOLERANCE = 1e-11
# These stand for what is not finite. They are arbitrary, and only need to differ.
_STAND_INS = {"nan": 7.0, "posinf": 11.0, "neginf": -13.0}

Builder = Callable[[Array], Model]
"""Makes the model of one row of a sweep."""


def fingerprint(build: Builder, points: Points, gradients: bool) -> Float[np.ndarray, " group"]:
    """Averages of the marks and of log ω over all the points, and of their slopes if wanted."""
    probe = _probe(build, gradients)
    count = max(points.count, _FEWEST_PROBES)
    sums = np.zeros(_GROUPS)
    for first in range(0, count, _PROBES_AT_ONCE):
        index = first + np.arange(_PROBES_AT_ONCE)
        offsets = (index + 1) * _GOLDEN_RATIO % 1
        values = np.asarray(probe(points.at(index % points.count), offsets))
        sums += values.reshape(-1, _GROUPS).sum(axis=0)
    return sums * _GROUPS / count


def is_same(one: Any, other: Any) -> bool:
    """Whether two fingerprints differ by rounding only. A damaged one matches nothing."""
    try:
        one, other = (np.asarray(each, float).reshape(_GROUPS) for each in (one, other))
    except (TypeError, ValueError):
        return False
    return bool(np.all(abs(one - other) <= _TOLERANCE))


def _probe(build: Builder, gradients: bool) -> Any:
    """A function from rows and offsets to a number for each. It is new, so JAX traces it anew."""

    def value(row: Array, offset: Array) -> Array:
        model = build(row)
        marks = marks_of(model)
        along = (jnp.arange(_PLACES) + offset) / _PLACES
        x = marks[:-1, None] + jnp.diff(marks)[:, None] * along
        exponent, factor = weight_in_piece(model, x, jnp.arange(marks.size - 1)[:, None])
        # The logarithm makes lengths count alike in any unit. A core of 0 has none.
        lengths = jnp.log(jnp.where(marks > 0, marks, 1.0))
        total = _summary(exponent + jnp.log(factor) + jnp.zeros_like(x)) + _summary(lengths)
        if not is_product(model):  # a kernel can change between its neighbours, and keep its ω
            total += _summary(pair_weight(model, x.reshape(-1, 1), x.ravel()).exponent)
        return total

    def value_and_slopes(row: Array, offset: Array) -> Array:
        found, slopes = jax.value_and_grad(value)(row, offset)
        return found + _summary(row * slopes)

    return jax.jit(jax.vmap(value_and_slopes if gradients else value))


def _summary(values: Array) -> Array:
    """A mean in which no huge value drowns the others, and in which their order matters."""
    tamed = jnp.nan_to_num(jnp.arcsinh(values), **_STAND_INS).ravel()  # type: ignore[arg-type]
    return jnp.mean(tamed * jnp.linspace(1, 2, tamed.size))
