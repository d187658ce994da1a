"""What no design of an irreversible process passes, and why none attains it."""

import math

from rsajax.models import Process
from rsajax.models.interface import ends_of, leaves_gaps
from rsajax.theory import kmer_coverage, optimal_coverage
from rsajax.theory.kmers import filled_coverage

_NO_BEST = (
    "No design attains φ_opt. It is the limit of ever steeper repulsion, which rejects every "
    "overlap larger than it has to be, and so takes ever longer; the limit itself is a hard rod, "
    "which jams at {hard_rods}. Give a finite horizon to get a design."
)
_NOT_PROVED = " That no V ≥ 0 of another shape passes φ_opt is not proved."
_ALL_FILL = (
    "φ_opt is 1, and every potential with σ ≥ {filling} tends to it, so none is the best at "
    "infinite time. Only the speed of filling is left to win: give a finite horizon, or a target."
)
_ANY_SIZES = "All sizes that reach down to {least} fill the line in the end, so none are the best."


def limit_of(process: Process) -> float:
    """φ_opt for the ends of the process's model."""
    (low, high), as_sizes = map(float, ends_of(process.model)), leaves_gaps(process.model)
    if not process.lattice:
        return float(optimal_coverage((low + high) / 2 if as_sizes else low, high))
    core, reach = math.ceil(low), math.ceil(high)
    return filled_coverage(reach, shortest_filled=core if as_sizes else 2 * core - reach)


def why_none_is_best(process: Process, monotone: bool) -> str:
    (low, high), as_sizes = map(float, ends_of(process.model)), leaves_gaps(process.model)
    least, filling, hard_rods = 0, "2·core", "Rényi's constant"
    if process.lattice:
        low, high, least, filling = math.ceil(low), math.ceil(high), 1, "2·core − 1"
        hard_rods = f"{kmer_coverage(math.inf, high):.10f} for {high} sites"
    if as_sizes and low == least:
        return _ANY_SIZES.format(least=least)
    if not as_sizes and high > 2 * low - least:
        return _ALL_FILL.format(filling=filling)
    return _NO_BEST.format(hard_rods=hard_rods) + ("" if monotone else _NOT_PROVED)


def require_endless(process: Process, verb: str) -> None:
    if process.segment is not None:
        name = "segment" if process.landscape is None else "landscape"
        raise ValueError(
            f"{name} must be left out: {verb} is for the infinite line or lattice, as its bounds "
            "and checks hold only there. On a segment, use jax.grad of coverage, profile or counts"
        )
