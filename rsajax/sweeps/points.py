"""The points of a sweep: the product of some axes, each of which fills one or more columns."""

import hashlib
import math
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rsajax import _checks
from rsajax.files.table import Table, key

Layout = tuple[tuple[str, int | tuple[int, ...]], ...]
"""For each field that is given, its column, or a list field's columns."""


def arguments_in(layout: Layout, row: Any) -> dict[str, Any]:
    return {name: row[np.array(place, int)] for name, place in layout}


class Points:
    """Rows are made on demand, so a grid of any size takes the memory of its axes."""

    def __init__(
        self,
        fields: Sequence[str],
        lists: Sequence[str],
        grid: Mapping[str, Any],
        table: str | os.PathLike[str] | Mapping[str, Any] | None,
    ) -> None:
        """A field in `lists` takes a column for each entry: energies_0, energies_1, …"""
        self.fields, self.lists = list(fields), list(lists)
        self.listed = {} if table is None else self._listed(table)
        self.axes: dict[str, np.ndarray] = {}
        for name in grid:
            if name not in fields:
                raise ValueError(f"{name} is not one of {', '.join(fields)}")
        for field in (field for field in fields if field in grid):
            entries = {field: grid[field]}
            if field in lists:
                if not hasattr(grid[field], "__len__") or isinstance(grid[field], str):
                    raise ValueError(f"{field} must be a list, each entry a number or its values")
                entries = {f"{field}_{i}": entry for i, entry in enumerate(grid[field])}
            for name, values in entries.items():
                self.axes[name] = np.array(_checks.as_float(name, values), ndmin=1)
                if self.axes[name].ndim != 1 or self.axes[name].size == 0:
                    raise ValueError(f"{name} must be a number or a flat list of at least one")
                if name in self.listed:
                    raise ValueError(f"{name} is given twice: in the points, and by itself")
        self.columns = sorted([*self.listed, *self.axes], key=self._place)
        self.shape = [len(next(iter(self.listed.values()), [0])), *map(len, self.axes.values())]
        self.count = math.prod(self.shape)

    def rows(self, start: int, stop: int) -> np.ndarray:
        """In grid order: listed points vary slowest, and the last field fastest."""
        return self.at(np.arange(start, min(stop, self.count)))

    def at(self, row_numbers: np.ndarray) -> np.ndarray:
        first, *indices = np.unravel_index(row_numbers, self.shape)
        values = {name: column[first] for name, column in self.listed.items()}
        values |= {
            name: axis[i] for (name, axis), i in zip(self.axes.items(), indices, strict=True)
        }
        return np.stack([values[name] for name in self.columns], axis=1)

    def layout(self) -> Layout:
        places: dict[str, Any] = dict.fromkeys(self.lists, ())
        for index, name in enumerate(self.columns):
            field, entry = self.fields[self._place(name)[0]], self._place(name)[1]
            if field in self.lists and entry != len(places[field]):
                raise ValueError(f"{field}_{len(places[field])} is missing")
            places[field] = (*places[field], index) if field in self.lists else index
        return tuple(places.items())

    def description(self) -> dict[str, Any]:
        """What makes two sweeps the same."""
        digest = hashlib.sha256()
        for name in sorted(self.listed):
            digest.update(self.listed[name].astype("<f8").tobytes())
        listed = {
            "columns": sorted(self.listed),
            "rows": self.shape[0],
            "sha256": digest.hexdigest(),
        }
        return {"grid": self.axes, "points": listed if self.listed else None}

    def _place(self, column: str) -> tuple[int, int]:
        if column in self.fields:
            return self.fields.index(column), 0
        field, entry = column.rsplit("_", 1)
        return self.fields.index(field), int(entry)

    def _column_named(self, name: str) -> str | None:
        for field in self.fields:
            numbered = re.fullmatch(rf"{field}[_\[ ]?(\d+)\]?", name.strip(), re.IGNORECASE)
            if field in self.lists and numbered:
                return f"{field}_{int(numbered[1])}"
            if field not in self.lists and key(name) == key(field):
                return field
        return None

    def _listed(self, source: Any) -> dict[str, np.ndarray]:
        if isinstance(source, Mapping):
            columns = {n: np.array(_checks.as_float(n, v), ndmin=1) for n, v in source.items()}
            for name in columns:
                if self._column_named(name) != name:
                    raise ValueError(f"points: {name} is not one of {', '.join(self.fields)}")
            shapes = {column.shape for column in columns.values()}
            if len(shapes) != 1 or len(min(shapes)) != 1 or min(shapes) == (0,):
                raise ValueError("points must be flat, filled columns of one length")
            return columns
        table = Table(source)
        names = [self._column_named(name) for name in table.names or ()]
        found = {name: index for index, name in enumerate(names) if name is not None}
        if not found:
            raise table.error(f"it needs a header that names some of {', '.join(self.fields)}")
        if len(found) < len(names) - names.count(None):
            raise table.error("two columns name the same parameter")
        return dict(zip(found, table.read(*found.values())[1:], strict=True))
