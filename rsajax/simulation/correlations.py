"""The pair correlation and the structure factor of the centres on rings, averaged in bins."""

import math
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from rsajax import _checks
from rsajax.simulation.molecules import UNSEEN

# By default g(r) goes on for this many reaches, and in the continuum has this many bins.
_REACHES, _DISTANCE_BINS = 10, 200
# By default S(q) goes on for this many of its peaks, in this many bins at most.
_PEAKS, _WAVENUMBER_BINS = 3.5, 140
# For its error, g(r) cuts the rings into this many arcs in all, each at least the second figure
# times the largest distance.
_ARCS, _ARC_DISTANCES = 128, 20
_ENOUGH_SAMPLES = 32  # fewer rings or arcs scatter too unreliably to give an error on their own
_MOST_PAIRS, _MOST_WAVENUMBERS = 2e9, 1e7  # a minute's work, and a gigabyte
_TAYLOR_TERMS = 16  # of exp(iθ) for |θ| ≤ π/2, which leave 1e-10


class PairCorrelation(NamedTuple):
    r: np.ndarray
    g: np.ndarray
    error: np.ndarray


class StructureFactor(NamedTuple):
    q: np.ndarray
    s: np.ndarray
    error: np.ndarray


class Centres(NamedTuple):
    """The rising centres of each ring at one time, and what sets the default bins."""

    rings: list[np.ndarray]
    length: float
    reach: float
    lattice: bool

    def density(self) -> float:
        count = sum(ring.size for ring in self.rings)
        if count == 0:
            raise ValueError("time must be late enough for a particle to have landed")
        return count / (self.length * len(self.rings))


