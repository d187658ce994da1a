"""The equilibrium on a lattice, on a segment or behind a barrier."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models import Process
from rsajax.models.process import span_of
from rsajax.solver import equilibrium
from rsajax.solver.contract import Effort

STATE_TYPES = ()
RESOLUTIONS = (1.0,)


def check_size(process: Process, what: str) -> None:
    pass


def profile(process: Process, time: Array, x: Float[Array, " x"], effort: Effort) -> Array:
    gas, span = equilibrium.evolve(process, None, 1.0), span_of(process)
    spacing = equilibrium.density(process, gas, jnp.arange(1.0, span + 1)) / gas.number_density

    def step(recent: Array, _: None) -> tuple[Array, Array]:
        # The last entry holds all earlier sites too, as their chances fall by the same factor.
        taken = spacing @ recent
        older = recent[-1] * jnp.exp(-gas.pressure)
        return jnp.append(taken, recent[:-1]).at[-1].add(older), taken

    sites = effort.farthest * span
    _, taken = jax.lax.scan(step, np.eye(1, span)[0], length=sites)
    found = taken[jnp.clip(x, 1, sites).astype(int) - 1]
    return jnp.where(x <= 0, 0.0, found * jnp.where(x <= sites, 1.0, jnp.nan))
