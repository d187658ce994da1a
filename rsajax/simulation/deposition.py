"""Fill rings or molecules. Intervals are independent once made, so many are split at a time."""

from collections.abc import Iterator

import numpy as np

from rsajax.simulation.landing import Landing
from rsajax.simulation.rings import Particles, Rings, before_centre

# Intervals are split this many at a time, depth first: they stay in the processor's cache,
# and the work in hand does not grow with the ring.
_BATCH = 16384


def deposit(
    landing: Landing, rings: Rings, until: float, random: np.random.Generator
) -> Iterator[Particles]:
    """Every particle that lands by the time `until`, in batches, in no particular order."""
    until, length = min(until, np.finfo(float).max), rings.length
    arrival = random.standard_exponential(rings.replicas) / length
    ring = np.flatnonzero(arrival <= until)
    place = rings.random_places(ring, random)
    size = landing.first_size(ring.size, random)
    yield Particles(place, arrival[ring], size, length - _uncovered(landing, length - size))

    end = place + (size - before_centre(size, rings.lattice))
    intervals = np.stack([end, length - size, arrival[ring]])
    yield from split_all(landing, intervals, until, rings.lattice, random)


def split_all(
    landing: Landing,
    intervals: np.ndarray,
    until: float,
    lattice: bool,
    random: np.random.Generator,
) -> Iterator[Particles]:
    """Likewise in `intervals`. Each is a column: its start, its length, and when it was made."""
    until, waiting = min(until, np.finfo(float).max), [intervals]
    while waiting:
        batch = waiting.pop()
        while waiting and batch.shape[1] < _BATCH // 2:
            batch = np.hstack([batch, waiting.pop()])
        if batch.shape[1] > _BATCH:
            waiting += np.array_split(batch, 2, axis=1)
            continue
        start, y, made = batch.take(np.flatnonzero(batch[1] > landing.least), axis=1)
        arrival = made + random.standard_exponential(y.size) * landing.mean_wait(y)
        landed = np.flatnonzero(arrival <= until)
        if landed.size:
            start, y, arrival = start[landed], y[landed], arrival[landed]
            left, size = landing.split(y, random)
            right, place = y - left - size, start + left
            gain = _uncovered(landing, y) - _uncovered(landing, left) - _uncovered(landing, right)
            yield Particles(place + before_centre(size, lattice), arrival, size, gain)
            waiting.append(np.hstack([[start, left, arrival], [place + size, right, arrival]]))


def _uncovered(landing: Landing, y: np.ndarray) -> np.ndarray:
    return np.maximum(y - landing.footprint, 0)
