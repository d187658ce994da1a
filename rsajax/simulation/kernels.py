"""Landing on the line at a rate Ω(left, right) that is no product."""

from typing import NamedTuple

import numpy as np

from rsajax.simulation.cells import NEVER, PROBES, RESIDUAL, fit_lines, log_mean, refuse_as_rough
from rsajax.simulation.landing import PotentialLanding

_FIRST_CELLS = 16  # in a row, besides those that the marks make
# A residual r in a cell that holds a share s of its row biases ψ by about s r². So under this
# share the residual may grow like 1/√s, and no cell adds more than 2e-8.
_SMALL_SHARE = 1e-2
# A larger residual, as where Ω drops to 0, does no more harm: the cell's share is all that is lost.
_WORST_RESIDUAL = 3.0
_NARROWEST = 1e-14  # of a cell, over y: some fifty roundings of a distance
_MOST_CELLS = 4096  # being refined at once, for each row; smooth kernels need under 200


class _Cells(NamedTuple):
    """Cells of many rows, in no particular order."""

    row: np.ndarray
    start: np.ndarray
    rise: np.ndarray
    log_mass: np.ndarray


class KernelLanding(PotentialLanding):
    """The shorter child v has density Ω(v, y − v).

    From twice the reach on that is ω(v), as for a potential. Under it, the cells of ω say nothing
    of Ω, so each row of the table is cut into cells of its own.
    """

    def _row_cells(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cells = self._refined(y)
        order = np.lexsort((cells.start, cells.row))
        row, counts = cells.row[order], np.bincount(cells.row, minlength=y.size)
        column = np.arange(row.size) - (counts.cumsum() - counts)[row]
        # Rows with fewer cells end in empty ones.
        shape = (y.size, counts.max())
        edges = np.repeat(y[:, None] / 2, shape[1] + 1, axis=1)
        rise, masses = np.zeros(shape), np.full(shape, NEVER)
        edges[row, column] = cells.start[order]
        rise[row, column] = cells.rise[order]
        masses[row, column] = cells.log_mass[order]
        return edges, rise, masses

    def _refined(self, y: np.ndarray) -> _Cells:
        """Halve cells until log Ω is straight on each that matters to its row."""
        row, start, width = self._first_cells(y)
        finished, finished_mass = [], np.full(y.size, NEVER)
        while row.size:
            if row.size > _MOST_CELLS * y.size:
                refuse_as_rough(self._omega)
            v = start + PROBES * width
            logs = np.maximum(self._omega.pair(v, y[row] - v), NEVER)
            level, rise, residual = fit_lines(logs)
            log_width, highest = np.log(width), logs.max(axis=0)

            # A row's mass is judged by values of Ω alone, as a bad line can overshoot by far.
            seen, row_mass = highest + log_width, finished_mass.copy()
            np.logaddexp.at(row_mass, row, seen)
            bound = np.maximum(highest, level + np.maximum(rise, 0)) + log_width
            share = np.exp(np.minimum(bound - row_mass[row], 0))
            harm = np.minimum(residual, _WORST_RESIDUAL) ** 2 * np.minimum(share / _SMALL_SHARE, 1)
            is_rough = harm > RESIDUAL**2
            halved = is_rough & (width > _NARROWEST * y[row])

            # A cell that is still rough at the limit of rounding is taken as flat.
            level, rise = np.where(is_rough, logs[0], level), np.where(is_rough, 0, rise)
            log_mass = np.maximum(level + log_width + log_mean(rise), NEVER)
            done = _Cells(*(values[~halved] for values in (row, start, rise, log_mass)))
            finished.append(done)
            np.logaddexp.at(finished_mass, done.row, done.log_mass)
            row, start, width = row[halved], start[halved], width[halved] / 2
            row, start, width = np.tile(row, 2), np.append(start, start + width), np.tile(width, 2)
        return _Cells(*map(np.concatenate, zip(*finished, strict=True)))

    def _first_cells(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The row, start and width of even cells, cut again where either distance is at a mark."""
        marks, half = self._omega.marks, y[:, None] / 2
        folded = np.clip(np.minimum(marks, y[:, None] - marks), self.core, half)
        even = np.linspace(self.core, y / 2, _FIRST_CELLS + 1, axis=1)
        edges = np.sort(np.hstack([folded, even]))
        width = np.diff(edges)
        row, column = np.nonzero(width)
        return row, edges[row, column], width[row, column]
