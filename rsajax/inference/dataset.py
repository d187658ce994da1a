"""What `estimate` asks of a kind of data. CONTRIBUTING.md shows how to add one.

A dataset's *point* holds the free coordinates of the process, and then those of its own nuisance
parameters. Its *deviance* is −2 log-likelihood, up to a constant.
"""

import abc
import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from rsajax.inference.parameters import (
    Located,
    Parameters,
    from_coordinates,
    off_bounds,
    to_coordinates,
)
from rsajax.models import Process

if TYPE_CHECKING:
    from rsajax.inference.problem import Estimate

# Far above the solver's rounding, and small enough for slopes that are good to four digits.
DIFFERENCE = 1e-6
# A start's reach, in typical spacings.
_START_REACHES = (0.85, 1.1)
# How far off a guess of an unknown field may well be.
_START_FACTOR = 3.0
# A jump is moved by these shares of the typical spacing, from one bin of spacings up.
_LEAPS = 2.0 ** np.arange(-8, 0)
# In typical spacings. Those may be rough, so this leaves a hard core ample room.
_LARGEST_CORE = 2.0

Start = tuple[Parameters, np.ndarray]  # with their whole numbers, and the process's coordinates


class Terms(NamedTuple):
    """Numbers that add up to an objective, and their derivatives in the point, a row each."""

    values: np.ndarray
    slopes: np.ndarray


class Nuisance(NamedTuple):
    """A parameter that one kind of data has, and the process has not.

    A search moves it in steps of about a tenth of its `unit`, or with `log` of itself. Several
    datasets each have their own, unless it `is_shared`, as a property of the particles is. One that
    `is_soft` keeps its error on its lower bound, and the others' errors allow for it there.
    """

    name: str
    start: float
    unit: float = 1.0
    lower: float = -np.inf
    upper: float = np.inf
    log: bool = False
    is_shared: bool = False
    is_soft: bool = False


class Part(NamedTuple):
    """What an estimate says about one of its datasets."""

    point: np.ndarray
    spread: np.ndarray  # the standard error of each coordinate, or inf
    correlation: np.ndarray  # between those errors
    converged: bool
    notes: list[str]  # on the errors


class Coordinates(NamedTuple):
    """What each entry of a point stands for."""

    names: np.ndarray
    is_log: np.ndarray
    unit: np.ndarray
    may_jump: np.ndarray  # it may be the place of a jump in V
    is_soft: np.ndarray


class Scatter(NamedTuple):
    """The parts of the sandwich H⁻¹ S H⁻¹, for half of the deviance."""

    curvature: np.ndarray  # H
    cautious_curvature: np.ndarray  # another H; the one that gives the wider error counts
    of_gradient: np.ndarray  # S: the covariance of the gradient, over repeated measurements


class Budget(NamedTuple):
    """What a search may spend. The defaults suit slopes that are taken by differences."""

    starts: int = 3  # the best so many are descended from
    steps: int = 80  # in one descent, at most
    tolerance: float = 1e-5  # a descent ends at a step that gains less than this share
    least_gain: float = 2e-6  # in deviance: the same for a thorough descent's second method
    screening: int = 0  # if not 0, a richer form must show its promise within so many steps
    leaps: int = 6  # at most; each is the best of all, and a model has few edges
    is_thorough: bool = False  # for exact slopes, which cost so little that nothing is cut short


