"""Spacings as counts in narrow bins, so that a fit costs the same for any number of them."""

from typing import Any, NamedTuple

import numpy as np

from rsajax import _checks
from rsajax.inference.grid import Grid, find_grid, find_lattice_grid
from rsajax.inference.units import units_of

FEWEST_SPACINGS, _FEWEST_VALUES = 30, 4
# Continuous spacings go into bins of this share of their median. That costs a standard error
# under 0.1% of itself, unless the density has a jump.
_RELATIVE_WIDTH = 1 / 256
# A grid's points share a bin only if at least this many fit into that width.
_FEWEST_SHARING = 4
# Bins are padded to a multiple of this, so that similar data share a compilation.
_PADDING = 512
# Further out than this many medians, bins widen, so that there are never very many: each
# doubling of the spacing doubles their width, which starts at this many narrow bins.
_EVEN_MEDIANS, _FIRST_STRIDE = 8, 8
# The first wide bin is a multiple of this, so that no wide bin straddles a doubling.
_ALIGNMENT = 64
# A point of the grid that misses the range by this share of a step is on its end.
_SLACK = 1e-3


class Window(NamedTuple):
    """Bins from `lower` to `upper`, and the range outside which nothing was kept."""

    lower: np.ndarray
    upper: np.ndarray
    start: np.ndarray
    end: np.ndarray

    def with_edges(self, edges: np.ndarray) -> "Window":
        """The same range in other bins, padded to the same number."""
        lower, upper = (_padded(ends, self.lower.size) for ends in (edges[:-1], edges[1:]))
        return self._replace(lower=lower, upper=upper)


class Binned(NamedTuple):
    window: Window  # the bins that hold spacings, then padding
    counts: np.ndarray
    bin_of: np.ndarray  # each kept spacing's bin, in the data's order
    kept: np.ndarray
    grid: Grid | None  # None for continuous data
    is_kept: np.ndarray  # for each of the spacings given
    molecules: np.ndarray | None = None  # and the molecule of each of those, if that is known

    @property
    def owners(self) -> np.ndarray:
        """The molecule of each spacing given. Where that is not known, all are on one."""
        return np.zeros(self.is_kept.size, int) if self.molecules is None else self.molecules

    @property
    def units(self) -> np.ndarray:
        """The independent unit of each kept spacing."""
        return units_of(self.owners[self.is_kept])

    @property
    def median(self) -> float:
        return float(np.median(self.kept))

    @property
    def log_widths(self) -> float:
        """What turns the likelihood of the bins into that of a density.

        It is 0 for half units, whole ones and any coarse grid, whose values have chances.
        """
        if self.grid and self.grid.step >= min(0.5, self.median * _RELATIVE_WIDTH):
            return 0.0
        return float(self.counts @ np.log(self.window.upper - self.window.lower))


def checked_spacings(spacings: Any, least: Any, most: Any) -> tuple[np.ndarray, float, float]:
    spacings = _checks.as_float("spacings", spacings)
    least, most = _checks.as_number("min_spacing", least), _checks.as_number("max_spacing", most)
    _checks.enforce(
        [
            _checks.non_negative("spacings", spacings),
            _checks.non_negative("min_spacing", least),
            _checks.Rule("max_spacing", "be above min_spacing", most, most > least),
        ]
    )
    if spacings.ndim != 1:
        raise ValueError(f"spacings must be a flat list, got shape {spacings.shape}")
    return spacings, float(least), float(most)


def require_enough(kept: np.ndarray) -> None:
    """`kept` holds the spacings in the range, or their bins."""
    values = np.unique(kept).size
    if kept.size < FEWEST_SPACINGS or values < _FEWEST_VALUES:
        raise ValueError(
            f"spacings must hold at least {FEWEST_SPACINGS} in the range, of at least "
            f"{_FEWEST_VALUES} values; got {kept.size}, of {values}"
        )


def binned(spacings: np.ndarray, least: float, most: float, lattice: bool = False) -> Binned:
    """The spacings from `least` to `most`, in bins that never cut a step of their grid."""
    is_kept = (spacings >= least) & (spacings <= most)
    kept = spacings[is_kept]
    if kept.size == 0:
        raise ValueError("no spacing lies between min_spacing and max_spacing")
    median = float(np.median(kept))
    if median == 0:
        raise ValueError("most spacings are 0; positions seem to be repeated")
    grid = find_lattice_grid(kept) if lattice else find_grid(kept)
    origin, width = 0.0, median * _RELATIVE_WIDTH
    values, start, end = kept, least, most
    if grid:
        # Each point stands for the step around it, so the range grows to whole steps.
        first, last = np.ceil(grid.in_steps(least) - _SLACK), np.floor(grid.in_steps(most) + _SLACK)
        indices = grid.indices(spacings)
        is_kept = (indices >= first) & (indices <= last)
        kept, values = spacings[is_kept], grid.offset + grid.step * indices[is_kept]
        origin = grid.offset - grid.step / 2
        start, end = origin + grid.step * first, origin + grid.step * (last + 1)
        sharing = width / grid.step
        width = grid.step * (round(sharing) if sharing >= _FEWEST_SHARING else 1)

    firsts, strides = _widened(np.floor((values - origin) / width), median / width)
    firsts, example, bin_of = np.unique(firsts, return_index=True, return_inverse=True)
    lower = np.maximum(origin + firsts * width, start)
    upper = np.minimum(origin + (firsts + strides[example]) * width, end)
    lower = np.minimum(lower, upper - 1e-6 * width)  # a spacing exactly at max_spacing
    window = Window(_padded(lower), _padded(upper), np.array(start, float), np.array(end, float))
    counts = np.bincount(bin_of, minlength=window.lower.size)
    return Binned(window, counts, bin_of, kept, grid, is_kept)


def _widened(narrow: np.ndarray, median: float) -> tuple[np.ndarray, np.ndarray]:
    """For each narrow bin: where its real bin starts, and how wide it is, all in narrow bins."""
    even = np.ceil(_EVEN_MEDIANS * median / _ALIGNMENT) * _ALIGNMENT
    doublings = np.floor(np.log2(np.maximum(narrow / even, 1)))
    strides = np.where(narrow < even, 1.0, _FIRST_STRIDE * 2**doublings)
    return narrow - narrow % strides, strides


def _padded(values: np.ndarray, size: int = 0) -> np.ndarray:
    return np.pad(values, (0, max(size - values.size, -values.size % _PADDING)), "edge")
