"""What a process predicts for each bin, once a measurement has had its way with it:

    expected(x) = scale · (profile ∗ blur)(x − shift) + background(x).

A *point* holds the free coordinates of `Parameters`, and then those of the *measurement*: the blur,
the shift, the scale, and the terms of the background.

Slopes are taken by differences. A hard core makes the profile jump, and the derivative of the
profile at fixed x knows nothing of a jump that moves. Differences also compile only one program.
Deposition's profile in the continuum is *uneven*: it is interpolated from sites, and jumps by a
part of its error wherever the choice of sites changes. A narrow difference across such a jump would
make a parameter seem known a hundred times too well, so there the differences are wide.
"""

import copy
import functools
import math
from collections.abc import Callable, Mapping

import numpy as np

from rsajax.inference.parameters import Parameters, process_and_time
from rsajax.inference.phasing import particles
from rsajax.inference.phasing.curve import Curve
from rsajax.inference.phasing.peaks import smooth_terms
from rsajax.models import Process
from rsajax.solver import number_density

MEASUREMENT = ("blur", "shift", "scale", "background")
BLUR, SHIFT, SCALE, BACKGROUND = range(4)
# The continuum's profile is summed over at least this many cells a period. A peak that falls by a
# factor e in a twentieth of a period then has its area right to 2e-3.
_CELLS = 100
# With this many counts, those cells move a blur by a quarter of its error. Their fault falls with
# their square, and the error with the root of the counts, so more counts get more cells.
_COUNTS = 1e6
# Cells are also as narrow as the data's bins, but there are never more than this in a period.
_MOST_CELLS = 1000
# In periods. A wider blur leaves under 1% of the oscillation, and a longer shift is another peak's.
_MOST_BLUR, _MOST_SHIFT = 0.5, 1.0
# In periods. The blur's coordinate is its square in this unit, which has a slope even at 0.
_BLUR_UNIT = 0.2
# Far above the solver's rounding, and small enough for slopes that are good to four digits.
_DIFFERENCE = 1e-6
# For an uneven profile. Over this step it changes some hundred times more than by a jump, and a
# central difference is still good to 0.1% on a flank that is a twentieth of the reach wide.
_WIDE_DIFFERENCE = 3e-3
# Solved profiles that are kept: those of the slopes of some dozens of fields.
_REMEMBERED = 128
# The least expected count, as a share of the mean one. At 0, a stray count would have no slope.
_LEAST_COUNT = 1e-7


