"""A law of landing and a ring's walls as plain arrays, which a compiled loop can read."""

from typing import NamedTuple

import numpy as np


class Tables(NamedTuple):
    """What `PotentialLanding` or `LatticeLanding` has tabulated; the scalars are as in `Landing`.

    On a lattice, site j is the cell from j to j + 1, and the row of an interval y is row y.
    """

    lattice: bool
    least: float
    free: float
    excluded: float
    size: float
    nearest: float  # the shortest child: the core, or the first open site

    # ω: on cell i, log ω(v) = level[i] + slope[i] (v − edges[i]). The last edge is the reach.
    edges: np.ndarray
    level: np.ndarray
    slope: np.ndarray
    below: np.ndarray  # ∫ ω up to each edge

    # Intervals under `free`. Each row has entries, which are stretches of the shorter child.
    rows: np.ndarray  # the length y of each row
    log_rates: np.ndarray  # log ψ of each row
    row_starts: np.ndarray  # the first entry of each row, and the end of the last
    cumulative: np.ndarray  # for each entry, its row's number plus the row's share up to its end
    shapes: np.ndarray  # on the line, each entry's start, width and rise of the log density


class Law(NamedTuple):
    """What holds during one stage."""

    tables: Tables
    end: float = np.inf
    pairs: np.ndarray = np.zeros((0, 0))  # on a landscape, Ω at the distances 0 … reach each side


class Walls(NamedTuple):
    """Fixed particles that cut a ring into molecules, and the landscape on each."""

    number: int = 0
    segment: float = 0.0  # the distance between them
    boosts: np.ndarray = np.zeros(0)  # exp(−U) at the sites 0 … L − 1; empty without a landscape


NO_WALLS = Walls()
