"""What `simulate` returns."""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsajax import _checks, measurements
from rsajax._results import Result, ResultKind
from rsajax._text import Shown, Table, with_error
from rsajax.measurements.molecules import traced_to
from rsajax.models import Model, Process
from rsajax.models.interface import ends_of, leaves_gaps
from rsajax.models.outdating import note_revision
from rsajax.models.process import in_words, is_bounded, room_of
from rsajax.simulation import correlations
from rsajax.simulation.correlations import Centres, PairCorrelation, StructureFactor
from rsajax.simulation.molecules import Estimate, Molecules, Moments
from rsajax.simulation.rings import Rings, Snapshots


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Simulation(Result, Shown):
    """The mean over the replicas at each time, in the order given, and the particles themselves.

    A replica is a ring, or on a segment a molecule, whose two fixed particles are neither listed
    nor counted. Behind a barrier, coverage and number density are those of the bulk. What does
    not apply is None: the profile on rings, and the counts off a finite segment.

    Attributes:
        model, process, times, length, replicas, seed: as simulated.
        coverage: φ(t).
        error: the standard error of each coverage.
        number_density: particles per unit length, or per site.
        number_density_error: the standard error of each number density.
        size: the footprint that the coverage was measured with, if one was given.
    """

    _kind = ResultKind.SIMULATION

    model: Model
    times: np.ndarray
    coverage: np.ndarray
    error: np.ndarray
    number_density: np.ndarray
    length: float
    replicas: int
    seed: int
    _rings: Rings | Snapshots | Molecules
    process: Process = None  # type: ignore[assignment]
    number_density_error: np.ndarray = None  # type: ignore[assignment]
    size: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "process", self.process or Process(self.model))
        note_revision(self)
        if self.number_density_error is None:
            object.__setattr__(self, "number_density_error", np.full(len(self.times), np.nan))

    @property
    def positions(self) -> list[np.ndarray]:
        """For each replica, the centres at the latest time, rising from 0 to `length`.

        On a lattice they are whole. A mixture's rod of even size has two middle sites, and is
        listed at the right one; between walls, rods have the sites 1 … L.
        """
        return self._rings.sorted.positions

    @property
    def arrivals(self) -> list[np.ndarray]:
        """The time at which each of `positions` landed."""
        return self._rings.sorted.arrivals

    @property
    def sizes(self) -> list[np.ndarray]:
        """The size of each of `positions`: its own, or for a potential its footprint or σ."""
        return self._rings.sorted.sizes

    @property
    def x(self) -> np.ndarray | None:
        """Where `profile` is given: the sites, or in the continuum the middles of equal bins.

        Behind a barrier they span the first half of the molecule, which its far end leaves alone.
        """
        return self._rings.x if isinstance(self._rings, Molecules) else None

    @property
    def profile(self) -> np.ndarray | None:
        """The mean density of centres, shaped (times, x); on a lattice, a site's chance of one.

        A mixture's rod of even size counts half at each of its two middle sites.
        """
        return None if self._profile is None else self._profile.value

    @property
    def profile_error(self) -> np.ndarray | None:
        """The standard error of each entry of `profile`."""
        return None if self._profile is None else self._profile.error

    @functools.cached_property
    def counts(self) -> np.ndarray | None:
        """The share of molecules that hold N = 0, 1, … particles, shaped (times, N)."""
        if not (isinstance(self._rings, Molecules) and is_bounded(self.process)):
            return None
        rows = [np.bincount(self._rings.counts(time)) for time in self.times]
        width = max(room_of(self.process).counts, *(row.size for row in rows))
        return np.array([np.pad(row, (0, width - row.size)) for row in rows]) / self.replicas

    @property
    def mean_count(self) -> np.ndarray | None:
        """The mean of N at each time."""
        return None if self._moments is None else self._moments.mean.value

    @property
    def count_variance(self) -> np.ndarray | None:
        """The unbiased variance of N at each time. One molecule has none, and gives NaN."""
        return None if self._moments is None else self._moments.variance.value

    @property
    def mandel_q(self) -> np.ndarray | None:
        """Mandel's Q, variance/mean − 1, at each time; 0 where nothing has landed."""
        return None if self._moments is None else self._moments.mandel_q.value

    def spacings(self, time: float | None = None) -> np.ndarray:
        """The intervals of all replicas, in order along each, at `time` or the latest one.

        They are distances between centres, or empty gaps for sizes, and on rings follow
        p(x, t)/n(t). A molecule's include the two at its ends. With desorption, `time` must be
        one of `times`. `fit` sees which replica each is from, while the array is not changed.
        """
        when = self._checked_time(time)
        if isinstance(self._rings, Molecules):
            spacings, counts = self._rings.spacings(when), self._rings.counts(when) + 1
        else:
            rings = [self._rings.at(ring, when).intervals for ring in range(self.replicas)]
            spacings, counts = np.concatenate(rings), np.array([ring.size for ring in rings])
        return traced_to(spacings, np.repeat(np.arange(self.replicas), counts), None)

    def molecules(self, time: float | None = None) -> measurements.Molecules:
        """Each replica as a molecule from 0 to `length`, at `time` or the latest one.

        A ring is cut open at 0, and a segment's fixed particles are left out. The footprints are
        as in `sizes`. On a lattice, a mixture's rod has the middle of the sites that it covers.
        """
        when = self._checked_time(time)
        if isinstance(self._rings, Molecules):
            centres, sizes = self._rings.footprints(when)
        else:
            rings = [self._rings.at(ring, when) for ring in range(self.replicas)]
            centres, sizes = [ring.centres for ring in rings], [ring.sizes for ring in rings]
        if self.process.lattice and leaves_gaps(self.model):
            # Site i starts at i on a ring, and ends there between walls.
            first_site = int(isinstance(self._rings, Molecules))
            centres = [c - first_site + s % 2 / 2 for c, s in zip(centres, sizes, strict=True)]
        return measurements.Molecules(centres, sizes, ends=(0, self.length))

    def pair_correlation(
        self, time: float | None = None, *, edges: ArrayLike | None = None
    ) -> PairCorrelation:
        """On rings, `(r, g, error)`: the density of centres at r from a centre, over n.

        Args:
            time: as for `spacings`.
            edges: of the bins in r, each of which includes its start. By default they span ten
                reaches, with a bin for each site of a lattice.
        """
        return correlations.pair_correlation(self._centres("pair_correlation", time), edges)

    def structure_factor(
        self, time: float | None = None, *, edges: ArrayLike | None = None
    ) -> StructureFactor:
        """On rings, `(q, s, error)`: S(q) = |Σ exp(iqx)|²/N over the centres x.

        A ring allows the multiples of 2π/`length`, on a lattice up to π. Each alone is noisy, so
        S and q are the means over those in a bin.

        Args:
            time: as for `spacings`.
            edges: of the bins in q, each of which includes its start. By default they span the
                first three peaks.
        """
        return correlations.structure_factor(self._centres("structure_factor", time), edges)

    def _checked_time(self, time: float | None) -> float:
        latest = float(self.times.max())
        when = _checks.as_number("time", latest if time is None else time)
        within = (when >= 0) & (when <= latest)
        _checks.enforce([_checks.Rule("time", f"be from 0 to {latest:g}", when, within)])
        return float(when)

    def _centres(self, method: str, time: float | None) -> Centres:
        if isinstance(self._rings, Molecules):
            raise ValueError(
                f"{method} needs rings, on which all places are alike; near a barrier they are "
                "not. Simulate without a segment, or see `profile`"
            )
        when, reach = self._checked_time(time), float(ends_of(self.model)[1])
        rings = [self._rings.at(ring, when).centres for ring in range(self.replicas)]
        return Centres(rings, self.length, reach, self.process.lattice)

    @functools.cached_property
    def _profile(self) -> Estimate | None:
        if not isinstance(self._rings, Molecules):
            return None
        return Estimate(*np.stack([self._rings.profile(time) for time in self.times], axis=1))

    @functools.cached_property
    def _moments(self) -> Moments | None:
        if not (isinstance(self._rings, Molecules) and is_bounded(self.process)):
            return None
        found = np.stack([self._rings.moments(time) for time in self.times], axis=-1)
        return Moments(*(Estimate(*moment) for moment in found))

    @property
    def notes(self) -> tuple[str, ...]:
        """There are none: a simulation is exact, and warns of a ring that is too short."""
        return ()

    def _columns(self) -> dict[str, Any]:
        names = "coverage", "number_density", "error", "number_density_error"
        return {"time": self.times, **{name: getattr(self, name) for name in names}}

    def _parts(self) -> list[Table | str]:
        means = {
            "coverage": Estimate(self.coverage, self.error),
            "number density": Estimate(self.number_density, self.number_density_error),
        }
        tables = [self._table(means)]
        if self._moments is not None:
            names = "mean count", "variance", "Mandel's Q"
            shown = dict(zip(names, self._moments, strict=True))
            tables.append(self._table(shown if self.replicas > 1 else {names[0]: shown[names[0]]}))
        extent = f"{self.length:.0f} sites" if self.process.lattice else f"length {self.length:g}"
        replicas = f"{self.replicas} rings of {extent}"
        if self.process.segment is not None:
            replicas = f"{self.replicas:,} molecule{'s' * (self.replicas > 1)}"
            replicas += "" if is_bounded(self.process) else f" of {extent}, measured in the bulk"
        footprint = "" if self.size is None else f"footprint {self.size:.8g}"
        run = (replicas, in_words(self.process), footprint, f"seed {self.seed}")
        return [*tables, ", ".join(filter(None, run))]

    def _table(self, columns: dict[str, Estimate]) -> Table:
        rows = [["time"], *([f"{time:.10g}"] for time in self.times)]
        for name, (values, errors) in columns.items():
            cells = [(name, "standard error"), *map(with_error, values, errors)]
            for row, pair in zip(rows, cells, strict=True):
                row += pair
        return Table(rows)