class Dataset(abc.ABC):
    """One measurement of a process. A subclass must give `length` and `residuals`, and no more.

    Attributes:
        length: a typical spacing, which is the unit of starts and bounds.
        shortest: the shortest spacing that was seen, if any was. A core starts under it.
        is_approximate: a search sees only a stand-in, so `corrected` has to finish the fit.
        uses_filling: False if the process's time or desorption does not enter.
        refusal: what to say if no start can be used.
    """

    length: float
    shortest: float = np.inf
    nuisance: Sequence[Nuisance] = ()
    budget = Budget()
    is_approximate = False
    uses_filling = True
    refusal = "model gives no likelihood at its start; are its core and reach near the spacings?"

    # `bound_to` sets these.
    parameters: Parameters
    split: int  # where the process's coordinates end
    names: np.ndarray  # this and the next four are of the nuisance parameters
    free: np.ndarray
    held: np.ndarray
    unit: np.ndarray
    is_log: np.ndarray
    lower: np.ndarray  # of the point
    upper: np.ndarray

    @abc.abstractmethod
    def residuals(self, point: np.ndarray) -> np.ndarray:
        """Their squares add up to the deviance. An unusable point gives NaN, or a ValueError."""

    @property
    def largest_core(self) -> float:
        return _LARGEST_CORE * self.length

    def searched_as(self, process: Process) -> Process:
        """The process, or one that is far cheaper to search and ends near it."""
        return process

    @staticmethod
    def with_starts(nuisance: Sequence[Nuisance], given: Mapping[str, float]) -> list[Nuisance]:
        """With the user's values in place of the usual starts."""
        for name, _, _, lower, upper, *_ in nuisance:
            if name in given and not lower <= given[name] <= upper:
                raise ValueError(f"{name} must be from {lower:g} to {upper:g}, got {given[name]}")
        return [each._replace(start=given.get(each.name, each.start)) for each in nuisance]

    def sketch(self) -> Self:
        """Less of the data, or itself if that is little. A search starts on the last sketch."""
        return self

    def richer(self) -> Self | None:
        """The same data with more nuisance parameters, which are kept if the data demand them."""
        return None

    def halves(self) -> tuple[Self, Self]:
        """Alternate units of the data, such as molecules. Only a fit of conditions asks."""
        raise NotImplementedError

    def unit_deviances(self, point: np.ndarray) -> np.ndarray:
        """The deviance, as a sum over independent units."""
        return self.misfit(point) ** 2

    def bound_to(self, parameters: Parameters) -> Self:
        """A copy that takes points."""
        new = copy.copy(self)
        new.parameters, new.split = parameters, parameters.lower.size
        new.names = np.array([each.name for each in self.nuisance], str)
        new.free = ~np.isin(new.names, parameters.fixed)
        new.is_log = np.array([each.log for each in self.nuisance], bool)
        table = np.reshape([each[1:5] for each in self.nuisance], (-1, 4)).astype(float)
        new.held, new.unit, lower, upper = table.T
        new.lower = new.point_of(parameters.lower, lower)
        new.upper = new.point_of(parameters.upper, upper)
        return new

    def replace(self, **changes: Any) -> Self:
        new = copy.copy(self)
        vars(new).update(changes)
        return new

    def process_and_time(self, point: np.ndarray) -> tuple[Process, float]:
        return self.parameters.process_and_time(point[: self.split])

    def measurement(self, point: np.ndarray) -> np.ndarray:
        """The values of all nuisance parameters."""
        values = self.held.copy()
        values[self.free] = from_coordinates(point[self.split :], *self._scales()).values
        return values

    def point_of(self, coordinates: np.ndarray, measurement: np.ndarray) -> np.ndarray:
        """From the process's coordinates, and the values of all nuisance parameters."""
        return np.append(coordinates, to_coordinates(measurement[self.free], *self._scales()))

    def _scales(self) -> tuple[np.ndarray, np.ndarray]:
        return self.is_log[self.free], self.unit[self.free]

    def coordinates(self) -> Coordinates:
        own, free = self.parameters, self.parameters.free
        is_log, unit = self._scales()
        is_soft = np.array([each.is_soft for each in self.nuisance], bool)
        return Coordinates(
            np.append(own.names[free], self.names[self.free]),
            np.append(own.logarithmic[free], is_log),
            np.append(own.unit[free], unit),
            np.append(own.may_jump, np.zeros(unit.size, bool)),
            np.append(np.zeros(self.split, bool), is_soft[self.free]),
        )

    def located(self, point: np.ndarray) -> Located:
        """The value behind each coordinate, and its slope in that."""
        coordinates = self.coordinates()
        return from_coordinates(point, coordinates.is_log, coordinates.unit)

    def standard_errors(self, part: Part) -> dict[str, Any]:
        """Of all that was fitted, by name."""
        split = self.split
        errors = self.parameters.standard_errors(part.point[:split], part.spread[:split])
        own = (part.spread * self.located(part.point).slopes)[split:]
        return errors | dict(zip(self.names[self.free].tolist(), own.tolist(), strict=True))

    def misfit(self, point: np.ndarray) -> np.ndarray:
        """The residuals, or NaN in place of an error, as a search steps back from NaN."""
        try:
            return self.residuals(point)
        except ValueError as error:  # as for a core past the reach
            self.refusal = str(error)
            return np.full(1, np.nan)

    def deviance(self, point: np.ndarray) -> float:
        """It is inf at a point that cannot be used."""
        total = np.sum(self.misfit(point) ** 2)
        return float(total) if np.isfinite(total) else np.inf

    def terms(self, point: np.ndarray, is_final: bool = True) -> Terms:
        """The residuals and their slopes, which may be rough unless they are final."""
        return Terms(self.misfit(point), self.slopes(self.misfit, point, is_final))

    def difference(self, index: int) -> float:
        """The step over which the slope in one coordinate is taken."""
        return DIFFERENCE

    def slopes(self, function: Callable, point: np.ndarray, is_final: bool = True) -> np.ndarray:
        """Of a function of the point, along the last axis.

        Wide differences are central, but a descent makes do with one side, at half the cost.
        """
        here, columns = function(point), []
        for index, direction in enumerate(np.eye(point.size)):
            width, sides = self.difference(index), []
            for step in width, -width:
                if self.lower[index] <= point[index] + step <= self.upper[index]:
                    slope = (function(point + step * direction) - here) / step
                    sides += [slope] if np.isfinite(slope).all() else []
                if sides and not (width > DIFFERENCE and is_final):
                    break
            columns.append(np.mean(sides, axis=0) if sides else np.zeros_like(here))
        return np.stack(columns, axis=-1)

    def noise(self, point: np.ndarray) -> float:
        """The variance of a residual, which is 1 for a true likelihood."""
        return 1.0

    def is_explained(self, point: np.ndarray) -> bool:
        """Whether the residuals are noise alone, so that no other minimum need be looked for."""
        return False

    def scatter(self, point: np.ndarray, movable: np.ndarray) -> Scatter:
        """For the `movable` coordinates. By default, the residuals are independent."""
        slopes = self.terms(point).slopes[:, movable]
        curvature = slopes.T @ slopes
        return Scatter(curvature, curvature, self.noise(point) * curvature)

    def completed(self, coordinates: np.ndarray) -> np.ndarray:
        """A start for the whole point, from one for the process."""
        return off_bounds(self.point_of(coordinates, self.held), self.lower, self.upper)

    def carried(self, other: "Dataset", point: np.ndarray) -> np.ndarray:
        """A start from the point of another form of this dataset, such as its sketch."""
        known = dict(zip(other.names, other.measurement(point), strict=True))
        values = np.array([known.get(*pair) for pair in zip(self.names, self.held, strict=True)])
        return np.clip(self.point_of(point[: self.split], values), self.lower, self.upper)

    def starts(self) -> Iterator[Start]:
        """The user's, and the best of those whose lengths are moved to suit the data."""
        parameters = self.parameters
        groups = [[parameters.values]]
        if np.any(parameters.is_length & parameters.free):
            reaches = np.multiply(_START_REACHES, self.length)
            groups.append([parameters.with_reach(reach, self.shortest) for reach in reaches])
        # Any field of a user's class may be a length, so each is tried larger and smaller.
        unknown = np.flatnonzero((parameters.free & ~parameters.is_length)[:-1])
        if unknown.size and parameters.is_users:
            changes = np.eye(parameters.values.size)[unknown]
            groups.append(list(parameters.values * _START_FACTOR ** np.vstack([changes, -changes])))
        for group in groups:
            scan = (start for values in group for start in parameters.at_fillings(values))
            yield parameters, min(scan, key=lambda start: self.deviance(self.completed(start)))

    def leaps(self, point: np.ndarray) -> Iterator[np.ndarray]:
        """The point with one place where V may jump moved to either side, by little and by much.

        The slope in such a place depends on the count in the one bin that holds it. Chance thus
        makes a small minimum in every other bin, and a descent can end in any of them.
        """
        parameters = self.parameters
        values = parameters.at(point[: self.split]).values
        for index in np.flatnonzero(parameters.is_edge & parameters.free):
            for leap in self.length * np.append(_LEAPS, -_LEAPS):
                moved = values + leap * (np.arange(values.size) == index)
                if moved[index] > 0:
                    yield np.append(parameters.inside(moved), point[self.split :])

    def corrected(self, found: "Estimate", process: Process) -> "Estimate":
        """If `is_approximate`: the settled estimate for `process`, from the end of the search."""
        raise NotImplementedError
