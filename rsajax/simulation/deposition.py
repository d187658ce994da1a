"""Fill rings or molecules. Intervals are independent once made, so many are split at a time.

Waits have no memory. So an interval that outlasts a stage draws a new wait, in the next stage in
which anything fits into it, and the stages between cost it nothing.
"""

from collections.abc import Iterator

import numpy as np

from rsajax.simulation.course import Course
from rsajax.simulation.rings import Particles, Rings, before_centre

# Intervals are split this many at a time, depth first: they stay in the processor's cache,
# and within a stage the work in hand does not grow with the ring.
_BATCH = 16384
# Under a deep well few particles land at once. They are passed on in batches of at least this many,
# or the arrays' own overhead would outweigh their contents.
_LEAST_BATCH = 2048


def deposit(
    course: Course, rings: Rings, until: float, random: np.random.Generator
) -> Iterator[Particles]:
    """Every particle that lands by the time `until`, in batches, in no particular order."""
    until, length = min(until, np.finfo(float).max), rings.length
    arrival = random.standard_exponential(rings.replicas) / length
    ring = np.flatnonzero(arrival <= until)
    place, size = rings.random_places(ring, random), np.zeros(ring.size)
    for stage, own in _grouped(_stage_at(course, arrival[ring])):
        size[own] = course.stages[stage].landing.first_size(own.size, random)
    yield Particles(place, arrival[ring], size, size + _covered(course, length - size))

    end = place + (size - before_centre(size, rings.lattice))
    intervals = np.stack([end, length - size, arrival[ring]])
    yield from gathered(split_all(course, intervals, until, rings.lattice, random))


def split_all(
    course: Course,
    intervals: np.ndarray,
    until: float,
    lattice: bool,
    random: np.random.Generator,
) -> Iterator[Particles]:
    """Likewise in `intervals`. Each is a column: its start, its length, and when it was made."""
    least = np.array([stage.landing.least for stage in course.stages])
    due = {stage: [intervals[:, own]] for stage, own in _grouped(_stage_at(course, intervals[2]))}
    for stage, (landing, end) in enumerate(course.stages):
        if stage not in due:
            continue
        waiting, lasting = [np.hstack(due.pop(stage))], []
        if stage:  # just after the switch, even where a wait is lost in rounding beside it
            begin = np.nextafter(course.stages[stage - 1].end, np.inf)
            waiting[0][2] = np.maximum(waiting[0][2], begin)
        while waiting:
            batch = _next_batch(waiting)
            is_open = np.flatnonzero(batch[1] > landing.least)
            start, y, made = batch.take(is_open, axis=1)
            arrival = made + random.standard_exponential(y.size) * landing.mean_wait(y)
            landed = np.flatnonzero(arrival <= min(until, end, np.finfo(float).max))
            if end < until:
                lasting.append(np.delete(batch, is_open[landed], axis=1))
            if landed.size:
                start, y, arrival = start[landed], y[landed], arrival[landed]
                left, size = landing.split(y, random)
                right, place = y - left - size, start + left
                gain = size + _covered(course, left) + _covered(course, right) - _covered(course, y)
                yield Particles(place + before_centre(size, lattice), arrival, size, gain)
                waiting.append(np.hstack([[start, left, arrival], [place + size, right, arrival]]))
        if lasting:
            for later, group in _by_next_chance(np.hstack(lasting), least[stage + 1 :]):
                due.setdefault(stage + 1 + later, []).append(group)


def gathered(batches: Iterator[Particles]) -> Iterator[Particles]:
    """The same particles in the same order, with small batches joined."""
    held, count = [], 0
    for batch in batches:
        held.append(batch)
        count += batch.place.size
        if count >= _LEAST_BATCH:
            yield _joined(held)
            held, count = [], 0
    if held:
        yield _joined(held)


def _joined(batches: list[Particles]) -> Particles:
    if len(batches) == 1:
        return batches[0]
    return Particles(*map(np.concatenate, zip(*batches, strict=True)))


def _next_batch(waiting: list[np.ndarray]) -> np.ndarray:
    """Take about `_BATCH` of the newest intervals."""
    while True:
        batch = waiting.pop()
        while waiting and batch.shape[1] < _BATCH // 2:
            batch = np.hstack([batch, waiting.pop()])
        if batch.shape[1] <= _BATCH:
            return batch
        waiting += np.array_split(batch, 2, axis=1)


def _by_next_chance(intervals: np.ndarray, least: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """The intervals, by the first of the stages whose `least` they exceed; the rest are dropped."""
    first = np.searchsorted(-np.minimum.accumulate(least), -intervals[1], "right")
    return ((stage, intervals[:, own]) for stage, own in _grouped(first) if stage < least.size)


def _stage_at(course: Course, times: np.ndarray) -> np.ndarray:
    return np.searchsorted([stage.end for stage in course.stages[:-1]], times)


def _grouped(labels: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each label that occurs, with its rising indices."""
    order = np.argsort(labels, kind="stable")
    distinct, firsts = np.unique(labels[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, firsts)[1:], strict=True)


def _covered(course: Course, y: np.ndarray) -> np.ndarray:
    """Of an interval y, by the particles at its two ends."""
    return np.minimum(y, course.footprint)
