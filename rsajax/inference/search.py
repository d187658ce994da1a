"""The search for the least deviance: over starts, over a lattice's whole numbers, and by leaps.

On a lattice a jump of V changes nothing until it crosses a site, so its place has no gradient.
A jump anywhere in (n − 1, n] acts like one at n, and the *whole number* n stands for them all.
"""

import collections
import itertools
from collections.abc import Iterator

import numpy as np

from rsajax.inference.descent import along_ridges, descend, gauss_newton, minimise
from rsajax.inference.parameters import Parameters
from rsajax.inference.problem import Estimate, Problem, best_of

# Two descents that end within this share of one deviance have found the same minimum.
_SAME_MINIMUM = 1e-3
# In deviance over the noise: a leap that gains less is not worth another descent.
_WORTH_A_LEAP = 0.2
# In deviance: a move of a whole number that gains less is the rounding of a thorough descent.
_WORTH_A_MOVE = 0.02
# Other whole numbers get so many steps at first, as a wrong size can creep for a hundred.
_TRIAL_STEPS = 8
# They are given up if their deviance is then still this many times the best.
_HOPELESS = 4.0


def search(problem: Problem) -> Estimate:
    return improved(_from_starts(problem))


def improved(found: Estimate) -> Estimate:
    """From the end of a descent, the best minimum that no descent would reach."""
    return _with_leaps(_with_whole_moved(found))


def refit(best: Estimate, parameters: Parameters) -> Estimate:
    """The minimum near `best` for other whole numbers."""
    trial = best.problem.with_parameters(parameters).at(best.point)
    if trial.deviance == np.inf:
        return trial
    if not best.problem.budget.is_thorough:
        trial = gauss_newton(trial, _TRIAL_STEPS)
        if trial.converged or trial.deviance >= _HOPELESS * best.deviance:
            return trial
    return minimise(trial)


def _from_starts(problem: Problem) -> Estimate:
    """The best of the minima that the best starts lead to."""
    starts = []
    for parameters, coordinates in itertools.chain(*(data.starts() for data in problem.datasets)):
        each = problem.with_parameters(parameters)
        starts.append(each.at(each.joined([d.completed(coordinates) for d in each.datasets])))
    usable = sorted((each for each in starts if each.deviance < np.inf), key=lambda s: s.deviance)
    if not usable:
        start = problem.parameters.inside(problem.parameters.values)
        culprit = max(problem.datasets, key=lambda data: data.deviance(data.completed(start)))
        raise ValueError(culprit.refusal)
    ends = list[Estimate]()
    for each_start in usable[: problem.budget.starts]:
        ends = sorted([*ends, descend(each_start)], key=lambda end: end.deviance)
        is_confirmed = len(ends) > 1 and ends[1].deviance < ends[0].deviance * (1 + _SAME_MINIMUM)
        if not problem.budget.is_thorough and (is_confirmed or ends[0].is_explained):
            break
    return along_ridges(ends[0])


def _with_leaps(best: Estimate) -> Estimate:
    """Take the best of the datasets' leaps and descend again, for as long as that gains."""
    problem = best.problem
    for _ in range(problem.budget.leaps):
        if best.is_explained:
            break
        leap = best
        for data, own, _ in problem.parts():
            for moved in data.leaps(best.point[own]):
                point = best.point.copy()
                point[own] = moved
                leap = best_of(leap, problem.at(point))
        if leap.deviance > best.deviance - _WORTH_A_LEAP * best.noise:
            break
        best = best_of(minimise(leap), leap)
    return best


def _with_whole_moved(best: Estimate) -> Estimate:
    """Move one whole number at a time, for as long as that gains."""
    budget, whole = best.problem.budget, np.flatnonzero(best.problem.parameters.whole).tolist()
    moves = collections.deque(itertools.product(whole, (1, -1)))
    while moves:
        worth = _WORTH_A_MOVE if budget.is_thorough else budget.tolerance * best.deviance
        trials = _trials(best, moves, worth)
        better = next((each for each in trials if each.deviance < best.deviance - worth), None)
        if better is None:
            break
        best = better
    return best


def _trials(best: Estimate, moves: collections.deque, worth: float) -> Iterator[Estimate]:
    """Fits for other whole numbers. `moves` is turned, so that one that gains is tried again."""
    problem, parameters = best.problem, best.problem.parameters
    if problem.budget.is_thorough:
        # A long move is judged as it stands, which is cheap. If none gains, a move by one site
        # still may, once the other fields have followed it.
        distances = 2 ** np.arange(np.log2(max(parameters.length, 2)) // 1 + 1)
        far = (parameters.moved(index, sign * each) for index, sign in moves for each in distances)
        leap = best_of(best, *(problem.with_parameters(p).at(best.point) for p in far if p))
        if leap.deviance < best.deviance - worth:
            yield minimise(leap)
    for _ in range(len(moves)):
        if neighbour := parameters.moved(*moves[0]):
            yield refit(best, neighbour)
        moves.rotate(-1)
    if problem.budget.is_thorough:
        # The first search chose among its starts with the wrong whole numbers.
        yield _from_starts(problem)
