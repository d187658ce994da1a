"""The paper's exact solutions for potentials and for sizes."""

import numpy as np
from numpy.typing import ArrayLike

from rsajax import _checks, models
from rsajax._compiling.revisions import unchanging
from rsajax.models import Model, Process
from rsajax.models.interface import is_plain
from rsajax.theory.kernel import Kernel
from rsajax.theory.marching import March
from rsajax.theory.quadrature import composite, doubling

# With more bands than this the series is the better way, and the march takes minutes.
_MOST_BANDS = 200
# Term k holds the intervals made by k splits under 2a, so the terms end abruptly.
_TERM_COUNTS, _NEGLIGIBLE_TERM = (12, 24, 48), 1e-11


def tail_factor(model: Model | Process, t: ArrayLike) -> np.ndarray:
    """F(t) = exp[−2 ∫₀ᵗ (1 − ⟨exp(−us)⟩)/s ds], shaped like `t`."""
    t = _checks.as_float("t", t)
    _checks.enforce([_checks.non_negative("t", t)])
    return np.exp(Kernel(model).log_f(np.asarray(t)))[()]


def tail_density(model: Model | Process, x: ArrayLike, t: float) -> np.ndarray:
    """p₀(x, t) = t² F(t) exp(−(x − 2σ) t), for x ≥ 2a. For sizes, σ₂ and σ̄ replace 2a and 2σ."""
    kernel, x = Kernel(model), _lengths(x)
    inside = x >= kernel.tail_start * (1 - 1e-15)
    _checks.enforce([_checks.Rule("x", f"be at least {kernel.tail_start:g}", x, inside)])
    return _tail(kernel, x, _time(t))[()]


def band_edges(model: Model | Process) -> np.ndarray:
    """The edges of the paper's bands in falling order: pⱼ lies between entries j − 1 and j.

    They are 2a, 2a − Δ, …, 2Δ, Δ for a potential, and σ₂, σ₂ − σ₁, …, σ₁, 0 for sizes.
    """
    kernel = _with_bands(Kernel(model))
    live = np.arange(kernel.tail_start, kernel.least_splittable * (1 + 1e-12), -kernel.core)
    return np.concatenate([live, [kernel.least_splittable, kernel.shortest]])


def band_density(model: Model | Process, x: ArrayLike, t: float) -> np.ndarray:
    """p(x, t) by the band-by-band solution p₀, p₁, …, pₙ₊₁, shaped like `x`. Needs a core."""
    kernel = _with_bands(Kernel(model))
    return _density(kernel, _lengths(x), _time(t), None)[0][()]


def stationary_density(model: Model | Process, x: ArrayLike) -> np.ndarray:
    """pₛ(x), the density at jamming, shaped like `x`. Needs a core."""
    return band_density(model, x, np.inf)


def series_terms(model: Model | Process, x: ArrayLike, t: float, terms: int = 3) -> np.ndarray:
    """The first `terms` terms h, 𝓛h, 𝓛𝓛h, … of p(x, t), shaped (terms, *x).

    The paper needs the series for core 0; it holds for any core. In the tail the first term
    is p₀ and the others are 0, so that the terms sum to p everywhere.
    """
    terms = _checks.as_count("terms", terms)
    return _density(Kernel(model), _lengths(x), _time(t), terms)


@unchanging()
def coverage(model: Model | Process, t: float) -> float:
    """φ(t) = 1 − ∫ (x − σ)₊ p dx from the bands or, with no core, from the summed series.

    It takes seconds and is good to about 1e-8. It is there to check `rsajax.coverage`.
    """
    kernel, t = Kernel(model), _time(t)
    if kernel.size <= 0:
        raise ValueError("model attracts so strongly that its effective size is negative")
    if t == 0:
        return 0.0
    if t == np.inf and kernel.footprint >= kernel.least_splittable:
        return 1.0
    march = March(kernel, t) if _has_bands(kernel) else _summed_series(kernel, t)
    excess = kernel.tail_start - kernel.footprint
    in_tail = 0.0 if t == np.inf else kernel.level(np.array(t)) * (1 + excess * t)
    return float(1 - in_tail - march.integral(1, kernel.footprint))


