"""What every reader of profiles returns."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rsajax.files.inputs import Input
from rsajax.files.reading import Caution


class Measured(NamedTuple):
    """A measured profile or phasogram.

    Attributes:
        x: offsets from the anchor, or distances, in rising order.
        values: the count, or the average, at each.
    """

    x: np.ndarray
    values: np.ndarray


def means(
    file: Input, rows: Iterable[np.ndarray], first: int, step: int, notes: list[str]
) -> Measured:
    """The mean at each offset, of the rows that have a value there."""
    total, counts, cells = np.zeros(1), np.zeros(1), 0
    for row in rows:
        has_value = np.isfinite(row)
        total, counts = total + np.where(has_value, row, 0), counts + has_value
        cells += row.size
    if (kept := np.flatnonzero(counts)).size < 2:
        raise file.error("fewer than two offsets have a value")
    if missing := cells - int(counts.sum()):
        note = f"{missing} of {cells} values are missing; they are left out, and do not count as 0"
        notes.append(Caution(f"{note} ({counts.size - kept.size} offsets have none)"))
    return Measured(first + step * kept.astype(float), total[kept] / counts[kept])
