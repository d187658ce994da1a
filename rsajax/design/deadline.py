"""The shortest time to a target coverage: the horizon whose best design just reaches it."""

import functools
import math
from collections.abc import Callable

import scipy

from rsajax.design.search import Space, climb, follow

# The latest horizon × reach that is tried.
_LATEST = 1e200
# The best design changes slowly with the horizon, and the time is stationary in the design.
_SKETCH_TOLERANCE, _FOLLOW_TOLERANCE = 0.05, 1e-4
# The first strides in log time: long while nothing is known, and short from a sketch's horizon.
_SKETCH_STRIDE, _FOLLOW_STRIDE = 2.0, 0.1
# Sketches begin at this horizon × reach, about where designs begin to differ.
_EARLIEST_SKETCH = 10
# (φ_opt − φ*) (ln T)² for the best designs at long horizons; docs/studies/falling.md has the table.
_APPROACH = 3
# The log(horizon × reach) that is guessed where that law says nothing, and the most that is.
_EARLY_GUESS, _LATEST_GUESS = 2, 400
# A stride ends at this log time, safely before exp overflows at 709.
_LATEST_LOG_TIME = 600.0


def first_guess(target: float, limit: float, reach: float) -> float:
    """A horizon of the right order, from φ_opt − φ* ≈ 3/(ln T)². It only sizes the search."""
    is_late = target < limit < 1
    e_folds = math.sqrt(_APPROACH / (limit - target)) if is_late else _EARLY_GUESS
    return math.exp(min(e_folds, _LATEST_GUESS)) / reach


def sketched_horizon(space: Space, target: float, latest: float = math.inf) -> float:
    """Roughly the shortest, by quick searches; about `latest` if that is too soon."""

    def sketch(horizon: float) -> float:
        return climb(space, horizon, thorough=False) if horizon < latest else 1.0

    guess, reach = _EARLIEST_SKETCH / space.task.reach, space.task.reach
    return time_of(sketch, target, guess, reach, _SKETCH_STRIDE, _SKETCH_TOLERANCE)


def shortest_horizon(space: Space, target: float) -> float:
    horizon, best = sketched_horizon(space, target), functools.partial(follow, space)
    climb(space, horizon, thorough=True)
    with space.task.monitor.aside():
        return time_of(best, target, horizon, space.task.reach, _FOLLOW_STRIDE, _FOLLOW_TOLERANCE)


def time_of(
    coverage: Callable[[float], float],
    target: float,
    guess: float,
    reach: float,
    stride: float,
    tolerance: float,
) -> float:
    """Where the rising `coverage` meets `target`, in log time. It is last called there."""
    known: dict[float, float] = {}

    def shortfall(log_time: float) -> float:
        if log_time not in known:
            known[log_time] = coverage(math.exp(log_time)) - target
        return known[log_time]

    near = far = math.log(guess)
    direction = -1 if shortfall(near) > 0 else 1
    while direction * shortfall(far) < 0:
        if far > math.log(_LATEST / reach):
            raise ValueError(
                f"target {target:.10g} is out of reach: the best design found covers "
                f"{target + shortfall(far):.8f} at time {math.exp(far):.1e}"
            )
        near, far, stride = far, min(far + direction * stride, _LATEST_LOG_TIME), 2 * stride
    root = scipy.optimize.brentq(shortfall, near, far, xtol=tolerance) if near != far else far
    coverage(math.exp(root))
    return math.exp(root)
