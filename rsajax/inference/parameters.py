"""The numbers that a fit may move, as one vector of order 1."""

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np

from rsajax import models
from rsajax.models import Potential
from rsajax.models.base import numbers

# These are positive and may span decades, so the fit moves their logarithms.
_POSITIVE = ("time", "mu", "reach", "size")
# time × median spacing: from a nearly empty line to one that no measurement tells from jammed.
_TIMES = (1e-4, 1e14)
_ENERGIES = (-10.0, 60.0)


class Parameters:
    """Every number of `model`, and then the time. `free` marks those that are not fixed."""

    def __init__(
        self, model: Potential, time: float, fixed: Collection[str], median: float, shortest: float
    ) -> None:
        """No spacing can be shorter than the core, so `shortest` bounds it."""
        fields = numbers(model) | {"time": np.asarray(time)}
        if isinstance(model, models.PiecewiseLinear):
            fixed = {*fixed, "x"}
        for name in fixed:
            if name not in fields:
                raise ValueError(f"fixed names {name!r}, which is not one of {', '.join(fields)}")
        self.template, self.shapes = model, tuple((n, v.shape) for n, v in fields.items())
        self.names = [name for name, value in fields.items() for _ in range(value.size)]
        self.values = np.concatenate([np.ravel(value) for value in fields.values()])
        self.free = np.array([name not in fixed for name in self.names])
        positive = (*_POSITIVE, "stiffness") if isinstance(model, models.Nucleosome) else _POSITIVE
        self.logarithmic = np.isin(self.names, positive) & (self.values > 0)
        self.is_length = np.isin(self.names, ("core", "reach", "edges", "size"))
        self.unit = np.where(
            self.is_length, median, np.where(self.values == 0, 1, abs(self.values))
        )
        self.unit[np.isin(self.names, ("energies",))] = 10.0

        bounds = {
            "time": np.divide(_TIMES, median),
            "core": (0, shortest),
            "size": (1e-3 * median, shortest),
        }
        bounds |= {"mu": (1e-3, 1e3), "reach": (1e-3 * median, 1e3 * median), "energies": _ENERGIES}
        if isinstance(model, models.Nucleosome):
            bounds["stiffness"] = (1e-5, 10.0)
        open_ended = np.where(self.logarithmic[:, None], [1e-300, np.inf], [-np.inf, np.inf])
        ends = np.array([bounds.get(n, end) for n, end in zip(self.names, open_ended, strict=True)])
        self.lower, self.upper = self.point(ends[:, 0]), self.point(ends[:, 1])

    def point(self, values: np.ndarray) -> np.ndarray:
        logs = np.log(np.where(self.logarithmic, values, 1.0))
        return np.where(self.logarithmic, logs, values / self.unit)[self.free]

    def inside(self, values: np.ndarray) -> np.ndarray:
        """The point of `values`, moved off and within the bounds."""
        return np.clip(self.point(values), self.lower + 1e-3, self.upper - 1e-3)

    def at(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All the values, and the derivative of each free one in its coordinate."""
        values, logarithmic, unit = (
            self.values.copy(),
            self.logarithmic[self.free],
            self.unit[self.free],
        )
        values[self.free] = np.where(
            logarithmic, np.exp(np.where(logarithmic, point, 0)), point * unit
        )
        return values, np.where(logarithmic, values[self.free], unit)

    def by_name(self, values: Any) -> dict[str, Any]:
        return unflatten(self.shapes, values)


def unflatten(shapes: tuple[tuple[str, tuple[int, ...]], ...], values: Any) -> dict[str, Any]:
    fields, start = {}, 0
    for name, shape in shapes:
        size = int(np.prod(shape))
        fields[name], start = values[start : start + size].reshape(shape), start + size
    return fields


def model_and_time(template: Potential, fields: dict[str, Any]) -> tuple[Potential, Any]:
    fields = dict(fields)
    time = fields.pop("time")
    return dataclasses.replace(template, **fields), time
