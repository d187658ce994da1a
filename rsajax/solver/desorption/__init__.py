"""The engine for particles that leave, on an infinite substrate; see docs/method/desorption.md.

t = ∞ is the exact gas of `solver.equilibrium`. `closure` is the approximate equation for finite
times, on a network of interval lengths that `on_sites` or `on_panels` lays out.
"""

from rsajax.solver.contract import Engine, Stepper, tried_in_turn
from rsajax.solver.desorption import evolution

ENGINE = Engine(
    evolution.evolve,
    evolution.density,
    tried_in_turn(*evolution.RESOLUTIONS),
    evolution.least_error,
    spacing_law=evolution.spacing_law,
    stepper=Stepper(evolution.history, evolution.look_up, evolution.CAVEAT),
)
