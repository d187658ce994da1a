"""The numbers that a fit may move, as one vector of order 1.

*Values* are every number of the model and then the *filling*, in their own units. The filling says
how full the line is: it is the time for deposition, and the desorption k at equilibrium. A *point*
holds the free values in the search's coordinates: a logarithm, or the value over a unit.
On a lattice, the *whole* values are not free: they have no gradient, and `whole.py` moves them.
"""

import contextlib
import copy
import dataclasses
import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from rsajax import models
from rsajax.models import Process
from rsajax.models.base import is_built_in, numbers
from rsajax.models.interface import ends_of
from rsajax.models.lattice import LONGEST_REACH
from rsajax.models.process import span_of, with_desorption, with_model, with_room

Shapes = tuple[tuple[str, tuple[int, ...]], ...]

_LENGTHS = ("core", "reach", "edges", "size", "screening")
# These are positive and may span decades, so the fit moves their logarithms.
# A slope s in V is made up for by a pressure that is s higher, which lowers log k by s times the
# reach. So that valley of the likelihood is straight in log k, as it would not be in log P.
_POSITIVE = ("time", "desorption", "mu", "reach", "size", "screening")
# time × median spacing: from a nearly empty line to one that no measurement tells from jammed.
_TIMES = (1e-4, 1e14)
# k over the median spacing: from a pressure of some 200 kT a spacing to a nearly empty line.
_DESORPTIONS = (1e-100, 1e4)
# A length over the median spacing, or an exponent: beyond these, the data cannot tell it.
_RATIOS = (1e-3, 1e3)
# In kT, from a well whose clusters outgrow any data to what no attempt overcomes; and the unit
# in which energies move.
_ENERGIES, _ENERGY_UNIT = (-30.0, 60.0), 10.0
# A nucleosome's stiffness in kT per base pair, from no repulsion to a hard rod.
_STIFFNESSES = (1e-5, 10.0)
# A start keeps this far from the bounds, as the trust region cannot leave one that it is on.
_MARGIN = 1e-3
# Closer to a bound than this, in the fit's coordinates, counts as on it.
ON_BOUND = 2e-4
# A lattice's cost follows the square of the longest reach that it has room for. That is this many
# median spacings, or this many times the reach of the start if that is more.
_ROOM_IN_MEDIANS, _ROOM_IN_REACHES = 2.0, 1.5


class Located(NamedTuple):
    values: np.ndarray  # all of them
    slopes: np.ndarray  # of each free value, in its own coordinate


