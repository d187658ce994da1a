"""The closure is an approximation, so a design that was made on it is simulated as well."""

import math
from typing import NamedTuple

import numpy as np

from rsajax.models import Process
from rsajax.models.interface import ends_of
from rsajax.simulation import Simulation, simulate
from rsajax.solver import number_density

# The two agree if they differ by no more than this coverage, plus this many standard errors.
_TOLERANCE, _STANDARD_ERRORS = 0.005, 3
_RINGS = 16
# A ring's length in reaches. The longest leaves a standard error of 5e-4 or less. On the shortest,
# one particle more or less is still under half the tolerance.
_SHORTEST_RING, _LONGEST_RING = 500, 10_000
# Rings shrink to keep to the first number of landings and leavings. Past the second, which takes
# minutes, no simulation is run.
_USUAL_EVENTS, _MOST_EVENTS = 1e7, 2e8


class Confirmation(NamedTuple):
    """What an exact simulation says of a design's coverage at its horizon.

    Attributes:
        verdict: "confirmed"; "contradicted", if the closure is off by more than 0.005 plus three
            standard errors; or "unconfirmed", if no simulation was run.
        coverage, error: the simulated φ and its standard error; None if unconfirmed.
        reason: why it is not confirmed, or "".
    """

    verdict: str
    coverage: float | None = None
    error: float | None = None
    reason: str = ""


def unconfirmed(why: str) -> Confirmation:
    return Confirmation("unconfirmed", reason=f"Unconfirmed: no simulation was run, as {why}.")


def confirm(
    process: Process, horizon: float, size: float | None, claimed: float, seed: int
) -> Confirmation:
    """Simulate to the `horizon`, and compare with the coverage that the closure `claimed`."""
    reach = float(ends_of(process.model)[1])
    reach = math.ceil(reach) if process.lattice else reach
    # Each particle of the gas is replaced about kt times, but never more often than is attempted.
    turnovers = float(process.desorption) * horizon
    landings = min(float(number_density(process, math.inf)) * (1 + turnovers), horizon)
    events_a_reach = 2 * landings * reach * _RINGS
    reaches = int(np.clip(_USUAL_EVENTS / events_a_reach, _SHORTEST_RING, _LONGEST_RING))
    if (events := events_a_reach * reaches) > _MOST_EVENTS:
        return unconfirmed(
            f"it would take about {events:.0e} events, over the limit of {_MOST_EVENTS:.0e}. "
            "If the line is at rest by then, the horizon inf is exact"
        )
    try:
        run = simulate(process, horizon, length=reaches * reach, replicas=_RINGS, seed=seed)
    except ValueError as refusal:
        return unconfirmed(f"simulate refused: {refusal}")
    value, error = _coverage(run, size)
    if abs(value - claimed) <= _TOLERANCE + _STANDARD_ERRORS * error:
        return Confirmation("confirmed", value, error)
    reason = (
        f"Contradicted: the simulation covers {value:.4f} ± {error:.4f}, and the closure "
        f"{claimed:.4f}. Trust the simulation; the design may not be the best."
    )
    return Confirmation("contradicted", value, error, reason)


def _coverage(run: Simulation, size: float | None) -> tuple[float, float]:
    """With a footprint `size` in place of σ, if there is one; and the standard error."""
    if size is None:
        return run.coverage.item(), run.error.item()
    intervals = (np.diff(centres, append=centres[:1] + run.length) for centres in run.positions)
    by_ring = np.array([np.minimum(each, size).sum() for each in intervals]) / run.length
    return float(by_ring.mean()), float(by_ring.std(ddof=1) / math.sqrt(by_ring.size))
