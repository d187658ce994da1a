"""Where the solution may have a kink, so that the grid can put an edge there.

ψ(y) = ∫ A(x) B(y − x) dx is a convolution, so it has a kink wherever y is a mark of A plus a mark
of B. A parent inherits each kink of its children, moved up by another mark and one derivative
smoother. So the candidates are sums of marks, in *generations* of falling harm. For steps at
1, 1.2 and 1.4, the first generation is 2, 2.2, 2.4, 2.6 and 2.8, and the second starts at 3.
"""

import jax.numpy as jnp
from jaxtyping import Array

from rsajax.solver.continuum.marks import FEW_MARKS, Kinks, joined
from rsajax.solver.continuum.system import System

# The error that a kink of full strength causes in the middle of a panel, over the panel's
# relative width squared, for each generation.
_GENERATION_ERRORS = (1e-2, 2e-3, 1e-4)
# The same for one that passes from one stage of a schedule to another, which few intervals do.
INHERITED_ERROR = 1e-3


def find_kinks(system: System, start: Array, every_scale: bool) -> Kinks:
    """The candidates for a grid from `start`; a strength is the error that the kink would cause."""
    marks = system.marks
    few = marks.first(FEW_MARKS)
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
    generations = zip((first, second, third), _GENERATION_ERRORS, strict=True)
    return joined(*(joined(*groups).scaled(error) for groups, error in generations))
