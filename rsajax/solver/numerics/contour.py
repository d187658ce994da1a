"""All of time in one step: a rational function of the operator in place of time stepping.

An interval that was made at time s, and splits at the rate λ, has by time t lived for
(1 − exp(−λ(t − s)))/λ on average. Summed over a source S(s) that is smooth on the scale of log s,

    ∫₀ᵗ S(s) (1 − exp(−λ(t − s)))/λ ds ≈ Re Σₖ cₖ/(zₖ/t + λ)      for all λ ≥ 0,

with poles zₖ that are the same for every source, and residues cₖ that are linear in S. So
the master equation, whose spectrum is −ψ, costs one triangular solve per pole at any t.

The spectrum does not tell all. Where particles attract, a cluster grows by one particle at a time,
and a *chain* of intervals splits in turn, each at the same rate. That is a Jordan block, whose j-th
generation feels the j-th derivative in λ. So the residues are least-squares fits to those
derivatives too. The poles lie on a parabola that widens with their number N, and serve chains of
N²/8 generations. A longer one swells the last pole's term, which `is_cut_short` detects.

A complex vector is *packed*: its real parts followed by its imaginary parts, so that the large
products stay real.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from rsajax.solver.numerics.polynomials import gauss

# The parabola, from a search over these four for the least error of the fit, from 6 to 48 poles.
# Its vertex and its depth grow with the poles up to where rounding takes over.
_SPACING = 2.4
_BENDING = 0.17
_MOST_VERTEX = 9.0
_MOST_DEPTH = 30.0
# Few intervals get far down a chain, so its end is fitted with less weight: an eighth at this many
# poles, and 1/729 at half as many, where the first generations need all their accuracy.
_FADING_POLES = 16
# At jamming, for which this λt stands, the fit is all but exact.
_JAMMED_RATE = 1e15
_JAMMED_TRUST = 1e3
# The last pole's term is ten times the error or more. Up to this size, that is under 1e-6.
_LARGEST_LAST_TERM = 1e-5
# With few poles it is larger anyway, and may be this many times that of a unit at rest.
_LARGEST_SWELLING = 20.0


@functools.cache
def poles(count: int) -> Complex[np.ndarray, " count"]:
    """Those in the upper half-plane, from the real axis outwards."""
    along = (np.arange(count) + 0.5) / count
    vertex, depth = min(2 + count / 2, _MOST_VERTEX), min(2.45 * count, _MOST_DEPTH)
    return vertex + (1 + _BENDING * along**2) * (1j * _SPACING * count * along - depth * along**2)


def longest_chain(count: int) -> int:
    return count**2 // 8


def pack(values: Complex[Array, "... count"]) -> Float[Array, "... 2*count"]:
    return jnp.concatenate([values.real, values.imag], axis=-1)


def unpack(packed: Float[Array, "... 2*count"]) -> Complex[Array, "... count"]:
    return jax.lax.complex(*jnp.split(packed, 2, axis=-1))


def total(packed: Float[Array, "... 2*count"]) -> Float[Array, "..."]:
    """Re Σ over the poles."""
    return jnp.sum(packed[..., : packed.shape[-1] // 2], axis=-1)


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


def residues_of(
    count: int,
    ages: Float[np.ndarray, " age"],
    amounts: Float[np.ndarray, "age source"],
    chain: int | None = None,
) -> Float[np.ndarray, "2*count source"]:
    """For t = 1, the residues of sources that have made these `amounts` at the times 1 − `ages`.

    Generation j of a chain has split if over j events of the rate λ have come within the age. That
    chance is fitted by Re Σ cₖ (λ/(zₖ + λ))^(j + 1), for j up to `chain`.
    """
    chain = longest_chain(count) if chain is None else chain
    # A chain's chances change over √λ, so the rates are also spaced evenly in that.
    even = np.arange(1.0, 3 * math.sqrt(chain + 1), 0.25) ** 2
    rates = np.concatenate([np.geomspace(1e-2, 1e5, 100), even, [_JAMMED_RATE]])[:, None]
    # The exposure is of order 1 up to λ ≈ 3, and then like 1/λ. This fits its relative error.
    trust = np.where(rates < _JAMMED_RATE, 1 + 3 / rates, _JAMMED_TRUST)
    fitted = set(np.round(np.geomspace(1, chain + 1, 8 + count // 2)) - 1)

    fading = (_FADING_POLES / count) ** 3 / max(chain, 1)

    events = rates * ages
    exactly, more = np.exp(-events), -np.expm1(-events)  # Poisson's chances of j, and of over j
    basis, values = [], []
    for generation in range(chain + 1):
        if generation in fitted:
            weight = trust / (1 + fading * generation) ** 3
            terms = (rates / (rates + poles(count))) ** (generation + 1)
            basis.append(weight * np.hstack([terms.real, -terms.imag]))
            values.append(weight * (more @ amounts))
        exactly = exactly * events / (generation + 1)
        more = more - exactly
    return _least_squares(np.vstack(basis), np.vstack(values))


def _least_squares(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The basis is nearly singular, so a second fit takes out what rounding left of the first."""
    scale = abs(basis).max(axis=0)
    orthogonal, triangular = np.linalg.qr(basis / scale)
    solved = np.zeros((scale.size, values.shape[1]))
    for _ in range(2):
        left = orthogonal.T @ (values - basis @ solved)
        solved += np.linalg.solve(triangular, left) / scale[:, None]
    return solved


def graded_rule(chain: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """A rule over the ages from 0 to 1, for a polynomial times the chances of `residues_of`."""
    cells = math.ceil(4 * math.sqrt(chain + 4))
    edges = np.union1d(np.geomspace(1e-8, 1, 2 * cells), np.linspace(0, 1, cells // 2))
    nodes, weights = gauss(16)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


@functools.cache
def impulse(count: int) -> Float[np.ndarray, " 2*count"]:
    """The residues of a unit that is there from the start."""
    return residues_of(count, np.ones(1), np.ones((1, 1)))[:, 0]


def is_cut_short(last_term: Array, count: int) -> Array:
    """Whether a chain is too long, from the share of all length that the last pole's term holds."""
    at_rest = math.hypot(*impulse(count)[[count - 1, -1]])
    return last_term > max(_LARGEST_LAST_TERM, _LARGEST_SWELLING * at_rest)
