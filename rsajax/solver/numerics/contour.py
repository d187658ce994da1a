"""All of time in one step: a rational function of the operator in place of time stepping.

An interval that was made at time s, and splits at the rate λ, has by time t lived for
(1 − exp(−λ(t − s)))/λ on average. Summed over a source S(s) that is smooth on the scale of log s,

    ∫₀ᵗ S(s) (1 − exp(−λ(t − s)))/λ ds ≈ Re Σₖ cₖ/(zₖ/t + λ)      for all λ ≥ 0,

with poles zₖ that are the same for every source, and residues cₖ that are linear in S. So
the master equation, whose spectrum is −ψ, costs one triangular solve per pole at any t.

The poles lie on the Talbot contour of Trefethen, Weideman and Schmelzer, BIT 46 (2006). The
residues are least-squares fits, which gain a digit per pole. A complex vector is *packed*:
its real parts followed by its imaginary parts, so that the large products stay real.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from rsajax.solver.numerics.compiler import unfused
from rsajax.solver.numerics.polynomials import gauss, lagrange

# The source is sampled at fixed fractions of t after this one, and where it lives before.
LATE = 1 / 3
# The degree in s/t of the early residues, which are entire functions.
_EARLY_DEGREE = 14
# Early nodes are s ∝ (1 − v)^(−8) − 1 for Gauss nodes v. The source decays like 1/s² until an
# exponential cuts it off anywhere up to s = ∞; of the powers 2 to 8, this one did best.
_STRETCH = 8
# They are evenly spaced up to this many lengths⁻¹, where the source peaks.
EARLY_SCALE = 4
# Past 13 poles, rounding in the fitted residues outweighs what another pole gains.
_MOST_DOUBLINGS = 2.5
# The operator is not normal, so the fit must also hold a little off the real axis: on a ray at this
# angle and shift, with this weight. At jamming, for which a huge λ stands, it is all but exact.
_OFF_AXIS_ANGLE, _OFF_AXIS_SHIFT, _OFF_AXIS_TRUST = 0.15, 0.3, 0.03
_JAMMED_RATE, _JAMMED_TRUST = 1e15, 1e3
# exp(−36) is under rounding error; and so is all that the source makes after 1e20 lengths⁻¹.
_LIFETIMES, _FOREVER = 36.0, 1e20


@functools.cache
def poles(count: int) -> np.ndarray:
    angle = (np.arange(count) + 0.5) * np.pi / count
    # 1.3 times as wide as for the exponential alone, which suits a fit with free residues.
    return 2.6 * count * (0.5017 * angle / np.tan(0.6407 * angle) - 0.6122 + 0.2645j * angle)


def pack(values: Complex[Array, "... count"]) -> Float[Array, "... 2*count"]:
    return jnp.concatenate([values.real, values.imag], axis=-1)


def unpack(packed: Float[Array, "... 2*count"]) -> Complex[Array, "... count"]:
    return jax.lax.complex(*jnp.split(packed, 2, axis=-1))


def times_poles(count: int) -> np.ndarray:
    """The matrix that multiplies a packed complex row vector by the poles, elementwise."""
    real, imaginary = np.diag(poles(count).real), np.diag(poles(count).imag)
    return np.block([[real, imaginary], [-imaginary, real]])


def fractions(count: int, rate: Float[Array, "... n"]) -> Float[Array, "... 2*count n"]:
    """The functions of a real λ that packed residues multiply, to give Re Σ cₖ/(zₖ + λ)."""
    z = np.tile(poles(count), 2)[:, None]
    real = rate[..., None, :] + z.real
    is_real = np.arange(2 * count)[:, None] < count
    return jnp.where(is_real, real, z.imag) / (real * real + z.imag**2)


def fit(count: int, functions: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Residues, shaped (2 count, function), for functions of λ that decay like 1/λ."""
    axis = np.concatenate([[1e-30], np.geomspace(1e-2, 1e5, 160)])  # λt, where anything changes
    beside = axis[::2] * np.exp(1j * _OFF_AXIS_ANGLE) - _OFF_AXIS_SHIFT
    rates = np.concatenate([axis, beside, [_JAMMED_RATE]])
    trust = np.repeat([1, _OFF_AXIS_TRUST, _JAMMED_TRUST], [axis.size, beside.size, 1])
    # The functions are of order 1 up to λ ≈ 3 and then decay, so this fits their relative error.
    scale = (trust * (3 + abs(rates)))[:, None]
    upper, lower = (0.5 / (z + rates[:, None]) for z in (poles(count), poles(count).conj()))
    basis = scale * np.hstack([upper + lower, 1j * (upper - lower)])
    values = scale * functions(rates)
    basis, values = (np.vstack([part.real, part.imag]) for part in (basis, values))
    return np.linalg.lstsq(basis, values, rcond=1e-17)[0]


