"""When to sample a source, and what each sample adds to the residues of `contour`."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax.solver.numerics import contour
from rsajax.solver.numerics.compiler import unfused
from rsajax.solver.numerics.polynomials import chebyshev, gauss, lagrange

# The source is sampled at fixed fractions of t after this one, and where it lives before.
LATE = 1 / 3
# Early nodes are s ∝ (1 − v)^(−8) − 1 for Gauss nodes v. The source decays like 1/s² until an
# exponential cuts it off anywhere up to s = ∞; of the powers 2 to 8, this one did best.
_STRETCH = 8
# They are evenly spaced up to this many lengths⁻¹, where the source peaks.
EARLY_SCALE = 4
# exp(−36) is under rounding error.
E_FOLDS = 36.0
# So is all that a source makes after this many lengths⁻¹, as it decays like 1/s² at least.
_FOREVER = 1e20
# This resolution has 64 poles, whose fit takes seconds and serves chains of 500 generations.
_FINEST = 16.0


class Clock(NamedTuple):
    """The times of the samples, and what a sample adds to ∫ S ds and to the residues."""

    times: Float[Array, " time"]
    weights: Float[Array, " time"]
    residues: Float[Array, "time 2*count"]


class TimeCounts(NamedTuple):
    poles: int  # conjugate pairs in the rational approximation of exp(−ψt)
    early_nodes: int  # in the time integral over the source, before t/3
    late_nodes: int  # and after


def time_counts(resolution: float) -> TimeCounts:
    """All three converge exponentially, so they first grow with the logarithm of the resolution.

    From 3 on that has reached rounding error, and they grow in proportion, for ever longer chains.
    """
    resolution = min(resolution, _FINEST)
    doublings = math.log2(resolution)
    return TimeCounts(
        poles=round(max(8 + 2 * doublings, 4 * resolution)),
        early_nodes=round(28 + 8 * doublings),
        late_nodes=round(max(12 + 3 * doublings, 4 * resolution)),
    )


def lifetime(rate: Any, curvature: Any, delay: Any) -> Array:
    """When exp(−`rate` s − `curvature` s²/(2 + `delay` s)) has fallen under rounding error.

    That form bounds the tail of long intervals. Clusters that grow from scattered seeds cover the
    line like exp(−s²), and only later at the full rate of their growth.
    """
    square, linear = curvature + rate * delay, rate - E_FOLDS * delay / 2
    root = jnp.sqrt(linear**2 + 2 * E_FOLDS * square)
    return jnp.where(linear > 0, 2 * E_FOLDS / (root + linear), (root - linear) / square)


def source_span(time: Array, length: Array) -> Array:
    """The part of the time in which a source still makes anything."""
    return jnp.where(time * length < _FOREVER, time, _FOREVER / length)


def clock_for(time: Array, length: Array, lifetime: Array, counts: TimeCounts) -> Clock:
    """For a source that changes on the scale 1/`length`, and is gone after its `lifetime`.

    The early nodes follow the source, wherever it lives, so their residues are evaluated from a
    series in s/t. The late ones sit at fixed fractions of t, and stand for a polynomial that is
    integrated exactly against exp(−λ(t − s)), however thin a layer that makes at s = t.
    """
    length, lifetime = jax.lax.stop_gradient((length, lifetime))
    span = source_span(time, length)
    end = jnp.where(lifetime < LATE * span, lifetime, LATE * span)

    # s = scale · ((1 − top · v)^(−stretch) − 1), where `top` makes v = 1 the `end`.
    nodes, weights = gauss(counts.early_nodes)
    scale = EARLY_SCALE / length
    top = -jnp.expm1(-jnp.log1p(end / scale) / _STRETCH)
    log_rest = jnp.log1p(-top * nodes)
    early = scale * jnp.expm1(-_STRETCH * log_rest)
    early_weights = scale * _STRETCH * top * weights * jnp.exp(-(_STRETCH + 1) * log_rest)

    share = jnp.where(span > 0, early / jnp.where(span > 0, span, 1.0), LATE * nodes)
    nodes, weights = gauss(counts.late_nodes)
    times = jnp.concatenate([early, span * (LATE + (1 - LATE) * nodes)])
    before = early_weights[:, None] * early_residues(counts.poles, share)
    residues = jnp.vstack([before, span * late_residues(counts)])
    all_weights = jnp.concatenate([early_weights, span * (1 - LATE) * weights])
    return Clock(unfused(times), all_weights, unfused(residues))


def early_residues(poles: int, share: Float[Array, " time"]) -> Float[Array, "time 2*count"]:
    """The residues of a unit made at each of these shares of t, up to `LATE`."""
    series = _early_series(poles)
    return chebyshev(2 * share / LATE - 1, len(series)) @ series


@functools.cache
def _early_series(poles: int) -> Float[np.ndarray, "degree 2*count"]:
    """The residues are entire functions of s/t, which turn like exp(−zs/t)."""
    terms = 4 + 3 * poles // 2
    centred = np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
    residues = contour.residues_of(poles, 1 - LATE * (centred + 1) / 2, np.eye(terms))
    return np.linalg.solve(np.polynomial.chebyshev.chebvander(centred, terms - 1), residues.T)


@functools.cache
def late_residues(counts: TimeCounts) -> Float[np.ndarray, "time 2*count"]:
    """For t = 1, those of a source that is given at the Gauss nodes from `LATE` to 1."""
    age, weights = contour.graded_rule(contour.longest_chain(counts.poles))
    amounts = (1 - LATE) * weights[:, None] * lagrange(counts.late_nodes, 1 - age)
    return contour.residues_of(counts.poles, (1 - LATE) * age, amounts).T
