"""A model with V raised below one place: the change along which a sensitivity is measured."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from rsajax._checks import Rule
from rsajax.models.base import Model, Weight


class Raised(Model):
    """`inner`, with V (or −log ω) raised by `amount` below `place`, which becomes a mark."""

    inner: Model
    place: Any
    amount: Any

    @property
    def _is_stepped(self) -> bool:  # type: ignore[override]
        return self.inner._is_stepped

    @property
    def _leaves_gaps(self) -> bool:  # type: ignore[override]
        return self.inner._leaves_gaps

    def _is_opaque(self) -> bool:
        return self.inner._is_opaque()

    def _slot(self) -> Array:
        """The index of `place` among the marks."""
        return 1 + jnp.sum(self.inner._marks()[1:-1] <= self.place)

    def _sharpness(self) -> Array:
        is_new = jnp.arange(self._marks().size) == self._slot()
        return jnp.where(is_new, 1.0, self.inner._sharpness())

    def _ends(self) -> tuple[Any, Any]:
        return self.inner._ends()

    def _marks(self) -> Array:
        return jnp.sort(jnp.append(self.inner._marks(), self.place))

    def _weight(self, x: Array, piece: Array) -> Weight:
        below = piece < self._slot()
        inner = self.inner._weight(x, jnp.where(below, piece, piece - 1))
        return inner.times(Weight(-jnp.where(below, self.amount, 0.0)))

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        return iter(())
