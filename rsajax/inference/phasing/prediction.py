"""What a process predicts for each bin, once a measurement has had its way with it:

    expected(x) = scale · (profile ∗ blur)(x − shift) + background(x).

A *point* holds the free coordinates of `Parameters`, and then those of the *measurement*: the blur,
the shift, the scale, and the terms of the background.

Slopes are taken by differences. A hard core makes the profile jump, and the derivative of the
profile at fixed x knows nothing of a jump that moves. Differences also compile only one program.
"""

import copy
import functools
import math
from collections.abc import Callable, Mapping

import numpy as np

from rsajax.inference.parameters import Parameters, process_and_time
from rsajax.inference.phasing.curve import Curve
from rsajax.inference.phasing.peaks import smooth_terms
from rsajax.models import Process
from rsajax.models.interface import marks_of
from rsajax.solver import number_density, profile

MEASUREMENT = ("blur", "shift", "scale", "background")
BLUR, SHIFT, SCALE, BACKGROUND = range(4)
# The continuum's profile is summed over at least this many cells a period. A peak that falls by a
# factor e in a twentieth of a period then has its area right to 2e-3.
_CELLS = 100
# After a jump of V, cells of these shares of a whole one follow the layer that late times leave.
_AFTER_A_MARK = np.append(0, 0.5 ** np.arange(8.0))
# In periods. A wider blur leaves under 1% of the oscillation, and a longer shift is another peak's.
_MOST_BLUR, _MOST_SHIFT = 0.5, 1.0
# In periods. The blur's coordinate is its square in this unit, which has a slope even at 0.
_BLUR_UNIT = 0.2
# Far above the solver's rounding, and small enough for slopes that are good to four digits.
_DIFFERENCE = 1e-6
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

        # A power of two of cells, so that other data of a similar range compile nothing.
        extent = curve.edges[-1] + max(-lower[SHIFT], 0) + 3 * _MOST_BLUR * period
        self.lattice = parameters.template.lattice
        count = 2 ** math.ceil(math.log2(extent * (1 if self.lattice else _CELLS / period)))
        self.cell = 1.0 if self.lattice else extent / count
        self.cell_edges = self.cell * np.arange(count + 1) + 0.5 * self.lattice
        # A step in the measurement leaves the process as it was.
        self._solved = functools.lru_cache(self.split + 2)(self._solve)

    def with_parameters(self, parameters: Parameters) -> "Prediction":
        changed = copy.copy(self)
        changed.parameters = parameters
        changed._solved = functools.lru_cache(self.split + 2)(changed._solve)
        return changed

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
        return self._solved(tuple(point[: self.split]))

    def _solve(self, coordinates: tuple[float, ...]) -> np.ndarray:
        edges = self.cell_edges
        try:
            process, time = self.process_and_time(np.array(coordinates))
            if not self.lattice:
                marks = np.asarray(marks_of(process.model))[:, None] + self.cell * _AFTER_A_MARK
                edges = np.sort(np.append(edges, np.minimum(marks, edges[-1])))
            centres = (edges[1:] + edges[:-1]) / 2
            density = np.asarray(profile(process, time, centres, resolution=self.resolution))
        except ValueError as error:  # as for a core past the reach; a search steps back from NaN
            self.refusal = str(error)
            return np.full(self.cell_edges.size - 1, np.nan)
        below = np.append(0, np.cumsum(density * np.diff(edges)))
        return np.diff(np.interp(self.cell_edges, edges, below))

    def in_bins(
        self, particles: np.ndarray, variance: float, shift: float | np.ndarray, edges: np.ndarray
    ) -> np.ndarray:
        """The `particles`, blurred and shifted, between `edges`. Shifts may come as a column.

        The blur is diffusion from cell to cell. That is a Gaussian once it is a few cells wide, and
        unlike a sampled one it has the right variance however narrow it is.
        """
        margin = particles.size // 2
        waves = np.fft.rfft(np.pad(particles, margin))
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

    def mean_spacing(self, point: np.ndarray) -> float:
        """1/n, far from the barrier."""
        process, time = self.process_and_time(point)
        try:
            line = Process(process.model, process.lattice, process.desorption)
            return 1 / float(number_density(line, time))
        except ValueError:
            return math.nan

    def slopes(self, function: Callable, point: np.ndarray) -> np.ndarray:
        """Of a function of the point, along the last axis."""
        here, columns = function(point), []
        for index, step in enumerate(_DIFFERENCE * np.eye(point.size)):
            slope = (function(point + step) - here) / _DIFFERENCE
            if not np.isfinite(slope).all() or point[index] + _DIFFERENCE > self.upper[index]:
                slope = (here - function(point - step)) / _DIFFERENCE
            columns.append(np.nan_to_num(slope))
        return np.stack(columns, axis=-1)
