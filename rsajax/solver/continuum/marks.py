"""How sharp each of a model's marks is, and where a user's model has marks that it did not name."""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models import Model
from rsajax.models.base import piece_of
from rsajax.models.interface import marks_of, sharpness_of
from rsajax.solver.continuum.weights import log_weight
from rsajax.solver.numerics.compiler import at, frozen
from rsajax.solver.numerics.placement import change

# Sums of marks are drawn from this many of the strongest. Up to the second figure, all are kept.
_STRONGEST = 24
FEW_MARKS = 8
# log ω is sampled at these shares of each piece: two points at either end give its slopes there.
_NEAR = 1e-6
_FAR = 1e-3
# A change of slope is judged by what it adds up to over this share of the reach, which is a
# typical distance between nodes.
_NODE_DISTANCE = 0.01
# The search for unnamed marks starts on this many even steps. Each of its rounds has fewer, and
# narrows a mark down 13-fold, to 2e-10 of the range in the end.
_FIRST_STEPS = 1024
_LATER_STEPS = 64
_SEARCH_ROUNDS = 6
# So the true mark lies within this share of the range from the one that is found.
UNNAMED_ERROR = 5e-10
# In that search log ω is seen through ω to this power, so that a wall of any height is one jump.
_SEEN_POWER = 1 / 30


class Kinks(NamedTuple):
    """Places where a function is not smooth, and how much that matters."""

    places: Float[Array, " kink"]
    strengths: Float[Array, " kink"]

    def plus(self, other: "Kinks") -> "Kinks":
        """Every sum of one of these and one of the `other`."""
        places = self.places[:, None] + other.places
        return Kinks(places.ravel(), (self.strengths[:, None] * other.strengths).ravel())

    def along_with(self, other: "Kinks") -> "Kinks":
        """The sum of each of these and its counterpart among the `other`."""
        return Kinks(self.places + other.places, self.strengths * other.strengths)

    def at(self, index: Any) -> "Kinks":
        return Kinks(at(self.places, index), at(self.strengths, index))

    def sums_of(self, count: int) -> "Kinks":
        """Every sum of `count` of these, each once."""
        chosen = itertools.combinations_with_replacement(range(self.places.size), count)
        terms = self.at(np.array(list(chosen)).T)
        return Kinks(terms.places.sum(axis=0), terms.strengths.prod(axis=0))

    def mirrored(self, about: Array | float = 0.0) -> "Kinks":
        return Kinks(about - self.places, self.strengths)

    def scaled(self, factor: Array | float) -> "Kinks":
        return Kinks(self.places, factor * self.strengths)

    def first(self, count: int) -> "Kinks":
        return Kinks(self.places[:count], self.strengths[:count])


def joined(*groups: Kinks) -> Kinks:
    return Kinks(*(jnp.concatenate(parts, axis=None) for parts in zip(*groups, strict=True)))


def strongest_marks(model: Model, unnamed: Kinks | None) -> Kinks:
    """The marks, and if there are many then the strongest, led by the core."""
    marks = Kinks(marks_of(model), _strengths(frozen(model)))
    places, strengths = marks if unnamed is None else joined(marks, unnamed)
    if places.size <= FEW_MARKS:
        return Kinks(places, strengths)
    strengths, chosen = jax.lax.top_k(strengths.at[0].set(2.0), min(places.size, _STRONGEST))
    return Kinks(at(places, chosen), jnp.minimum(strengths, 1.0))


def _strengths(model: Model) -> Array:
    """How sharp each mark is, from 0 to 1: ω's relative jump, or its change of slope."""
    marks = marks_of(model)
    if marks.size == 2:
        return jnp.ones(2)
    length = jnp.diff(marks)
    x = marks[:-1] + np.array([_NEAR, _FAR, 1 - _FAR, 1 - _NEAR])[:, None] * length
    at_start, after_start, before_end, at_end = log_weight(model, x, jnp.arange(length.size))
    to_nodes = _NODE_DISTANCE * marks[-1] / (_FAR * jnp.where(length > 0, length, 1.0))
    leaving, arriving = (after_start - at_start) * to_nodes, (at_end - before_end) * to_nodes
    sharpness = abs(at_start[1:] - at_end[:-1]) + abs(leaving[1:] - arriving[:-1])
    # A mark that is smooth now is still a kink of the derivatives.
    least = sharpness_of(model)
    return least + (1 - least) * jnp.hstack([1.0, -jnp.expm1(-sharpness), 1.0])


def unnamed_marks(model: Model, count: int) -> Kinks:
    """The `count` roughest places of ω. A smooth one gets a strength of next to 0, and is harmless.

    They move in proportion with the model's ends, as nothing says what else moves them.
    """
    ends, (model, marks) = marks_of(model)[np.array([0, -1])], frozen((model, marks_of(model)))
    span = marks[-1] - marks[0]

    def roughness(shares: Float[Array, "... point"]) -> Array:
        """About each point but two at either end. That of a named mark is not counted."""
        x = marks[0] + shares * span
        piece = piece_of(marks, x)
        seen = jnp.exp(_SEEN_POWER * log_weight(model, x, piece)) / _SEEN_POWER
        difference = change(change(change(change(seen))))
        return jnp.where(piece[..., 4:] == piece[..., :-4], abs(difference), 0.0)

    def narrow(around: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        centres, step = around
        finer = 5 * step / _LATER_STEPS
        offsets = np.arange(-_LATER_STEPS // 2 - 2, _LATER_STEPS // 2 + 3)
        rough = roughness(jnp.clip(centres[:, None] + finer * offsets, 0, 1))
        return (centres + finer * (rough.argmax(axis=1) - _LATER_STEPS // 2), finer), rough.max(1)

    shares = np.linspace(0, 1, _FIRST_STEPS + 1)
    rough = roughness(jnp.asarray(shares))
    nearby = jax.lax.reduce_window(rough, -np.inf, jax.lax.max, (7,), (1,), "SAME")
    _, peaks = jax.lax.top_k(jnp.where(rough == nearby, rough, 0.0), count)
    start = at(shares[2:], peaks), jnp.asarray(1 / _FIRST_STEPS)
    (centres, _), by_round = jax.lax.scan(narrow, start, length=_SEARCH_ROUNDS)
    # On the first round's steps a smooth ω has all but vanished, and a corner shows its slope.
    to_nodes = _NODE_DISTANCE * _FIRST_STEPS * _LATER_STEPS / 5
    places = ends[0] + jnp.clip(centres, 0, 1) * (ends[1] - ends[0])
    return Kinks(places, -jnp.expm1(-to_nodes * by_round[0]))
