"""The numbers that a fit may move, as one vector of order 1.

*Values* are every number of the model and then the time, in their own units. A *point* holds the
free ones in the search's coordinates: a logarithm, or the value over a unit that suits it.
"""

import dataclasses
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from rsajax import models
from rsajax.models import Process
from rsajax.models.base import numbers
from rsajax.models.process import with_model

Shapes = tuple[tuple[str, tuple[int, ...]], ...]

_LENGTHS = ("core", "reach", "edges", "size", "screening")
# These are positive and may span decades, so the fit moves their logarithms.
_POSITIVE = ("time", "mu", "reach", "size", "screening")
# time × median spacing: from a nearly empty line to one that no measurement tells from jammed.
_TIMES = (1e-4, 1e14)
# A length over the median spacing, or an exponent: beyond these, the data cannot tell it.
_RATIOS = (1e-3, 1e3)
# In kT, from a deep well to what no attempt overcomes; and the unit in which energies move.
_ENERGIES, _ENERGY_UNIT = (-10.0, 60.0), 10.0
# A nucleosome's stiffness in kT per base pair, from no repulsion to a hard rod.
_STIFFNESSES = (1e-5, 10.0)
# A start keeps this far from the bounds, as the trust region cannot leave one that it is on.
_MARGIN = 1e-3


class Located(NamedTuple):
    values: np.ndarray  # all of them
    slopes: np.ndarray  # of each free value, in its own coordinate


class Parameters:
    """Every number of the model, and then the time. `free` marks those that are not fixed."""

    def __init__(
        self, process: Process, time: float, fixed: Collection[str], median: float, shortest: float
    ) -> None:
        """No spacing can be shorter than the core, so `shortest` bounds it."""
        model = process.model
        fields = numbers(model) | {"time": np.asarray(time)}
        if isinstance(model, models.PiecewiseLinear):
            fixed = {*fixed, "x"}
        for name in fixed:
            if name not in fields:
                raise ValueError(f"fixed names {name!r}, which is not one of {', '.join(fields)}")
        self.template = process
        self.shapes: Shapes = tuple((name, value.shape) for name, value in fields.items())
        self.names = np.array([name for name, value in fields.items() for _ in range(value.size)])
        self.values = np.concatenate([np.ravel(value) for value in fields.values()])
        self.free = np.array([name not in fixed for name in self.names])
        self.is_length = np.isin(self.names, _LENGTHS)

        positive: tuple[str, ...] = _POSITIVE
        bounds = {
            "time": np.divide(_TIMES, median),
            "core": (0, shortest),
            "size": (_RATIOS[0] * median, shortest),
            "reach": np.multiply(_RATIOS, median),
            "screening": np.multiply(_RATIOS, median),
            "mu": _RATIOS,
            "energies": _ENERGIES,
        }
        if isinstance(model, models.Nucleosome):
            positive, bounds["stiffness"] = (*positive, "stiffness"), _STIFFNESSES
        self.logarithmic = np.isin(self.names, positive) & (self.values > 0)
        self.unit = np.select(
            [self.is_length, self.names == "energies", self.values == 0],
            [median, _ENERGY_UNIT, 1.0],
            abs(self.values),
        )
        ends = np.array([bounds.get(name, (-np.inf, np.inf)) for name in self.names])
        self.lower, self.upper = self.point(ends[:, 0]), self.point(ends[:, 1])

    def point(self, values: np.ndarray) -> np.ndarray:
        logs = np.log(np.where(self.logarithmic, values, 1.0))
        return np.where(self.logarithmic, logs, values / self.unit)[self.free]

    def inside(self, values: np.ndarray) -> np.ndarray:
        """The point of `values`, moved off and within the bounds."""
        return np.clip(self.point(values), self.lower + _MARGIN, self.upper - _MARGIN)

    def at(self, point: np.ndarray) -> Located:
        logarithmic, unit = self.logarithmic[self.free], self.unit[self.free]
        moved = np.where(logarithmic, np.exp(np.where(logarithmic, point, 0)), point * unit)
        values = self.values.copy()
        values[self.free] = moved
        return Located(values, slopes=np.where(logarithmic, moved, unit))

    def by_name(self, values: Any) -> dict[str, Any]:
        return unflatten(self.shapes, values)


def unflatten(shapes: Shapes, values: Any) -> dict[str, Any]:
    fields, start = {}, 0
    for name, shape in shapes:
        size = int(np.prod(shape))
        fields[name], start = values[start : start + size].reshape(shape), start + size
    return fields


def process_and_time(template: Process, fields: dict[str, Any]) -> tuple[Process, Any]:
    fields = dict(fields)
    time = fields.pop("time")
    return with_model(template, dataclasses.replace(template.model, **fields)), time
