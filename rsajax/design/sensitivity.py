"""δφ/δV(x), and from it the first-order test that a design is a local optimum."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from rsajax import _checks
from rsajax._checks import Rule
from rsajax.models import Model, Sizes
from rsajax.models.base import Weight
from rsajax.models.sampling import Sampled
from rsajax.solver.evolution import evolve
from rsajax.solver.observables import prepare, require_numbers
from rsajax.solver.resolution import counts

# The sensitivity is the slope of the cumulative response over this share of the range. With
# responses good to 1e-10, that leaves about 1e-5 of its peak, and blurs a jump no further.
_STENCIL = 1e-4
_RESOLUTION = 2.0
# The check looks at this many evenly spaced places, and at each mark. Each costs a solve.
_EVEN_PROBES = 48
# V falls at a place if it drops by this many kT, well above rounding, between points that lie
# this share of the range to either side.
_LEAST_FALL, _BESIDE = 1e-9, 1e-7
# V is at its cap if it has this share of it, read this share of the range beyond the core.
_NEARLY_CAPPED, _BEYOND_CORE = 0.9999, 1e-9


class Optimality(NamedTuple):
    """The first-order check of a design against all repulsive changes of it.

    Every such change is a sum of moves that raise or lower V on all of x < `x`.

    Attributes:
        gain: the most that any admissible move adds to the objective, per kT. It is 0 at a
            local optimum. Nothing here proves an optimum global.
        x: the place of that move.
    """

    gain: float
    x: float


class _Raised(Model):
    """`inner`, with V (or −log ω) raised by `amount` below `place`."""

    inner: Model
    place: Any
    amount: Any

    @property
    def _is_stepped(self) -> bool:  # type: ignore[override]
        return self.inner._is_stepped

    def _is_opaque(self) -> bool:
        return self.inner._is_opaque()

    def _slot(self) -> Array:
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
        exponent, factor = self.inner._weight(x, jnp.where(below, piece, piece - 1))
        return exponent - jnp.where(below, self.amount, 0.0), factor

    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        return iter(())


class _RaisedSizes(_Raised, Sizes):
    pass


@eqx.filter_jit
def _response(model: Model, time: Any, size: Any, place: Any) -> Array:
    """∫ δφ/δV dx from the core to `place`."""

    def raised_by(amount: Array) -> Array:
        raised = (_RaisedSizes if isinstance(model, Sizes) else _Raised)(model, place, amount)
        return evolve(raised, time, size, counts(raised, _RESOLUTION)).coverage

    return jax.jvp(raised_by, (jnp.zeros(()),), (jnp.ones(()),))[1]


def _responses(model: Model, time: Any, size: Any, places: np.ndarray) -> np.ndarray:
    values = [_response(model, np.asarray(time), size, np.asarray(x)) for x in places.ravel()]
    return require_numbers(model, np.reshape(values, places.shape))


def sensitivity(model: Model, t: float, x: ArrayLike, *, size: float | None = None) -> np.ndarray:
    """δφ(t)/δV(x), shaped like `x`: a small change δV adds ∫ δV(x) · sensitivity dx to φ.

    It is in coverage per kT and per unit length, for x from core to reach. For a size
    distribution, V stands for −log of the cumulative distribution. This function is eager.
    """
    if _checks.is_traced(model, t, x, size):
        raise TypeError("sensitivity is eager: under a transformation, differentiate coverage")
    model, footprint, _, _ = prepare(model, size, 1.0)
    time, x = _checks.as_number("t", t), _checks.as_float("x", x)
    start, end = map(float, model._ends())
    inside = Rule("x", f"lie from {start:g} to {end:g}", x, (x >= start) & (x <= end))
    _checks.enforce([_checks.time_rule("t", time), inside])
    if start == end:
        raise ValueError("model has no range over which V could change")
    low, high = (np.clip(x + side * _STENCIL * (end - start) / 2, start, end) for side in (-1, 1))
    below, above = _responses(model, time, footprint, np.stack([low, high]))
    return (above - below) / (high - low)


def optimality(model: Model, time: float, size: Any, cap: Any) -> Optimality:
    """The check for any model, on its marks and on evenly spaced places between them."""
    omega = Sampled(model)
    width = omega.reach - omega.core
    places = np.union1d(omega.marks[1:], omega.core + width * np.linspace(0, 1, _EVEN_PROBES)[1:-1])
    response = _responses(omega.model, float(time), size, places)
    # V can be lowered on all x below a place only if it falls there.
    falls = omega(places + _BESIDE * width) - omega(places - _BESIDE * width) > _LEAST_FALL
    lowering = np.max(np.where(falls, -response, -np.inf))
    near_core = np.array([omega.core + _BEYOND_CORE * width])
    at_cap = cap is not None and -omega(near_core)[0] > cap * _NEARLY_CAPPED
    # At the cap, V can be raised below one place only by lowering it below another.
    gains = np.maximum(response + (lowering if at_cap else 0), np.where(falls, -response, 0))
    return Optimality(float(gains.max()), float(places[gains.argmax()]))
