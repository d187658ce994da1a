"""The engine for an infinite, continuous line on which nothing leaves. docs/method.md derives it.

The unknowns sit on a grid from `continuum`. `tail` is the exact solution above it, and `source`
what that feeds to the grid. `evolution` solves for the unknowns, which `density` and
`distribution` then read. `curve` solves many times at once. `schedule` and `feed` are engines for
models that change in time, made of the same parts.
"""

from rsajax.solver.line.curve import coverages
from rsajax.solver.line.density import density
from rsajax.solver.line.distribution import spacing_law
from rsajax.solver.line.evolution import evolve, evolve_at
from rsajax.solver.line.resolution import cascades, least_error, resolutions

__all__ = [
    "cascades",
    "coverages",
    "density",
    "evolve",
    "evolve_at",
    "least_error",
    "resolutions",
    "spacing_law",
]
