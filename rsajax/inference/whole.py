"""The fields that a lattice sees only as whole numbers, and the search over them.

A jump of V changes nothing until it crosses a site, so its place has no gradient. A jump anywhere
in (n − 1, n] acts like one at n, and n stands for them all.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rsajax.inference.alternatives import Alternative, alternatives
from rsajax.inference.likelihood import Likelihood
from rsajax.inference.parameters import Parameters, process_and_time
from rsajax.inference.search import Found, refine, search, settle
from rsajax.models import Process

# In log-likelihood: a move that gains less is the rounding of a climb.
_WORTH_A_MOVE = 0.01
# Moves grow by factors of 2, so a start that is far off needs only a few for each field.
_MOST_MOVES = 60


class Estimate(NamedTuple):
    likelihood: Likelihood  # its parameters hold the whole numbers
    found: Found  # and this the rest

    @property
    def fields(self) -> dict[str, Any]:
        parameters = self.likelihood.parameters
        return parameters.by_name(parameters.at(self.found.point).values)

    def process_and_time(self) -> tuple[Process, float]:
        process, time = process_and_time(self.likelihood.parameters.template, self.fields)
        return process, float(time)

    def alternatives(self) -> list[Alternative]:
        old, (point, value, _) = self

        def refit(parameters: Parameters) -> Alternative:
            new = Likelihood(parameters, old.data, old.noise, old.penalty)
            found = Found(point, new.value(point))
            if found.value > -np.inf:
                found = refine(new, point)
            return Alternative(parameters, found.point, 2 * (value - found.value))

        return alternatives(old.parameters, refit)

    def settled(self) -> "Estimate":
        return self._replace(found=settle(self.likelihood, self.found.point))


def search_with_whole(likelihood: Likelihood) -> Estimate:
    """`search`, and then moves of one whole number at a time for as long as they gain."""
    best = Estimate(likelihood, search(likelihood))
    if not likelihood.parameters.whole.any():
        return best.settled()
    distances = 2 ** np.arange(np.log2(max(likelihood.data.median, 2)) // 1 + 1)
    for _ in range(_MOST_MOVES):
        enough = best.found.value + _WORTH_A_MOVE
        # A long move is judged as it stands, which is cheap. If none gains, a move by one site
        # still may, once the other fields have followed it.
        leap = max([best, *_moves(best, distances)], key=_value)
        trials = [leap] if _value(leap) > enough else list(_moves(best, np.ones(1)))
        climbed = (Estimate(each, refine(each, start.point)) for each, start in trials)
        better = max([best, *climbed], key=_value)
        if _value(better) <= enough:
            # The first search chose among its starts with the wrong whole numbers.
            afresh = Estimate(best.likelihood, search(best.likelihood))
            if _value(afresh) <= enough:
                return best.settled()
            better = afresh
        best = better
    return best._replace(found=best.found._replace(converged=False))


def _value(estimate: Estimate) -> float:
    return estimate.found.value


def _moves(start: Estimate, distances: np.ndarray) -> Iterator[Estimate]:
    """The valid models that have one whole number moved by one of `distances`, either way."""
    old, point = start.likelihood, start.found.point
    for index in np.flatnonzero(old.parameters.whole).tolist():
        for move in np.append(distances, -distances):
            value = old.parameters.values[index] + move
            if 1 <= value <= old.parameters.largest_whole[index]:
                parameters = old.parameters.with_value(index, value)
                new = Likelihood(parameters, old.data, old.noise, old.penalty)
                if (score := new.value(point)) > -np.inf:
                    yield Estimate(new, Found(point, score))
