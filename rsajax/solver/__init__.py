"""The master equation on a grid of interval lengths. docs/method.md walks through it."""

from rsajax.solver.observables import coverage, jamming, time_to_coverage
from rsajax.solver.solution import Solution, solve

__all__ = ["Solution", "coverage", "jamming", "solve", "time_to_coverage"]
