"""Pair potentials V(x), in units of kT, between neighbouring centres a distance x apart."""

import abc
from collections.abc import Iterator
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from rsajax import _checks
from rsajax._checks import Rule, finite, non_negative, positive
from rsajax._meaning import parameter
from rsajax.models.base import Weight, piece_of, require_length, rising
from rsajax.models.fractions import fraction, log_fraction
from rsajax.models.interaction import Interaction, is_plain


class Potential(Interaction):
    """Base class of pair potentials: ω(x) = exp(−V(x)) between `core` and `reach`.

    A subclass gives `core` (Δ, below which ω = 0) and `reach` (a, beyond which ω = 1), as
    fields or properties, and `energy`. It overrides `kinks` if V has a jump or a corner
    between them. Its numeric fields become float64 leaves that JAX can differentiate.
    """

    @abc.abstractmethod
    def energy(self, x: Float[Array, "..."]) -> Float[Array, "..."]:
        """V(x) in kT, elementwise, for x between `core` and `reach`."""

    def _weight(self, x: Float[Array, "..."], piece: Int[Array, "..."]) -> Weight:
        return Weight(-jnp.broadcast_to(self.energy(x), x.shape).astype(float))

    def _sample(self) -> Any:
        return self._ends(), self._kinks(), self.energy(jnp.zeros(1))


class Hard(Potential):
    """Rényi's hard rods of one `size`: core and reach coincide."""

    size: Any = parameter("size", "the length of a hard rod", log=True)
    _may_attract: ClassVar[bool] = False

    @property
    def _is_stepped(self) -> bool:  # type: ignore[override]
        return is_plain(self, Hard)

    @property
    def core(self) -> Any:
        return self.size

    @property
    def reach(self) -> Any:
        return self.size

    def energy(self, x: Float[Array, "..."]) -> Float[Array, "..."]:
        return jnp.zeros_like(x, float)

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        yield positive("size", values["size"])


class PowerLaw(Potential):
    """V(x) = −μ log((x − Δ)/(a − Δ)), the paper's family, with μ = `mu` > 0."""

    mu: Any = parameter("exponent", "μ: the exponent of the power law", log=True, guess=2)
    core: Any = parameter("core")
    reach: Any = parameter("reach")
    _may_attract: ClassVar[bool] = False

    def energy(self, x: Float[Array, "..."]) -> Float[Array, "..."]:
        return -self.mu * log_fraction(x, self.core, self.reach)

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        yield positive("mu", values["mu"])
        yield from super()._rules(values)


class Exponential(Potential):
    """V(x) = κ (a − x), with κ = `stiffness` in kT per unit length. A negative κ attracts."""

    stiffness: Any = parameter("slope", "κ, in kT per unit length")
    core: Any = parameter("core")
    reach: Any = parameter("reach")

    def energy(self, x: Float[Array, "..."]) -> Float[Array, "..."]:
        return self.stiffness * (self.reach - x)


class Nucleosome(Potential):
    """V(x) = (a − x) κ − log[1 + (a − x)(1 − e^(−κ))], with no core.

    Lengths are in base pairs and κ = `stiffness` is in kT per base pair: the formula counts
    base pairs, so it holds in no other unit. The defaults are the paper's.
    """

    # The bounds run from no repulsion to a hard rod.
    stiffness: Any = parameter(
        "slope", "κ, in kT per unit length", default=0.15, log=True, bounds=(1e-5, 10.0)
    )
    reach: Any = parameter("reach", default=167.0)
    _may_attract: ClassVar[bool] = False

    @property
    def core(self) -> Any:
        return np.float64(0.0)

    def energy(self, x: Float[Array, "..."]) -> Float[Array, "..."]:
        overlap = self.reach - x
        return overlap * self.stiffness - jnp.log1p(-overlap * jnp.expm1(-self.stiffness))

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        yield positive("stiffness", values["stiffness"])
        yield positive("reach", values["reach"])


class Yukawa(Potential):
    """V(x) = ε exp(−(x − Δ)/λ) Δ/x, cut off at the reach: charged colloids in salt water.

    ε = `strength` is the energy at contact, in kT, and λ = `screening` is the Debye length. V is
    not shifted, so it jumps to 0 at the reach; a reach of Δ + λ log(1000 ε) leaves under 0.001 kT.
    """

    strength: Any = parameter("amplitude", "ε: the energy at contact, in kT", guess=5)
    screening: Any = parameter("length", "λ: the Debye length", log=True)
    core: Any = parameter("core", whole=True)  # between two sites, the strength makes up for it
    reach: Any = parameter("reach", whole=True)

    def energy(self, x: Float[Array, "..."]) -> Float[Array, "..."]:
        return self.strength * jnp.exp((self.core - x) / self.screening) * self.core / x

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        yield positive("screening", values["screening"])
        yield positive("core", values["core"])
        yield from super()._rules(values)


