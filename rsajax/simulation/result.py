"""What `simulate` returns."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from rsajax import _checks
from rsajax._text import Shown, Table, with_error
from rsajax.models import Model, Process
from rsajax.simulation.deposition import RING_STRIDE


class Rings:
    """The particles of all rings. They are sorted when first asked for, as that takes time."""

    class Sorted(NamedTuple):
        positions: list[np.ndarray]
        arrivals: list[np.ndarray]
        sizes: list[np.ndarray]

    def __init__(self, length: float, replicas: int, size: float | None) -> None:
        """`size` is σ for a potential, and None where each particle has its own."""
        self.length, self.replicas, self.size = length, replicas, size
        self.batches: list[tuple[np.ndarray, ...]] = []

    def ring_of(self, place: np.ndarray) -> np.ndarray:
        return (place * (1 / (RING_STRIDE * self.length))).astype(np.intp)

    @functools.cached_property
    def sorted(self) -> Sorted:
        place, arrival, *own = map(np.concatenate, zip(*self.batches, strict=True))
        self.batches = []
        ring = self.ring_of(place)
        position = (place - ring * (RING_STRIDE * self.length)) % self.length
        order = np.argsort(position + ring * (2 * self.length))
        cuts = np.cumsum(np.bincount(ring, minlength=self.replicas))[:-1]
        sizes = own[0][order] if own else np.broadcast_to(np.asarray(self.size), order.shape)
        return self.Sorted(*(np.split(a, cuts) for a in (position[order], arrival[order], sizes)))

    def at(self, ring: int, time: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The centres and sizes at `time`, and the interval to the right of each."""
        present = self.sorted.arrivals[ring] <= time
        centres, sizes = self.sorted.positions[ring][present], self.sorted.sizes[ring][present]
        intervals = np.diff(centres, append=centres[:1] + self.length)
        if self.size is None:
            intervals = np.maximum(intervals - (sizes + np.roll(sizes, -1)) / 2, 0)
        return centres, sizes, intervals


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Simulation(Shown):
    """The mean over the rings at each time, in the order given, and the particles themselves.

    Attributes:
        model, process, times, length, replicas, seed: as simulated.
        coverage: φ(t).
        error: the standard error of each coverage.
        number_density: particles per unit length.
    """

    model: Model
    times: np.ndarray
    coverage: np.ndarray
    error: np.ndarray
    number_density: np.ndarray
    length: float
    replicas: int
    seed: int
    _rings: Rings
    process: Process = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        object.__setattr__(self, "process", self.process or Process(self.model))

    @property
    def positions(self) -> list[np.ndarray]:
        """For each ring, the centres at the latest time, rising from 0 to `length`."""
        return self._rings.sorted.positions

    @property
    def arrivals(self) -> list[np.ndarray]:
        """The time at which each of `positions` landed."""
        return self._rings.sorted.arrivals

    @property
    def sizes(self) -> list[np.ndarray]:
        """The size of each of `positions`: its own, or the effective size of a potential."""
        return self._rings.sorted.sizes

    def spacings(self, time: float | None = None) -> np.ndarray:
        """The intervals of all rings, in order along each, at `time` or the latest one.

        They follow p(x, t)/n(t): distances between centres, or empty gaps for sizes.
        """
        latest = float(self.times.max())
        when = _checks.as_number("time", latest if time is None else time)
        within = (when >= 0) & (when <= latest)
        _checks.enforce([_checks.Rule("time", f"be from 0 to {latest:g}", when, within)])
        return np.concatenate([self._rings.at(ring, when)[2] for ring in range(self.replicas)])

    def _parts(self) -> list[Table | str]:
        rows = [
            (f"{time:.10g}", *with_error(coverage, error), f"{number:.6g}")
            for time, coverage, error, number in zip(
                self.times, self.coverage, self.error, self.number_density, strict=True
            )
        ]
        return [
            Table([("time", "coverage", "standard error", "number density"), *rows]),
            f"{self.replicas} rings of length {self.length:g}, seed {self.seed}",
        ]
