"""What every reader of profiles returns."""

from typing import NamedTuple

import numpy as np


class Measured(NamedTuple):
    """A measured profile or phasogram.

    Attributes:
        x: offsets from the anchor, or distances, in rising order.
        values: the count, or the average, at each.
    """

    x: np.ndarray
    values: np.ndarray
