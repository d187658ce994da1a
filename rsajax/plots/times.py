"""The times over which a curve of the coverage is drawn."""

import numpy as np

from rsajax.models import Process
from rsajax.models.interface import ends_of, switches_of

# A curve of the closure ends at this kt, or at this many attempts a reach. The solver refuses
# times ten times later, unless the coverage has settled.
_MOST_TURNOVERS, _MOST_ATTEMPTS = 1e7, 1e25
# With no time to go by, it ends at this kt, by which all but the densest lines have settled.
_USUAL_TURNOVERS = 1e3
# The coverage turns up sharply at a switch. So a curve has points at these multiples of each, or
# with more switches than the second figure, only at the switches themselves, up to the third.
_AFTER_A_SWITCH, _FEW_SWITCHES, _MOST_SWITCHES = (1, 1.01, 1.04, 1.12), 12, 24


def latest_drawn(process: Process) -> float:
    if process.desorption is None:
        return np.inf
    reach = float(ends_of(process.model)[1])
    return min(_MOST_TURNOVERS / float(process.desorption), _MOST_ATTEMPTS / reach)


def time_axis(process: Process, times: np.ndarray) -> np.ndarray:
    """From nearly empty to a little past the finite `times`."""
    reach, k = float(ends_of(process.model)[1]), float(process.desorption or 0)
    filling = 1 / max(reach, k)  # the time in which the line first fills
    finite = times[(times > 0) & (times < np.inf)]
    usual = _USUAL_TURNOVERS / k if k else 1e9 / reach
    usual = max(usual, 30 * min(np.max(switches_of(process.model), initial=0.0), 1e300))
    latest = max(30 * min(finite.max(), 1e300) if finite.size else usual, 10 * filling)
    t = np.geomspace(finite.min(initial=0.1 * filling), min(latest, latest_drawn(process)), 48)
    switches = np.asarray(switches_of(process.model))
    switches = switches[(switches > t[0]) & (switches < t[-1])]
    if switches.size > _FEW_SWITCHES:
        return np.union1d(t, switches[:: -(-switches.size // _MOST_SWITCHES)])
    return np.union1d(t, np.outer(switches, _AFTER_A_SWITCH)) if switches.size else t
