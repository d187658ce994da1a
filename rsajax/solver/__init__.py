"""The verbs that solve the master equation, and their engines; see docs/method/index.md."""

from rsajax.solver.observables import coverage, density, jamming, number_density, time_to_coverage
from rsajax.solver.profiles import counts, profile
from rsajax.solver.solution import Solution, solve

__all__ = [
    "Solution",
    "counts",
    "coverage",
    "density",
    "jamming",
    "number_density",
    "profile",
    "solve",
    "time_to_coverage",
]