class Well(Potential):
    """An attractive well with a soft wall before it, and no core: neighbours prefer one spacing.

    V(x) = −ε (L(x) − L(a))/(1 − L(a)) + ½ max(c − x, 0)²/s², with L(x) = 1/(1 + (x − c)²/w²).
    It is deepest at c = `centre`, where it is −ε = −`depth`, and w = `width` is its half width.
    s = `softness` is the length over which the wall rises by ½ kT. The defaults are in base pairs,
    and near those of human nucleosomes. The effective size is usually negative, so verbs that give
    a coverage need a `size`.
    """

    depth: Any = parameter("amplitude", "ε: of a well, in kT", default=4.0, log=True, guess=4)
    centre: Any = parameter("radius", "c: where it is deepest", default=190.0, log=True, guess=1)
    width: Any = parameter("length", "w: its half width", default=60.0, log=True, guess=0.3)
    softness: Any = parameter(
        "length", "s: over which its wall rises by ½ kT", default=50.0, log=True, guess=0.25
    )
    reach: Any = parameter(
        "reach", default=800.0, guess=4.2, held="it only cuts off the well's tail"
    )

    @property
    def core(self) -> Any:
        return np.float64(0.0)

    def energy(self, x: Float[Array, "..."]) -> Float[Array, "..."]:
        # The same as the formula, in a form that keeps its digits for a very wide well.
        offset, end = x - self.centre, self.reach - self.centre
        shape = (1 - (offset / end) ** 2) / (1 + (offset / self.width) ** 2)
        return -self.depth * shape + jnp.where(offset < 0, (offset / self.softness) ** 2 / 2, 0.0)

    def kinks(self) -> ArrayLike:
        return jnp.atleast_1d(self.centre)

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        yield from (positive(name, value) for name, value in values.items())
        yield Rule("reach", "be above centre", values["reach"], values["reach"] > values["centre"])


class Staircase(Potential):
    """V is constant between edges. `edges` are the interior ones, one fewer than `energies`."""

    energies: Any = parameter("energy", "V on each step, in kT", many=True, guess=(2.0,))
    edges: Any = parameter("place", "between the steps", many=True, guess=(), whole=True)
    core: Any = parameter("core", whole=True)
    reach: Any = parameter("reach", whole=True)

    @property
    def _is_stepped(self) -> bool:  # type: ignore[override]
        return is_plain(self, Staircase)

    def energy(self, x: Float[Array, "..."]) -> Float[Array, "..."]:
        return self._energy_in(x, piece_of(self._corners(), x))

    def kinks(self) -> ArrayLike:
        return self.edges

    def _marks(self) -> Float[Array, " marks"]:
        return self._corners() if is_plain(self, Staircase) else super()._marks()

    def _weight(self, x: Float[Array, "..."], piece: Int[Array, "..."]) -> Weight:
        if is_plain(self, Staircase):
            return Weight(-self._energy_in(x, piece))
        return super()._weight(x, piece)

    def _corners(self) -> Float[Array, " marks"]:
        return jnp.hstack([self.core, self.edges, self.reach])

    def _energy_in(self, x: Float[Array, "..."], piece: Int[Array, "..."]) -> Float[Array, "..."]:
        return jnp.broadcast_to(jnp.take(self.energies, piece, mode="clip"), jnp.shape(x))

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        energies, edges = values["energies"], values["edges"]
        if energies.size == 0:
            raise ValueError("energies must hold at least one step")
        require_length("edges", edges, energies.size - 1, "one entry fewer than energies")
        yield from super()._rules(values)
        yield rising("edges", edges)
        inside = (edges >= values["core"]) & (edges <= values["reach"])
        yield Rule("edges", "lie between core and reach", edges, inside)


class PiecewiseLinear(Potential):
    """V is straight between the points (`x`, `energies`); a repeated x is a jump.

    Core and reach are the ends of `x`.
    """

    x: Any = parameter(
        "place", "where the energies are given", many=True, held="the energies give the shape"
    )
    energies: Any = parameter("energy", "V at each x", many=True)

    @property
    def core(self) -> Any:
        return _checks.as_float("x", self.x)[0]

    @property
    def reach(self) -> Any:
        return _checks.as_float("x", self.x)[-1]

    def energy(self, x: Float[Array, "..."]) -> Float[Array, "..."]:
        return self._energy_in(x, piece_of(jnp.asarray(self.x), x))

    def kinks(self) -> ArrayLike:
        return self.x[1:-1]

    def _marks(self) -> Float[Array, " marks"]:
        return jnp.asarray(self.x) if is_plain(self, PiecewiseLinear) else super()._marks()

    def _weight(self, x: Float[Array, "..."], piece: Int[Array, "..."]) -> Weight:
        if is_plain(self, PiecewiseLinear):
            return Weight(-self._energy_in(x, piece))
        return super()._weight(x, piece)

    def _energy_in(self, x: Float[Array, "..."], piece: Int[Array, "..."]) -> Float[Array, "..."]:
        ends = jnp.stack([self.x[:-1], self.x[1:], self.energies[:-1], self.energies[1:]])
        start, end, at_start, at_end = jnp.take(ends, piece, axis=1, mode="clip")
        along = fraction(x, start, end)
        return (1 - along) * at_start + along * at_end

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        x, energies = values["x"], values["energies"]
        if x.size < 2:
            raise ValueError(f"x must hold at least two points, got {x.size}")
        require_length("energies", energies, x.size, "as many entries as x")
        yield non_negative("x", x)
        yield rising("x", x)
        yield Rule("x", "end above 0", x[-1], x[-1] > 0)
        yield finite("energies", energies)
