"""From the faults that an engine reports to a message that names the cause."""

from typing import Any

import numpy as np

from rsajax import _checks
from rsajax.models import Process
from rsajax.models.interface import stages_of
from rsajax.models.sampling import Sampled
from rsajax.solver.contract import Fault

# A model is searched for a bad energy at this many distances.
_PROBES = 2001

# The first that applies is given, as it may have caused the later ones.
_MESSAGES = {
    Fault.BLOCKED: (
        "no arrangement of particles fits on this segment: the potential, or the closed sites of "
        "the landscape, forbid every way to span it"
    ),
    Fault.NO_FOOTPRINT: (
        "{name} attracts so strongly that its effective size is negative, so it has no coverage: "
        "give the length that a particle covers, as size=... or --size"
    ),
    Fault.LONG_FOOTPRINT: (
        "size is too long: a footprint may span 3 reaches for deposition on a lattice segment, "
        "and 4 with desorption at a finite time. simulate takes any"
    ),
    Fault.OUTGROWN: "a length has outgrown the arrays of this Process: build it anew",
    Fault.TOO_LATE: (
        "the time is too late for the closure, which stops at kt = 1e8 or after 1e25 attempts a "
        "reach unless it has settled by then: ask for the time inf"
    ),
    Fault.TOO_LATE_TO_COUNT: (
        "the time is too late for counts, which follow 24 decades of time: ask for the time inf"
    ),
    Fault.OUTRUN: (
        "the time is too late for this resolution: with a small core or none, the intervals have "
        "become shorter than its grid. Raise resolution, or call solve or simulate"
    ),
    Fault.CROWDED: "more particles land than counts has entries for; simulate gives their counts",
    Fault.UNSETTLED: (
        "the order behind the barrier reaches further than the solver follows it, as strong "
        "attraction or a dense packing makes it do: give a finite segment, or call simulate"
    ),
    Fault.UNRESOLVED: (
        "the solver cannot resolve this {name}: its own checks fail at the finest resolution that "
        "it tried. A deep well does that if clusters grow by hundreds of particles, and so do "
        "rates that span many decades, or a dense packing on a segment. simulate takes these"
    ),
}


def require_numbers(process: Process, values: Any, faults: Any = 0) -> Any:
    """Refuse concrete `values` that hold NaN, for the engine's `faults`."""
    if not _checks.is_traced(values) and np.isnan(values).any():
        raise ValueError(reason(process, faults))
    return values


def reason(process: Process, faults: Any) -> str:
    _require_energies(process)
    found = Fault(int(np.bitwise_or.reduce(np.ravel(faults)))) or Fault.UNRESOLVED
    message = next(message for fault, message in _MESSAGES.items() if fault in found)
    return message.format(name=type(process.model).__name__)


def _require_energies(process: Process) -> None:
    """Raise `ValueError`, with the distance, where an energy is NaN or would overflow."""
    for stage in stages_of(process.model):
        omega = Sampled(stage)
        x = np.linspace(omega.core, omega.reach, _PROBES)
        if process.lattice:
            omega.at_sites()
        else:
            omega(np.append(x, (omega.marks[1:] + omega.marks[:-1]) / 2))
