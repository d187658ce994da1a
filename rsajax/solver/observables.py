"""The coverage as a pure function: of fixed resolution, and open to every JAX transformation."""

import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from rsajax import _checks
from rsajax.models import Model, Sizes, checked
from rsajax.solver.evolution import can_cascade, evolve
from rsajax.solver.resolution import check_resolution, counts
from rsajax.solver.root import bracketed_root

# time_to_coverage searches these values of time × reach, all that float64 comfortably holds.
_LOG_TIME_LIMIT = math.log(1e290)
# Closer to jamming than this, the solver's own error would decide the time.
_JAMMING_MARGIN = 1e-7


def coverage(
    model: Model, t: ArrayLike, *, size: ArrayLike | None = None, resolution: float = 1.0
) -> Float[Array, "..."]:
    """The covered fraction of the line at time t, φ = 1 − ∫ (x − σ)₊ p(x, t) dx.

    Args:
        model: a potential or a size distribution.
        t: attempts per unit length, from 0 to `inf`, of any shape and in any order.
        size: a footprint to use in place of the effective size σ. For potentials only.
        resolution: scales the number of panels. The default is good to 1e-6 or better.

    Returns:
        φ, shaped like `t`. A bad value raises `ValueError`, or gives NaN if it is traced.
    """
    model, size, resolution, valid = prepare(model, size, resolution)
    t = _checks.as_float("t", t)
    _checks.enforce([_checks.time_rule("t", t)])
    result = _each(_coverage, model, t, size, valid, resolution)
    return require_numbers(model, result)


def jamming(
    model: Model, *, size: ArrayLike | None = None, resolution: float = 1.0
) -> Float[Array, ""]:
    """The coverage at infinite time, φ_J. It is 1 when σ ≥ 2Δ. Options as for `coverage`."""
    return coverage(model, np.inf, size=size, resolution=resolution)


def time_to_coverage(
    model: Model, target: ArrayLike, *, size: ArrayLike | None = None, resolution: float = 1.0
) -> Float[Array, "..."]:
    """The time at which φ first reaches `target`, shaped like it. Options as for `coverage`.

    The jamming coverage itself takes `inf`. A target above it, within 1e-7 below it, or
    beyond the times that float64 holds raises `ValueError`, or gives NaN if it is traced.
    """
    model, size, resolution, valid = prepare(model, size, resolution)
    target = _checks.as_float("target", target)
    in_range = (target >= 0) & (target <= 1)
    _checks.enforce([_checks.Rule("target", "be a coverage from 0 to 1", target, in_range)])
    result = _each(_time_to_coverage, model, target, size, valid, resolution)
    if _checks.is_traced(result) or not np.isnan(result).any():
        return result
    missed = np.asarray(target)[np.isnan(result)].flat[0]
    limit = float(jamming(model, size=size, resolution=resolution))
    if missed > limit:
        raise ValueError(f"target {missed:.10g} is above the jamming coverage, {limit:.10g}")
    raise ValueError(
        f"target {missed:.10g} is too close to the jamming coverage, {limit:.10g}, "
        "for its time to be computed"
    )


def require_numbers(model: Model, result: Any) -> Any:
    """Refuse a concrete result that holds NaN, which only a model's energy can cause."""
    if not _checks.is_traced(result) and np.isnan(result).any():
        raise ValueError(
            f"the energy of {type(model).__name__} must be a number between core and reach, and "
            "not attract so strongly that the effective size is negative (or give a footprint, "
            "size=...)"
        )
    return result


def prepare(model: Any, size: Any, resolution: Any) -> tuple[Model, Any, float, Any]:
    model, valid = checked(model)
    if size is not None:
        if isinstance(model, Sizes):
            raise ValueError("size applies to potentials only: a hard particle covers its own size")
        size = _checks.as_number("size", size)
        valid = valid & _checks.enforce([_checks.positive("size", size)])
    return model, size, check_resolution(resolution), valid


def _each(
    compiled: Callable[..., Array], model: Model, values: Any, size: Any, valid: Any, level: float
) -> Array:
    """Apply `compiled` to each of `values`, which has a grid of its own."""
    traced = _checks.is_traced(model, values, size)
    # A plain call keeps both of the solver's branches, so that no value compiles anew.
    cascade = not traced or can_cascade(model, size)
    valid = valid if _checks.is_traced(valid) else np.asarray(True)

    def one(value: Any) -> Array:
        return compiled(model, value, size, valid, level, cascade)

    if values.ndim == 0:
        return one(values)
    if traced:
        return jax.lax.map(one, values.ravel()).reshape(values.shape)
    results = [one(np.asarray(value)) for value in values.ravel()]
    stack = jnp.stack if _checks.is_traced(results) else np.array
    return jnp.asarray(stack(results).reshape(values.shape))


def _spoil(valid: Array, result: Array) -> Array:
    """NaN in the value and, being a product, in its derivatives too."""
    return result * jnp.where(valid, 1.0, jnp.nan)


@eqx.filter_jit
def _coverage(
    model: Model, time: Array, size: Array | None, valid: Array, resolution: float, cascade: bool
) -> Array:
    state = evolve(model, time, size, counts(model, resolution), cascade=cascade)
    return _spoil(valid & (time >= 0), state.coverage)


@eqx.filter_jit
def _time_to_coverage(
    model: Model, target: Array, size: Array | None, valid: Array, resolution: float, cascade: bool
) -> Array:
    reach = jax.lax.stop_gradient(model._marks()[-1])
    at = functools.partial(
        _coverage, model, size=size, valid=valid, resolution=resolution, cascade=cascade
    )
    limit = jax.lax.stop_gradient(at(jnp.array(jnp.inf)))
    reachable = (target > 0) & (target < limit - _JAMMING_MARGIN)
    # For a target of 0, a tiny one gives the slope with which the time starts.
    goal = jnp.where(reachable, target, 1e-30)

    def time_at(stretched: Array) -> Array:
        # φ changes over a few e-folds of time at first, and over hundreds later.
        return jnp.exp(jnp.sinh(stretched)) / reach

    def shortfall(stretched: Array) -> Array:
        return jnp.log(at(time_at(stretched)) / goal)

    bound = math.asinh(_LOG_TIME_LIMIT)
    time = time_at(bracketed_root(shortfall, -bound, bound))
    otherwise = jnp.where(target == 0, target * (time / 1e-30), jnp.inf)
    valid = valid & (reachable | (target == 0) | (abs(target - limit) < 1e-12))
    return _spoil(valid, jnp.where(reachable, time, otherwise))