def pair_correlation(centres: Centres, edges: ArrayLike | None) -> PairCorrelation:
    rings, length, reach, lattice = centres
    density = centres.density()
    if edges is None:
        last = min(_REACHES * reach, length / 2)
        edges = (
            np.arange(0.5, last // 1 + 1) if lattice else np.linspace(0, last, _DISTANCE_BINS + 1)
        )
    edges = _checked_edges(edges)
    if edges[-1] > length / 2 + lattice:
        raise ValueError(f"edges must end within half a ring, {length / 2:g}, got {edges[-1]:g}")
    if lattice:
        edges = _whole_edges(edges, length, "a whole distance, from 1")
    expected = density**2 * length * len(rings) * np.diff(edges)
    if density**2 * length * len(rings) * edges[-1] > _MOST_PAIRS:
        raise ValueError(f"edges must end sooner: they span over {_MOST_PAIRS:.0e} pairs")

    arcs = min(math.ceil(_ARCS / len(rings)), int(length / edges[-1] / _ARC_DISTANCES))
    by_ring = [_pairs_by_arc(ring, length, edges, max(arcs, 1)) for ring in rings]
    pairs, particles = (np.concatenate(column) for column in zip(*by_ring, strict=True))
    total = pairs.sum(axis=0)
    # g is pairs over particles squared, and both vary from arc to arc.
    influences = pairs - 2 * np.outer(particles / particles.sum(), total)
    variance = influences.var(axis=0, ddof=min(particles.size - 1, 1)) * particles.size
    if particles.size < _ENOUGH_SAMPLES:
        variance = np.maximum(variance, total)  # that of independent pairs
    middles = (edges[:-1] + edges[1:] - lattice) / 2
    return PairCorrelation(middles, total / expected, np.sqrt(variance + UNSEEN) / expected)


def _pairs_by_arc(
    ring: np.ndarray, length: float, edges: np.ndarray, arcs: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each arc, the pairs in each bin whose left particle it holds, and its particles."""
    arc = np.minimum((ring * (arcs / length)).astype(np.intp), arcs - 1)
    twice, columns = np.append(ring, ring + length), edges.size + 1
    pairs = np.zeros(arcs * columns)
    for lag in range(1, ring.size):
        distances = twice[lag : lag + ring.size] - ring
        if distances.min() >= edges[-1]:
            break
        entries = arc * columns + np.searchsorted(edges, distances, "right")
        pairs += np.bincount(entries, minlength=pairs.size)
    return pairs.reshape(arcs, columns)[:, 1:-1], np.bincount(arc, minlength=arcs)


def structure_factor(centres: Centres, edges: ArrayLike | None) -> StructureFactor:
    rings, length, reach, lattice = centres
    density, lowest = centres.density(), 2 * np.pi / length
    # A ring allows the whole multiples of its lowest wavenumber, which are counted from here on.
    highest = length // 2 if lattice else np.inf
    if edges is None:
        last = int(min(_PEAKS * length * max(density, 1 / reach), highest, _MOST_WAVENUMBERS - 1))
        edges = lowest * np.arange(0.5, last + 1, math.ceil(last / _WAVENUMBER_BINS))
    allowed = f"a multiple of 2π/length = {lowest:.6g}{', up to π' if lattice else ''}"
    edges = _whole_edges(_checked_edges(edges) / lowest, highest, allowed)
    if edges[-1] > _MOST_WAVENUMBERS:
        raise ValueError(f"edges must end under {_MOST_WAVENUMBERS * lowest:.3g} on these rings")

    cuts, modes = edges.astype(np.intp), np.diff(edges)
    sums, squares = np.zeros((len(rings), modes.size)), np.zeros(modes.size)
    for row, ring in enumerate(rings):
        power = _power(ring / length, cuts[-1])
        sums[row] = np.add.reduceat(power, cuts[:-1])
        squares += np.add.reduceat(power**2, cuts[:-1])
    particles, total = np.array([ring.size for ring in rings]), sums.sum(axis=0)
    if len(rings) >= _ENOUGH_SAMPLES:
        influences = sums - np.outer(particles / particles.sum(), total)
        variance = influences.var(axis=0, ddof=1) * len(rings)
    else:  # On a long ring the powers are independent, and each is exponentially distributed.
        variance = np.maximum(squares / 2, total**2 / (modes * len(rings)))
    scale = particles.sum() * modes
    error = np.sqrt(variance + UNSEEN) / scale
    return StructureFactor(lowest * (edges[:-1] + edges[1:] - 1) / 2, total / scale, error)


def _power(turns: np.ndarray, modes: int) -> np.ndarray:
    """|Σ exp(−2πi m x)|² over the x in `turns`, for m = 0 … `modes` − 1.

    Each x is a point of an even grid plus a small offset. The exponential is expanded in the
    offset, and each term of that series is a fast Fourier transform.
    """
    points = scipy.fft.next_fast_len(2 * int(modes), real=True)
    nearest = np.rint(turns * points)
    offset, index = turns * points - nearest, nearest.astype(np.intp) % points
    step = -2j * np.pi * np.arange(modes) / points
    total, factor, weight = np.zeros(modes, complex), np.ones(modes, complex), np.ones(turns.size)
    for term in range(1, _TAYLOR_TERMS + 1):
        total += factor * scipy.fft.rfft(np.bincount(index, weight, points))[:modes]
        factor *= step
        weight *= offset / term
    return abs(total) ** 2


def _checked_edges(value: ArrayLike) -> np.ndarray:
    edges = _checks.as_float("edges", value)
    if edges.ndim != 1 or edges.size < 2:
        raise ValueError(f"edges must be a flat list of two or more, got shape {edges.shape}")
    _checks.enforce([_checks.non_negative("edges", edges)])
    _checks.enforce([_checks.Rule("edges", "rise", edges, np.diff(edges, prepend=-1) > 0)])
    return edges


def _whole_edges(edges: np.ndarray, highest: float, allowed: str) -> np.ndarray:
    """The first whole number from 1 to `highest` in each bin, and the one after the last bin."""
    whole = np.clip(np.ceil(edges * (1 - 1e-14)), 1, highest + 1)  # spares an edge's rounding
    if not np.diff(whole).all():
        raise ValueError(
            f"edges must make bins that each hold {allowed}; the one at index "
            f"{np.argmin(np.diff(whole))} holds none"
        )
    return whole
