"""When the next particle lands in an interval, and where. Nothing is tried and rejected."""

import abc
import math

import numpy as np
import scipy

from rsajax.models.sampling import Sampled
from rsajax.simulation.cells import NEVER, Cells, log_mean, refuse_as_rough
from rsajax.simulation.growth import Growth, growth_of
from rsajax.simulation.tables import Tables

# Rows of the table are added until interpolating log ψ between them errs by less than the
# first figure, or by less than a relative shift of y by the second would make.
_RATE_ERROR, _SHIFT_ERROR = 3e-5, 2e-6
# Rows are worked out in parts of this many cells, some 100 MB. All rows may have the second figure,
# which lets a potential have some 7,000 knots, for a table of 2 GB.
_CELLS_AT_ONCE, _MOST_ENTRIES = 1e6, 1e8
# No wait is longer than this, so that every finite rate has acted by t = ∞.
_LOG_LONGEST_WAIT = 690.0
# Up to this time, a wait that was cut to that length ends too seldom to matter.
_LATEST_TIME = 1e290
# The shortest gap that may split, over the largest size: a hundred of the narrowest cells of ω.
_FINEST_GAP = 1e-8


class Landing(abc.ABC):
    """The law of one deposition into intervals of lengths y."""

    reach: float
    size: float  # σ
    least: float  # no shorter interval ever splits
    free: float  # from this length on, ψ(y) = y − `excluded`
    excluded: float
    growth: Growth = Growth()

    def mean_wait(self, y: np.ndarray) -> np.ndarray:
        """1/ψ(y), for y above `least`; infinite where nothing can land."""
        wait = 1 / np.maximum(y - self.excluded, 1e-300)
        short = np.flatnonzero(y < self.free)
        log_rate = self._log_rate(y[short])
        capped = np.exp(np.minimum(-log_rate, _LOG_LONGEST_WAIT))
        wait[short] = np.where(log_rate > NEVER / 1e20, capped, np.inf)
        return wait

    def require_true_waits(self, times: np.ndarray) -> None:
        """Refuse a finite time so late that a wait cut short by `mean_wait` would be over."""
        if np.any((times > _LATEST_TIME) & (times < np.inf)):
            waits = self.mean_wait(np.linspace(self.least, self.free, 8193)[1:])
            if np.any(waits == np.exp(_LOG_LONGEST_WAIT)):
                raise ValueError(
                    f"times must be inf or at most {_LATEST_TIME:g} for rates as slow as these"
                )

    @abc.abstractmethod
    def _log_rate(self, y: np.ndarray) -> np.ndarray: ...

    @abc.abstractmethod
    def split(self, y: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The left child's length, and the hard length of the particle (0 for a potential)."""

    def first_size(self, count: int, random: np.random.Generator) -> np.ndarray:
        """The hard length of a particle that lands on an empty ring."""
        return np.zeros(count)

    @abc.abstractmethod
    def require_an_end(self, until: float) -> None:
        """Refuse a time by which a line that never jams is cut too finely to be followed."""


class RodLanding(Landing):
    """Rods of one size in empty gaps, on the line or the lattice: a stage of a `Feed`.

    It needs no table, so that hundreds of stages cost nothing to set up.
    """

    def __init__(self, size: float, lattice: bool) -> None:
        self.reach = self.size = size
        self.least = self.free = self.excluded = size - lattice
        self._lattice = lattice

    def _log_rate(self, y: np.ndarray) -> np.ndarray:
        return np.log(y - self.excluded)

    def split(self, y: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        left = random.random(y.size) * (y - self.excluded)
        return np.floor(left) if self._lattice else left, np.full(y.size, self.size)

    def first_size(self, count: int, random: np.random.Generator) -> np.ndarray:
        return np.full(count, self.size)

    def require_an_end(self, until: float) -> None:
        """Rods of one size always jam."""


class LineLanding(Landing):
    """On the continuous line, where ω is a chain of exponentials."""

    def __init__(self, omega: Sampled) -> None:
        self.cells = Cells(omega)
        self.core, self.reach = omega.core, omega.reach
        self.size = self.reach - self.cells.integral


class SizeLanding(LineLanding):
    """Intervals are empty gaps. The room v to the right of the landing place has density ω(v)."""

    def __init__(self, omega: Sampled) -> None:
        super().__init__(omega)
        self.least, self.free, self.excluded = self.core, self.reach, self.size
        cells = self.cells
        ends = cells.level + cells.slope * np.append(np.diff(cells.edges), 0)
        self._log_cumulative = np.maximum.accumulate(np.minimum(ends, 0))

    def _log_rate(self, y: np.ndarray) -> np.ndarray:
        return self.cells.log_integral(y)

    def split(self, y: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        cells = self.cells
        room = cells.quantile(cells.log_integral(y) - random.standard_exponential(y.size))
        room = np.minimum(room, y)
        sizes = self._size_under(cells.log_weight(room, cells.index(room)), random)
        return y - room, np.minimum(sizes, room)

    def first_size(self, count: int, random: np.random.Generator) -> np.ndarray:
        return self._size_under(np.zeros(count), random)

    def require_an_end(self, until: float) -> None:
        if self.cells.opening > 0:
            return
        if until == np.inf:
            raise ValueError(
                "times must be finite when sizes reach 0: particles never stop landing"
            )
        latest = self.mean_wait(np.array([_FINEST_GAP * self.reach]))[0]
        if until > latest:
            raise ValueError(
                f"times must be at most {latest:.1e} for these sizes: later, particles land in "
                f"gaps under {_FINEST_GAP:g} of the largest size, which are not resolved"
            )

    def _size_under(self, log_fitting: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """A size drawn from those that fit, which are the share exp(`log_fitting`) of all."""
        cells = self.cells
        drawn = np.minimum(log_fitting, 0) - random.standard_exponential(log_fitting.size)
        cell = np.searchsorted(self._log_cumulative, drawn)
        slope = np.where(cells.slope > 0, cells.slope, np.inf)[cell]
        return cells.edges[cell] + np.maximum(drawn - cells.level[cell], 0) / slope


class PotentialLanding(LineLanding):
    """The shorter child v has density ω(v) ω(y − v). Under 2a that comes from a table in y."""

    def __init__(self, omega: Sampled) -> None:
        super().__init__(omega)
        self._omega = omega
        self.free, self.excluded = 2 * self.reach, 2 * self.size
        edges, widths = self.cells.edges, np.diff(self.cells.edges)
        mean_logs = self.cells.level[:-1] + log_mean(self.cells.slope[:-1] * widths)
        self.growth = growth_of(edges[:-1] + widths / 2, widths * np.expm1(mean_logs))
        self.least = min(2 * self.core + 1e-11 * self.reach, self.free)
        self._rows, self._log_rates = np.array([self.least, self.free]), np.zeros(2)
        self._cumulative, self._shapes = np.zeros(0), np.zeros((0, 3))
        self._row_starts = np.zeros(3, np.intp)
        if self.least < self.free:
            self._tabulate(omega.marks)

    def require_an_end(self, until: float) -> None:
        if self.core == 0 and until == np.inf:
            raise ValueError(
                "times must be finite when the core is 0: particles never stop landing"
            )

    def _log_rate(self, y: np.ndarray) -> np.ndarray:
        row, along = self._locate(y)
        return (1 - along) * self._log_rates[row] + along * self._log_rates[row + 1]

    def split(self, y: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        signed = random.uniform(-1, 1, y.size)
        share = abs(signed)
        mass = share * (y / 2 - self.size)
        shorter = self.size + mass  # right if neither neighbour is within reach
        is_short = y < self.free
        near = np.flatnonzero((mass < self.cells.integral) & ~is_short)
        shorter[near] = self.cells.quantile(np.log(mass[near] + 1e-300))
        short = np.flatnonzero(is_short)
        if short.size:
            shorter[short] = self._from_table(y[short], share[short], random)
        return np.where(signed < 0, shorter, y - shorter), np.zeros(y.size)

    def tables(self) -> Tables:
        return Tables(
            lattice=False,
            least=self.least,
            free=self.free,
            excluded=self.excluded,
            size=self.size,
            nearest=self.core,
            edges=self.cells.edges,
            level=self.cells.level,
            slope=self.cells.slope,
            below=np.exp(self.cells.log_below),
            rows=self._rows,
            log_rates=self._log_rates,
            row_starts=self._row_starts,
            cumulative=self._cumulative,
            shapes=self._shapes,
        )

    def _locate(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        row = np.searchsorted(self._rows[1:-1], y)
        return row, (y - self._rows[row]) / (self._rows[row + 1] - self._rows[row])

    def _from_table(
        self, y: np.ndarray, share: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        row, along = self._locate(y)
        # Mixing the two nearest rows interpolates their laws.
        key = row + (random.random(y.size) < along) + share * (1 - 1e-11)
        cell = np.searchsorted(self._cumulative, key, "right")
        start, width, rise = self._shapes[cell].T
        along = np.log1p(random.random(y.size) * np.expm1(rise)) / rise
        return self.core + (start + along * width) * (y / 2 - self.core)

    def _row_cells(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each y: the edges in v, and on each cell the log density's rise and the log mass."""
        cells, y = self.cells, y[:, None]
        folded = np.clip(np.minimum(cells.edges, y - cells.edges), self.core, y / 2)
        edges = np.hstack([np.sort(folded), y / 2])
        start, width = edges[:, :-1], np.diff(edges)
        near, far = cells.index(start + width / 2), cells.index(y - start - width / 2)
        rise = (cells.slope[near] - cells.slope[far]) * width
        level = cells.log_weight(start, near) + cells.log_weight(y - start, far)
        masses = level + np.log(np.maximum(width, 1e-300)) + log_mean(rise)
        return edges, rise, np.where(width > 0, np.maximum(masses, NEVER), NEVER)

    def _exact_log_rate(self, y: np.ndarray) -> np.ndarray:
        masses = (self._row_cells(y[part])[2] for part in self._parts(y.size))
        return np.log(2) + np.hstack([scipy.special.logsumexp(own, axis=1) for own in masses])

    def _parts(self, rows: int) -> list[np.ndarray]:
        """The numbers of that many rows, in parts that fit the memory."""
        if (entries := rows * self.cells.edges.size) > _MOST_ENTRIES:
            refuse_as_rough(self._omega)
        return np.array_split(np.arange(rows), math.ceil(entries / _CELLS_AT_ONCE))

    def _tabulate(self, marks: np.ndarray) -> None:
        kinks = np.add.outer(marks, marks if marks.size < 32 else marks[[0, -1]]).ravel()
        rows = np.union1d(np.linspace(self.least, self.free, 513), kinks[kinks > self.least])
        rows = rows[np.diff(rows, prepend=-np.inf) > 1e-13 * self.free]
        rates = self._exact_log_rate(rows)
        doubtful = np.arange(rows.size - 1)
        while doubtful.size:
            low, high = rows[doubtful], rows[doubtful + 1]
            middle = (low + high) / 2
            exact = self._exact_log_rate(middle)
            change = abs(rates[doubtful + 1] - rates[doubtful])
            error = abs(exact - (rates[doubtful + 1] + rates[doubtful]) / 2)
            wrong = (error > _RATE_ERROR) & (error * (high - low) > _SHIFT_ERROR * low * change)
            rows = np.insert(rows, doubtful[wrong] + 1, middle[wrong])
            rates = np.insert(rates, doubtful[wrong] + 1, exact[wrong])
            left = doubtful[wrong] + np.arange(wrong.sum())
            doubtful = np.sort(np.concatenate([left, left + 1]))
        self._rows, self._log_rates = rows, rates
        parts = (self._entries(rows[part], part) for part in self._parts(rows.size))
        self._cumulative, self._shapes, counts = map(np.concatenate, zip(*parts, strict=True))
        self._row_starts = np.append(0, counts.cumsum())

    def _entries(self, y: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, ...]:
        """The `cumulative` and the `shapes` of these rows, as in `Tables`, and their counts."""
        edges, rise, masses = self._row_cells(y)
        cumulative = np.cumsum(np.exp(masses - masses.max(axis=1, keepdims=True)), axis=1)
        cumulative = cumulative / cumulative[:, -1:] + row[:, None]
        edges = (edges - self.core) / (y[:, None] / 2 - self.core)
        rise = np.where(abs(rise) < 1e-9, 1e-9, np.clip(rise, -700, 700))
        # Cells that can never be drawn would only slow the search.
        drawn = np.diff(cumulative, prepend=row[:, None]) > 0
        shapes = np.stack([edges[:, :-1], np.diff(edges), rise], -1)
        return cumulative[drawn], shapes[drawn], drawn.sum(axis=1)
