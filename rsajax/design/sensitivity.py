"""δφ/δV(x), and from it the first-order test that a design is a local optimum."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from rsajax import _checks
from rsajax._checks import Rule
from rsajax._compiling.programs import program
from rsajax._compiling.revisions import unchanging
from rsajax._waiting import waiting
from rsajax.design import corners
from rsajax.design.families import sites_of
from rsajax.design.limits import require_endless
from rsajax.design.shapes import Shapes
from rsajax.design.stretches import Cells
from rsajax.models import Model, Process
from rsajax.models.interface import ends_of, is_staged, leaves_gaps
from rsajax.models.process import span_of, with_model
from rsajax.models.raised import Raised, RaisedSites
from rsajax.models.sampling import Sampled
from rsajax.solver.interface import coverage_and_faults, distance_rules, prepare, require_numbers

# The sensitivity is the slope of the cumulative response over this share of the range. With
# responses good to 1e-10, that leaves about 1e-5 of its peak, and blurs a jump no further.
_STENCIL = 1e-4
_RESOLUTION = 2.0
# The closure is dear, and its numerics at this resolution err far less than it does itself.
_CLOSURE_RESOLUTION = 1.0
# The check looks at this many evenly spaced places, and at each mark. Each costs a solve.
_EVEN_PROBES = 48
# V falls at a place if it drops by this many kT, well above rounding, between points that lie
# this share of the range to either side.
_LEAST_FALL, _BESIDE = 1e-9, 1e-7
# A drop of fewer kT is as good as gone: it can still grow, but no longer shrink.
SPENT_DROP = 1e-4
# V is at its cap if it has this share of it, read this share of the range beyond the core.
_NEARLY_CAPPED, _BEYOND_CORE = 0.9999, 1e-9


class Optimality(NamedTuple):
    """The first-order check of a design against all changes of V that its class allows.

    Where V must never rise, every such change is a sum of moves that raise or lower V on all of
    x < `x`. Otherwise a move raises or lowers V on any stretch, as far as its bounds allow. Moves
    that need another step, or leave a model's family, count too.

    Attributes:
        gain: the most that any admissible move adds to the objective, per kT. It is 0 at a
            local optimum. Nothing here proves an optimum global.
        x: the place of that move; for a stretch, where the sensitivity is largest.
    """

    gain: float
    x: float


def _is_at_rest(process: Process, time: Any) -> bool:
    return process.desorption is not None and bool(time == np.inf)


@program
def _response(
    process: Process, time: Any, size: Any, place: Any, at_rest: bool
) -> tuple[Array, Array]:
    """∫ δφ/δV dx from the core to `place`, and the solver's faults."""

    def raised_by(amount: Array) -> tuple[Array, Array]:
        raised = with_model(process, Raised(process.model, place, amount))
        return coverage_and_faults(raised, time, size, _RESOLUTION, at_rest=at_rest)

    return jax.jvp(raised_by, (jnp.zeros(()),), (jnp.ones(()),), has_aux=True)[1:]


def _responses(process: Process, time: Any, size: Any, places: np.ndarray) -> np.ndarray:
    time, at_rest = np.asarray(time), _is_at_rest(process, time)
    found = [_response(process, time, size, np.asarray(x), at_rest) for x in places.ravel()]
    values = np.reshape([value for value, _ in found], places.shape)
    return require_numbers(process, values, np.array([faults for _, faults in found]))


@program
def _site_gradient(
    process: Process, time: Any, size: Any, lift: Any, at_rest: bool
) -> tuple[Array, Array]:
    def raised_by(amounts: Array) -> tuple[Array, Array]:
        raised = with_model(process, RaisedSites(process.model, amounts))
        resolution = _RESOLUTION if process.desorption is None else _CLOSURE_RESOLUTION
        return coverage_and_faults(raised, time, size, resolution, at_rest=at_rest)

    return jax.grad(raised_by, has_aux=True)(jnp.full(span_of(process) + 1, lift))


def _site_slopes(process: Process, time: Any, size: Any, x: Any, lift: float = 0.0) -> np.ndarray:
    """∂φ/∂V at the whole distances `x` of a lattice, once all of V is raised by `lift`."""
    at_rest = _is_at_rest(process, time)
    slopes, faults = _site_gradient(process, np.asarray(time), size, np.asarray(lift), at_rest)
    return require_numbers(process, np.asarray(slopes)[np.asarray(x, int)], faults)


