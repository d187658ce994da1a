"""The engine for particles that leave, on the infinite line or lattice; see docs/desorption.md.

t = ∞ is the exact gas of `solver.equilibrium`. `closure` is the approximate equation for finite
times, on a network of interval lengths that `on_sites` or `on_panels` lays out.
"""

from rsajax.solver.desorption.evolution import (
    CAVEAT,
    cascades,
    density,
    evolve,
    history,
    least_error,
    resolutions,
    spacing_law,
)

__all__ = [
    "CAVEAT",
    "cascades",
    "density",
    "evolve",
    "history",
    "least_error",
    "resolutions",
    "spacing_law",
]
