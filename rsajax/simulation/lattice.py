"""Landing on a lattice. Every rate is a finite sum, so nothing is interpolated.

Lengths are whole numbers, held as floats. The reach is rounded up to a whole number too.
"""

import numpy as np

from rsajax.models.sampling import Sampled
from rsajax.simulation.growth import growth_of
from rsajax.simulation.landing import Landing
from rsajax.simulation.tables import Tables

# Keeps a row's number plus a share under the next row's number, after rounding.
_UNDER_ONE = 1 - 1e-11


class SiteLanding(Landing):
    """What potentials, kernels and mixtures share on a lattice."""

    _log_rates: np.ndarray  # log ψ at 0, 1, … `free`

    def __init__(self, omega: Sampled) -> None:
        self._log_weights = omega.at_sites()
        self.reach = self._log_weights.size - 1
        # Σ ω over the sites up to each one that is within reach.
        self._sums = np.exp(self._log_weights[:-1]).cumsum()
        self.size = self.reach - float(self._sums[-1])

    def _log_rate(self, y: np.ndarray) -> np.ndarray:
        return self._log_rates[np.ceil(y).astype(np.intp)]

    def require_an_end(self, until: float) -> None:
        """A lattice always jams, at the latest when its sites run out."""


class LatticeSizeLanding(SiteLanding):
    """Intervals are runs of empty sites. A rod starts v sites from the end at the rate ω(v)."""

    def __init__(self, omega: Sampled) -> None:
        super().__init__(omega)
        self.least, self.free = omega.core - 1, self.reach
        self.excluded = self.size - 1
        self._log_rates = np.logaddexp.accumulate(self._log_weights)
        self._log_cumulative = np.maximum.accumulate(np.minimum(self._log_weights, 0))

    def split(self, y: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        log_rate = np.log(np.maximum(y - self.excluded, 1))
        short = y < self.free
        log_rate[short] = self._log_rate(y[short])
        log_mass = log_rate - random.standard_exponential(y.size)
        near = np.searchsorted(self._log_rates, log_mass)
        far = np.ceil(np.exp(log_mass) + self.excluded)
        room = np.minimum(np.where(near <= self.reach, near, far), y)
        fitting = self._log_cumulative[np.minimum(room, self.reach).astype(np.intp)]
        return y - room, self._size_under(fitting, random)

    def first_size(self, count: int, random: np.random.Generator) -> np.ndarray:
        return self._size_under(np.zeros(count), random)

    def _size_under(self, log_fitting: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """A size drawn from those that fit, which are the share exp(`log_fitting`) of all."""
        drawn = log_fitting - random.standard_exponential(log_fitting.size)
        return np.searchsorted(self._log_cumulative, drawn).astype(float)


class LatticeLanding(SiteLanding):
    """Site v of an interval y is taken at the rate Ω(v, y − v): ω(v) ω(y − v), or a kernel's.

    Ω is symmetric, so the shorter child is drawn, and then its side. Under twice the reach it
    comes from a table with a row for each y. From there on, only one neighbour is ever in reach.
    """

    def __init__(self, omega: Sampled) -> None:
        super().__init__(omega)
        self._nearest = max(int(np.ceil(omega.core)), 1)
        self.least, self.free = 2 * self._nearest - 1, 2 * self.reach
        self.excluded = 2 * self.size - 1
        self.growth = growth_of(np.arange(self.reach + 1.0), np.expm1(self._log_weights))
        self._tabulate(omega)

    def split(self, y: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        signed = random.uniform(-1, 1, y.size)
        share = abs(signed) * _UNDER_ONE
        # Half of ψ lies on each side; a site in the very middle gives half of its rate to each.
        mass = share * (y - self.excluded) / 2
        near = np.searchsorted(self._sums, mass, "right")
        shorter = np.where(near < self.reach, near, np.floor(mass + self.size))
        short = np.flatnonzero(y < self.free)
        row = y[short].astype(np.intp)
        entry = np.searchsorted(self._cumulative, row + share[short], "right")
        shorter[short] = self._nearest + entry - self._row_starts[row]
        return np.where(signed < 0, shorter, y - shorter), np.zeros(y.size)

    def tables(self) -> Tables:
        return Tables(
            lattice=True,
            least=float(self.least),
            free=float(self.free),
            excluded=self.excluded,
            size=self.size,
            nearest=float(self._nearest),
            edges=np.arange(self.reach + 1.0),
            level=self._log_weights,
            slope=np.zeros(self._log_weights.size),
            below=np.append(0, self._sums),
            rows=np.arange(self.free + 1.0),
            log_rates=self._log_rates,
            row_starts=self._row_starts,
            cumulative=self._cumulative,
            shapes=np.zeros((0, 3)),
        )

    def _tabulate(self, omega: Sampled) -> None:
        """Each row's cumulative shares, plus its y: then one search serves all rows at once."""
        self._log_rates = np.full(int(self.free) + 1, -np.inf)
        rows = [np.zeros(0)] * int(self.free)
        for y in range(2 * self._nearest, int(self.free)):
            v = np.arange(self._nearest, y // 2 + 1)
            if omega.is_product:
                logs = self._log_weights[v] + self._log_weights.take(y - v, mode="clip")
            else:
                logs = omega.pair(v.astype(float), y - v.astype(float))
            largest = logs.max()  # rates span hundreds of decades, so each row has its own scale
            if largest > -np.inf:
                sums = np.cumsum(np.exp(logs - largest) * np.where(2 * v == y, 1, 2))
                self._log_rates[y], rows[y] = largest + np.log(sums[-1]), y + sums / sums[-1]
        self._row_starts = np.cumsum([0, *(row.size for row in rows)])
        self._cumulative = np.concatenate(rows)
