"""Whether a search has arrived, which its optimiser cannot say.

A trust region also ends when it has shrunk to nothing: at a corner of the likelihood, at a small
jump of the solver's, or in a narrow valley. The curvature at such a place says nothing about the
estimate. So the end of every search is put to a test of its own, which is the same for all kinds
of data: no step of Gauss–Newton's, long or short, may gain anything that matters.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from rsajax.inference.dataset import Terms
from rsajax.inference.descent import minimise
from rsajax.inference.problem import Estimate, Problem, best_of

# In deviance, which is −2 log-likelihood. A point that is a quarter of a standard error from the
# minimum has this much to gain.
_WORTH_A_STEP = 1 / 16
# Coordinates are of order 1, so a longer step along a flat direction would leave the slopes behind.
_LONGEST_STEP = 1.0
# A step that fails is tried again at these shares of its length.
_SHARES = 4.0 ** -np.arange(4)
# A search that fails the test this often, with a fresh descent after each, has not converged.
_MOST_ROUNDS = 7
# Nor has one that is kept from a minimum this much lower, which is two standard errors away.
_FAR = 4.0


def settle(found: Estimate) -> Estimate:
    """Descend from `found` until no step gains, and say whether that came about."""
    problem, noise = found.problem, found.noise
    worth = _WORTH_A_STEP * noise
    for _ in range(_MOST_ROUNDS):
        terms = problem.terms(found.point)
        trials = map(problem.at, _trials(problem, found.point, terms, worth))
        better = next((each for each in trials if each.deviance < found.deviance - worth), None)
        if better is None:
            is_blocked = _is_blocked(problem, found.point, terms, _FAR * noise)
            return found._replace(converged=not is_blocked)
        found = best_of(better, minimise(better))
    return found._replace(converged=False)


def _trials(
    problem: Problem, point: np.ndarray, terms: Terms, worth: float
) -> Iterator[np.ndarray]:
    """The points whose deviance the slopes promise to be lower by `worth`.

    Every step that crosses a corner may fail, while the other coordinates have yet to arrive. So
    after the step of all coordinates, each is held in turn.
    """
    everything = np.ones(point.size, bool)
    for moves in everything, *(~np.eye(point.size, dtype=bool) if point.size > 1 else ()):
        step = _step(problem, point, terms, moves)
        for share in _SHARES:
            if _promised(terms, share * step) > worth:
                yield np.clip(point + share * step, problem.lower, problem.upper)


def _is_blocked(problem: Problem, point: np.ndarray, terms: Terms, worth: float) -> bool:
    """Whether the data pull towards values that are no model, or that the solver refuses."""
    step = _step(problem, point, terms, np.ones(point.size, bool))
    nearby = np.clip(point + _SHARES[-1] * step, problem.lower, problem.upper)
    return _promised(terms, step) > worth and problem.deviance(nearby) == np.inf


def _step(problem: Problem, point: np.ndarray, terms: Terms, moves: np.ndarray) -> np.ndarray:
    """Gauss–Newton's, within the bounds, of the coordinates that `moves` marks."""
    lower = np.maximum(problem.lower - point, -_LONGEST_STEP)
    upper = np.minimum(problem.upper - point, _LONGEST_STEP)
    size = np.sqrt(np.mean(terms.values**2)) or 1.0  # SciPy's test of the slope is absolute
    step = np.zeros(point.size)
    step[moves] = scipy.optimize.lsq_linear(
        terms.slopes[:, moves] / size, -terms.values / size, (lower[moves], upper[moves]), "bvls"
    ).x
    return step


def _promised(terms: Terms, step: np.ndarray) -> float:
    change = terms.slopes @ step
    return float(-change @ (2 * terms.values + change))
