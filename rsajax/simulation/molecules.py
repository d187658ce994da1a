"""Molecules between two walls, the particles on them, and the means over them.

A replica is a molecule, and there may be millions, so all their particles share flat arrays.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from rsajax.simulation.course import Course
from rsajax.simulation.rings import Snapshot, Sorted, index_of

# In the continuum a profile has this many bins a reach, but from the second figure to the third.
_BINS_PER_REACH, _FEWEST_BINS, _MOST_BINS = 20, 40, 10_000
# An outcome can be too rare to have shown up in any molecule. So an error counts this many
# molecules that differ by one particle, besides those seen, as Agresti and Coull's interval does.
UNSEEN = 2


class Placed(NamedTuple):
    """The particles of all molecules at one time, by molecule and then by position."""

    molecule: np.ndarray
    position: np.ndarray
    arrival: np.ndarray | None  # None where it was not kept
    size: np.ndarray | None  # None for a potential

    def only(self, chosen: np.ndarray | slice) -> "Placed":
        arrival, size = (a if a is None else a[chosen] for a in (self.arrival, self.size))
        return Placed(self.molecule[chosen], self.position[chosen], arrival, size)


class Estimate(NamedTuple):
    value: np.ndarray
    error: np.ndarray


class Means(NamedTuple):
    coverage: Estimate
    number_density: Estimate


class Moments(NamedTuple):
    """Of the number of particles on a molecule."""

    mean: Estimate
    variance: Estimate
    mandel_q: Estimate


class Molecules:
    """Molecules of one length. A half-line is a long molecule, of which only parts are measured.

    Its profile is that of the first half, and its bulk is the middle half.
    """

    def __init__(
        self,
        course: Course,
        lattice: bool,
        length: float,
        replicas: int,
        is_half_line: bool,
        kept: list[Placed],
        times: np.ndarray | None = None,
    ) -> None:
        """`kept` has an entry for each of `times`, or where nothing leaves, only the latest."""
        self.lattice, self.length, self.replicas = lattice, length, replicas
        self.is_half_line = is_half_line
        self._course, self._kept, self._times = course, kept, times
        self._fills_sites = lattice and kept[-1].size is not None
        margin = length / 4 if is_half_line else 0.0
        self._margin = math.floor(margin) if lattice else margin

    def placed(self, time: float) -> Placed:
        if self._times is not None:
            return self._kept[index_of(self._times, time)]
        latest = self._kept[-1]
        assert latest.arrival is not None
        return latest.only(latest.arrival <= time)

    @functools.cached_property
    def sorted(self) -> Sorted:
        latest = self._kept[-1]
        assert latest.arrival is not None
        cuts = np.searchsorted(latest.molecule, np.arange(1, self.replicas))
        columns = latest.position, latest.arrival, self._sizes(latest)
        return Sorted(*(np.split(column, cuts) for column in columns))

    def at(self, molecule: int, time: float) -> Snapshot:
        """One molecule. It has one interval more than particles: the first starts at the wall."""
        placed = self.placed(time)
        own = placed.only(slice(*np.searchsorted(placed.molecule, [molecule, molecule + 1])))
        starts, ends = self._intervals(own._replace(molecule=own.molecule - molecule), 1)
        return Snapshot(own.position, np.maximum(ends - starts, 0), self._sizes(own))

    def footprints(self, time: float) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """For each molecule, the centres and the sizes."""
        placed = self.placed(time)
        cuts = np.searchsorted(placed.molecule, np.arange(1, self.replicas))
        return np.split(placed.position, cuts), np.split(self._sizes(placed), cuts)

    def spacings(self, time: float) -> np.ndarray:
        starts, ends = self._intervals(self.placed(time), self.replicas)
        return np.maximum(ends - starts, 0)

    def means(self, time: float) -> Means:
        """Over the whole of a segment, or over the bulk of a half-line."""
        placed, half = self.placed(time), self._course.footprint / 2
        low, high = self._margin, self.length - self._margin
        starts, ends = self._intervals(placed, self.replicas)
        uncovered = np.maximum(np.minimum(ends - half, high) - np.maximum(starts + half, low), 0)
        firsts = np.searchsorted(placed.molecule, np.arange(self.replicas))
        covered = high - low - np.add.reduceat(uncovered, firsts + np.arange(self.replicas))
        inside = (placed.position > low) & (placed.position <= high) | (not self.is_half_line)
        counts = np.bincount(placed.molecule[inside], minlength=self.replicas)

        growth = self._course.growth
        # In the bulk, what has not shown up may be a whole domain, or a gap between two.
        lump = max(growth.lump(time) / growth.step, 1) if self.is_half_line else 1

        def per_length(samples: np.ndarray, of_a_particle: float) -> Estimate:
            # One molecule has no scatter. Particles that land independently scatter the most.
            scatter = samples.var(ddof=1) if self.replicas > 1 else of_a_particle**2 * counts[0]
            error = self._error(scatter, lump * of_a_particle, time)
            return Estimate(np.maximum(samples.mean(), 0) / (high - low), error / (high - low))

        return Means(per_length(covered, min(self._course.size, high)), per_length(counts, 1.0))

    @functools.cached_property
    def x(self) -> np.ndarray:
        extent = self.length / 2 if self.is_half_line else self.length
        if self.lattice:
            return np.arange(1.0, math.floor(extent) + (self._fills_sites or self.is_half_line))
        bins = round(_BINS_PER_REACH * extent / self._course.reach)
        bins = min(max(bins, _FEWEST_BINS), _MOST_BINS)
        return (np.arange(bins) + 0.5) * (extent / bins)

    def profile(self, time: float) -> Estimate:
        placed, bins = self.placed(time), self.x.size
        if self.lattice:
            width, index = 1.0, placed.position.astype(np.intp) - 1
            share = np.ones(index.size)
            if placed.size is not None:  # a rod of even size is listed at its right middle site
                is_even = placed.size % 2 == 0
                share[is_even] = 0.5
                index, share = (
                    np.append(index, index[is_even] - 1),
                    np.append(share, share[is_even]),
                )
        else:
            width = 2 * self.x[0]
            index = (placed.position / width).astype(np.intp)
            # The particles that one molecule has in one bin follow each other.
            is_first = (np.diff(index, prepend=-1) != 0) | (
                np.diff(placed.molecule, prepend=-1) > 0
            )
            firsts = np.flatnonzero(is_first)
            index, share = index[firsts], np.diff(firsts, append=index.size).astype(float)
        mean, square = (np.bincount(index, share**n, bins)[:bins] / self.replicas for n in (1, 2))
        scatter = mean
        if self.replicas > 1:
            scatter = np.maximum(square - mean**2, 0) * self.replicas / (self.replicas - 1)
        return Estimate(mean / width, self._error(scatter, 1.0, time) / width)

    def counts(self, time: float) -> np.ndarray:
        """The number of particles on each molecule."""
        return np.bincount(self.placed(time).molecule, minlength=self.replicas)

    def moments(self, time: float) -> Moments:
        """Their errors come from each molecule's influence on them, to first order."""
        counts = self.counts(time)
        mean = counts.mean()
        if self.replicas == 1:
            unknown = Estimate(np.array(np.nan), np.array(np.nan))
            return Moments(Estimate(mean, self._error(mean, 1.0, time)), unknown, unknown)

        def estimate(value: np.ndarray, influences: np.ndarray, unit: float) -> Estimate:
            return Estimate(value, self._error(influences.var(ddof=1), unit, time))

        variance, squares = counts.var(ddof=1), (counts - mean) ** 2
        # Q tends to 0 with the mean, so that is its value where nothing has landed.
        scale = mean or 1.0
        q = (variance - mean) / scale
        return Moments(
            estimate(mean, counts, 1.0),
            estimate(variance, squares, 1.0),
            estimate(q, (squares - (q + 1) * counts) / scale, 1 / scale),
        )

    def _error(self, scatter: np.ndarray, of_a_particle: float, time: float) -> np.ndarray:
        """The standard error of a mean, from the variance between molecules."""
        unseen = UNSEEN * of_a_particle**2 / self.replicas
        return np.sqrt((scatter + unseen) / self.replicas) * (time > 0)

    def _sizes(self, placed: Placed) -> np.ndarray:
        if placed.size is None:
            return np.broadcast_to(self._course.size, placed.position.shape)
        return placed.size

    def _intervals(self, placed: Placed, replicas: int) -> tuple[np.ndarray, np.ndarray]:
        """Where each interval starts and ends, molecule after molecule."""
        left = right = placed.position
        if placed.size is not None:  # site i is the stretch from i − 1 to i
            left = left - (placed.size // 2 + 1 if self.lattice else placed.size / 2)
            right = left + placed.size
        before = np.arange(left.size) + placed.molecule
        starts, ends = np.zeros(left.size + replicas), np.full(left.size + replicas, self.length)
        ends[before], starts[before + 1] = left, right
        return starts, ends
