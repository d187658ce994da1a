"""Where the solution may have a kink, so that the grid can put an edge there.

ψ(y) = ∫ A(x) B(y − x) dx is a convolution, so it has a kink wherever y is a mark of A plus a mark
of B. A parent inherits each kink of its children, moved up by another mark and one derivative
smoother. So the candidates are sums of marks, in *generations* of falling harm. For steps at
1, 1.2 and 1.4, the first generation is 2, 2.2, 2.4, 2.6 and 2.8, and the second starts at 3.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rsajax.solver.continuum.marks import FEW_MARKS, Kinks, joined
from rsajax.solver.continuum.splitting import first_landing, rate_overlay
from rsajax.solver.continuum.system import System
from rsajax.solver.numerics.compiler import at, frozen

# The error that a kink of full strength causes in the middle of a panel, over the panel's
# relative width squared, for each generation.
_GENERATION_ERRORS = (1e-2, 2e-3, 1e-4)
# The same for one that passes from one stage of a schedule to another, which few intervals do.
INHERITED_ERROR = 1e-3
# A landing is near a mark within this share of X, which is the width of a usual panel.
_NEARBY = 0.03
# ω at a mark is the larger of its values at these multiples of the mark.
_BOTH_SIDES = np.array([[1 - 1e-9], [1 + 1e-9]])


def find_kinks(system: System, start: Array, every_scale: bool, *, may_hide: bool = True) -> Kinks:
    """The candidates for a grid from `start`; a strength is the error that the kink would cause."""
    marks = system.marks
    few = marks.first(FEW_MARKS)
    corner, bottom = (Kinks(place[None], jnp.ones(1)) for place in (system.corner, start))
    if system.is_symmetric:
        # The gain has a corner where a child is as long as the footprint, and children that fall
        # below the grid's start are dropped. Both act like one more mark.
        pairs, triples = _pairs_and_triples(system, joined(marks, corner), may_hide)
        first, second, third = [pairs], [triples], [bottom.plus(few.sums_of(2))]
    else:  # A's one mark is 0, so each sum has a term fewer
        first, second, third = [marks], [marks.sums_of(2)], [few.sums_of(3)]
    if every_scale:
        # The density has kinks that run down from the parents too: those of the tail's source,
        # A(x) B(X − x), and then their children's, each a mark shorter.
        end = system.tail_start
        first += [marks, corner, marks.mirrored(end)]
        second += [few.mirrored(end).plus(few.mirrored()), few.plus(few.mirrored())]
    generations = zip((first, second, third), _GENERATION_ERRORS, strict=True)
    return joined(*(group.scaled(error) for groups, error in generations for group in groups))


def _pairs_and_triples(system: System, marks: Kinks, may_hide: bool) -> tuple[Kinks, Kinks]:
    """The first two generations of a potential. The last of the `marks` is the corner.

    Between two walls, a kink is hidden if the interval has easier places to land. So if it
    `may_hide`, each strength is multiplied by the share of ψ that lands near the kink's marks.
    """
    count = marks.places.size - 1
    one, other = (index[:-1] for index in np.triu_indices(count + 1))  # the corner only once
    few = min(count, FEW_MARKS)
    child, sibling = np.nonzero((other < few)[:, None] & np.ones(few, bool))
    pairs = marks.at(one).along_with(marks.at(other))
    triples = pairs.at(child).along_with(marks.at(sibling))
    if count == 2 or not may_hide:  # one piece hides nothing
        return pairs, triples

    system, places, y = frozen((system, marks.places, jnp.append(pairs.places, triples.places)))
    level = system.log_right_weight(places * _BOTH_SIDES).max(axis=0)
    log_kernel = jnp.append(at(level, one) + at(level, other), at(level, sibling))
    log_rate, _ = first_landing(system, rate_overlay(system), y, order=1)
    log_share = log_kernel + jnp.log(_NEARBY * system.tail_start) - log_rate
    of_pairs, of_triples = jnp.split(jnp.exp(jnp.minimum(log_share, 0)), [one.size])
    return pairs.scaled(of_pairs), triples.scaled(of_triples * at(of_pairs, child))
