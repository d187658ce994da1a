"""Hard particles whose size is drawn anew at each attempt; ω is the cumulative distribution."""

from collections.abc import Iterator
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rsajax import _checks
from rsajax._checks import Rule, non_negative, positive
from rsajax._meaning import parameter
from rsajax.models.base import Model, Weight, require_length, rising
from rsajax.models.fractions import fraction, log_fraction

# XLA divides by way of the reciprocal, and takes a number under 2e-308 for 0.
_SUM_RANGE = 1e-300, 1e300


class Sizes(Model):
    """Base class of size distributions, between a smallest size σ₁ and a largest σ₂."""

    _leaves_gaps: ClassVar[bool] = True
    _may_attract: ClassVar[bool] = False


class PowerLawSizes(Sizes):
    """Sizes with the cumulative distribution ((σ − σ₁)/(σ₂ − σ₁))^μ; μ = 1 is uniform."""

    mu: Any = parameter("exponent", "μ: the exponent of the power law", log=True)
    smallest: Any = parameter("core", "the smallest size")
    largest: Any = parameter("reach", "the largest size")

    def _ends(self) -> tuple[Any, Any]:
        smallest = _checks.as_number("smallest", self.smallest)
        return smallest, _checks.as_number("largest", self.largest)

    def _marks(self) -> Float[Array, " marks"]:
        return jnp.hstack(self._ends())

    def _weight(self, x: Float[Array, "..."], piece: Int[Array, "..."]) -> Weight:
        return Weight(self.mu * log_fraction(x, self.smallest, self.largest))

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        largest = values["largest"]
        yield positive("mu", values["mu"])
        yield non_negative("smallest", values["smallest"])
        yield positive("largest", largest)
        yield Rule("largest", "be at least smallest", largest, largest >= values["smallest"])


class Mixture(Sizes):
    """Discrete `sizes`, in any order, tried in proportion to `weights` (by number)."""

    sizes: Any = parameter("place", "the sizes of a mixture", many=True)
    weights: Any = parameter("number", "by number, of any sum", many=True)
    _is_stepped: ClassVar[bool] = True

    def _ends(self) -> tuple[Any, Any]:
        sizes = _checks.as_float("sizes", self.sizes)
        return sizes.min(), sizes.max()

    def _marks(self) -> Float[Array, " marks"]:
        sizes = jnp.sort(self.sizes)
        return sizes if sizes.size > 1 else jnp.repeat(sizes, 2)

    def _weight(self, x: Float[Array, "..."], piece: Int[Array, "..."]) -> Weight:
        total = jnp.cumsum(jnp.asarray(self.weights)[jnp.argsort(self.sizes)])
        return Weight(0.0, jnp.broadcast_to((total / total[-1])[piece], jnp.shape(x)))

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        sizes, weights = values["sizes"], values["weights"]
        if sizes.size == 0:
            raise ValueError("sizes must hold at least one size")
        require_length("weights", weights, sizes.size, "as many entries as sizes")
        yield positive("sizes", sizes)
        yield from _weight_rules(weights)


class Histogram(Sizes):
    """Sizes uniform within each bin between `edges`; `weights` are the bins' shares by number.

    A bin of no width is a point mass.
    """

    edges: Any = parameter("place", "around the bins", many=True)
    weights: Any = parameter("number", "by number, of any sum", many=True)

    def _ends(self) -> tuple[Any, Any]:
        edges = _checks.as_float("edges", self.edges)
        return edges[0], edges[-1]

    def _marks(self) -> Float[Array, " marks"]:
        return jnp.asarray(self.edges)

    def _weight(self, x: Float[Array, "..."], piece: Int[Array, "..."]) -> Weight:
        edges, shares = jnp.asarray(self.edges), self.weights / jnp.sum(self.weights)
        below = jnp.cumsum(jnp.hstack([0.0, shares]))
        bins = jnp.stack([edges[:-1], edges[1:], below[:-1], shares])
        start, end, before, share = jnp.take(bins, piece, axis=1, mode="clip")
        return Weight(0.0, before + share * fraction(x, start, end))

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        edges, weights = values["edges"], values["weights"]
        if edges.size < 2:
            raise ValueError(f"edges must hold at least two points, got {edges.size}")
        require_length("weights", weights, edges.size - 1, "one entry fewer than edges")
        yield non_negative("edges", edges)
        yield rising("edges", edges)
        # Particles of no size would land without end, and cover nothing.
        has_size = (edges[1:] > 0) | (weights == 0)
        yield Rule("weights", "be 0 in a bin that ends at size 0", weights, has_size)
        yield from _weight_rules(weights)


def _weight_rules(weights: Any) -> Iterator[Rule]:
    yield non_negative("weights", weights)
    with np.errstate(over="ignore"):
        total, (least, most) = weights.sum(), _SUM_RANGE
    yield Rule("weights", "have a positive sum", total, total > 0)
    demand = f"have a sum from {least:g} to {most:g}"
    yield Rule("weights", demand, total, (total >= least) & (total <= most))
