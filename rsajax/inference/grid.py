"""The grid on which spacings were recorded: base pairs, pixels, or a caller's steps of 10.

A fit that takes rounded values for exact ones sees a softer potential than there is, and a comb
where the law is smooth. So the grid is looked for, in whatever unit the data have.

Values at `offset + k · step` all have one phase in exp(2πi x/step). The mean of that wave, as a
function of the frequency 1/step, therefore peaks at a grid, and a few values off the grid only
lower the peak. A real ripple, such as the 10 bp of DNA's twist, makes a peak too. Each peak is
thus only a candidate, which counts if most of the values lie on its points.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# A value within this share of a step is on the grid. That allows for a step of 0.645 printed
# with two decimals, and holds only a tenth of the values that know of no grid.
_TOLERANCE = 0.05
# The search runs from 0 to this many medians, down to steps of median/_FINEST. A finer grid puts
# over 16 points into each bin of a fit, which then cannot see it.
_MEDIANS, _FINEST = 8, 4096
# The spectrum samples both the finest wave and the narrowest peak this many times.
_OVERSAMPLING = 4
# A lower peak is a ripple of under 5% between neighbouring points, which classes average away.
_LOWEST_PEAK = 0.05
# In standard deviations: how far a peak, and the majority on a grid, must stand above chance.
_SIGNIFICANCE = 3.0
# More values than this tell no more about the grid.
_MOST_VALUES = 20_000
# A lattice's own law may well favour every second site, so there a coarser grid must hold this
# share of the values, and not just most of them.
_NEARLY_ALL = 0.9


class Grid(NamedTuple):
    """The points `offset + k · step`, for whole k."""

    step: float
    offset: float

    def in_steps(self, x: np.ndarray | float) -> np.ndarray:
        return (np.asarray(x) - self.offset) / self.step

    def holds(self, x: np.ndarray) -> np.ndarray:
        steps = self.in_steps(x)
        return abs(steps - np.round(steps)) <= _TOLERANCE

    def indices(self, spacings: np.ndarray) -> np.ndarray:
        """The k of each spacing, as if every position had been rounded to the grid.

        Rounding each stray spacing alone would send all the halves one way, or to even k. So
        what is left over is summed along the line, as positions are, and that sum is rounded.
        """
        steps = self.in_steps(spacings)
        nearest = np.round(steps)
        left_over = np.where(self.holds(spacings), 0.0, steps - nearest)
        carried = np.ceil(np.round(np.cumsum(left_over), 6) - 0.5)
        return nearest + np.diff(carried, prepend=0.0)


def find_grid(spacings: np.ndarray) -> Grid | None:
    """The coarsest grid that holds most of the spacings, whose median must be positive."""
    median = float(np.median(spacings))
    sample = spacings[spacings < _MEDIANS * median]
    sample = sample[:: -(-sample.size // _MOST_VALUES)]
    grids = (_refined(grid, sample) for grid in _candidates(sample, median))
    return next((grid for grid in grids if _is_borne_out(grid, sample)), None)


def find_lattice_grid(spacings: np.ndarray) -> Grid:
    """The sites of the lattice, or every so many of them if the record is coarser."""
    if grid := find_grid(spacings):
        grid = Grid(max(float(round(grid.step)), 1.0), float(round(grid.offset)))
        if grid.step > 1 and grid.holds(spacings).mean() >= _NEARLY_ALL:
            return grid
    return Grid(1.0, 0.0)


def _candidates(sample: np.ndarray, median: float) -> Iterator[Grid]:
    """A grid for each peak of the spectrum, the coarsest first."""
    cell = median / (_FINEST * _OVERSAMPLING)
    cells = _MEDIANS * _FINEST * _OVERSAMPLING**2
    histogram = np.bincount(np.round(sample / cell).astype(int))
    waves = np.fft.rfft(histogram, cells)[: cells // _OVERSAMPLING] / sample.size
    height = abs(waves)
    is_peak = (height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:])
    # The spectrum of a narrow law falls slowly from 1, so a peak counts by how far it rises again.
    rise = height - np.minimum.accumulate(height)
    is_high = rise[1:-1] > max(_LOWEST_PEAK, _SIGNIFICANCE / np.sqrt(sample.size))
    for frequency in 1 + np.flatnonzero(is_peak & is_high):
        step = cells * cell / frequency
        yield Grid(step, -step * np.angle(waves[frequency]) / (2 * np.pi))


def _refined(grid: Grid, sample: np.ndarray) -> Grid:
    """The straight line through the values against their k, leaving out ever nearer strays."""
    for tolerance in (0.25, _TOLERANCE, _TOLERANCE / 5):
        steps = grid.in_steps(sample)
        is_near = abs(steps - np.round(steps)) <= tolerance
        k, x = np.round(steps[is_near]), sample[is_near]
        if 2 * k.size < sample.size or np.ptp(k) == 0:
            break
        step = np.sum((k - k.mean()) * (x - x.mean())) / np.sum((k - k.mean()) ** 2)
        grid = Grid(step, x.mean() - step * k.mean())
    # Rounding error goes, so that a step of 10 is 10, and the offset is the one nearest to 0.
    step, phase = float(f"{grid.step:.10g}"), grid.offset / grid.step
    return Grid(step, step * float(np.round(phase - np.round(phase), 6)))


def _is_borne_out(grid: Grid, sample: np.ndarray) -> bool:
    """Whether clearly more values are on the grid than off it.

    The fullest point is left out, as any grid through the peak of a narrow law holds that one.
    """
    is_on = grid.holds(sample)
    _, counts = np.unique(np.round(grid.in_steps(sample[is_on])), return_counts=True)
    on, off = counts.sum() - counts.max(initial=0), np.count_nonzero(~is_on)
    return bool(on - off > _SIGNIFICANCE * np.sqrt(on + off))
