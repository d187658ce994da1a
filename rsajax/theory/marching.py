"""The paper's iteration, carried out from the tail downwards.

With a core, a child is at least Δ shorter than its parent, so p on a stretch no longer than
Δ is an integral over stretches already known: that is the band-by-band solution. With no
core the same march carries the terms h, 𝓛h, 𝓛𝓛h, … of the series side by side.

Each stretch is halved until a polynomial of degree 15 holds p on it.
"""

import itertools
from typing import NamedTuple

import numpy as np

from rsajax.theory.ageing import Eternity, History
from rsajax.theory.kernel import Kernel
from rsajax.theory.quadrature import composite

_POINTS = 16
_chebyshev = np.polynomial.chebyshev
# Points that reach a stretch's ends, so that no thin layer hides there, yet stay off a jump.
_PLACES = -np.cos(np.pi * np.arange(_POINTS) / (_POINTS - 1)) * (1 - 1e-7)
_TO_SERIES = np.linalg.inv(_chebyshev.chebvander(_PLACES, _POINTS - 1))
_AREAS = np.array([0.0 if k % 2 else 1 / (1 - k * k) for k in range(_POINTS)]) @ _TO_SERIES
# The error allowed on one stretch, in the length that it holds; and the shortest stretch.
_TOLERANCE, _SHORTEST = 2e-10, 1e-8
# Beyond this many marks, their sums are left for the halving to find.
_FEW_MARKS = 8


class Stretch(NamedTuple):
    start: float
    end: float
    log_rate: np.ndarray  # log ψ at the points
    splitting: np.ndarray  # ψp, shaped (term, point, time)
    density: np.ndarray  # p at the last time, shaped (term, point)

    @property
    def x(self) -> np.ndarray:
        return self.start + (self.end - self.start) * (_PLACES + 1) / 2


