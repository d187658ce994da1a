"""The classes of potentials of which a design can be the best."""

import enum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models import Potential

# A potential with free fields is held to its class in these places. They stay off the ends, where V
# may be infinite or undefined.
_SAMPLED_PLACES = np.clip(np.linspace(0, 1, 257), 1e-9, 1 - 1e-9)
# Energies this close, in kT or as a share of the cap, differ by rounding only.
ROUNDING = 1e-12


class Shapes(enum.Enum):
    """Each class holds the one before it."""

    FALLING = "V ≥ 0 that never rises"
    NON_NEGATIVE = "V ≥ 0 of any shape"
    ANY = "V of any shape and sign"

    def slack(self, energies: Float[Array, " place"], cap: Any) -> Float[Array, " bound"]:
        """In kT. None is negative if V, at rising x, is in this class and under the `cap`."""
        drops = energies - jnp.append(energies[1:], 0.0)
        own = {Shapes.FALLING: drops, Shapes.NON_NEGATIVE: energies, Shapes.ANY: energies[:0]}[self]
        return own if cap is None else jnp.append(own, cap - energies)


def asked_for(monotone: bool) -> Shapes:
    return Shapes.FALLING if monotone else Shapes.NON_NEGATIVE


def widest(many: list[Shapes]) -> Shapes:
    return max(many, key=list(Shapes).index)


def sampled_energies(model: Potential) -> Float[Array, " place"]:
    """V at rising x. Near a minimum or a maximum, the place moves onto it, by a parabola."""

    def at(places: Any) -> Array:
        x = model.core + places * (model.reach - model.core)
        return jnp.broadcast_to(model.energy(x), places.shape)

    rises = jnp.diff(jax.lax.stop_gradient(at(_SAMPLED_PLACES)))
    offsets = (rises[:-1] + rises[1:]) / (rises[:-1] - rises[1:]) / 2
    offsets = jnp.pad(jnp.where(abs(offsets) < 0.501, offsets, 0.0), 1)
    return at(_SAMPLED_PLACES + offsets / (_SAMPLED_PLACES.size - 1))


def kept_from(start: Potential, cap: Any, monotone: bool) -> Shapes:
    """The class that was asked for, if `start` is in it. One that passes the cap is refused."""
    energies, shapes = sampled_energies(start), asked_for(monotone)
    if cap is not None and energies.max() > cap:
        raise ValueError(f"model must start under max_energy, but reaches {energies.max():.6g}")
    return shapes if np.all(shapes.slack(energies, None) >= -ROUNDING) else Shapes.ANY
