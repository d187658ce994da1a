"""Where the solution may have a kink, so that the grid can put an edge there.

ψ(y) = ∫ A(x) B(y − x) dx is a convolution, so it has a kink wherever y is a mark of A plus a mark
of B. A parent inherits each kink of its children, moved up by another mark and one derivative
smoother. So the candidates are sums of marks, in *generations* of falling harm. For steps at
1, 1.2 and 1.4, the first generation is 2, 2.2, 2.4, 2.6 and 2.8, and the second starts at 3.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models.interface import marks_of, sharpness_of
from rsajax.solver.continuum.mesh import weight
from rsajax.solver.continuum.system import System
from rsajax.solver.numerics.compiler import frozen

# Sums of two marks are drawn from this many of the strongest marks, and sums of three from
# fewer still. The kinks of the rest are left to the measured error.
_PAIRED, _TRIPLED = 24, 8
# The error that a kink of full strength causes in the middle of a panel, over the panel's
# relative width squared, for each generation.
_GENERATION_ERRORS = (1e-2, 1e-2, 1e-4)
# The same for one that passes from one stage of a schedule to another, which few intervals do.
INHERITED_ERROR = 1e-3
# log ω is sampled at these shares of each piece: two points at either end give its slopes there.
_NEAR, _FAR = 1e-6, 1e-3
# A change of slope is judged by what it adds up to over this share of the reach, which is a
# typical distance between nodes.
_NODE_DISTANCE = 0.01


class Kinks(NamedTuple):
    places: Float[Array, " kink"]
    strengths: Float[Array, " kink"]

    def plus(self, other: "Kinks") -> "Kinks":
        """Every sum of one of these and one of the `other`."""
        places = self.places[:, None] + other.places
        return Kinks(places.ravel(), (self.strengths[:, None] * other.strengths).ravel())

    def sums_of(self, count: int) -> "Kinks":
        """Every sum of `count` of these, each once."""
        chosen = itertools.combinations_with_replacement(range(self.places.size), count)
        terms = np.array(list(chosen)).T
        return Kinks(jnp.sum(self.places[terms], axis=0), jnp.prod(self.strengths[terms], axis=0))

    def mirrored(self, about: Array | float = 0.0) -> "Kinks":
        return Kinks(about - self.places, self.strengths)


def find_kinks(system: System, start: Array, every_scale: bool) -> Kinks:
    """The candidates for a grid from `start`; a strength is the error that the kink would cause."""
    marks = strongest_marks(system)
    few = Kinks(marks.places[:_TRIPLED], marks.strengths[:_TRIPLED])
    corner, bottom = (Kinks(place[None], jnp.ones(1)) for place in (system.corner, start))
    if system.is_symmetric:
        # The gain has a corner where a child is as long as the footprint, and children that fall
        # below the grid's start are dropped. Both act like one more mark.
        first = [marks.sums_of(2), corner.plus(marks)]
        second = [few.sums_of(3)]
        third = [bottom.plus(few.sums_of(2))]
    else:  # A's one mark is 0, so each sum has a term fewer
        first, second, third = [marks], [marks.sums_of(2)], [few.sums_of(3)]
    if every_scale:
        # The density has kinks that run down from the parents too: those of the tail's source,
        # A(x) B(X − x), and then their children's, each a mark shorter.
        end = system.tail_start
        first += [marks, corner, marks.mirrored(end)]
        second += [few.mirrored(end).plus(few.mirrored()), few.plus(few.mirrored())]
    groups = [
        Kinks(group.places, error * group.strengths)
        for generation, error in zip((first, second, third), _GENERATION_ERRORS, strict=True)
        for group in generation
    ]
    return Kinks(*map(jnp.hstack, zip(*groups, strict=True)))


def strongest_marks(system: System) -> Kinks:
    """The marks, and if there are many then the strongest, led by the core."""
    places, strengths = marks_of(system.model), _strengths(system)
    if places.size <= _TRIPLED:
        return Kinks(places, strengths)
    strengths, chosen = jax.lax.top_k(strengths.at[0].set(2.0), min(places.size, _PAIRED))
    return Kinks(places[chosen], jnp.minimum(strengths, 1.0))


def _strengths(system: System) -> Array:
    """How sharp each mark is, from 0 to 1: ω's relative jump, or its change of slope."""
    model, marks = frozen((system.model, marks_of(system.model)))
    if marks.size == 2:
        return jnp.ones(2)
    piece, length = jnp.arange(marks.size - 1), jnp.diff(marks)
    x = marks[:-1] + np.array([_NEAR, _FAR, 1 - _FAR, 1 - _NEAR])[:, None] * length
    exponent, factor = weight(model, x, piece)
    logs = jnp.broadcast_to(exponent + jnp.log(factor + 1e-300), x.shape)
    at_start, after_start, before_end, at_end = logs
    to_nodes = _NODE_DISTANCE * marks[-1] / (_FAR * jnp.where(length > 0, length, 1.0))
    leaving, arriving = (after_start - at_start) * to_nodes, (at_end - before_end) * to_nodes
    change = abs(at_start[1:] - at_end[:-1]) + abs(leaving[1:] - arriving[:-1])
    # A mark that is smooth now is still a kink of the derivatives.
    least = sharpness_of(model)
    return least + (1 - least) * jnp.hstack([1.0, -jnp.expm1(-change), 1.0])
