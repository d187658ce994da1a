"""δφ/δV(x), and from it the first-order test that a design is a local optimum."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from rsajax import _checks
from rsajax._checks import Rule
from rsajax.models import Model, Process
from rsajax.models.interface import ends_of
from rsajax.models.process import with_model
from rsajax.models.raised import Raised
from rsajax.models.sampling import Sampled
from rsajax.solver.interface import bare_coverage, prepare, require_numbers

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


@eqx.filter_jit
def _response(process: Process, time: Any, size: Any, place: Any) -> Array:
    """∫ δφ/δV dx from the core to `place`."""

    def raised_by(amount: Array) -> Array:
        raised = with_model(process, Raised(process.model, place, amount))
        return bare_coverage(raised, time, size, _RESOLUTION)

    return jax.jvp(raised_by, (jnp.zeros(()),), (jnp.ones(()),))[1]


def _responses(process: Process, time: Any, size: Any, places: np.ndarray) -> np.ndarray:
    values = [_response(process, np.asarray(time), size, np.asarray(x)) for x in places.ravel()]
    return require_numbers(process.model, np.reshape(values, places.shape))


def sensitivity(
    model: Model | Process, t: float, x: ArrayLike, *, size: float | None = None
) -> np.ndarray:
    """δφ(t)/δV(x), shaped like `x`: a small change δV adds ∫ δV(x) · sensitivity dx to φ.

    It is in coverage per kT and per unit length, for x from core to reach. For a size
    distribution, V stands for −log of the cumulative distribution. This function is eager.
    """
    if _checks.is_traced(model, t, x, size):
        raise TypeError("sensitivity is eager: under a transformation, differentiate coverage")
    process, footprint, _ = prepare(model, size)
    time, x = _checks.as_number("t", t), _checks.as_float("x", x)
    start, end = map(float, ends_of(process.model))
    inside = Rule("x", f"lie from {start:g} to {end:g}", x, (x >= start) & (x <= end))
    _checks.enforce([_checks.time_rule("t", time), inside])
    if start == end:
        raise ValueError("model has no range over which V could change")
    low, high = (np.clip(x + side * _STENCIL * (end - start) / 2, start, end) for side in (-1, 1))
    below, above = _responses(process, time, footprint, np.stack([low, high]))
    return (above - below) / (high - low)


def optimality(process: Process, time: float, size: Any, cap: Any) -> Optimality:
    """The check for any model, on its marks and on evenly spaced places between them."""
    omega = Sampled(process.model)
    width = omega.reach - omega.core
    places = np.union1d(omega.marks[1:], omega.core + width * np.linspace(0, 1, _EVEN_PROBES)[1:-1])
    response = _responses(with_model(process, omega.model), float(time), size, places)
    # V can be lowered on all x below a place only if it falls there.
    falls = omega(places + _BESIDE * width) - omega(places - _BESIDE * width) > _LEAST_FALL
    lowering = np.max(np.where(falls, -response, -np.inf))
    near_core = np.array([omega.core + _BEYOND_CORE * width])
    at_cap = cap is not None and -omega(near_core)[0] > cap * _NEARLY_CAPPED
    # At the cap, V can be raised below one place only by lowering it below another.
    gains = np.maximum(response + (lowering if at_cap else 0), np.where(falls, -response, 0))
    return Optimality(float(gains.max()), float(places[gains.argmax()]))
