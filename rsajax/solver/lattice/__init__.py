"""The engine for an infinite lattice on which nothing leaves. docs/method.md derives it.

`tail` is the exact solution for long intervals, and `evolution` solves for the short ones. Nothing
is discretised, so the only error is that of the time step.
"""

from rsajax.solver.lattice.evolution import (
    cascades,
    density,
    evolve,
    least_error,
    resolutions,
    spacing_law,
)

__all__ = [
    "cascades",
    "density",
    "evolve",
    "least_error",
    "resolutions",
    "spacing_law",
]
