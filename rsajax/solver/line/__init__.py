"""The engine for an infinite, continuous line on which nothing leaves; see docs/method/line.md.

The unknowns sit on a grid from `continuum`. `tail` is the exact solution above it, and `source`
what that feeds to the grid. `evolution` solves for the unknowns, which `density` and
`distribution` then read. `curve` solves many times at once. `schedule` and `feed` are engines for
models that change in time, made of the same parts.
"""

from rsajax.solver.contract import Engine
from rsajax.solver.line import curve, density, distribution, evolution, resolution

ENGINE = Engine(
    evolution.evolve,
    density.density,
    resolution.resolutions,
    resolution.least_error,
    resolution.cascades,
    evolve_at=evolution.evolve_at,
    coverages=curve.coverages,
    spacing_law=distribution.spacing_law,
)
