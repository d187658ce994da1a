"""Other values that the data allow, though the curvature at the estimate does not show it.

Two standard errors must reach as far as the likelihood does: to every point whose deviance is
within 2² of the least. Curvature sees to that only where the likelihood is smooth. On a lattice,
another core or edge may fit nearly as well, and the other values be quite different with it. On the
line, the place of a jump has a likelihood with a corner at the edge of every bin.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rsajax.inference.parameters import Parameters

_ERRORS = 2.0
# A coordinate is probed at these multiples of its error, each a tenth or two beyond the last.
_PROBES = _ERRORS * 2 ** np.append(1 / 8, np.arange(0.25, 8, 0.25))
# Chance makes dips in the deviance, but hardly one that comes back from this high.
_RULED_OUT = 3 * _ERRORS**2


class Alternative(NamedTuple):
    parameters: Parameters  # with the other whole numbers
    point: np.ndarray  # the best for those
    excess: float  # of its deviance over the estimate's, in units of the noise


def alternatives(
    parameters: Parameters, refit: Callable[[Parameters], Alternative]
) -> list[Alternative]:
    """Each whole number is moved either way, by 1, 2, 4, … sites, until the data rule it out.

    The last step is then halved, down to the last value that they allow.
    """
    found = []
    for index in np.flatnonzero(parameters.whole).tolist():
        start = parameters.values[index]
        for end in 1, parameters.largest_whole[index]:
            allowed, ruled_out = 0.0, abs(end - start) + 1  # distances from the start
            while ruled_out - allowed > 1:
                doubled = max(2 * allowed, 1)
                distance = doubled if doubled < ruled_out else (allowed + ruled_out) // 2
                value = start + np.copysign(distance, end - start)
                alternative = refit(parameters.with_value(index, value))
                if alternative.excess < _ERRORS**2:
                    found.append(alternative)
                    allowed = distance
                else:
                    ruled_out = distance
    return found


def widened(errors: Any, moves: Sequence[Any], others: Sequence[Alternative]) -> np.ndarray:
    """The `errors` of some values, which each of the `others` changes by its `moves`."""
    reaches = [
        abs(move) + errors * np.sqrt(_ERRORS**2 - max(other.excess, 0))
        for move, other in zip(moves, others, strict=True)
    ]
    return np.max([_ERRORS * errors, *reaches], axis=0) / _ERRORS


def past_corners(
    deviance: Callable[[np.ndarray], float],
    point: np.ndarray,
    errors: np.ndarray,
    which: np.ndarray,
) -> np.ndarray:
    """The `errors` of the point, widened for those coordinates that can go further on their own.

    `deviance` is in units of the noise, and inf where a point cannot be used. `which` marks
    the coordinates to try. One whose error is over 1 is not identified as it is, and is left.
    """
    least, wide = deviance(point), errors.copy()
    for index in filter(lambda index: errors[index] < 1, np.flatnonzero(which)):
        for step in np.outer([errors[index], -errors[index]], np.arange(point.size) == index):
            for multiple in _PROBES:
                excess = deviance(point + multiple * step) - least
                if not excess < _RULED_OUT:
                    break
                if excess < _ERRORS**2:
                    wide[index] = max(wide[index], errors[index] * multiple / _ERRORS)
    return wide
