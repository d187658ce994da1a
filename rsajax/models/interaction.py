"""What potentials and kernels share: centres that feel each other from a core to a reach."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from rsajax import _checks
from rsajax._checks import Rule, finite, non_negative, positive
from rsajax.models.base import Model


class Interaction(Model):
    if TYPE_CHECKING:

        @property
        def core(self) -> Any: ...
        @property
        def reach(self) -> Any: ...

    else:
        core: eqx.AbstractVar[Any]
        reach: eqx.AbstractVar[Any]

    def kinks(self) -> ArrayLike:
        """Where V, or a rate in one distance, jumps or has a corner. None by default."""
        return np.zeros(0)

    def _ends(self) -> tuple[Any, Any]:
        return _checks.as_number("core", self.core), _checks.as_number("reach", self.reach)

    def _marks(self) -> Float[Array, " marks"]:
        core, reach = self._ends()
        kinks = jnp.ravel(jnp.asarray(self.kinks() if callable(self.kinks) else self.kinks, float))
        kinks = jnp.where(kinks < core, core, jnp.where(kinks > reach, reach, kinks))
        return jnp.hstack([core, jnp.sort(kinks), reach])

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        core, reach = self._ends()
        yield non_negative("core", core)
        yield positive("reach", reach)
        yield Rule("reach", "be at least core", reach, reach >= core)
        yield from (finite(name, value) for name, value in values.items())
