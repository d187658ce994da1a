"""The exact tail: the intervals longer than X, the system's `tail_start`.

No landing in such an interval feels both of its ends, so ψ(y) = ψ(X) + y − X, and the master
equation has the solution

    p(y, s) = s² F(s) exp(−ψ(X) s) exp(−(y − X) s),
    log F(s) = −2 ∫ (1 − ω(u)) (1 − exp(−us))/u du.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.models.interface import is_stepped, marks_of, may_attract
from rsajax.solver.continuum.system import System
from rsajax.solver.numerics import clock
from rsajax.solver.numerics.compiler import frozen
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


def log_level(system: System, s: Float[Array, " time"]) -> Float[Array, " time"]:
    """log of F(s) exp(−ψ(X) s). The 1 in F's integral gives Ein(as), and the ω is summed.

    In a deep well, log F and ψ(X) s are both huge, and nearly equal. So they must come from one
    quadrature, whose error then cancels.
    """
    marks, omega = marks_of(system.model), system.quadrature
    if is_stepped(system.model):  # by parts: each jump of ω at u adds Ein(us)
        levels = omega.omega[: marks.size - 1]  # at the first node of each piece
        blocked = ein(s[:, None] * marks) @ jnp.diff(levels, prepend=0.0, append=1.0)
    else:
        # Only a huge ω needs the last digits of a small 1 − exp(−us).
        z = s[:, None] * omega.x
        passed = decayed(z) if may_attract(system.model) else 1 - jnp.exp(-z)
        blocked = ein(s * marks[-1]) - passed @ (omega.weights / omega.x)
    return -2 * blocked - system.tail_rate * s


def lifetime(system: System, start: Any = 0.0) -> Array:
    """For how long after the time `start` anything is left of the tail.

    Where ω may pass 1, the level falls at a rate above 2 ∫ ω(u) (1 − exp(−us)) du, which reaches
    ψ(X) only late. Jensen's inequality bounds its integral by two moments of ω exp(−u start).
    """
    rate, omega = frozen((system.tail_rate, system.quadrature))
    if not may_attract(system.model):  # then F falls too
        return clock.E_FOLDS / rate
    pending = 2 * omega.weights * jnp.exp(-omega.x * start)
    rate, curvature = jnp.maximum(rate - jnp.sum(pending), 0), pending @ omega.x
    delay = jnp.where(curvature > 0, pending @ omega.x**2 / curvature, 0.0)
    return jnp.where(rate + curvature > 0, clock.lifetime(rate, curvature, delay), jnp.inf)
