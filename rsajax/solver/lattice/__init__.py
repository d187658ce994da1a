"""The engine for an infinite lattice on which nothing leaves. docs/method/lattice.md derives it.

`tail` is the exact solution for long intervals, and `evolution` solves for the short ones. Nothing
is discretised, so the only error is that of the time step.
"""

from rsajax.solver.contract import Engine, tried_in_turn
from rsajax.solver.lattice import evolution

ENGINE = Engine(
    evolution.evolve,
    evolution.density,
    tried_in_turn(*evolution.RESOLUTIONS),
    evolution.least_error,
    takes_stages=True,
    spacing_law=evolution.spacing_law,
)
