"""Landing rates Ω(left, right) that depend on both neighbours at once, and are no product."""

import abc
from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rsajax import _checks
from rsajax._checks import Rule, positive
from rsajax._compiling.programs import program
from rsajax._meaning import parameter
from rsajax.models.base import LOG_ZERO, Weight
from rsajax.models.interaction import Interaction, is_plain

# A user's rate is tried at this many distances from each neighbour: evenly spaced ones, and as
# many that crowd towards the core. On a lattice, every pair of sites is checked as well.
_PROBES = 48
# Two rates count as equal within this share, which leaves room for the rounding of a formula.
_ROUNDING = 1e-9


class Kernel(Interaction):
    """Base class of the paper's general Ω: a rate of landing between two neighbours.

    A subclass gives `core` and `reach`, as fields or properties, and `rate`. Nothing lands closer
    than the core to a neighbour, and a distance past the reach counts as the reach. The weight of
    one neighbour is ω(x) = rate(x, reach), and σ follows from it as for a potential.
    """

    _is_product: ClassVar[bool] = False

    @abc.abstractmethod
    def rate(self, left: Float[Array, "..."], right: Float[Array, "..."]) -> Float[Array, "..."]:
        """Ω, elementwise, for distances from `core` to `reach`.

        It must be symmetric, not negative, and 1 where both distances are the reach.
        """

    def _pair_weight(self, left: Array, right: Array) -> Weight:
        """Ω as a logarithm; NaN where it is negative."""
        left, right = jnp.broadcast_arrays(left, right)
        rate = jnp.broadcast_to(self.rate(left, right), left.shape)
        is_zero = rate == 0
        return Weight(jnp.where(is_zero, LOG_ZERO, jnp.log(jnp.where(is_zero, 1.0, rate))))

    def _weight(self, x: Float[Array, "..."], piece: Int[Array, "..."]) -> Weight:
        return self._pair_weight(x, jnp.asarray(self._ends()[1]))

    def _sample(self) -> Any:
        return self._ends(), self._kinks(), self.rate(jnp.zeros(1), jnp.ones(1))

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        yield from super()._rules(values)
        if not _checks.has_float64():
            return  # every verb refuses that, and checks these rules again
        core, reach = self._ends()
        shares = np.append(np.linspace(0, 1, _PROBES)[1:-1], np.geomspace(1e-3, 0.5, _PROBES))
        yield from rate_rules(self, jnp.append(core + shares * (reach - core), reach))


def rate_rules(kernel: Kernel, x: Any) -> Iterator[Rule]:
    """What the rate must satisfy at all pairs of the distances `x`, of which the reach is last."""
    rates: Any = _rates(kernel, x)
    name = f"the rate of {type(kernel).__name__}"
    if not _checks.is_traced(rates):
        rates = np.asarray(rates)
    demands = {
        "be finite and not negative": (rates >= 0) & (rates < np.inf),
        "be symmetric in left and right": abs(rates - rates.T) <= _ROUNDING * abs(rates),
    }
    for demand, holds in demands.items():
        if not _checks.is_traced(holds) and not holds.all():
            i, j = np.unravel_index(np.argmin(holds), holds.shape)
            x = np.asarray(jax.lax.stop_gradient(x))
            raise ValueError(
                f"{name} must {demand}, but rate({x[i]:.6g}, {x[j]:.6g}) is {rates[i, j]:.10g} "
                f"and rate({x[j]:.6g}, {x[i]:.6g}) is {rates[j, i]:.10g}"
            )
        yield Rule(name, demand, None, holds)
    free = rates[-1, -1]
    yield Rule(name, "be 1 where both distances are the reach", free, abs(free - 1) <= _ROUNDING)


@program
def _rates(kernel: Kernel, x: Array) -> Array:
    left, right = jnp.broadcast_arrays(x[:, None], x)
    return jax.lax.stop_gradient(jnp.broadcast_to(kernel.rate(left, right), left.shape))


class Rydberg(Kernel):
    """Excitations of cold atoms, which shift their two neighbours' levels off resonance.

    Ω = 1/(1 + (ε(left) + ε(right))²), with the shift ε(x) = (`radius`/x)^`power` under the reach,
    and 0 from it on. `power` is 6 for van der Waals forces and 3 for dipoles. There is no core.
    """

    radius: Any = parameter("radius", "of a Rydberg blockade", log=True)
    power: Any = parameter(
        "exponent", "of the distance in a Rydberg shift: 6, or 3", log=True, guess=6
    )
    # At four median spacings, the shift has all but died away.
    reach: Any = parameter("reach", guess=4, held="it only cuts off the shift's tail")

    @property
    def core(self) -> Any:
        return np.float64(0.0)

    def rate(self, left: Float[Array, "..."], right: Float[Array, "..."]) -> Float[Array, "..."]:
        left, right = jnp.asarray(left, float), jnp.asarray(right, float)
        return self._lorentzian(left, right).value

    def _pair_weight(self, left: Array, right: Array) -> Weight:
        if is_plain(self, Rydberg):
            return self._lorentzian(left, right)
        return super()._pair_weight(left, right)

    def _lorentzian(self, left: Array, right: Array) -> Weight:
        # In logarithms, as the shift of a close neighbour overflows.
        def log_shift(x: Array) -> Array:
            return jnp.where(x < self.reach, self.power * jnp.log(self.radius / x), LOG_ZERO)

        one, other = log_shift(left), log_shift(right)
        larger = jax.lax.stop_gradient(jnp.maximum(one, other))
        log_sum = larger + jnp.log(jnp.exp(one - larger) + jnp.exp(other - larger))
        return Weight(-jax.nn.softplus(2 * log_sum))

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        yield from (positive(name, value) for name, value in values.items())
        if not is_plain(self, Rydberg):
            yield from super()._rules(values)
