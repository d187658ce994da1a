"""Molecules in whole cells, as the likelihood takes them."""

import math
from typing import Any, NamedTuple

import numpy as np

from rsajax import _checks
from rsajax.inference.binning import FEWEST_SPACINGS, checked_spacings, require_enough
from rsajax.inference.grid import Grid, find_grid
from rsajax.measurements import Molecules
from rsajax.measurements.molecules import flat_footprints, source_of

# A median spacing has at most this many cells. That adds 3e-6 of its square to a variance.
_FINEST = 256
# Laws are tabulated over at least this many medians, in a power of two of cells.
_EXTENT = 20
# Of those cells, this share is clear of the damped transform's rounding; see `calling`.
USABLE = 0.75
# Spacings are one class from this many medians on: there, holes in the data outweigh the gas.
# For nucleosomes that is 800 bp. The class starts later if it would hold over the second share.
_LONG_MEDIANS, _LONG_SHARE = 4.2, 0.01
# In standard errors.
_TOLERATED_BIAS = 0.3
_PADDING = 512
# Sizes are counted in so many classes a median spacing, and in so many in all.
_CLASSES_A_MEDIAN, SIZE_CLASSES = 40, 160


class Cells(NamedTuple):
    """The unit in which spacings are counted, and their range in it.

    Attributes:
        width: of a cell, in the data's unit. Each position is rounded to one.
        extent: how many cells a law is tabulated on.
        median: the median spacing.
        least: no spacing under this is fitted.
        long: all spacings from this on are one class.
        size_class: the width of a class of sizes, in the data's unit. It holds whole cells.
        least_size: the class of the smallest footprint.
    """

    width: float
    extent: int
    median: float
    least: int
    long: int
    size_class: float
    least_size: int = 0

    @property
    def rows(self) -> int:
        """Of a table of spacings. Similar data have as many, and so share a compilation."""
        return min(_PADDING * math.ceil(self.long / _PADDING), self.extent)


class Footprints(NamedTuple):
    """Those molecules that have a spacing."""

    cells: Cells
    counts: np.ndarray  # of spacings, on each molecule
    spacings: np.ndarray  # of all molecules in turn, in cells
    sizes: np.ndarray | None  # the class of each footprint; a molecule has one more than spacings
    has_spans: bool  # whether it was a molecule's length that ended it, and not a count
    is_on_sites: bool

    @property
    def owners(self) -> np.ndarray:
        return np.repeat(np.arange(self.counts.size), self.counts)

    @property
    def spans(self) -> np.ndarray:
        """From the first centre of each molecule to its last."""
        return np.add.reduceat(self.spacings, self.counts.cumsum() - self.counts)

    def in_runs(self, units: np.ndarray) -> "Footprints":
        """Each molecule cut where its `units` change. Both runs get the footprint between them."""
        is_first = (np.diff(units, prepend=-1) != 0) | (np.diff(self.owners, prepend=-1) != 0)
        firsts, sizes = np.flatnonzero(is_first), self.sizes
        if sizes is not None:
            before = np.arange(self.spacings.size) + self.owners  # each spacing's first footprint
            sizes = np.insert(sizes[before + 1], firsts, sizes[before[firsts]])
        counts = np.diff(firsts, append=is_first.size)
        return self._replace(counts=counts, sizes=sizes, has_spans=False)

    def only(self, is_chosen: np.ndarray) -> "Footprints":
        sizes = self.sizes
        return self._replace(
            counts=self.counts[is_chosen],
            spacings=self.spacings[np.repeat(is_chosen, self.counts)],
            sizes=None if sizes is None else sizes[np.repeat(is_chosen, self.counts + 1)],
        )