def graded_rule() -> tuple[np.ndarray, np.ndarray]:
    """A rule on [0, 1] for a polynomial times exp(−λτ), at every λ that `fit` asks for."""
    edges = np.concatenate([[0], np.geomspace(1e-17, 0.1, 28), [0.25, 0.5, 0.75, 1]])
    nodes, weights = gauss(16)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


@functools.cache
def _residues(count: int, late_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """For t = 1: the early residues as a power series in s, and those of the late nodes."""

    def aged(rates: np.ndarray, age: np.ndarray) -> np.ndarray:
        return -np.expm1(-rates[:, None] * age) / rates[:, None]

    centred = np.cos(np.pi * (np.arange(_EARLY_DEGREE + 1) + 0.5) / (_EARLY_DEGREE + 1))
    early = fit(count, lambda rates: aged(rates, 1 - LATE * (centred + 1) / 2))
    age, weights = graded_rule()
    share = (1 - LATE) * weights[:, None] * lagrange(late_nodes, 1 - age)
    late = fit(count, lambda rates: aged(rates, (1 - LATE) * age) @ share)
    return np.linalg.solve(np.vander(centred, increasing=True), early.T), late.T


class Clock(NamedTuple):
    """When to sample the source, and what a sample adds to ∫ S ds and to the residues."""

    times: Float[Array, " time"]
    weights: Float[Array, " time"]
    residues: Float[Array, "time 2*count"]


class TimeCounts(NamedTuple):
    poles: int  # conjugate pairs in the rational approximation of exp(−ψt)
    early_nodes: int  # in the time integral over the source, before t/3
    late_nodes: int  # and after


def time_counts(resolution: float) -> TimeCounts:
    """All three converge exponentially, so they grow with the logarithm of the resolution."""
    doublings = min(math.log2(resolution), _MOST_DOUBLINGS)
    return TimeCounts(
        round(8 + 2 * doublings), round(28 + 8 * doublings), round(12 + 3 * doublings)
    )


def early_residues(counts: TimeCounts, share: Float[Array, " time"]) -> Array:
    """The residues of a unit made at each of these shares of t, up to `LATE`."""
    series, _ = _residues(counts.poles, counts.late_nodes)
    return jnp.polyval(series[::-1], 2 * share[:, None] / LATE - 1, unroll=32)


def late_residues(counts: TimeCounts) -> Float[np.ndarray, "time 2*count"]:
    """For t = 1, those of a source that is given at the Gauss nodes from `LATE` to 1."""
    return _residues(counts.poles, counts.late_nodes)[1]


@functools.cache
def impulse(count: int) -> Float[np.ndarray, " 2*count"]:
    """The residues of a unit that is there from the start."""
    return fit(count, lambda rates: (-np.expm1(-rates) / rates)[:, None])[:, 0]


def source_span(time: Array, length: Array) -> Array:
    """The part of the time in which a source still makes anything."""
    return jnp.where(time * length < _FOREVER, time, _FOREVER / length)


def clock(time: Array, length: Array, decay: Array, counts: TimeCounts) -> Clock:
    """For a source that changes on the scale 1/`length` and dies like exp(−`decay` s).

    The early nodes follow the source, wherever it lives, so their residues are evaluated from a
    series in s/t. The late ones sit at fixed fractions of t, and stand for a polynomial that is
    integrated exactly against exp(−λ(t − s)), however thin a layer that makes at s = t.
    """
    length, decay = jax.lax.stop_gradient((length, decay))
    span = source_span(time, length)
    end = jnp.where(LATE * span * decay < _LIFETIMES, LATE * span, _LIFETIMES / decay)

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
    before = early_weights[:, None] * early_residues(counts, share)
    residues = jnp.vstack([before, span * late_residues(counts)])
    all_weights = jnp.concatenate([early_weights, span * (1 - LATE) * weights])
    return Clock(unfused(times), all_weights, unfused(residues))
