"""The particles a site, n, at any concentrations and times."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from rsajax._compiling.programs import search_program
from rsajax.models import Process
from rsajax.models.process import with_desorption
from rsajax.solver import number_density


def bound_density(
    process: Process,
    concentration: Float[np.ndarray, " point"],
    time: Float[np.ndarray, " point"],
    dissociation_constant: float,
    on_rate: float | None,
) -> Float[np.ndarray, " point"]:
    """n for k = K/concentration, after on_rate × concentration × time attempts.

    With no `on_rate` all points are at rest, and with K = 0 nothing leaves. The process's own
    desorption does not enter.
    """
    process, density = with_desorption(process, None), np.zeros(time.size)
    is_filled = (concentration > 0) & (time > 0)
    concentration, time = concentration[is_filled], time[is_filled]
    if not time.size:
        return density
    if on_rate is None:
        levels, which = np.unique(concentration, return_inverse=True)
        density[is_filled] = np.asarray(_at_rest(process, dissociation_constant / levels))[which]
    elif dissociation_constant == 0:
        doses, which = np.unique(concentration * time, return_inverse=True)
        density[is_filled] = np.asarray(number_density(process, on_rate * doses))[which]
    else:
        attempts = on_rate * concentration * time
        density[is_filled] = _reversible(process, dissociation_constant / concentration, attempts)
    return density


@search_program
def _at_rest(process: Process, desorptions: Any) -> Array:
    return jax.lax.map(lambda k: number_density(with_desorption(process, k), np.inf), desorptions)


def _reversible(process: Process, desorptions: np.ndarray, attempts: np.ndarray) -> np.ndarray:
    """One pass of the closure for each k serves all its times."""
    density = np.empty(attempts.size)
    for k in np.unique(desorptions):
        times, which = np.unique(attempts[desorptions == k], return_inverse=True)
        curve = number_density(with_desorption(process, np.asarray(k)), times)
        density[desorptions == k] = np.asarray(curve)[which]
    return density
