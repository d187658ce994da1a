"""The engine for an infinite, continuous line on which nothing leaves. docs/method.md derives it.

The unknowns sit on a grid from `continuum`. `tail` is the exact solution above it, and `source`
what that feeds to the grid. `evolution` solves for the unknowns, which `density` and
`distribution` then read.
"""

from rsajax.solver.line.density import density
from rsajax.solver.line.distribution import spacing_law
from rsajax.solver.line.evolution import STATE_TYPES, evolve
from rsajax.solver.line.resolution import cascades, least_error, resolutions

__all__ = [
    "STATE_TYPES",
    "cascades",
    "density",
    "evolve",
    "least_error",
    "resolutions",
    "spacing_law",
]