class Parameters:
    """Every number of the model, and then the filling.

    `fitted` marks those that are not fixed. Each of them is either `free` or `whole`.
    """

    def __init__(
        self, process: Process, time: float, fixed: Collection[str], median: float, shortest: float
    ) -> None:
        """No spacing can be shorter than the core, so `shortest` bounds it."""
        model = process.model
        self.at_rest = process.desorption is not None
        fields = fields_of(process, time)
        self.filling = list(fields)[-1]
        if isinstance(model, models.PiecewiseLinear):
            fixed = {*fixed, "x"}
        for name in fixed:
            if name not in fields:
                raise ValueError(f"fixed names {name!r}, which is not one of {', '.join(fields)}")
        if process.lattice and not {"reach", "x"} & set(fixed):
            room = max(_ROOM_IN_MEDIANS * median, _ROOM_IN_REACHES * float(ends_of(model)[1]))
            process = with_room(process, models.Hard(min(room, LONGEST_REACH)))
        self.template = process
        self.shapes: Shapes = tuple((name, value.shape) for name, value in fields.items())
        self.names = np.array([name for name, value in fields.items() for _ in range(value.size)])
        self.values = np.concatenate([np.ravel(value) for value in fields.values()])
        self.fitted = np.array([name not in fixed for name in self.names])
        self.whole = self.fitted & np.isin(self.names, _whole_fields(process))
        self.free = self.fitted & ~self.whole
        self.is_length = np.isin(self.names, _LENGTHS)
        is_core = np.isin(self.names, ("core", "size"))
        self.largest_whole = np.where(is_core, max(np.floor(shortest), 1), np.inf)
        on_sites = np.clip(np.ceil(self.values), 1, self.largest_whole)
        self.values = np.where(self.whole, on_sites, self.values)

        positive: tuple[str, ...] = _POSITIVE
        bounds = {
            "time": np.divide(_TIMES, median),
            "desorption": np.multiply(_DESORPTIONS, median),
            "core": (0, shortest),
            "size": (_RATIOS[0] * median, shortest),
            "reach": np.multiply(_RATIOS, median),
            "screening": np.multiply(_RATIOS, median),
            "mu": _RATIOS,
            "energies": _ENERGIES,
        }
        if isinstance(model, models.Nucleosome):
            positive, bounds["stiffness"] = (*positive, "stiffness"), _STIFFNESSES
        if isinstance(model, models.Rydberg):
            positive = (*positive, "radius", "power")
            bounds |= {"radius": np.multiply(_RATIOS, median), "power": _RATIOS}
            self.is_length |= self.names == "radius"
        if process.lattice:
            bounds["reach"] = (min(_RATIOS[0] * median, 1.0), span_of(process))
        self.logarithmic = np.isin(self.names, positive) & (self.values > 0)
        self.unit = np.select(
            [self.is_length, self.names == "energies", self.values == 0],
            [median, _ENERGY_UNIT, 1.0],
            abs(self.values),
        )
        ends = np.array([bounds.get(name, (-np.inf, np.inf)) for name in self.names])
        self.lower, self.upper = self.point(ends[:, 0]), self.point(ends[:, 1])

    @property
    def may_jump(self) -> np.ndarray:
        """Which coordinates of a point may be the place of a jump. Any field of a user's may."""
        return self.is_length[self.free] | (not is_built_in(self.template.model))

    def with_value(self, index: int, value: float) -> "Parameters":
        changed = copy.copy(self)
        changed.values = np.where(np.arange(self.values.size) == index, value, self.values)
        return changed

    def point(self, values: np.ndarray) -> np.ndarray:
        logs = np.log(np.where(self.logarithmic, values, 1.0))
        return np.where(self.logarithmic, logs, values / self.unit)[self.free]

    def inside(self, values: np.ndarray) -> np.ndarray:
        """The point of `values`, moved off and within the bounds."""
        return self.within(self.point(values))

    def within(self, point: np.ndarray) -> np.ndarray:
        return np.clip(point, self.lower + _MARGIN, self.upper - _MARGIN)

    def at(self, point: np.ndarray) -> Located:
        logarithmic, unit = self.logarithmic[self.free], self.unit[self.free]
        moved = np.where(logarithmic, np.exp(np.where(logarithmic, point, 0)), point * unit)
        values = self.values.copy()
        values[self.free] = moved
        return Located(values, slopes=np.where(logarithmic, moved, unit))

    def by_name(self, values: Any) -> dict[str, Any]:
        return unflatten(self.shapes, values)

    def standard_errors(self, point: np.ndarray, spread: np.ndarray) -> dict[str, Any]:
        """Of the fitted fields, from those of the point's coordinates. A whole one's is inf."""
        errors = np.full(self.values.size, np.inf)
        errors[self.free] = spread * self.at(point).slopes
        return {
            name: error if error.ndim else float(error)
            for name, error in self.by_name(errors).items()
            if name in self.names[self.fitted]
        }


def _whole_fields(process: Process) -> list[str]:
    """The fields that only say between which two sites V jumps."""
    model = process.model
    if not process.lattice:
        return []
    if isinstance(model, models.Staircase):
        return ["edges", "core", "reach"]
    if isinstance(model, models.Yukawa):
        return ["core", "reach"]  # between two sites, the strength makes up for the core
    ends = {"core", "reach", "size"} & set(numbers(model))
    return [name for name in ends if _only_jumps(model, name)]


def _only_jumps(model: models.Model, name: str) -> bool:
    """Whether ω is the same at every site for two values of a field between the same sites."""
    site = max(np.ceil(getattr(model, name)), 1)
    x = np.arange(1.0, float(ends_of(model)[1]) + 2)
    for values in ((site, site - 0.5), (site + 1, site + 0.5)):
        # One of the two pairs may put the core past the reach.
        with contextlib.suppress(ValueError):
            one, other = (dataclasses.replace(model, **{name: v}).weight(x) for v in values)
            if not np.array_equal(one, other):
                return False
    return True


def unflatten(shapes: Shapes, values: Any) -> dict[str, Any]:
    fields, start = {}, 0
    for name, shape in shapes:
        size = int(np.prod(shape))
        fields[name], start = values[start : start + size].reshape(shape), start + size
    return fields


def fields_of(process: Process, time: float) -> dict[str, np.ndarray]:
    """The values, by name."""
    if process.desorption is None:
        return numbers(process.model) | {"time": np.asarray(time)}
    return numbers(process.model) | {"desorption": np.asarray(process.desorption)}


def process_and_time(template: Process, fields: dict[str, Any]) -> tuple[Process, Any]:
    """The inverse of `fields_of`."""
    fields = dict(fields)
    if template.desorption is None:
        time = fields.pop("time")
    else:
        template, time = with_desorption(template, fields.pop("desorption")), math.inf
    return with_model(template, dataclasses.replace(template.model, **fields)), time
