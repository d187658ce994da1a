"""The engine for an infinite, continuous line on which nothing leaves. docs/method.md derives it.

In the order of one solve: `mesh` resolves ω, `system` is the kernel on that mesh, `grid` places
the unknowns, `tail` and `source` feed them, `splitting` couples them, and `evolution` solves
for them.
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
