"""The numbers that a fit may move, as one vector of order 1.

*Values* are every number of the model and then the *filling*, in their own units. The filling says
how full the line is: it is the time for deposition, and the desorption k at equilibrium. A *point*
holds the free values in the search's coordinates: a logarithm, or the value over a unit.
On a lattice, the *whole* values are not free: they have no gradient, and move by sites.
"""

import contextlib
import copy
import dataclasses
import math
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from rsajax._meaning import LENGTHS, Meaning, meanings_of
from rsajax.models import Hard, Model, Process
from rsajax.models.base import is_built_in, numbers
from rsajax.models.interface import ends_of, is_stepped
from rsajax.models.lattice import LONGEST_REACH
from rsajax.models.process import span_of, with_desorption, with_model, with_room

Shapes = tuple[tuple[str, tuple[int, ...]], ...]

# Bounds and starts count lengths in typical spacings.
# The time: from a nearly empty line to one that no measurement tells from jammed.
_TIMES = (1e-4, 1e14)
START_TIMES = (1, 4, 16, 100, 1e4, 1e8)
# k: from a pressure of some 200 kT a spacing to a nearly empty line, even with a deep well.
# Its logarithm is near minus the pressure's work on a spacing, so the starts are about even in the
# logarithm of the pressure.
_DESORPTIONS = (1e-100, 1e16)
_START_DESORPTIONS = np.exp([1.0, -1, -2.5, -4.5, -7, -11, -17, -27, -45, -90])
# A core starts at this share of the shortest spacing, or of the reach.
_START_CORE = 0.8
# A length, or an exponent: beyond these, the data cannot tell it.
_RATIOS = (1e-3, 1e3)
# In kT, from a well whose clusters outgrow any data to what no attempt overcomes; and the unit
# in which energies move.
_ENERGIES, _ENERGY_UNIT = (-30.0, 60.0), 10.0
# A start keeps this far from the bounds, as the trust region cannot leave one that it is on.
_MARGIN = 1e-3
# Closer to a bound than this, in the fit's coordinates, counts as on it.
ON_BOUND = 2e-4
# A lattice's cost follows the square of the longest reach that it has room for. That is this many
# typical spacings, or this many times the reach of the start if that is more.
_ROOM_IN_SPACINGS, _ROOM_IN_REACHES = 2.0, 1.5
# A user's class declares nothing, but these names in it mean what they do in the built-in models.
_BY_NAME = {
    "size": Meaning("size", log=True),
    "edges": Meaning("place"),
    "energies": Meaning("energy"),
    "mu": Meaning("exponent", log=True),
    "screening": Meaning("length", log=True),
}


class Located(NamedTuple):
    values: np.ndarray  # all of them
    slopes: np.ndarray  # of each free value, in its own coordinate


