"""Spacings as counts in narrow bins, so that a fit costs the same for any number of them."""

from typing import NamedTuple

import numpy as np

# Continuous spacings go into bins of this share of their median. That costs a standard error
# under 0.1% of itself, unless the density has a jump.
_RELATIVE_WIDTH = 1 / 256
# Bins are padded to a multiple of this, so that similar data share a compilation.
_PADDING = 512
# Further out than this many medians, bins widen, so that there are never very many.
_EVEN_MEDIANS = 8


class Window(NamedTuple):
    """Bins from `lower` to `upper`, and the range outside which nothing was kept."""

    lower: np.ndarray
    upper: np.ndarray
    start: np.ndarray
    end: np.ndarray


class Binned(NamedTuple):
    window: Window  # the bins that hold spacings, then padding
    counts: np.ndarray
    bin_of: np.ndarray  # each kept spacing's bin, in the data's order
    kept: np.ndarray
    lattice: float  # the step of whole or half units, or 0 for continuous data

    @property
    def log_widths(self) -> float:
        """What turns the likelihood of the bins into that of a density."""
        return (
            0.0
            if self.lattice
            else float(self.counts @ np.log(self.window.upper - self.window.lower))
        )


def padded(values: np.ndarray, size: int = 0) -> np.ndarray:
    return np.pad(values, (0, max(size - values.size, -values.size % _PADDING)), "edge")


def binned(spacings: np.ndarray, least: float, most: float) -> Binned:
    kept = spacings[(spacings >= least) & (spacings <= most)]
    if kept.size == 0:
        raise ValueError("no spacing lies between min_spacing and max_spacing")
    median = float(np.median(kept))
    if median == 0:
        raise ValueError("most spacings are 0; positions seem to be repeated")
    # The middles of intervals fall on half units; a value is then as uncertain as its lattice.
    lattice = next((step for step in (1.0, 0.5) if not np.any(kept % step)), 0.0)
    if lattice and median / lattice < 4 / _RELATIVE_WIDTH:
        origin, width = -lattice / 2, lattice
    else:
        width = (
            lattice * round(median * _RELATIVE_WIDTH / lattice)
            if lattice
            else median * _RELATIVE_WIDTH
        )
        origin = -lattice / 2
    if lattice:
        least, most = (
            np.ceil(least / lattice) * lattice + origin,
            np.floor(most / lattice) * lattice - origin,
        )
    steps = np.floor((kept - origin) / width)
    even = np.ceil(_EVEN_MEDIANS * median / width / 64) * 64
    stride = np.where(steps < even, 1.0, 2 ** np.floor(np.log2(np.maximum(steps / even, 1)) + 3))
    firsts, where, index = np.unique(
        steps - (steps - even) % stride, return_index=True, return_inverse=True
    )
    lower = np.maximum(origin + firsts * width, least)
    upper = np.minimum(origin + (firsts + stride[where]) * width, most)
    lower = np.minimum(lower, upper - 1e-6 * width)  # a spacing exactly at max_spacing
    window = Window(padded(lower), padded(upper), np.asarray(least, float), np.asarray(most, float))
    return Binned(window, np.bincount(index, minlength=window.lower.size), index, kept, lattice)
