"""The rings, and the particles on them. Nothing here knows how those came to be there."""

import functools
from typing import NamedTuple

import numpy as np

# The rings lie along one axis, this many lengths apart, so that a place also names its ring.
_STRIDE = 4


class Particles(NamedTuple):
    place: np.ndarray  # of the centre, on the common axis
    arrival: np.ndarray
    size: np.ndarray  # the hard length; 0 for a potential
    gain: np.ndarray  # the length that it newly covered


class Snapshot(NamedTuple):
    """One ring at one time."""

    centres: np.ndarray
    intervals: np.ndarray  # to the right of each centre
    sizes: np.ndarray


class Sorted(NamedTuple):
    """The particles at the latest time, in order along each ring."""

    positions: list[np.ndarray]
    arrivals: list[np.ndarray]
    sizes: list[np.ndarray]


def before_centre(size: np.ndarray, lattice: bool) -> np.ndarray:
    """How much of a hard particle lies to the left of its centre, or of its centre's site."""
    return size // 2 if lattice else size / 2


def index_of(times: np.ndarray, time: float) -> int:
    """Which of the rising `times`, at which particles were kept, is meant."""
    index = int(np.searchsorted(times[:-1], time))
    if times[index] != time:
        raise ValueError(
            f"time must be one of the simulated times, got {time:g}: with desorption, the "
            "particles are kept at those only"
        )
    return index


class Rings:
    """Rings on which nothing leaves. They are sorted when first asked for, as that takes time."""

    def __init__(self, length: float, replicas: int, size: float | None, lattice: bool) -> None:
        """`size` is σ for a potential, and None where each particle has its own."""
        self.length, self.replicas, self.size, self.lattice = length, replicas, size, lattice
        self.batches: list[tuple[np.ndarray, ...]] = []

    def random_places(self, ring: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """A place on each of these rings, with room to go once round it from there."""
        place = (_STRIDE * ring + 1 + random.random(ring.size)) * self.length
        return np.floor(place) if self.lattice else place

    def ring_of(self, place: np.ndarray) -> np.ndarray:
        return (place * (1 / (_STRIDE * self.length))).astype(np.intp)

    @functools.cached_property
    def sorted(self) -> Sorted:
        place, arrival, *own = map(np.concatenate, zip(*self.batches, strict=True))
        self.batches = []
        ring = self.ring_of(place)
        position = (place - ring * (_STRIDE * self.length)) % self.length
        order = np.argsort(position + ring * (2 * self.length))
        cuts = np.cumsum(np.bincount(ring, minlength=self.replicas))[:-1]
        sizes = own[0][order] if own else np.broadcast_to(np.asarray(self.size), order.shape)
        return Sorted(*(np.split(a, cuts) for a in (position[order], arrival[order], sizes)))

    def at(self, ring: int, time: float) -> Snapshot:
        present = self.sorted.arrivals[ring] <= time
        centres, sizes = self.sorted.positions[ring][present], self.sorted.sizes[ring][present]
        intervals = np.diff(centres, append=centres[:1] + self.length)
        if self.size is None:
            before = before_centre(sizes, self.lattice)
            intervals = np.maximum(intervals - (sizes - before + np.roll(before, -1)), 0)
        return Snapshot(centres, intervals, sizes)


class Snapshots:
    """Rings from which particles leave. Their past cannot be read off, so it is kept at `times`."""

    def __init__(
        self, length: float, replicas: int, size: float, lattice: bool, times: np.ndarray
    ) -> None:
        self.length, self.replicas, self.size, self.lattice = length, replicas, size, lattice
        self.times = times  # distinct and rising
        self.events = 0  # landings and departures, on all rings
        self.sorted = Sorted([], [], [])
        self._centres: list[list[np.ndarray]] = []

    def add(self, centres: list[np.ndarray], arrivals: np.ndarray) -> None:
        """One more ring: its rising centres at each time, and when the latest ones landed."""
        self._centres.append(centres)
        self.sorted.positions.append(centres[-1])
        self.sorted.arrivals.append(arrivals)
        self.sorted.sizes.append(np.broadcast_to(self.size, arrivals.shape))

    def centres(self, ring: int, time: float) -> np.ndarray:
        return self._centres[ring][index_of(self.times, time)]

    def at(self, ring: int, time: float) -> Snapshot:
        centres = self.centres(ring, time)
        intervals = np.diff(centres, append=centres[:1] + self.length)
        return Snapshot(centres, intervals, np.broadcast_to(self.size, centres.shape))