class Parameters:
    """Every number of the model, and then the filling.

    `fitted` marks those that are not fixed. Each of them is either `free` or `whole`.
    """

    def __init__(
        self, process: Process, time: float, fixed: Collection[str], length: float, shortest: float
    ) -> None:
        """`length` is a typical spacing. None is shorter than the core, so `shortest` bounds it."""
        model, fields = process.model, fields_of(process, time)
        self.fixed, self.length, self.is_users = list(fixed), length, not is_built_in(model)
        self.at_rest, self.filling = process.desorption is not None, list(fields)[-1]
        self.origin = "equilibrium" if self.at_rest else "deposition"
        self.shapes: Shapes = tuple((name, value.shape) for name, value in fields.items())
        self.names = np.array([name for name, value in fields.items() for _ in range(value.size)])
        self.values = np.concatenate([np.ravel(value) for value in fields.values()])

        # A slope s in V is made up for by a pressure that is s higher, which lowers log k by s
        # times the reach. So that valley of the likelihood is straight in log k, and not in log P.
        span = np.multiply(_DESORPTIONS, length) if self.at_rest else np.divide(_TIMES, length)
        declared = meanings_of(type(model)) | {self.filling: Meaning(log=True, bounds=tuple(span))}
        meanings = [_meaning(name, declared.get(name, Meaning())) for name in self.names]
        self.kinds = np.array([each.kind for each in meanings])
        self.is_length = np.isin(self.kinds, LENGTHS)
        is_held = np.array([bool(each.held) for each in meanings])
        self.fitted = ~(np.isin(self.names, self.fixed) | is_held)
        self.whole = self.fitted & _is_whole(process, self.names, meanings)
        self.free = self.fitted & ~self.whole
        is_place, is_reach = self.kinds == "place", self.kinds == "reach"
        self.is_edge = is_place | (is_reach & (self.is_users or is_stepped(model)))

        self.reach_is_held = np.any((is_reach & ~self.fitted) | (is_place & is_held))
        if process.lattice and not self.reach_is_held:
            room = max(_ROOM_IN_SPACINGS * length, _ROOM_IN_REACHES * float(ends_of(model)[1]))
            process = with_room(process, Hard(min(room, LONGEST_REACH)))
        self.template = process
        is_core = np.isin(self.kinds, ("core", "size"))
        self.largest_whole = np.where(is_core, max(np.floor(shortest), 1), np.inf)
        on_sites = np.clip(np.ceil(self.values), 1, self.largest_whole)
        self.values = np.where(self.whole, on_sites, self.values)

        self.logarithmic = np.array([each.log for each in meanings]) & (self.values > 0)
        self.unit = np.select(
            [self.is_length, self.kinds == "energy", self.values == 0],
            [length, _ENERGY_UNIT, 1.0],
            abs(self.values),
        )
        by_kind = _bounds(process, length, shortest)
        ends = np.array([m.bounds or by_kind.get(m.kind, (-np.inf, np.inf)) for m in meanings])
        self.lower, self.upper = self.point(ends[:, 0]), self.point(ends[:, 1])

    @property
    def may_jump(self) -> np.ndarray:
        """Which coordinates of a point may be the place of a jump. Any field of a user's may."""
        return self.is_length[self.free] | self.is_users

    def with_value(self, index: int | np.ndarray, value: Any) -> "Parameters":
        changed = copy.copy(self)
        changed.values = self.values.copy()
        changed.values[index] = value
        return changed

    def moved(self, index: int, sites: float) -> "Parameters | None":
        """With one whole number moved, if it can go so far."""
        value = self.values[index] + sites
        return self.with_value(index, value) if 1 <= value <= self.largest_whole[index] else None

    def with_reach(self, length: float, shortest: float = np.inf) -> np.ndarray:
        """The values, with the reach at `length`, and the core under the `shortest` spacing."""
        core, reach = map(float, ends_of(self.template.model))
        new_reach = reach if "reach" in self.kinds[~self.free] else length
        new_core = _START_CORE * min(shortest, new_reach)
        new_core = new_core if "core" in self.kinds[self.free] else core
        lengths = np.interp(self.values, [core, reach], [new_core, new_reach])
        lengths[self.kinds == "core"] = new_core
        lengths[self.kinds == "radius"] = length
        return np.where(self.is_length, lengths, self.values)

    def at_fillings(self, values: np.ndarray) -> Iterator[np.ndarray]:
        """The point of `values`, and then those of a scan of the filling, if that is free."""
        yield self.inside(values)
        times, desorptions = np.divide(START_TIMES, self.length), _START_DESORPTIONS * self.length
        if self.free[-1]:
            for filling in desorptions if self.at_rest else times:
                yield self.inside(np.append(values[:-1], filling))

    def point(self, values: np.ndarray) -> np.ndarray:
        return to_coordinates(values, self.logarithmic, self.unit)[self.free]

    def inside(self, values: np.ndarray) -> np.ndarray:
        """The point of `values`, moved off and within the bounds."""
        return off_bounds(self.point(values), self.lower, self.upper)

    def at(self, point: np.ndarray) -> Located:
        moved = from_coordinates(point, self.logarithmic[self.free], self.unit[self.free])
        values = self.values.copy()
        values[self.free] = moved.values
        return Located(values, moved.slopes)

    def by_name(self, values: Any) -> dict[str, Any]:
        return unflatten(self.shapes, values)

    def process_and_time(self, point: np.ndarray) -> tuple[Process, float]:
        process, time = process_and_time(self.template, self.by_name(self.at(point).values))
        return process, float(time)

    def standard_errors(self, point: np.ndarray, spread: np.ndarray) -> dict[str, Any]:
        """Of the fitted fields, from those of the point's coordinates. A whole one's is inf."""
        errors = np.full(self.values.size, np.inf)
        errors[self.free] = spread * self.at(point).slopes
        return {
            name: error if error.ndim else float(error)
            for name, error in self.by_name(errors).items()
            if name in self.names[self.fitted]
        }


def to_coordinates(values: np.ndarray, is_log: np.ndarray, unit: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):  # a value with no lower bound has none in its logarithm
        logs = np.log(np.where(is_log, np.maximum(values, 0), 1.0))
    return np.where(is_log, logs, values / unit)


def from_coordinates(point: np.ndarray, is_log: np.ndarray, unit: np.ndarray) -> Located:
    values = np.where(is_log, np.exp(np.where(is_log, point, 0)), point * unit)
    return Located(values, slopes=np.where(is_log, values, unit))


def _meaning(name: str, declared: Meaning) -> Meaning:
    return _BY_NAME.get(name, declared) if declared == Meaning() else declared


def off_bounds(point: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return np.clip(point, lower + _MARGIN, upper - _MARGIN)


def _bounds(process: Process, length: float, shortest: float) -> dict[str, tuple[float, float]]:
    """By kind, for the fields that declare none."""
    least, most = np.multiply(_RATIOS, length)
    return {
        "core": (0, shortest),
        "size": (least, shortest),
        "reach": (min(least, 1.0), span_of(process)) if process.lattice else (least, most),
        "radius": (least, most),
        "length": (least, most),
        "exponent": _RATIOS,
        "energy": _ENERGIES,
    }


def _is_whole(process: Process, names: np.ndarray, meanings: list[Meaning]) -> np.ndarray:
    """Which values only say between which two sites V jumps."""

    def is_whole(name: str, meaning: Meaning) -> bool:
        is_end = meaning.kind in ("core", "reach", "size")
        return meaning.whole or (is_end and _only_jumps(process.model, name))

    pairs = zip(names.tolist(), meanings, strict=True)
    return np.array([process.lattice and is_whole(*pair) for pair in pairs])


def _only_jumps(model: Model, name: str) -> bool:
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