@unchanging()
def polydisperse_jamming(model: Model | Process) -> float:
    """φ_J of sizes with σ₂ ≤ 2σ₁, by the paper's n = 1 formula with its missing factor 2."""
    kernel = Kernel(model)
    if not kernel.leaves_gaps or kernel.reach > 2 * kernel.core:
        raise ValueError("model must be a size distribution whose largest is at most 2 × smallest")
    largest, mean = kernel.reach, kernel.size
    s, ds = composite(kernel.time_edges(kernel.lifetime()))
    mean_square = largest**2 - 2 * kernel.u @ kernel.omega_du
    first = (ds * kernel.level(s)) @ (mean * (1 + largest * s) - mean_square * s)

    z, dz = composite(np.union1d(kernel.edges, np.linspace(kernel.core, largest, 9)))
    # Λ(z) = ⟨σ (z − σ)₊⟩ and ψ(z) = ⟨(z − σ)₊⟩, by parts, with ω scaled to its value at z.
    along = 1 - doubling(1e-3, 1)
    ratio = np.zeros(z.size)
    for index, top in enumerate(z):
        ends = np.union1d(
            kernel.edges[kernel.edges < top], kernel.core + (top - kernel.core) * along
        )
        u, du = composite(ends)
        logs = kernel.log_omega(u)
        if logs.max() > -np.inf:
            omega = du * np.exp(logs - logs.max())
            ratio[index] = omega @ (2 * u - top) / omega.sum()
    # ⟨exp(−(σ − σ₁) s)⟩, so that no exponent below is positive.
    average = s * (np.exp(-np.outer(s, kernel.u - kernel.core)) @ kernel.omega_du)
    average += np.exp(-(largest - kernel.core) * s)
    gaps = np.exp(-np.outer(s, z + kernel.core - largest)) @ (dz * ratio)
    return float(first + 2 * (ds * s * kernel.level(s) * average) @ gaps)


def jamming_exponent(model: Model | Process) -> float:
    """ν in φ_J − φ(t) ∼ t^(−ν): 1/(2μ + 1) for a potential, and 1/(μ + 1) for sizes.

    Here ω ∼ (x − Δ)^μ at its start, so μ is 0 where ω jumps there, and 1 for a histogram.
    """
    kernel = Kernel(model)
    if not kernel.leaves_gaps and kernel.size >= kernel.least_splittable:
        raise ValueError("model fills the line, as σ ≥ 2Δ; the paper's exponent needs σ < 2Δ")
    if kernel.leaves_gaps and kernel.log_omega(np.array([1e-12 * kernel.reach]))[0] > -np.inf:
        raise ValueError("model fills the line; the paper's exponent needs a smallest size above 0")
    model = kernel.log_omega.model
    has_range = kernel.reach > kernel.core
    if has_range and (is_plain(model, models.PowerLaw) or is_plain(model, models.PowerLawSizes)):
        power = float(model.mu)
    else:
        marks = np.append(kernel.log_omega.marks, 2 * kernel.reach)
        start = np.argmax(kernel.log_omega((marks[1:] + marks[:-1]) / 2) > -np.inf)
        near = marks[start] + (marks[start + 1] - marks[start]) * np.array([1e-8, 1e-7])
        power = round(float(np.diff(kernel.log_omega(near))[0] / np.log(10)), 3)
    return 1 / (power + 1) if kernel.leaves_gaps else 1 / (2 * power + 1)


def _time(t: float) -> float:
    t = _checks.as_number("t", t)
    _checks.enforce([_checks.time_rule("t", t)])
    return float(t)


def _lengths(x: ArrayLike) -> np.ndarray:
    x = _checks.as_float("x", x)
    _checks.enforce([_checks.finite("x", x)])
    return np.asarray(x)


def _has_bands(kernel: Kernel) -> bool:
    return kernel.tail_start <= _MOST_BANDS * kernel.core


def _with_bands(kernel: Kernel) -> Kernel:
    if not _has_bands(kernel):
        raise ValueError(
            f"model needs a core that makes at most {_MOST_BANDS} bands; use series_terms instead"
        )
    return kernel


def _tail(kernel: Kernel, x: np.ndarray, t: float) -> np.ndarray:
    if t == np.inf:
        return np.zeros_like(x)
    return t * (t * kernel.level(np.array(t))) * np.exp(-np.maximum(x - kernel.tail_start, 0) * t)


@unchanging()
def _density(kernel: Kernel, x: np.ndarray, t: float, terms: int | None) -> np.ndarray:
    flat = x.ravel()
    density = np.zeros((terms or 1, flat.size))
    density[0] = np.where(flat >= kernel.tail_start, _tail(kernel, flat, t), 0.0)
    below = (flat >= kernel.shortest) & (flat < kernel.tail_start)
    if t > 0 and below.any():
        density[:, below] = March(kernel, t, terms).density(flat[below])
    return density.reshape(-1, *x.shape)


def _summed_series(kernel: Kernel, t: float) -> March:
    for terms in _TERM_COUNTS:
        march = March(kernel, t, terms)
        # What the last term splits is what the series still lacks. Short intervals cover nothing.
        lacking = sum(
            (s.end - s.start) * s.end * march.clock.total(s.splitting[-1]).max()
            for s in march.stretches
            if s.end > kernel.footprint
        )
        if lacking < _NEGLIGIBLE_TERM:
            return march
    raise ValueError(f"t is too late: the series has not converged after {terms} terms")