@waiting("differentiating")
@unchanging()
def sensitivity(
    model: Model | Process, t: float, x: ArrayLike, *, size: float | None = None
) -> np.ndarray:
    """δφ(t)/δV(x), shaped like `x`: a small change δV adds ∫ δV(x) · sensitivity dx to φ.

    It is in coverage per kT and per unit length, for x from core to reach. For a size
    distribution, V stands for −log of the cumulative distribution. This function is eager.

    On a lattice it is ∂φ/∂V(x), per kT, at the whole x from the core to below the reach.
    A `Kernel` has no V, and a `Schedule` or a `Feed` no single one, so they are refused.

    With desorption it is exact at t = inf. At a finite t it is the closure's, and so approximate,
    and is for the lattice only.
    """
    if _checks.is_traced(model, t, x, size):
        raise TypeError("sensitivity is eager: under a transformation, differentiate coverage")
    process, footprint, _ = prepare(model, size)
    require_endless(process, "sensitivity")
    if is_staged(process.model):
        raise ValueError(
            f"model must not change in time: a {type(process.model).__name__} has no one V(x) to "
            "vary. jax.grad of coverage gives the derivatives in every stage and switch"
        )
    time, x = _checks.as_number("t", t), _checks.as_float("x", x)
    start, end = map(float, ends_of(process.model))
    inside = Rule("x", f"lie from {start:g} to {end:g}", x, (x >= start) & (x <= end))
    _checks.enforce([_checks.time_rule("t", time), inside])
    if start == end:
        raise ValueError("model has no range over which V could change")
    if process.lattice:
        is_site = Rule("x", f"be above 0 and below the reach, {end:g}", x, (x > 0) & (x < end))
        _checks.enforce([*distance_rules(process, x), is_site])
        return _site_slopes(process, time, footprint, x)
    if process.desorption is not None and time < np.inf:
        raise ValueError(
            "t must be inf for the sensitivity with desorption in the continuum, as the closure's "
            "grid is too coarse for it: use a lattice, or differentiate coverage"
        )
    low, high = (np.clip(x + side * _STENCIL * (end - start) / 2, start, end) for side in (-1, 1))
    below, above = _responses(process, time, footprint, np.stack([low, high]))
    return (above - below) / (high - low)


def optimality(process: Process, time: float, size: Any, cap: Any, shapes: Shapes) -> Optimality:
    """The check for any model."""
    cells = cells_of(process, time, size, cap, shapes)
    if process.lattice or shapes is not Shapes.FALLING:
        return best_move_in(cells, cap, shapes)
    omega, places = Sampled(process.model), cells.edges[1:]
    width = omega.reach - omega.core
    falls = omega(places + _BESIDE * width) - omega(places - _BESIDE * width) > _LEAST_FALL
    near_core = np.array([omega.core + _BEYOND_CORE * width])
    at_cap = cap is not None and -omega(near_core)[0] > cap * _NEARLY_CAPPED
    return _best_falling_move(places, cells.gains.cumsum(), falls, at_cap)


def cells_of(process: Process, time: float, size: Any, cap: Any, shapes: Shapes) -> Cells:
    """The sensitivity at each site, or between the marks and evenly spaced places."""
    omega = Sampled(process.model)
    if not process.lattice:
        even = np.linspace(omega.core, omega.reach, _EVEN_PROBES)[1:-1]
        edges = np.union1d(omega.marks, even)
        response = _responses(with_model(process, omega.model), float(time), size, edges[1:])
        return Cells(edges, -omega((edges[1:] + edges[:-1]) / 2), np.diff(response, prepend=0.0))
    sites = sites_of(omega.model)
    # `Sampled` takes the core itself for closed, but on a lattice it is a site like any other.
    energies = -omega(np.maximum(sites, np.nextafter(omega.core, np.inf)))
    is_smooth = size is not None or leaves_gaps(omega.model) or not corners.is_corner(energies)
    lifts = [0.0] if is_smooth else [-corners.CLEAR_OF_CORNER, corners.CLEAR_OF_CORNER]
    sides = [_site_slopes(process, time, size, sites, lift).cumsum() for lift in lifts]
    cells = functools.partial(Cells.of_sites, sites, energies)
    return cells(
        corners.balanced(
            sides[0], sides[-1], lambda mean: best_move_in(cells(mean), cap, shapes).gain
        )
    )


def best_move_in(cells: Cells, cap: Any, shapes: Shapes) -> Optimality:
    """If V must fall, the `cells` must be sites."""
    if shapes is not Shapes.FALLING:
        return Optimality(*cells.best_move(cap, shapes))
    falls = cells.energies > np.append(cells.energies[1:], 0.0) + SPENT_DROP
    at_cap = cap is not None and cells.energies[0] > cap * _NEARLY_CAPPED
    return _best_falling_move(cells.edges[1:] + 0.5, cells.gains.cumsum(), falls, at_cap)


def _best_falling_move(
    places: np.ndarray, response: np.ndarray, falls: np.ndarray, at_cap: bool
) -> Optimality:
    """From the `response` to raising V on all x below each place, and whether V `falls` there."""
    # V can be lowered on all x below a place only if it falls there.
    lowering = np.max(np.where(falls, -response, -np.inf))
    # At the cap, V can be raised below one place only by lowering it below another.
    gains = np.maximum(response + (lowering if at_cap else 0), np.where(falls, -response, 0))
    return Optimality(float(gains.max()), float(places[gains.argmax()]))
