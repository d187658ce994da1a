"""From the faults that an engine reports to a message that names the cause."""

from typing import Any

import numpy as np

from rsajax import _checks
from rsajax.models import Process
from rsajax.models.interface import stages_of
from rsajax.models.sampling import largest_log_weight
from rsajax.solver.contract import Fault

# The first that applies is given, as it may have caused the later ones.
_MESSAGES = {
    Fault.BLOCKED: (
        "no arrangement of particles fits on this segment: the potential, or the closed sites of "
        "the landscape, forbid every way to span it"
    ),
    Fault.NO_FOOTPRINT: (
        "{name} attracts so strongly that its effective size is negative, so it has no coverage: "
        "give the length that a particle covers, as size=..."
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
        "become shorter than its grid. The finest follows them down to 1e-16 of the reach"
    ),
    Fault.CROWDED: "more particles land than counts has entries for; simulate gives their counts",
    Fault.UNSETTLED: (
        "the order behind the barrier reaches further than the solver follows it, as strong "
        "attraction or a dense packing makes it do: give a finite segment, or call simulate"
    ),
    Fault.UNRESOLVED: (
        "the solver cannot resolve this {name}: its own checks fail at the finest resolution that "
        "it tried. A deep well does that if clusters grow by hundreds of particles, and so do "
        "rates that span many decades, or a dense packing on a segment. simulate may take it"
    ),
}


_NO_NUMBER = (
    "the solver has no finite answer for this {name}: a time, a length or a rate is so extreme "
    "that float64 overflows, or the answer is lost in rounding"
)
_NO_REPULSION = (
    "{name} repels so weakly that its effective size is lost in the rounding of its reach: give a "
    "shorter reach, or the length that a particle covers, as size=..."
)


def require_numbers(process: Process, values: Any, faults: Any = 0) -> Any:
    """Refuse concrete `values` that hold NaN, for the engine's `faults`."""
    if not _checks.is_traced(values) and np.isnan(values).any():
        raise ValueError(reason(process, faults))
    return values


def reason(process: Process, faults: Any) -> str:
    """Why the `process` has no answer. Raises at once where an energy is NaN or would overflow."""
    name = type(process.model).__name__
    largest = max(largest_log_weight(stage, process.lattice) for stage in stages_of(process.model))
    if np.any(faults & Fault.NO_FOOTPRINT) and largest <= 0:
        return _NO_REPULSION.format(name=name)
    return cause(faults, name)


def cause(faults: Any, name: str = "model") -> str:
    """What the `faults` alone say, of a model with this `name`."""
    found = Fault(int(np.bitwise_or.reduce(np.ravel(faults))))
    message = next((text for fault, text in _MESSAGES.items() if fault in found), _NO_NUMBER)
    return message.format(name=name)
