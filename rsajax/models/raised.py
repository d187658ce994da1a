"""A model with V raised: the changes along which a sensitivity is measured."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from rsajax._checks import Rule
from rsajax._meaning import parameter
from rsajax.models.base import Model, Weight


class _Changed(Model):
    """`inner` with another ω between the same ends."""

    inner: Model

    def __check_init__(self) -> None:
        if not self.inner._is_product:
            raise ValueError(
                "model must be a potential or sizes: a kernel's rate is no product of weights, so "
                "it has no V to change. Differentiate coverage in its fields, by jax.grad"
            )

    @property
    def _leaves_gaps(self) -> bool:  # type: ignore[override]
        return self.inner._leaves_gaps

    def _is_opaque(self) -> bool:
        return self.inner._is_opaque()

    def _ends(self) -> tuple[Any, Any]:
        return self.inner._ends()

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        return iter(())


class Raised(_Changed):
    """`inner`, with V (or −log ω) raised by `amount` below `place`, which becomes a mark."""

    place: Any
    amount: Any

    @property
    def _is_stepped(self) -> bool:  # type: ignore[override]
        return self.inner._is_stepped

    def _slot(self) -> Array:
        """The index of `place` among the marks."""
        return 1 + jnp.sum(self.inner._marks()[1:-1] <= self.place)

    def _sharpness(self) -> Array:
        is_new = jnp.arange(self._marks().size) == self._slot()
        return jnp.where(is_new, 1.0, self.inner._sharpness())

    def _marks(self) -> Array:
        return jnp.sort(jnp.append(self.inner._marks(), self.place))

    def _weight(self, x: Array, piece: Array) -> Weight:
        below = piece < self._slot()
        inner = self.inner._weight(x, jnp.where(below, piece, piece - 1))
        return inner.times(Weight(-jnp.where(below, self.amount, 0.0)))


class RaisedSites(_Changed):
    """For a lattice: `inner`, with V (or −log ω) raised by `amounts[x]` at each whole x."""

    amounts: Any = parameter("energy", many=True)

    def _marks(self) -> Array:
        return self.inner._marks()

    def _weight(self, x: Array, piece: Array) -> Weight:
        return self.inner._weight(x, piece).times(Weight(-self.amounts[x.astype(int)]))