class Prediction:
    """The expected values of a curve's bins, as a function of the point."""

    def __init__(
        self,
        parameters: Parameters,
        curve: Curve,
        given: Mapping[str, float],
        fixed: list[str],
        resolution: float,
    ) -> None:
        """`given` holds starts for the measurement. What is `fixed` and not given is 0."""
        self.parameters, self.curve, self.resolution = parameters, curve, resolution
        self.refusal = ""  # why the solver last gave no profile
        period, self.split = curve.period, int(parameters.free.sum())

        is_flat = curve.is_counts or "background" in fixed
        self.terms = curve.exposure * smooth_terms(curve.x, period)[:, : 1 if is_flat else None]
        self.names = np.array([*MEASUREMENT[:-1], *["background"] * self.terms.shape[1]])
        self.free = ~np.isin(self.names, fixed)
        self.held = np.array([given.get(name, 0.0) for name in self.names])
        self.held[BLUR] **= 2
        level = np.mean(abs(curve.observed)) / curve.exposure
        self.unit = np.full(self.names.size, level)
        self.unit[:BACKGROUND] = (_BLUR_UNIT * period) ** 2, period, level * period
        lower, upper = np.full(
            (2, self.names.size), [[0 if curve.is_counts else -np.inf], [np.inf]]
        )
        lower[:BACKGROUND] = 0, self.held[SHIFT] - _MOST_SHIFT * period, 0
        upper[:SCALE] = (_MOST_BLUR * period) ** 2, self.held[SHIFT] + _MOST_SHIFT * period
        self.least = lower
        self.lower = np.append(parameters.lower, (lower / self.unit)[self.free])
        self.upper = np.append(parameters.upper, (upper / self.unit)[self.free])

        self.lattice = parameters.template.lattice
        # With no barrier, the particles themselves are the anchors.
        self.is_of_pairs = parameters.template.segment is None
        self.is_uneven = not (self.lattice or self.is_of_pairs or parameters.at_rest)
        self.extent = curve.edges[-1] + max(-lower[SHIFT], 0) + 3 * _MOST_BLUR * period
        self.cell_edges = _cell_edges(curve, self.held[SHIFT], self.extent, self.lattice)
        self.cell = float(self.cell_edges[1] - self.cell_edges[0])
        self.correction = np.zeros(self.cell_edges.size - 1)  # is added to the solver's particles
        self._solved = self._remembering()

    def with_parameters(self, parameters: Parameters) -> "Prediction":
        changed = copy.copy(self)
        changed.parameters = parameters
        changed._solved = changed._remembering()
        return changed

    def with_resolution(self, resolution: float) -> "Prediction":
        changed = self.with_parameters(self.parameters)
        changed.resolution = resolution
        return changed

    def with_correction(self, correction: np.ndarray) -> "Prediction":
        changed = copy.copy(self)
        changed.correction = correction
        return changed

    def _remembering(self) -> Callable[[tuple[float, ...]], np.ndarray]:
        """A step in the measurement leaves the process as it was, and slopes are taken twice."""
        return functools.lru_cache(_REMEMBERED)(self._solve)

    def process_and_time(self, point: np.ndarray) -> tuple[Process, float]:
        parameters = self.parameters
        fields = parameters.by_name(parameters.at(point[: self.split]).values)
        process, time = process_and_time(parameters.template, fields)
        return process, float(time)

    def measurement(self, point: np.ndarray) -> np.ndarray:
        """In the data's units, with the blur squared."""
        values = self.held.copy()
        values[self.free] = point[self.split :] * self.unit[self.free]
        return values

    def particles(self, point: np.ndarray) -> np.ndarray:
        """The mean number of centres in each cell; NaN at a point that cannot be used."""
        return self._solved(tuple(point[: self.split])) + self.correction

    def _solve(self, coordinates: tuple[float, ...]) -> np.ndarray:
        edges = self.cell_edges
        try:
            process, time = self.process_and_time(np.array(coordinates))
            if self.is_of_pairs:
                return particles.beyond_particle(process, time, edges, self.resolution)
            return particles.behind_barrier(process, time, edges, self.extent, self.resolution)
        except ValueError as error:  # as for a core past the reach; a search steps back from NaN
            self.refusal = str(error)
            return np.full(edges.size - 1, np.nan)

    def in_bins(
        self, in_cells: np.ndarray, variance: float, shift: float | np.ndarray, edges: np.ndarray
    ) -> np.ndarray:
        """The particles `in_cells`, blurred and shifted, between `edges`. Shifts may be a column.

        The blur is diffusion from cell to cell. That is a Gaussian once it is a few cells wide, and
        unlike a sampled one it has the right variance however narrow it is.
        """
        margin = in_cells.size // 2
        waves = np.fft.rfft(np.pad(in_cells, margin))
        waves *= np.exp(variance / self.cell**2 * (np.cos(np.linspace(0, np.pi, waves.size)) - 1))
        below = np.append(0, np.cumsum(np.maximum(np.fft.irfft(waves), 0)))
        padded = self.cell_edges[0] + self.cell * (np.arange(below.size) - margin)
        return np.diff(np.interp(edges - shift, padded, below))

    def shape(self, point: np.ndarray, variance: float, shift: float | np.ndarray) -> np.ndarray:
        """The expected values for a scale of 1 and no background."""
        found = self.in_bins(self.particles(point), variance, shift, self.curve.edges)
        return found * (self.curve.exposure / self.curve.width)

    def baseline(self, point: np.ndarray) -> np.ndarray:
        return self.terms @ self.measurement(point)[BACKGROUND:]

    def expected(self, point: np.ndarray) -> np.ndarray:
        variance, shift, scale = self.measurement(point)[:BACKGROUND]
        total = scale * self.shape(point, variance, shift) + self.baseline(point)
        return total + self.curve.is_counts * _LEAST_COUNT * self.curve.observed.mean()

    def changes(self, point: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """What each of these small additions to the particles would add to the expected values."""
        here = self.expected(point)
        nudged = (self.with_correction(self.correction + _DIFFERENCE * row) for row in rows)
        changes = [(each.expected(point) - here) / _DIFFERENCE for each in nudged]
        return np.reshape(changes, (len(rows), here.size))

    def mean_spacing(self, point: np.ndarray) -> float:
        """1/n, far from the barrier."""
        process, time = self.process_and_time(point)
        try:
            line = Process(process.model, process.lattice, process.desorption)
            return 1 / float(number_density(line, time))
        except ValueError:
            return math.nan

    def slopes(self, function: Callable, point: np.ndarray, is_final: bool = True) -> np.ndarray:
        """Of a function of the point, along the last axis.

        Wide differences are central, but a descent makes do with one side, at half the cost.
        """
        here, columns = function(point), []
        for index, direction in enumerate(np.eye(point.size)):
            is_wide = self.is_uneven and index < self.split
            width, sides = _WIDE_DIFFERENCE if is_wide else _DIFFERENCE, []
            for step in width, -width:
                if self.lower[index] <= point[index] + step <= self.upper[index]:
                    slope = (function(point + step * direction) - here) / step
                    sides += [slope] if np.isfinite(slope).all() else []
                if sides and not (is_wide and is_final):
                    break
            columns.append(np.mean(sides, axis=0) if sides else np.zeros_like(here))
        return np.stack(columns, axis=-1)


def _cell_edges(curve: Curve, shift: float, extent: float, lattice: bool) -> np.ndarray:
    """From the barrier to `extent` or past it. Their count is a power of two, to compile seldom.

    In the continuum they divide the bins at this `shift`, so that no cell blurs a sharp edge.
    """
    if lattice:
        return np.arange(2 ** math.ceil(math.log2(extent)) + 1) + 0.5
    counts = curve.observed.sum() if curve.is_counts else 0
    wanted = min(_CELLS * max(counts / _COUNTS, 1) ** 0.25, _MOST_CELLS / 2)
    cell = curve.width / math.ceil(curve.width * wanted / curve.period)
    cell *= math.ceil(curve.period / _MOST_CELLS / cell)
    count = 2 ** math.ceil(math.log2(extent / cell + 1))
    return (curve.edges[0] - shift) % -cell + cell * np.arange(count + 1)
