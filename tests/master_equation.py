"""The master equation over every configuration of a few sites, in NumPy and SciPy alone."""

from itertools import pairwise

import numpy as np
import scipy.linalg


def chances(start, moves, time):
    """Each configuration that `start` leads to, with its chance.

    `moves(configuration)` yields those that follow it, with one more particle, and their rates.
    """
    states, rates = {start: 0}, []
    queue = [start]
    for state in queue:
        for following, rate in moves(state):
            if rate > 0:
                if following not in states:
                    states[following] = len(queue)
                    queue.append(following)
                rates.append((states[following], states[state], rate))
    gains = np.zeros((len(queue), len(queue)))
    for following, state, rate in rates:
        gains[following, state] += rate
    losses, first = gains.sum(axis=0), np.eye(len(queue))[0]
    if time < np.inf:
        found = scipy.linalg.expm(time * (gains - np.diag(losses))) @ first
    else:  # the chance of ever passing through a configuration, where nothing can follow it
        jumps = gains / np.where(losses > 0, losses, 1)
        found = np.linalg.solve(np.eye(len(queue)) - jumps, first) * (losses == 0)
    return dict(zip(queue, found, strict=True))


def of_centres(rate, energies, time):
    """A configuration lists its centres, with the two fixed ones. `rate` is Ω(left, right)."""

    def moves(centres):
        for left, right in pairwise(centres):
            for site in range(left + 1, right):
                landing = rate(site - left, right - site) * np.exp(-energies[site - 1])
                yield tuple(sorted((*centres, site))), landing

    return chances((0, len(energies) + 1), moves, time)


def of_rods(weights, length, time):
    """A configuration lists the first site and the size of each rod. `weights` are by size."""

    def moves(rods):
        taken = {first + offset for first, size in rods for offset in range(size)}
        for size, weight in weights.items():
            for first in range(1, length - size + 2):
                if taken.isdisjoint(range(first, first + size)):
                    yield tuple(sorted((*rods, (first, size)))), weight

    return chances((), moves, time)


def mean(configurations, observable):
    return sum(chance * np.asarray(observable(state)) for state, chance in configurations.items())
