"""What `sweep` returns."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np

from rsajax._results import Result, ResultKind, optional
from rsajax._text import Table, to_html
from rsajax.files.writing import to_csv
from rsajax.sweeps.designs import DesignJob
from rsajax.sweeps.folder import Folder, Identity, Memory
from rsajax.sweeps.jobs import CoverageJob
from rsajax.sweeps.points import Points

_ROWS_SHOWN = 20  # in a notebook


class Sweep(Result):
    """A table with a row for each point, in grid order; `table["coverage"]` is a column.

    Attributes:
        columns: the names, as in results.csv.
        axes: the values of each parameter of the grid that has more than one.
    """

    _kind = ResultKind.SWEEP

    def __init__(
        self,
        points: Points,
        job: CoverageJob | DesignJob,
        store: Folder | Memory,
        identity: Identity | None = None,
    ) -> None:
        self._points, self._job, self._store, self._identity = points, job, store, identity
        self.columns = tuple(job.columns)
        self.axes = {name: axis for name, axis in points.axes.items() if axis.size > 1}
        self._failures: int | None = None  # not counted yet

    def __len__(self) -> int:
        return self._points.count

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.columns:
            raise KeyError(f"{name!r} is not one of {', '.join(self.columns)}")
        index = self.columns.index(name)
        return np.concatenate([[row[index] for row in rows] for rows in self._chunks()])

    def _columns(self) -> dict[str, Any]:
        rows = itertools.chain.from_iterable(self._chunks())
        return dict(zip(self.columns, zip(*rows, strict=True), strict=True))

    def to_xarray(self) -> Any:
        """An xarray Dataset over the `axes`, or over `point` where the points are no whole grid."""
        columns = {name: np.array(values) for name, values in self._columns().items()}
        shape = tuple(axis.size for axis in self.axes.values())
        if len(self) == math.prod(shape):
            own = {name: values for name, values in columns.items() if name not in self.axes}
            variables = {name: (tuple(self.axes), v.reshape(shape)) for name, v in own.items()}
            coordinates = self.axes
        else:
            variables, coordinates = {name: (("point",), v) for name, v in columns.items()}, {}
        return optional("xarray").Dataset(variables, coordinates, {"notes": list(self.notes)})

    def __repr__(self) -> str:
        return f"Sweep of {len(self):,} points, with the columns {', '.join(self.columns)}"

    def _repr_html_(self) -> str:
        rows = itertools.islice(itertools.chain.from_iterable(self._chunks()), _ROWS_SHOWN)
        cells = [[c if isinstance(c, str) else f"{c:.8g}" for c in row] for row in rows]
        footer = f"{len(cells)} of {len(self):,} points"
        return to_html(Table([self.columns, *cells])) + to_html(footer)

    @property
    def notes(self) -> tuple[str, ...]:
        """How many points have no coverage, and that some are approximate, if either holds."""
        notes = []
        if self._failed:
            notes.append(f"{self._failed:,} points have no coverage; their status says why")
        if "approximate" in self.columns and self["approximate"].any():
            notes.append(
                "the rows marked approximate come from a closure; their error covers numerics only"
            )
        return tuple(notes)

    @property
    def _failed(self) -> int:
        """How many points have no coverage."""
        if self._failures is None:
            self._failures = sum(map(self._failures_in, self._chunks()))
        return self._failures

    def _failures_in(self, rows: list[list[Any]]) -> int:
        status = self.columns.index("status")
        return sum(row[status] != "ok" for row in rows)

    def _write(self, file: IO[bytes], after_chunk: Callable[[], None]) -> None:
        """As CSV. A pass over a long sweep takes minutes, so this one counts the failures too."""
        failures = 0
        file.write(to_csv([self.columns]))
        for rows in self._chunks():
            file.write(to_csv(rows))
            failures += self._failures_in(rows)
            after_chunk()
        self._failures = failures

    def _results(self) -> Iterator[np.ndarray]:
        for index in range(math.ceil(len(self) / self._store.chunk_rows)):
            result = self._store.get(index)
            if result is None:
                raise ValueError(f"chunk {index} of the sweep has gone; run the sweep again")
            yield result

    def _chunks(self) -> Iterator[list[list[Any]]]:
        size = self._store.chunk_rows
        for index, result in enumerate(self._results()):
            yield self._job.table(self._points.rows(index * size, (index + 1) * size), result)