class March:
    """p(x, t) below the tail: whole, or as the first `terms` terms of the series."""

    def __init__(self, kernel: Kernel, t: float, terms: int | None = None) -> None:
        self.kernel, self.t, self.terms = kernel, t, terms
        self.clock = Eternity(kernel) if t == np.inf else History(kernel, t)
        s = self.clock.times
        self.strength = 2 * s * kernel.level(s)
        self.stretches: list[Stretch] = []
        self.parents: list[Stretch] = []  # those in which anything splits, longest x first
        self._splitting = np.zeros((0, 0, 0))
        edges = self._known_edges()
        pending = list(itertools.pairwise(edges))
        while pending:
            start, end = pending.pop()
            stretch = self._solve(start, end)
            if self._is_resolved(stretch):
                self._accept(stretch)
            else:
                pending += [(start, (start + end) / 2), ((start + end) / 2, end)]

    def density(self, x: np.ndarray) -> np.ndarray:
        """p at a flat array of x below the tail, shaped (term, x)."""
        parts = [
            self.clock.age(self.kernel.log_split_rate(part), self._creation(part))[1]
            for part in np.array_split(x, x.size // 64 + 1)
        ]
        return np.hstack(parts)

    def integral(self, power: int, above: float) -> float:
        """∫ (x − above)^power p dx, from `above`, which must be an edge, up to the tail."""
        return sum(
            (s.end - s.start) * _AREAS @ ((s.x - above) ** power * s.density.sum(axis=0))
            for s in self.stretches
            if s.start + s.end > 2 * above
        )

    def _known_edges(self) -> np.ndarray:
        kernel, end = self.kernel, self.kernel.tail_start
        marks = kernel.log_omega.marks
        edges = [marks, end - marks, [kernel.least_splittable, kernel.footprint, end]]
        if marks.size <= _FEW_MARKS:
            sums = marks if kernel.leaves_gaps else np.add.outer(marks, marks).ravel()
            edges += [sums, np.subtract.outer(sums, marks).ravel()]
        if self.terms is None:
            edges.append(np.arange(end, 0, -kernel.core))  # the paper's bands
        inner = np.unique(np.clip(np.concatenate(edges), kernel.shortest, end))
        inner = np.union1d(inner, kernel.shortest)
        return inner[np.diff(inner, prepend=-end) > 1e-13 * end]

    def _solve(self, start: float, end: float) -> Stretch:
        x = start + (end - start) * (_PLACES + 1) / 2
        log_rate, creation = self.kernel.log_split_rate(x), self._creation(x)
        stretch = Stretch(start, end, log_rate, *self.clock.age(log_rate, creation))
        if self.terms is not None and self._is_parent(stretch):
            # A term on this stretch also comes from the term before it, on the same stretch.
            own = self._chances(x, [stretch])
            for term in range(1, self.terms):
                creation[term] += own @ stretch.splitting[term - 1]
                aged = self.clock.age(log_rate, creation[term : term + 1])
                stretch.splitting[term], stretch.density[term] = aged[0][0], aged[1][0]
        return stretch

    def _creation(self, x: np.ndarray) -> np.ndarray:
        """The rate at which the tail and the known stretches make x, shaped (term, x, time)."""
        alive = self.strength > 1e-30 * self.strength.max()
        source = np.zeros((x.size, alive.size))
        for row, place in zip(source, x, strict=True):
            row[alive] = self.kernel.tail_reach(place, self.clock.times[alive])
        source = self.clock.held(source * self.strength * np.exp(self.kernel.log_own(x))[:, None])
        creation = np.zeros((self.terms or 1, *source.shape))
        creation[0] = source
        if self.parents:
            children = self._chances(x, self.parents) @ self._splitting
            if self.terms is None:
                creation += children
            else:
                creation[1:] += children[:-1]
        return creation

    def _chances(self, x: np.ndarray, parents: list[Stretch]) -> np.ndarray:
        """∫ 2 Ω(x, y)/ψ(y) dy against each point's polynomial, shaped (x, parent × point)."""
        kernel = self.kernel
        starts, ends = np.array([(parent.start, parent.end) for parent in parents[::-1]]).T
        breaks = np.hstack([np.union1d(starts, ends) + 0 * x[:, None], x[:, None] + kernel.edges])
        y, dy = composite(np.sort(np.clip(breaks, starts[0], ends[-1])))
        index = np.maximum(np.searchsorted(starts, y, "right") - 1, 0)
        row, column = np.nonzero((dy > 0) & (y < ends[index]) & (y > x[:, None] + kernel.core))
        y, dy, index = y[row, column], dy[row, column], index[row, column]
        basis = _chebyshev.chebvander(2 * (y - starts[index]) / (ends - starts)[index] - 1, 15)
        index = len(parents) - 1 - index
        series = np.array([parent.log_rate for parent in parents]) @ _TO_SERIES.T
        logs = kernel.log_own(x)[row] + kernel.log_omega(y - x[row])
        chance = 2 * dy * np.exp(np.minimum(logs - np.einsum("nk,nk->n", basis, series[index]), 99))
        slot, slots = row * len(parents) + index, x.size * len(parents)
        moments = np.transpose([np.bincount(slot, chance * term, slots) for term in basis.T])
        return (moments @ _TO_SERIES).reshape(x.size, -1)

    def _is_parent(self, stretch: Stretch) -> bool:
        wide = stretch.end - stretch.start > _SHORTEST * self.kernel.tail_start
        smooth = np.all(stretch.log_rate > -np.inf) and (wide or _tail(stretch.log_rate) < 0.1)
        return bool(smooth and stretch.splitting.max() > 0)

    def _is_resolved(self, stretch: Stretch) -> bool:
        width = stretch.end - stretch.start
        if width <= _SHORTEST * self.kernel.tail_start:
            return True
        split = self.clock.total(stretch.splitting).sum(axis=0)
        error = _tail(stretch.density.sum(axis=0)) + _tail(split)
        if np.all(stretch.log_rate > -np.inf):
            error += abs(split).max() * np.expm1(min(3 * _tail(stretch.log_rate), 200))
        else:
            error += abs(split).max()
        return bool(error * width * stretch.end < _TOLERANCE)

    def _accept(self, stretch: Stretch) -> None:
        if self._is_parent(stretch):
            known = [self._splitting] if self.parents else []
            self._splitting = np.concatenate([*known, stretch.splitting], axis=1)
            self.parents.append(stretch)
        self.stretches.append(stretch)


def _tail(values: np.ndarray) -> float:
    """The last two Chebyshev coefficients: how far the polynomial is from the function."""
    return float(abs(_TO_SERIES[-2:] @ values).sum())
