"""What a process predicts for each bin, once a measurement has had its way with it:

    expected(x) = scale · (profile ∗ blur)(x − shift) + background(x).

Its nuisance parameters are the *measurement*: the blur, the shift, the scale, and the terms of the
background.

Slopes are taken by differences. A hard core makes the profile jump, and the derivative of the
profile at fixed x knows nothing of a jump that moves. Differences also compile only one program.
Deposition's profile in the continuum is *uneven*: it is interpolated from sites, and jumps by a
part of its error wherever the choice of sites changes. A narrow difference across such a jump would
make a parameter seem known a hundred times too well, so there the differences are wide.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from rsajax.inference.dataset import DIFFERENCE, Dataset, Nuisance
from rsajax.inference.parameters import Parameters, process_and_time
from rsajax.inference.phasing import particles
from rsajax.inference.phasing.curve import Curve
from rsajax.inference.phasing.peaks import smooth_terms
from rsajax.models import Hard, Process
from rsajax.models.process import span_of, with_room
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
# For an uneven profile. Over this step it changes some hundred times more than by a jump, and a
# central difference is still good to 0.1% on a flank that is a twentieth of the reach wide.
_WIDE_DIFFERENCE = 3e-3
# Solved profiles that are kept: those of the slopes of some dozens of fields.
_REMEMBERED = 128
# The least expected count, as a share of the mean one. At 0, a stray count would have no slope.
_LEAST_COUNT = 1e-7
# No averaged curve is taken to be better than this share of its level, as its prediction is not.
_LEAST_NOISE = 1e-5
# The solver's resolution in a search for any profile in the continuum. A gas's grid is then still
# finer than the fit's own cells, but deposition's profile is up to 1% off.
_ROUGH = 0.25


class Systematic(NamedTuple):
    """What the prediction's own faults do to an estimate."""

    shifts: np.ndarray  # of the point, a row for each independent error of the prediction
    gain: np.ndarray  # a matrix that multiplies every error of the point


class Prediction(Dataset):
    """The expected values of a curve's bins, as a function of the point."""

    refusal = "model gives no profile at any start"
    systematic: Systematic | None = None
    # These depend on the process.
    resolution: float
    is_of_pairs: bool  # there is no barrier, and the particles themselves are the anchors
    is_uneven: bool
    cell_edges: np.ndarray
    correction: np.ndarray  # is added to the solver's particles
    _template: Process
    _solved: Any

    def __init__(self, curve: Curve, given: Mapping[str, float], phasogram: bool = False) -> None:
        """`given` holds starts for the measurement. What is fixed and not given is 0."""
        self.curve, self.phasogram, self.length = curve, phasogram, curve.period
        period, level = curve.period, float(np.mean(abs(curve.observed))) / curve.exposure
        smooth = smooth_terms(curve.x, period)
        self.backgrounds = curve.exposure * smooth[:, : 1 if curve.is_counts else None]
        blur, shift, scale, background = (given.get(name, 0.0) for name in MEASUREMENT)
        farthest = _MOST_SHIFT * period
        self.nuisance = [
            Nuisance("blur", blur**2, (_BLUR_UNIT * period) ** 2, 0, (_MOST_BLUR * period) ** 2),
            Nuisance("shift", shift, period, shift - farthest, shift + farthest),
            Nuisance("scale", scale, level * period, 0),
            Nuisance("background", background, level, 0 if curve.is_counts else -np.inf),
            *[Nuisance("background", 0, level)] * (self.backgrounds.shape[1] - 1),
        ]
        self.extent = curve.edges[-1] + max(farthest - shift, 0) + 3 * _MOST_BLUR * period

    def bound_to(self, parameters: Parameters) -> Self:
        new, line = super().bound_to(parameters), parameters.template
        if not 0 < new.lower.size < self.curve.x.size - 1:
            raise ValueError(
                f"fixed leaves {new.lower.size} numbers to fit to {self.curve.x.size} bins; "
                "there must be at least one, and two bins more than numbers"
            )
        new.is_of_pairs = self.phasogram and not parameters.at_rest
        new.is_uneven = not (line.lattice or new.is_of_pairs or parameters.at_rest)
        new.is_approximate = new.is_of_pairs or new.is_uneven
        new.resolution = 1.0 if line.lattice or new.is_of_pairs else _ROUGH
        new.cell_edges = _cell_edges(self.curve, new.held[SHIFT], self.extent, line.lattice)
        new.correction = np.zeros(new.cell_edges.size - 1)
        segment = None if new.is_of_pairs else math.inf
        behind = Process(line.model, line.lattice, line.desorption, segment)
        new._template = with_room(behind, Hard(max(span_of(line), 1)))
        # A step in the measurement leaves the process as it was, and slopes are taken twice.
        new._solved = functools.lru_cache(_REMEMBERED)(new._solve)
        return new

    @property
    def cell(self) -> float:
        return float(self.cell_edges[1] - self.cell_edges[0])

    def residuals(self, point: np.ndarray) -> np.ndarray:
        return residuals(self.curve, self.expected(point))

    def difference(self, index: int) -> float:
        return _WIDE_DIFFERENCE if self.is_uneven and index < self.split else DIFFERENCE

    def noise(self, point: np.ndarray) -> float:
        """As the scatter of the residuals has it."""
        curve = self.curve
        least = 1.0 if curve.is_counts else (_LEAST_NOISE * np.mean(abs(curve.observed))) ** 2
        return max(self.deviance(point) / (curve.x.size - point.size), least)

    def particles(self, point: np.ndarray) -> np.ndarray:
        """The mean number of centres in each cell; NaN at a point that cannot be used."""
        values = self.parameters.at(point[: self.split]).values
        return self._solved(tuple(values), self.resolution) + self.correction

    def _solve(self, values: tuple[float, ...], resolution: float) -> np.ndarray:
        edges, fields = self.cell_edges, self.parameters.by_name(np.array(values))
        try:
            process, time = process_and_time(self._template, fields)
            if self.is_of_pairs:
                return particles.beyond_particle(process, float(time), edges, resolution)
            return particles.behind_barrier(process, float(time), edges, self.extent, resolution)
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
        return self.backgrounds @ self.measurement(point)[BACKGROUND:]

    def expected(self, point: np.ndarray) -> np.ndarray:
        variance, shift, scale = self.measurement(point)[:BACKGROUND]
        total = scale * self.shape(point, variance, shift) + self.baseline(point)
        return total + self.curve.is_counts * _LEAST_COUNT * self.curve.observed.mean()

    def changes(self, point: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """What each of these small additions to the particles would add to the expected values."""
        here = self.expected(point)
        nudged = (self.replace(correction=self.correction + DIFFERENCE * row) for row in rows)
        changes = [(each.expected(point) - here) / DIFFERENCE for each in nudged]
        return np.reshape(changes, (len(rows), here.size))

    def mean_spacing(self, point: np.ndarray) -> float:
        """1/n, far from the barrier."""
        process, time = self.process_and_time(point)
        try:
            line = Process(process.model, process.lattice, process.desorption)
            return 1 / float(number_density(line, time))
        except ValueError:
            return math.nan


def residuals(curve: Curve, expected: np.ndarray) -> np.ndarray:
    """Their squares add up to the Poisson deviance of counts, or else to the sum of squares."""
    excess = curve.observed - expected
    if not curve.is_counts:
        return excess
    return np.sign(excess) * np.sqrt(2 * abs(scipy.special.kl_div(curve.observed, expected)))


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
