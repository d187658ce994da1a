"""The density p(x, t) at any x, from the state on the grid.

Intervals of length x are made by the tail and by the depositions on the grid, and survive
with the chance exp(−ψ(x) age). Both are evaluated at x itself: nothing of p is interpolated,
so its jumps and peaks are as sharp as they are in truth.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rsajax.models import Process
from rsajax.solver.continuum.offspring import offspring, pointwise, surviving
from rsajax.solver.line.evolution import LineState
from rsajax.solver.line.resolution import cascades
from rsajax.solver.line.supply import source_at
from rsajax.solver.line.tail import log_level


def density(
    process: Process, state: LineState, time: Array, x: Float[Array, " x"], cascade: bool = True
) -> Array:
    system = state.system._replace(model=process.model)
    end = system.tail_start
    below = jnp.where(x < 0, 0.0, jnp.where(x > end, end, x))
    depositions = state.depositions
    if cascade:
        # Where the branch is not taken, a backward pass should have nothing of it to keep.
        anew = jax.checkpoint(lambda: pointwise(system, state, time))
        depositions = jax.lax.cond(cascades(process, None), anew, lambda: state.depositions)
    made = source_at(system, state.supply, below)
    made += offspring(system, state.edges, state.rates, below) @ depositions
    on_grid = surviving(system, time, below, made)
    t = jnp.where(jnp.isinf(time), 0.0, time)  # the tail is empty at either
    beyond = jnp.where(x < end, 0.0, x - end)
    in_tail = t * (t * jnp.exp(log_level(system, t[None]) - beyond * t))
    # With no core, jamming leaves no interval of any length above 0.
    absent = (x < system.left.edges[0]) | jnp.isinf(state.number_density) | (on_grid < 0)
    return jnp.where(x >= end, in_tail, jnp.where(absent, 0.0, on_grid))
