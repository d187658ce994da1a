"""Binding curves as a dataset: least squares of scale × n + baseline."""

import functools
import itertools
from collections.abc import Collection, Iterator, Mapping
from typing import Any, Self

import numpy as np

from rsajax._meaning import LENGTHS, meanings_of
from rsajax.inference.binding import report
from rsajax.inference.binding.prediction import bound_density
from rsajax.inference.binding.request import (
    RATES,
    READOUT,
    checked_values,
    distinct_points,
    has_times,
)
from rsajax.inference.binding.result import BindingFit
from rsajax.inference.binding.sites import is_contact, kept_in_contact
from rsajax.inference.dataset import Budget, Dataset, Nuisance, Part, Start
from rsajax.inference.parameters import Parameters, off_bounds, process_and_time
from rsajax.measurements.binding import Binding, axes_of
from rsajax.models import Process
from rsajax.models.base import numbers
from rsajax.models.interface import ends_of
from rsajax.models.process import with_room

# Without error bars, residuals count in this share of the signal's range, whatever its unit.
_TYPICAL_NOISE = 0.01
# No noise is taken to be below this share of the range, which is the solver's own error.
_LEAST_NOISE = 1e-6
# The steps of differences: for exact densities, and for the closure, whose own steps adapt.
_EXACT_STEP, _CLOSURE_STEP = 1e-5, 1e-3
# A rate may be this factor beyond those that the concentrations and times can show.
_BEYOND = 1e12
# A scan of a rate has this many values a decade, and goes this factor past the data at each end.
_PER_DECADE, _PAST = 3, 30.0
# The closure is dear, so it scans only these values of off_rate × the longest time, and these
# factors on the on_rate of the irreversible fit.
_TURNOVERS, _ON_FACTORS = (0.1, 1.0, 5.0, 30.0), (0.1, 0.3, 1.0)
# A searched site has room for twice the larger of these: so many reaches of its start, and so many
# sites. The closure's cost grows with the cube of the room, so with times there is less.
_ROOM_AT_REST, _ROOM_WITH_TIMES = (2.0, 32), (1.0, 6)
# The sizes that are tried as starts, evenly in the logarithm.
_START_SIZES = 12
# In kT: free energies are also tried this much lower and higher.
_ENERGY_SHIFT = 3.0
# Densities that are kept: those of one set of slopes, or of one scan.
_REMEMBERED = 64