def footprints_of(
    given: Any, lattice: bool, least: float, most: float, with_spans: bool = True
) -> Footprints:
    """Of `Molecules`, or of a list of spacings. The range is that of `fit`."""
    traced = given.spacings() if isinstance(given, Molecules) else given
    spacings, least, most = checked_spacings(traced, least, most)
    require_enough(spacings[(spacings >= least) & (spacings <= most)])
    source = source_of(traced)
    counts = np.bincount(source.molecules) if source else np.array([spacings.size])
    counts = counts[counts > 0]

    width = _width(spacings, lattice)
    whole = Grid(width, 0.0).indices(spacings).astype(np.int64)
    cells = _cells(whole, width, least, most)
    sizes = _size_classes(given, cells.size_class) if isinstance(given, Molecules) else None
    cells = cells._replace(least_size=0 if sizes is None else int(sizes.min()))
    is_counted = getattr(given, "ends", None) is None and counts.size > 1 and np.ptp(counts) == 0
    data = Footprints(cells, counts, whole, sizes, with_spans and not is_counted, lattice)
    return _fit_for_spans(data, most) if data.has_spans else data


def _fit_for_spans(data: Footprints, most: float) -> Footprints:
    """Spacings that are not known one by one no longer add up to their span, which biases a fit.

    In standard errors that is about twice their share, times √N, over the spacings on a molecule.
    """
    cells, spacings, each = data.cells, data.spacings, data.counts.mean()
    if np.sum(data.counts - 1) < FEWEST_SPACINGS:
        raise ValueError(
            "molecules must hold more than two footprints, as their first and last are taken as "
            "given; fit their spacings instead"
        )
    allowed = min(_TOLERATED_BIAS / 2 * each / math.sqrt(spacings.size), 1)
    needed = min(math.ceil(np.quantile(spacings, 1 - allowed)) + 1, int(USABLE * cells.extent))
    reason = f"on molecules this short, with {each:.3g} spacings each, or it would bias the fit"
    if np.mean(spacings < cells.least) > allowed:
        limit = np.quantile(spacings, allowed, method="lower") * cells.width
        raise ValueError(f"min_spacing must be at most {limit:.4g} {reason}")
    if most < np.inf and cells.long < needed:
        raise ValueError(f"max_spacing must be at least {needed * cells.width:.4g} {reason}")
    return data._replace(cells=cells._replace(long=max(cells.long, needed)))


def first_long(spacings: np.ndarray) -> float:
    """Where the class of long spacings starts, if no `max_spacing` says."""
    return max(_LONG_MEDIANS * np.median(spacings), np.quantile(spacings, 1 - _LONG_SHARE))


def _size_classes(molecules: Molecules, width: float) -> np.ndarray | None:
    sizes, owners = flat_footprints(molecules)[1], molecules.owners
    if sizes is None:
        return None
    sizes = sizes[np.bincount(owners)[owners] > 1]
    classes = np.minimum(sizes / width, SIZE_CLASSES - 1).astype(np.int64)
    # Sizes that differ by no more than their rounding tell nothing.
    return classes if np.ptp(classes) > 1 else None


def _width(spacings: np.ndarray, lattice: bool) -> float:
    if lattice:  # the middle of a footprint of odd size lies between two sites
        demand = "be whole or halves on a lattice (round the centres, or fit the continuum)"
        is_on_site = abs(2 * spacings - np.round(2 * spacings)) <= 1e-6
        _checks.enforce([_checks.Rule("spacings", demand, spacings, is_on_site)])
        return 1.0
    finest, grid = float(np.median(spacings)) / _FINEST, find_grid(spacings)
    return grid.step * math.ceil(finest / grid.step) if grid and not grid.offset else finest


def _cells(spacings: np.ndarray, width: float, least: float, most: float) -> Cells:
    median = max(float(np.median(spacings)), 1.0)
    count = 2 ** math.ceil(math.log2(_EXTENT * median))
    long = min(first_long(spacings) if most == np.inf else most // width + 1, USABLE * count)
    size_class = width * max(round(median / _CLASSES_A_MEDIAN), 1)
    return Cells(width, count, median, math.ceil(least / width - 1e-9), round(long), size_class)
