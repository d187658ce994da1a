"""What measuring adds to a true spacing, before it falls into a bin.

Blur adds a Gaussian. Rounding adds less obviously. If a spacing is rounded, its bin says all. If
both of its ends are, at a step h, the first end moves by an amount that is uniform within ±h/2,
and the distance from there to the second end is then rounded. That is a uniform noise and then a
bin: together a triangle of half-width h, with twice the variance of the bin alone.
"""

from typing import NamedTuple

import numpy as np
import scipy

# The noise is summed on even nodes, which a corner in the law harms least. Their number is
# fixed, so that one compiled program serves every noise, and none.
_NODES = 41
# The Gaussian is cut off at this many deviations, which leaves out 6e-7 of it.
_DEVIATIONS = 5


class Noise(NamedTuple):
    """A symmetric distribution of errors: `offsets`, rising, and their `weights`, of sum 1."""

    offsets: np.ndarray
    weights: np.ndarray

    @property
    def largest(self) -> float:
        return float(self.offsets[-1])


def spacing_noise(blur: float, step: float) -> Noise:
    """For positions that have a Gaussian error of deviation `blur`, and are rounded to `step`.

    `step` is 0 if the positions are not rounded.
    """
    deviation = np.sqrt(2) * blur
    extent = _DEVIATIONS * deviation + step / 2
    offsets = extent * (2 * np.arange(_NODES) + 1 - _NODES) / _NODES
    if blur == 0:
        weights = np.ones(_NODES)
    elif step == 0:
        weights = np.exp(-((offsets / deviation) ** 2) / 2)
    else:
        near, far = ((end - abs(offsets)) / deviation for end in (step / 2, -step / 2))
        weights = scipy.special.ndtr(near) - scipy.special.ndtr(far)
    return Noise(offsets, weights / weights.sum())


def lattice_noise(blur: float, step: float) -> Noise:
    """The same for true positions on whole numbers, with a whole `step`, or 0 as above.

    Every error is then a whole number of sites, and a step of 1 rounds nothing but the blur. An
    even step has its bins' edges on sites, and offsets of halves put them between two again.
    """
    weights = np.ones(max(round(step), 1))
    if blur > 0:
        for deviation in (blur, blur) if step else (np.sqrt(2) * blur,):
            extent = np.ceil(_DEVIATIONS * deviation)
            edges = np.arange(-extent - 0.5, extent + 1)
            weights = np.convolve(weights, np.diff(scipy.special.ndtr(edges / deviation)))
    return Noise(np.arange(weights.size) - (weights.size - 1) / 2, weights / weights.sum())
