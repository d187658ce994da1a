"""Rings on which particles land and leave. Intervals merge, so events must be taken in order."""

import contextlib
import os
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np

from rsajax._waiting import progress_bar
from rsajax.simulation import limits, loop
from rsajax.simulation.course import Course
from rsajax.simulation.landing import PotentialLanding
from rsajax.simulation.lattice import LatticeLanding
from rsajax.simulation.rings import Snapshots
from rsajax.simulation.tables import NO_WALLS, Law, Walls

# The compiled loop returns after this many draws, a few milliseconds, which lets Ctrl-C through.
_BATCH = 32768
_FIRST_SLOTS, _MOST_SLOTS = 16, 2**24  # doubled whenever they are full; the most take 1 GB
# A trial run ends after this many events, a tenth of a second.
_TRIAL_EVENTS = 400_000
# The loop takes rates as they are. A landing between two such wells, on the lowest landscape, has
# the rate exp(600), and sums of those stay finite.
_DEEPEST_WELL = 200.0
_SECONDS_BEFORE_PROGRESS, _SECONDS_BETWEEN_REPORTS = 1.0, 0.05


def laws_of(course: Course) -> list[Law]:
    laws = []
    for landing, end in course.stages:
        assert isinstance(landing, PotentialLanding | LatticeLanding)
        tables = landing.tables()
        if max(tables.level.max(), tables.log_rates.max() / 3) > _DEEPEST_WELL:
            raise ValueError(
                f"model must have no well below {-_DEEPEST_WELL:g} kT with desorption or a "
                "landscape, as its rates would overflow"
            )
        laws.append(Law(tables, end))
    return laws


class Draws:
    """Uniform numbers for the loop. NumPy draws them, so a seed means one run."""

    def __init__(self, seed: int | list[int]) -> None:
        self._random = np.random.default_rng(seed)
        self._batch, self._used = np.empty(_BATCH), _BATCH

    def unused(self) -> np.ndarray:
        if self._used + loop.DRAWS > _BATCH:
            self._random.random(out=self._batch)
            self._used = 0
        return self._batch[self._used :]

    def discard(self, count: int) -> None:
        self._used += count


class Ring:
    """One ring, at first with its walls only, and the arrays in which `loop.advance` keeps it."""

    def __init__(
        self,
        laws: Sequence[Law],
        desorption: float,
        length: float,
        draws: Draws,
        walls: Walls = NO_WALLS,
    ) -> None:
        self._laws, self._stage = laws, 0
        self._setting, self._draws = (walls, desorption, length), draws
        self._walls = walls.number
        self._particles, self._tree = np.zeros(0, loop.PARTICLE), np.zeros(0)
        self._state = np.zeros(1, loop.STATE)

    @property
    def clock(self) -> float:
        return float(self._state["clock"][0])

    @property
    def count(self) -> int:
        return max(int(self._state["count"][0]) - self._walls, 0)

    @property
    def departures(self) -> int:
        return int(self._state["departures"][0])

    @property
    def events(self) -> int:
        return self.count + 2 * self.departures

    def run(self, until: float) -> Iterator[int]:
        """Go on to that time in batches, and yield the number of events in each."""
        while self.clock < until:
            if self.count + self._walls >= self._particles.size:
                self._add_slots()
            if self.clock >= self._laws[self._stage].end:
                # Just after the switch, even where a wait is lost in rounding beside it.
                self._state["clock"], self._state["is_stale"] = np.nextafter(self.clock, np.inf), 1
                self._stage += 1
                continue
            tables, end, pairs = self._laws[self._stage]
            before, draws = self.events, self._draws.unused()
            arrays = self._particles, self._tree, self._state, draws
            used = loop.advance(tables, pairs, *self._setting, *arrays, min(until, end))
            self._draws.discard(used)
            yield self.events - before

    def present(self, field: str) -> np.ndarray:
        """A field of `loop.PARTICLE`, for the particles that landed, in no particular order."""
        slots = self._particles[self._walls :]
        return slots[field][slots["left"] != loop.VACANT]

    def _add_slots(self) -> None:
        old = self._particles.size
        slots = max(2 * old, _FIRST_SLOTS, 2 ** self._walls.bit_length())
        if slots > _MOST_SLOTS:
            raise ValueError(
                f"with desorption or a landscape, a replica holds at most {_MOST_SLOTS:,} "
                "particles: lower length, and raise replicas"
            )
        added = np.zeros(slots - old, loop.PARTICLE)
        added["left"], added["right"] = loop.VACANT, np.arange(old, slots) + 1
        self._particles, self._state["vacant"] = np.append(self._particles, added), old
        # The old tree becomes the left half of the new one, level by level.
        tree, width = np.zeros(2 * slots), old
        while width:
            tree[2 * width : 3 * width] = self._tree[width : 2 * width]
            width //= 2
        tree[1], self._tree = tree[2], tree


