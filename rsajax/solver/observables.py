"""The pure functions: of fixed resolution, and open to every JAX transformation.

A concrete bad value raises `ValueError`. A traced one gives NaN, in its own row of a batch only.
So does a result that fails the engine's own checks; with known values, finer resolutions are tried.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from rsajax import _checks
from rsajax._compiling.programs import is_staging, program, scalar_program
from rsajax.models import Model, Process
from rsajax.models.interface import ends_of
from rsajax.models.process import is_bounded
from rsajax.solver.batches import checked_times, each
from rsajax.solver.contract import (
    SPOIL_NUMBERS,
    Checked,
    Effort,
    Fault,
    coverage_faults,
    spoil,
)
from rsajax.solver.curves import curve, is_curve
from rsajax.solver.engines import engine_of, evolve
from rsajax.solver.interface import (
    Prepared,
    check_resolution,
    distance_rules,
    prepare,
    prepare_to_cover,
)
from rsajax.solver.numerics.compiler import frozen
from rsajax.solver.numerics.root import bracketed_root, eager_root
from rsajax.solver.refusals import require_numbers

# time_to_coverage searches these values of time × reach, all that float64 comfortably holds.
_LOG_TIME_LIMIT = math.log(1e290)
# Closer to jamming than this, the solver's own error would decide the time.
_JAMMING_MARGIN = 1e-7
# A target this close to the jamming coverage is that coverage, but for rounding.
_SAME_COVERAGE = 1e-12
# For a target of 0, this one gives the slope with which the time starts.
_FIRST_COVERAGE = 1e-30
# The coverage ignores short intervals, and is an average. These factors on the resolution bring
# the other two observables to their stated errors, over the models of benchmarks/accuracy.py.
_NUMBER_RESOLUTION, _DENSITY_RESOLUTION = 2.0, 1.5


def coverage(
    model: Model | Process, t: ArrayLike, *, size: ArrayLike | None = None, resolution: float = 1.0
) -> Float[Array, "..."]:
    """The covered fraction of the line at time t, φ = 1 − ∫ (x − σ)₊ p(x, t) dx.

    Args:
        model: a model, or a `Process`.
        t: attempts per unit length, from 0 to `inf`, of any shape and in any order. A hundred
            times or more share their grids, which moves each result by less than its error.
        size: a footprint to use in place of the effective size σ. For potentials only.
        resolution: scales the number of panels. The default is good to 1e-6 or better.

    Returns:
        φ, shaped like `t`. A bad value raises `ValueError`, or gives NaN if it is traced.
    """
    request = prepare_to_cover(model, size)
    t, effort = checked_times(t), Effort(check_resolution(resolution))
    if is_curve(request, t):
        result = curve(request, t, effort)
        known = _checks.concrete(result)
        if known is None or not np.isnan(known).any():  # or else each time says what it lacks
            return result
    return require_numbers(request.process, *each(_coverage, request, t, effort))


def jamming(
    model: Model | Process, *, size: ArrayLike | None = None, resolution: float = 1.0
) -> Float[Array, ""]:
    """The coverage at infinite time, φ_J. It is 1 when σ ≥ 2Δ. Options as for `coverage`."""
    if prepare(model).process.desorption is not None:
        raise ValueError(
            "nothing jams where particles leave; coverage(process, inf) gives the equilibrium"
        )
    return coverage(model, np.inf, size=size, resolution=resolution)


def number_density(
    model: Model | Process, t: ArrayLike, *, resolution: float = 1.0
) -> Float[Array, "..."]:
    """The particles per unit length, n = ∫ p(x, t) dx, shaped like `t`.

    The default resolution is good to 1e-6 of n. With no core, n is `inf` at jamming. Arguments
    are as for `coverage`.
    """
    request = prepare(model)
    effort = _on_every_scale(request, _NUMBER_RESOLUTION, resolution)
    found = each(_number_density, request, checked_times(t), effort)
    return require_numbers(request.process, *found)


def density(
    model: Model | Process, t: ArrayLike, x: ArrayLike, *, resolution: float = 1.0
) -> Float[Array, "..."]:
    """p(x, t), the intervals of length x per unit length, shaped (*t.shape, *x.shape).

    An interval is the distance between neighbouring centres, or for sizes the empty gap, and p/n
    is their distribution. The default resolution is usually good to 1e-5 of the peak, and
    `solve` is finer; docs/reference/performance.md has the exceptions. Where p jumps, the value is
    the one to the right. Other arguments are as for `coverage`.
    """
    request, t, x = prepare(model), checked_times(t), _checks.as_float("x", x)
    _checks.enforce(distance_rules(request.process, x))
    effort = _on_every_scale(request, _DENSITY_RESOLUTION, resolution)
    p, faults = each(_density, request, t, effort, x.ravel())
    return require_numbers(request.process, p.reshape(t.shape + x.shape), faults)


def time_to_coverage(
    model: Model | Process,
    target: ArrayLike,
    *,
    size: ArrayLike | None = None,
    resolution: float = 1.0,
) -> Float[Array, "..."]:
    """The time at which φ first reaches `target`, shaped like it. Options as for `coverage`.

    The jamming coverage itself takes `inf`. A target above it, within 1e-7 below it, or
    beyond the times that float64 holds raises `ValueError`, or gives NaN if it is traced. With
    desorption, the equilibrium takes the place of jamming, also where φ overshoots it.
    """
    request, target = prepare_to_cover(model, size), _checks.as_float("target", target)
    in_range = (target >= 0) & (target <= 1)
    _checks.enforce([_checks.Rule("target", "be a coverage from 0 to 1", target, in_range)])
    effort = Effort(check_resolution(resolution))
    result, faults = each(_time_to_coverage, request, target, effort, times=np.finfo(float).max)
    if _checks.is_traced(result) or not np.isnan(result).any():
        return result
    missed = np.asarray(target)[np.isnan(result)].flat[0]
    limit = float(coverage(model, np.inf, size=size, resolution=resolution))
    final = "jamming" if request.process.desorption is None else "equilibrium"
    if missed < limit - _JAMMING_MARGIN and np.any(faults):
        require_numbers(request.process, result, faults)
    if missed > limit:
        raise ValueError(f"target {missed:.10g} is above the {final} coverage, {limit:.10g}")
    raise ValueError(
        f"target {missed:.10g} is too close to the {final} coverage, {limit:.10g}, "
        "for its time to be computed"
    )


def _on_every_scale(request: Prepared, factor: float, resolution: Any) -> Effort:
    """An engine that steps through time follows every interval anyway, and needs no `factor`."""
    factor = 1.0 if engine_of(request.process).stepper else factor
    return Effort(factor * check_resolution(resolution), every_scale=True)


@scalar_program
def _coverage(request: Prepared, time: Array, effort: Effort, past: Any) -> Checked:
    state = evolve(request.process, time, request.size, effort, past)
    value = spoil(request.valid & (time >= 0), state.coverage)
    return Checked(value, coverage_faults(state.faults))


@scalar_program
def _number_density(request: Prepared, time: Array, effort: Effort, past: Any) -> Checked:
    state = evolve(request.process, time, request.size, effort, past)
    value = spoil(request.valid & (time >= 0), state.number_density)
    return Checked(value, state.faults & SPOIL_NUMBERS)


@program
def _density(request: Prepared, time: Array, effort: Effort, past: Any, x: Array) -> Checked:
    process, is_finite = request.process, jnp.isfinite(x)
    state = evolve(process, time, None, effort, past)
    p = engine_of(process).density(
        process, state, time, jnp.where(is_finite, x, 0.0), effort.cascade
    )
    p = spoil(request.valid & (time >= 0) & is_finite & ~jnp.isnan(state.number_density), p)
    return Checked(p, state.faults & SPOIL_NUMBERS)


def _time_to_coverage(request: Prepared, target: Any, effort: Effort, past: Any) -> Checked:
    """A plain call searches from Python, and so compiles nothing but `coverage` itself."""
    if _checks.is_traced(request, target, past) or is_staging():
        return _compiled_search(request, target, effort, past)
    with np.errstate(all="ignore"):  # as in JAX, a bad value becomes NaN
        return _search(np, eager_root, request, target, effort, past)


@scalar_program
def _compiled_search(request: Prepared, target: Array, effort: Effort, past: Any) -> Checked:
    return _search(jnp, bracketed_root, request, target, effort, past)


def _search(
    xp: Any, find_root: Any, request: Prepared, target: Any, effort: Effort, past: Any
) -> Checked:
    """In NumPy or in JAX's, as `xp` says."""
    still = frozen if xp is jnp else np.asarray
    reach = still(ends_of(request.process.model)[1])
    final, faults = _coverage(request, np.array(np.inf), effort, past)
    limit = still(final)
    reachable = (target > 0) & (target < limit - _JAMMING_MARGIN)
    goal = xp.where(reachable, target, _FIRST_COVERAGE)

    def time_at(stretched: Any) -> Any:
        # φ changes over a few e-folds of time at first, and over hundreds later.
        return xp.asarray(xp.exp(xp.sinh(stretched)) / reach)

    def shortfall(stretched: Any) -> Any:
        covered = xp.asarray(_coverage(request, time_at(stretched), effort, past)[0])
        # A time that the engine refuses counts as past the goal. If it is not, no root is found.
        return xp.log(xp.where(xp.isnan(covered), 2.0, covered) / goal)

    bound = math.asinh(_LOG_TIME_LIMIT)
    time = time_at(find_root(shortfall, -bound, bound))
    is_missed = reachable & xp.isnan(time)
    otherwise = xp.where(target == 0, target * (time / _FIRST_COVERAGE), np.inf)
    answered = reachable | (target == 0) | (abs(target - limit) < _SAME_COVERAGE)
    time = xp.where(reachable, time, otherwise)
    if is_bounded(request.process):  # its fixed particles cover some of it from the start
        is_given = target <= still(_coverage(request, np.array(0.0), effort, past)[0])
        time, answered = xp.where(is_given, 0.0, time), answered | is_given
    result = time * xp.where(request.valid & answered, 1.0, np.nan)
    faults = xp.asarray(faults) | xp.where(is_missed & (past is None), int(Fault.UNRESOLVED), 0)
    return Checked(jax.device_put(result) if xp is np else result, faults)
