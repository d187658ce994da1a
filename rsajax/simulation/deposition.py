"""Fill the rings. Intervals are independent once made, so many are split at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rsajax.simulation.landing import Landing

# Intervals are split this many at a time, depth first: they stay in the processor's cache,
# and the work in hand does not grow with the ring.
_BATCH = 16384
# The rings lie along one axis, this many lengths apart, so that a place also names its ring.
RING_STRIDE = 4


class Particles(NamedTuple):
    place: np.ndarray  # of the centre, on the common axis
    arrival: np.ndarray
    size: np.ndarray  # the hard length; 0 for a potential
    gain: np.ndarray  # the length that it newly covered


def deposit(
    landing: Landing, until: float, length: float, replicas: int, random: np.random.Generator
) -> Iterator[Particles]:
    """Every particle that lands by the time `until`, in batches, in no particular order."""
    until = min(until, np.finfo(float).max)

    def uncovered(y: np.ndarray) -> np.ndarray:
        return np.maximum(y - landing.footprint, 0)

    arrival = random.standard_exponential(replicas) / length
    ring = np.flatnonzero(arrival <= until)
    place = (RING_STRIDE * ring + 1 + random.random(ring.size)) * length
    size = landing.first_size(ring.size, random)
    yield Particles(place, arrival[ring], size, length - uncovered(length - size))

    # A column is an interval: its start, its length, and the time at which it was made.
    waiting = [np.stack([place + size / 2, length - size, arrival[ring]])]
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
            gain = uncovered(y) - uncovered(left) - uncovered(right)
            yield Particles(place + size / 2, arrival, size, gain)
            waiting.append(np.hstack([[start, left, arrival], [place + size, right, arrival]]))
