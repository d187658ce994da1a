"""What `simulate` returns."""

import dataclasses

import numpy as np

from rsajax import _checks
from rsajax._text import Shown, Table, with_error
from rsajax.models import Model, Process
from rsajax.models.process import in_words
from rsajax.simulation.rings import Rings, Snapshots


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Simulation(Shown):
    """The mean over the rings at each time, in the order given, and the particles themselves.

    Attributes:
        model, process, times, length, replicas, seed: as simulated.
        coverage: φ(t).
        error: the standard error of each coverage.
        number_density: particles per unit length, or per site.
        number_density_error: the standard error of each number density.
    """

    model: Model
    times: np.ndarray
    coverage: np.ndarray
    error: np.ndarray
    number_density: np.ndarray
    length: float
    replicas: int
    seed: int
    _rings: Rings | Snapshots
    process: Process = None  # type: ignore[assignment]
    number_density_error: np.ndarray = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        object.__setattr__(self, "process", self.process or Process(self.model))
        if self.number_density_error is None:
            object.__setattr__(self, "number_density_error", np.full(len(self.times), np.nan))

    @property
    def positions(self) -> list[np.ndarray]:
        """For each ring, the centres at the latest time, rising from 0 to `length`.

        On a lattice they are whole. A mixture's rod of even size has two middle sites, and is
        listed at the right one.
        """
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

        They follow p(x, t)/n(t): distances between centres, or empty gaps for sizes. With
        desorption, `time` must be one of `times`.
        """
        latest = float(self.times.max())
        when = _checks.as_number("time", latest if time is None else time)
        within = (when >= 0) & (when <= latest)
        _checks.enforce([_checks.Rule("time", f"be from 0 to {latest:g}", when, within)])
        return np.concatenate(
            [self._rings.at(ring, when).intervals for ring in range(self.replicas)]
        )

    def _parts(self) -> list[Table | str]:
        header = ("time", "coverage", "standard error", "number density", "standard error")
        columns = self.coverage, self.error, self.number_density, self.number_density_error
        rows = [
            (f"{time:.10g}", *with_error(coverage, error), *with_error(number, number_error))
            for time, coverage, error, number, number_error in zip(
                self.times, *columns, strict=True
            )
        ]
        extent = f"{self.length:.0f} sites" if self.process.lattice else f"length {self.length:g}"
        run = (f"{self.replicas} rings of {extent}", in_words(self.process), f"seed {self.seed}")
        return [Table([header, *rows]), ", ".join(filter(None, run))]
