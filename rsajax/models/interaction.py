"""What potentials and kernels share: centres that feel each other from a core to a reach."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypeGuard, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from rsajax import _checks
from rsajax._checks import Rule, finite, non_negative, positive
from rsajax.models.base import Model

Kind = TypeVar("Kind", bound=Model)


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

    def _kinks(self) -> Float[Array, "..."]:
        return jnp.asarray(self.kinks() if callable(self.kinks) else self.kinks, float)

    def _marks(self) -> Float[Array, " marks"]:
        (core, reach), kinks = self._ends(), jnp.ravel(self._kinks())
        if kinks.size == 0:
            return jnp.stack([core, reach])
        kinks = jnp.where(kinks < core, core, jnp.where(kinks > reach, reach, kinks))
        return jnp.hstack([core, jnp.sort(kinks), reach])

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        core, reach = self._ends()
        yield non_negative("core", core)
        yield positive("reach", reach)
        yield Rule("reach", "be at least core", reach, reach >= core)
        yield from (finite(name, value) for name, value in values.items())


def is_plain(model: Model, kind: type[Kind]) -> TypeGuard[Kind]:
    """True for a `kind`, or a user's subclass that keeps its formula, and so its shortcuts."""
    own, hooks = type(model), ("energy", "rate", "kinks", "core", "reach")
    return own is kind or (
        issubclass(own, kind)
        and all(getattr(own, hook, None) is getattr(kind, hook, None) for hook in hooks)
    )
