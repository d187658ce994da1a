"""The exact tail: the intervals longer than X, the system's `tail_start`.

No landing in such an interval feels both of its ends, so ψ(y) = ψ(X) + y − X, and the master
equation has the solution

    p(y, s) = s² F(s) exp(−ψ(X) s) exp(−(y − X) s),
    log F(s) = −2 ∫ (1 − ω(u)) (1 − exp(−us))/u du.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models.interface import is_stepped
from rsajax.solver.continuum.mesh import NEAREST_TO_ZERO, on_mesh
from rsajax.solver.continuum.system import System
from rsajax.solver.numerics.polynomials import gauss

# Beyond this, Ein(z) is γ + log z to 1e-14; below it, 20 Gauss nodes reach the same.
_EIN_SWITCH, _EIN_NODES = 29.0, 20
# Below this, ten terms of the series of (1 − exp(−z))/z reach rounding error.
_DECAY_SWITCH = 0.125
_DECAY_SERIES = np.array([(-1) ** k / math.factorial(k + 1) for k in range(9, -1, -1)])


@jax.custom_jvp
def decayed(z: Float[Array, "..."]) -> Float[Array, "..."]:
    """1 − exp(−z), for z ≥ 0. XLA's `expm1` is not vectorised, and 5 times slower."""
    series = jnp.polyval(_DECAY_SERIES, jnp.minimum(z, _DECAY_SWITCH), unroll=_DECAY_SERIES.size)
    return jnp.where(z < _DECAY_SWITCH, z * series, 1 - jnp.exp(-z))


decayed.defjvp(lambda z, dz: (decayed(*z), jnp.exp(-z[0]) * dz[0]))


def ein(z: Float[Array, "..."]) -> Float[Array, "..."]:
    """Ein(z) = ∫₀¹ (1 − exp(−zu))/u du, for z ≥ 0."""
    nodes, weights = gauss(_EIN_NODES)
    near = jnp.sum(decayed(z[..., None] * nodes) * (weights / nodes), axis=-1)
    far = np.euler_gamma + jnp.log(jnp.where(z < _EIN_SWITCH, 1.0, z))
    return jnp.where(z < _EIN_SWITCH, near, far)


def log_f(system: System, s: Float[Array, " time"]) -> Float[Array, " time"]:
    """log F(s). The 1 in its integral gives Ein(as), and the ω is summed on the mesh."""
    mesh = system.right
    if is_stepped(system.model):  # by parts: each jump of ω at u adds Ein(us)
        levels = system.right_weight(jnp.pad(mesh.edges, (1, 0)), mesh.piece).value
        return -2 * ein(s[:, None] * mesh.edges) @ jnp.diff(levels)
    u, weights = (part.ravel() for part in on_mesh(system.model, mesh))
    u = jnp.where(u > 0, u, NEAREST_TO_ZERO * mesh.edges[-1])
    return -2 * (ein(s * mesh.edges[-1]) - decayed(s[:, None] * u) @ (weights / u))
