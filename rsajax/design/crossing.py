"""When a coverage that may overshoot, and fall again, first meets a target."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

# φ is smooth in log t, and a spline through this many times a decade is good to about 1e-7.
_TIMES_A_DECADE = 24
# A coverage within this of the highest is as good as the peak, and may come decades earlier.
_NEAR_PEAK = 1e-5


class Crossing(NamedTuple):
    """The first time at which the target is met or, if it never is, the time of the peak."""

    time: float
    coverage: float
    is_met: bool


def first_crossing(
    coverage: Callable[[np.ndarray], np.ndarray], target: float, earliest: float, latest: float
) -> Crossing:
    """`coverage` takes all times in one pass, and must be under the target at the `earliest`."""
    count = 2 + int(_TIMES_A_DECADE * np.log10(latest / earliest))
    times = np.geomspace(earliest, latest, count)
    values = np.asarray(coverage(times))
    if values.max() < target:
        peak = np.argmax(values > values.max() - _NEAR_PEAK)
        return Crossing(float(times[peak]), float(values[peak]), is_met=False)
    after, logs = int(np.argmax(values >= target)), np.log(times)
    shortfall = scipy.interpolate.CubicSpline(logs, values - target)
    root = scipy.optimize.brentq(shortfall, logs[after - 1], logs[after])
    return Crossing(float(np.exp(root)), target, is_met=True)