class Load(NamedTuple):
    """What a run takes, per unit length."""

    events: float
    particles: float  # summed over the times, as each has its snapshot


def foresee(
    laws: Sequence[Law],
    desorption: float,
    length: float,
    times: np.ndarray,
    walls: Walls = NO_WALLS,
) -> Load:
    """The load, from a trial on one short ring.

    If the trial ends early, particles are taken to go on leaving, and being replaced, as they
    did in its second half.
    """
    ring, particles = Ring(laws, desorption, length, Draws(0), walls), 0
    halfway, departed = 0.0, 0
    for index, time in enumerate(times.tolist()):
        for _ in ring.run(time):
            if ring.events < _TRIAL_EVENTS / 2:
                halfway, departed = ring.clock, ring.departures
            elif ring.events > _TRIAL_EVENTS:
                remaining = (float(times[-1]) - ring.clock) / max(ring.clock - halfway, 1e-300)
                to_come = 2 * (ring.departures - departed) * min(remaining, 1e290)
                particles += ring.count * (times.size - index)
                return Load((ring.events + to_come) / length, particles / length)
        particles += ring.count
    return Load(ring.events / length, particles / length)


def fill(
    laws: Sequence[Law],
    desorption: float,
    rings: Snapshots,
    seed: int,
    expected_events: float,
    walls: Walls = NO_WALLS,
) -> None:
    """Fill `rings` with their snapshots, unless the load turns out to be over the limits."""
    extent = rings.length * rings.replicas
    reports = _turn_over(laws, desorption, rings, seed, expected_events, walls)
    with contextlib.closing(reports):  # a refusal stops the rings at once
        for so_far in reports:
            if so_far.events * extent > limits.OVERRUN * limits.MOST_EVENTS:
                limits.require_few_events(so_far.events * extent)
            limits.require_few_kept(so_far.particles * extent)


def _turn_over(
    laws: Sequence[Law],
    desorption: float,
    rings: Snapshots,
    seed: int,
    expected_events: float,
    walls: Walls,
) -> Generator[Load, None, None]:
    """Do the work of `fill`, and now and then yield the load so far.

    The rings run on all cores. Each has random numbers of its own, so the cores change no result.
    """
    events, particles = np.zeros(rings.replicas, np.int64), np.zeros(rings.replicas, np.int64)
    abandoned = threading.Event()  # on Ctrl-C, or when the caller finds the load too great

    def run(index: int) -> tuple[list[np.ndarray], np.ndarray]:
        ring = Ring(laws, desorption, rings.length, Draws([seed, index]), walls)
        centres, kept = [], 0
        for time in rings.times.tolist():
            for _ in ring.run(time):
                if abandoned.is_set():
                    return [], np.zeros(0)
                events[index], particles[index] = ring.events, kept + ring.count
            centres.append(np.sort(ring.present("position")))
            kept += ring.count
        return centres, ring.present("arrival")[np.argsort(ring.present("position"))]

    extent, pool = rings.length * rings.replicas, ThreadPoolExecutor(_cores())
    try:
        with _progress_bar(expected_events) as bar:
            for task in [pool.submit(run, index) for index in range(rings.replicas)]:
                while wait([task], _SECONDS_BETWEEN_REPORTS).not_done:
                    bar.total = max(bar.total, int(events.sum()))
                    bar.update(int(events.sum()) - bar.n)
                    yield Load(events.sum() / extent, particles.sum() / extent)
                rings.add(*task.result())
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
    rings.events = int(events.sum())
    yield Load(rings.events / extent, particles.sum() / extent)


def _cores() -> int:
    """Those that this process may use, which on a cluster are fewer than the node has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _progress_bar(expected_events: float) -> Any:
    return progress_bar(
        True,
        total=round(expected_events),
        unit=" events",
        unit_scale=True,
        leave=False,
        delay=_SECONDS_BEFORE_PROGRESS,
    )
