"""The equilibrium in the continuum, on a segment or behind a barrier, from the sums of `renewal`.

With the pressure of the infinite gas, u(x) is the profile behind a barrier.
"""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from rsajax.models import Process
from rsajax.models.interface import marks_of
from rsajax.solver import equilibrium
from rsajax.solver.contract import Effort
from rsajax.solver.segment.renewal import Grid, Rest, double, single, spectrum

STATE_TYPES = ()
RESOLUTIONS = (0.5, 1.0, 2.0, 4.0)

_USUAL_CELLS, _LEAST_PER_REACH, _MOST_CELLS = 2**16, 1024, 2**20
_MOST_DOUBT = 1e-4
_SETTLED = 1e-6


def check_size(process: Process, what: str) -> None:
    pass


def profile(process: Process, time: Array, x: Float[Array, " x"], effort: Effort) -> Array:
    gas, reach = equilibrium.evolve(process, None, 1.0), marks_of(process.model)[-1]
    reaches = effort.farthest
    cells = min(max(_USUAL_CELLS // reaches, _LEAST_PER_REACH), _MOST_CELLS // reaches)
    cells = math.ceil(cells * effort.resolution)
    grid = Grid(reach, cells, 2 * reaches * cells, 25.0)
    q = spectrum(process, gas.pressure, grid)
    rest, end = Rest.of(q**3 / (1 - q), grid), reaches * reach
    near = jnp.clip(x, 0, end)
    u = single(process, gas.pressure, near) + double(process, gas.pressure, near, effort.resolution)
    u += jnp.where(near > 3 * marks_of(process.model)[0], jnp.maximum(rest.at(near), 0), 0.0)
    return jnp.where(x <= 0, 0.0, u * jnp.where(x <= end, 1.0, jnp.nan))