class BindingCurves(Dataset):
    """A `Binding`, under the model and the lattice of `process`.

    With times it starts irreversible, and its `richer` form lets particles leave.

    Args:
        fixed: as for `fit`. "off_rate" holds that at 0, and must not reach `estimate`.
        given: where dissociation_constant, on_rate, scale and baseline start, or are held.
    """

    uses_filling = False
    budget = Budget(tolerance=1e-6, leaps=0)
    refusal = "model gives no binding curve at its start; try a weaker attraction"
    _solved: Any

    def __init__(
        self,
        binding: Binding,
        process: Process,
        fixed: Collection[str] = (),
        given: Mapping[str, float] | None = None,
    ) -> None:
        self.given = checked_values(binding, process, fixed, given or {})
        self.binding, self.fixed, self.has_times = binding, tuple(fixed), has_times(binding)
        self.span = float(np.ptp(binding.signal))
        reach = float(ends_of(process.model)[1])
        self.size = self.length = reach
        is_free = {name: name not in fixed for name in numbers(process.model)}
        kinds = {name: each.kind for name, each in meanings_of(type(process.model)).items()}
        if process.lattice and any(is_free.get(n) and kinds[n] in LENGTHS for n in kinds):
            reaches, sites = _ROOM_WITH_TIMES if self.has_times else _ROOM_AT_REST
            self.length = max(reaches * reach, sites)
        self.leaves = not self.has_times or "dissociation_constant" in fixed

        fields = sum(np.size(v) for name, v in numbers(process.model).items() if is_free[name])
        fields -= is_contact(process) and is_free["core"] and is_free["reach"]
        count = fields + sum(each.name not in fixed for each in self._nuisance(self.may_leave))
        if distinct_points(binding) < max(count, 2) or len(binding) <= count:
            raise ValueError(
                f"binding must hold more points than the {count} parameters to fit, got "
                f"{len(binding)}, of which {distinct_points(binding)} differ; fix some"
            )
        self.nuisance = self._nuisance(self.leaves)

    @property
    def may_leave(self) -> bool:
        return "off_rate" not in self.fixed

    @property
    def uses_closure(self) -> bool:
        return self.has_times and self.leaves

    @property
    def error(self) -> Any:
        """The unit of each residual."""
        return _TYPICAL_NOISE * self.span if self.binding.error is None else self.binding.error

    @property
    def longest_time(self) -> float:
        time = axes_of(self.binding)[1]
        return float(time[time < np.inf].max())

    def _visible(self, name: str) -> np.ndarray:
        """The least and the greatest value of a rate at which some point is half filled."""
        concentration, time = axes_of(self.binding)
        if name == "dissociation_constant":
            values = self.size * concentration[concentration > 0]
        else:
            is_filling = (concentration > 0) & (time > 0) & (time < np.inf)
            values = 1 / (self.size * concentration[is_filling] * time[is_filling])
        return np.array([values.min(), values.max()])

    def _nuisance(self, leaves: bool) -> list[Nuisance]:
        nuisance = []
        for name in itertools.compress(RATES, (leaves, self.has_times)):
            least, most = self._visible(name)
            start = self.given.get(name, np.sqrt(least * most))
            bounds = least / _BEYOND, most * _BEYOND
            nuisance.append(Nuisance(name, start, 1.0, *bounds, log=True, is_shared=True))
        # A baseline far from 0 would make a search's first step, and its last, too long.
        units = self.span * self.length, max(self.span, abs(self.binding.signal).min())
        for (name, default), unit in zip(READOUT.items(), units, strict=True):
            nuisance.append(Nuisance(name, self.given.get(name, default), unit))
        return nuisance

    def richer(self) -> Self | None:
        if self.leaves or not self.may_leave:
            return None
        return self.replace(leaves=True, nuisance=self._nuisance(leaves=True))

    def halves(self) -> tuple[Self, Self]:
        order = np.lexsort(axes_of(self.binding)[::-1])
        even, odd = (self.replace(binding=self.binding[order[first::2]]) for first in (0, 1))
        return even, odd

    def bound_to(self, parameters: Parameters) -> Self:
        new = super().bound_to(kept_in_contact(parameters))
        # The slopes in the scale and the baseline need no new densities.
        new._solved = functools.lru_cache(_REMEMBERED)(new._solve)
        return new

    def _solve(self, values: tuple[float, ...], constant: float, on_rate: Any) -> np.ndarray:
        parameters = self.parameters
        process, _ = process_and_time(parameters.template, parameters.by_name(np.array(values)))
        if not np.any(parameters.fitted & parameters.is_length):
            process = with_room(process, process.model)  # any more would only cost time
        return bound_density(process, *axes_of(self.binding), constant, on_rate)

    def values(self, point: np.ndarray) -> dict[str, float]:
        """Of the nuisance parameters, by name."""
        return dict(zip(self.names.tolist(), self.measurement(point).tolist(), strict=True))

    def density(self, coordinates: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
        """n at each point, for the process's coordinates and the rates among the `values`."""
        fields = tuple(self.parameters.at(coordinates).values)
        return self._solved(fields, values.get("dissociation_constant", 0.0), values.get("on_rate"))

    def expected(self, point: np.ndarray) -> np.ndarray:
        values = self.values(point)
        return values["scale"] * self.density(point[: self.split], values) + values["baseline"]

    def residuals(self, point: np.ndarray) -> np.ndarray:
        return (self.expected(point) - self.binding.signal) / self.error

    def difference(self, index: int) -> float:
        return _CLOSURE_STEP if self.uses_closure else _EXACT_STEP

    @property
    def degrees_of_freedom(self) -> int:
        fields = (self.parameters.free | self.parameters.whole)[:-1]
        return int(len(self.binding) - fields.sum() - self.free.sum())

    def noise(self, point: np.ndarray) -> float:
        """From the residuals. Error bars count in full, however small the scatter is."""
        least = (_LEAST_NOISE / _TYPICAL_NOISE) ** 2 if self.binding.error is None else 1.0
        return max(self.deviance(point) / max(self.degrees_of_freedom, 1), least)

    def starts(self) -> Iterator[Start]:
        """The user's, and the best of other sizes and energies."""
        parameters = self.parameters
        yield parameters, parameters.inside(parameters.values)
        if self.uses_closure:
            return
        sized = [parameters]
        for index in np.flatnonzero(parameters.whole & np.isin(parameters.kinds, ("core", "size"))):
            sizes = np.geomspace(1, parameters.largest_whole[index], _START_SIZES).round()
            sized += [parameters.with_value(int(index), size) for size in np.unique(sizes)]
        shift = _ENERGY_SHIFT * (parameters.free & (parameters.kinds == "energy"))

        def deviance(start: Start) -> float:
            other = self.replace(parameters=start[0])
            return other.deviance(other.completed(start[1]))

        for sign in (0, -1, 1) if shift.any() else (0,):
            yield min(((p, p.inside(p.values + sign * shift)) for p in sized), key=deviance)

    def completed(self, coordinates: np.ndarray) -> np.ndarray:
        """The best of a scan of the rates."""
        held = dict(zip(self.names.tolist(), self.held.tolist(), strict=True))
        scans = {}
        for name in (name for name in RATES if name in self.names[self.free]):
            low, high = np.log10(self._visible(name) * [1 / _PAST, _PAST])
            scans[name] = [held[name], *10 ** np.arange(low, high, 1 / _PER_DECADE)]
        rates = (dict(zip(scans, each, strict=True)) for each in itertools.product(*scans.values()))
        return min((self._read_out(coordinates, held | each) for each in rates), key=self.deviance)

    def carried(self, other: Dataset, point: np.ndarray) -> np.ndarray:
        """From an irreversible fit, the best of a scan of the off_rate."""
        start = super().carried(other, point)
        if not self.uses_closure or "dissociation_constant" in other.names:
            return start
        values, trials = self.values(start), []
        factors = _ON_FACTORS if "on_rate" in self.names[self.free] else (1.0,)
        # To mimic leaving, that fit may have bent the model, so the user's is tried too.
        models = {tuple(point[: self.split]), tuple(self.parameters.inside(self.parameters.values))}
        for model, factor in itertools.product(sorted(models), factors):
            on_rate = factor * values["on_rate"]
            constants = [each / self.longest_time / on_rate for each in _TURNOVERS]
            constants += [self.given[name] for name in RATES[:1] if name in self.given]
            for constant in constants:
                rates = {"dissociation_constant": constant, "on_rate": on_rate}
                trials.append(self._read_out(np.array(model), values | rates))
        best = min(trials, key=self.deviance)
        if self.deviance(best) == np.inf:
            raise ValueError(f"{self.refusal}. If nothing leaves, fix off_rate")
        return best

    def _read_out(self, coordinates: np.ndarray, values: dict[str, float]) -> np.ndarray:
        """The point with the best scale and baseline, in which the signal is linear."""
        measurement = np.array([values[name] for name in self.names])
        try:
            density = self.density(coordinates, values)
        except ValueError:  # `misfit` meets it again, and keeps its message
            density = np.full(1, np.nan)
        if np.isfinite(density).all():
            columns = np.array([density, np.ones(density.size)]) / self.error
            readout, free = measurement[-2:], self.free[-2:]
            rest = self.binding.signal / self.error - readout[~free] @ columns[~free]
            readout[free] = np.linalg.lstsq(columns[free].T, rest)[0]
        return off_bounds(self.point_of(coordinates, measurement), self.lower, self.upper)

    def result(self, part: Part) -> BindingFit:
        return report.result(self, part)
