"""Molecules as a dataset.

A molecule is cut from a longer array, and a caller treats its ends in ways that nobody records.
But in a gas of nearest neighbours, what lies between two particles depends only on how far apart
they are. So the likelihood is that of all that lies between a molecule's first and last centre,
given that *span*. It holds for cut ends, for walls, and where the ends are not known.
"""

import functools
from collections.abc import Mapping
from typing import Any, Self

import jax
import numpy as np

from rsajax.inference.dataset import Budget, Dataset, Nuisance, Scatter, Terms
from rsajax.inference.molecules import chain
from rsajax.inference.molecules.calling import CellLaw, Tables
from rsajax.inference.molecules.footprints import Footprints
from rsajax.inference.molecules.law import law_in_cells, tables_of
from rsajax.inference.parameters import Parameters, off_bounds
from rsajax.inference.roughness import penalty_of, roughness
from rsajax.inference.units import has_enough_molecules, units_of

ERRORS = ("merged", "missed")
# These start here, unless they are held: then they are 0. With no spread at all, the likelihood
# would have no slope in any.
_STARTS = {"merged": 0.03, "missed": 0.03, "merged_spread": 0.5}
# Past this share of errors, a caller leaves too little to fit.
_MOST_ERRORS = 0.5
# A search sees about this many spacings, and each later descent up to so many times more.
_SKETCH, _GROWTH = 30_000, 16
# So many spacings give the curvature and the scatter to a few per cent. Of more, only the gradient
# is taken, in reverse mode, which is several times faster.
_SAMPLE = 300_000
# From so many molecules for each parameter, their scatter is a fair measure of the curvature.
_MOLECULES_A_PARAMETER = 4
# SciPy asks for a value and for its derivative in separate calls.
_REMEMBERED = 4


class Chains(Dataset):
    """Its nuisance parameters are the caller's. `given` holds starts for any of them.

    Attributes:
        is_uneven: molecules differ in their efficiency, and linkers in how well they show.
    """

    budget = Budget(
        starts=2, steps=15, tolerance=1e-9, least_gain=1e-2, screening=5, is_thorough=True
    )
    rows: chain.Rows
    penalty: np.ndarray
    _sums: Any
    _subset: "Chains | None"

    def __init__(
        self, data: Footprints, given: Mapping[str, float], smoothness: float | None
    ) -> None:
        cells = data.cells
        self.data, self.given, self.is_uneven = data, given, False
        self.smoothness = smoothness
        self.length = cells.median * cells.width
        shortest = data.spacings[data.spacings >= cells.least].min(initial=cells.long)
        # In the continuum, the rounding of its two ends can take a cell off a spacing.
        self.shortest = float(shortest + (not data.is_on_sites)) * cells.width
        errors = (Nuisance(name, 0.0, 0.2, 0.0, _MOST_ERRORS, is_soft=True) for name in ERRORS)
        self.nuisance = self.with_starts([*errors, *self._of_sizes()], given)

    def _of_sizes(self) -> list[Nuisance]:
        if self.data.sizes is None:
            return []
        length, width = self.length, self.data.cells.size_class
        low, typical, high = (np.quantile(self.data.sizes, [0.25, 0.5, 0.75]) + 0.5) * width
        spread: dict[str, Any] = {"lower": width / 4, "upper": 2 * length, "log": True}
        return [
            Nuisance("footprint", typical, length, 0.0),
            Nuisance("footprint_spread", max(high - low, width), **spread),
            Nuisance("footprint_freedom", 8.0, lower=1.0, upper=100.0, log=True),
            Nuisance("footprint_excess", 0.0, length, -length, length),
            Nuisance("excess_spread", length / 20, **spread),
        ]

    def richer(self) -> Self | None:
        if self.is_uneven:
            return None
        added = [
            Nuisance("tilt", 0.0, 10.0, -5.0, 30.0),
            # A larger u is a worse labelling, which sets the sign of all else that u changes.
            Nuisance("merged_spread", 0.0, 2.0, 0.0, 3.0),
            Nuisance("missed_spread", 0.0, 2.0, -3.0, 3.0),
            *[Nuisance("footprint_shift", 0.0, self.length)] * (self.data.sizes is not None),
        ]
        nuisance = [*self.nuisance, *self.with_starts(added, self.given)]
        return self.replace(is_uneven=True, nuisance=nuisance)

    @property
    def largest_core(self) -> float:
        return self.shortest

    def _thinned(self, stride: int) -> Self:
        is_chosen = np.arange(self.data.counts.size) % max(stride, 1) == 0
        if stride < 2 or not has_enough_molecules(int(is_chosen.sum())):
            return self
        return self.replace(data=self.data.only(is_chosen))

    def sketch(self) -> Self:
        return self._thinned(min(self.data.spacings.size // _SKETCH, _GROWTH))

    def halves(self) -> tuple[Self, Self]:
        data = self.data
        if not has_enough_molecules(data.counts.size):
            data = data.in_runs(units_of(data.owners))
        is_even = np.arange(data.counts.size) % 2 == 0
        return self.replace(data=data.only(is_even)), self.replace(data=data.only(~is_even))

    def bound_to(self, parameters: Parameters) -> Self:
        new = super().bound_to(parameters)
        new.rows = chain.rows_of(self.data, units_of(self.data.owners))
        new.penalty = penalty_of(parameters, self.smoothness)
        new._sums = functools.lru_cache(_REMEMBERED)(new._summed)
        sample = self._thinned(self.data.spacings.size // _SAMPLE)
        new._subset = None if sample is self else sample.bound_to(parameters)
        return new

    def completed(self, coordinates: np.ndarray) -> np.ndarray:
        pairs = zip(self.names, self.held, strict=True)
        point = self.point_of(coordinates, np.array([v or _STARTS.get(n, 0) for n, v in pairs]))
        return off_bounds(point, self.lower, self.upper)

    def carried(self, other: Dataset, point: np.ndarray) -> np.ndarray:
        is_new = ~np.isin(self.coordinates().names, other.coordinates().names)
        return np.where(is_new, self.completed(point[: self.split]), super().carried(other, point))

    def calling(self, point: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names.tolist(), self.measurement(point).tolist(), strict=True))

    def law(self, point: np.ndarray) -> CellLaw:
        return self._law(self.parameters.at(point[: self.split]).values, None)[0]

    def _law(self, values: np.ndarray, directions: np.ndarray | None) -> tuple[CellLaw, Any]:
        template, shapes = self.parameters.template, self.parameters.shapes
        return law_in_cells(template, shapes, values, self.data.cells, directions)

    def _arguments(self, point: np.ndarray, with_slopes: bool) -> tuple[Any, ...]:
        """All that the sums depend on, whole numbers too, in a form that can be a key."""
        values = self.parameters.at(point[: self.split]).values
        slopes = tuple(self.located(point).slopes) if with_slopes else None
        return tuple(values), tuple(self.calling(point).items()), slopes

    def _tables(self, values: Any, caller: Any, slopes: Any) -> tuple[Tables, Any]:
        """`slopes` are those of the values behind the point, in its coordinates."""
        values, caller = np.array(values), dict(caller)
        if slopes is None:
            return tables_of(self._law(values, None)[0], caller, self.data.cells)
        is_free = np.append(self.parameters.free, self.free)
        directions = np.eye(is_free.size)[:, is_free] * slopes
        law, of_law = self._law(values, directions[: values.size, : self.split])
        # The law has no slope in the caller's parameters, which come last.
        padding = np.eye(self.split, len(slopes))
        of_law = jax.tree.map(lambda part: np.asarray(part) @ padding, of_law)
        of_calling = dict(zip(caller, directions[values.size :], strict=True))
        return tables_of(law, caller, self.data.cells, (of_law, of_calling))

    def _summed(self, *arguments: Any) -> chain.Sums:
        tables, slopes = self._tables(*arguments)
        if slopes is None or self._subset is None:
            return chain.summed(tables, slopes, self.rows)
        return chain.gradient(tables, slopes, self.rows)

    def _spread_out(self, point: np.ndarray) -> tuple[chain.Sums, float]:
        """Sums with a score for each unit, and how many times more the whole data hold."""
        sample = self._subset or self
        scale = self.data.spacings.size / sample.data.spacings.size
        return sample._sums(*self._arguments(point, with_slopes=True)), scale

    def unit_deviances(self, point: np.ndarray) -> np.ndarray:
        return -2 * self._sums(*self._arguments(point, with_slopes=False)).log_likelihoods

    def residuals(self, point: np.ndarray) -> np.ndarray:
        """A likelihood has none of its own: the first is the root of the whole deviance."""
        # A span can leave a molecule one way to be, so a constant keeps the sum clear of 0.
        deviance = self.unit_deviances(point).sum() + self.data.spacings.size
        rough = roughness(self.parameters, self.penalty, point).values
        return np.hstack([np.sqrt(deviance), np.zeros(point.size), rough])

    def terms(self, point: np.ndarray, is_final: bool = True) -> Terms:
        """Slopes that give the exact gradient, and Fisher's information as the curvature."""
        residuals, (sums, scale) = self.residuals(point), self._spread_out(point)
        gradient = self._sums(*self._arguments(point, with_slopes=True)).scores.sum(axis=0)
        strengths, axes = np.linalg.eigh(np.nan_to_num(scale * sums.information))
        root = np.sqrt(np.maximum(strengths, 0))[:, None] * axes.T
        bending = roughness(self.parameters, self.penalty, point).slopes
        return Terms(residuals, np.vstack([-gradient / residuals[0], root, bending]))

    def scatter(self, point: np.ndarray, movable: np.ndarray) -> Scatter:
        sums, scale = self._spread_out(point)
        information = scale * sums.information[np.ix_(movable, movable)]
        centred = (sums.scores - sums.scores.mean(axis=0))[:, movable]
        (count, size), squares = centred.shape, scale * centred.T @ centred
        # The information takes spacings as free, but a given span takes up to one in each
        # molecule. The scatter allows for that, and this factor makes its inverse unbiased.
        if count > _MOLECULES_A_PARAMETER * size:
            cautious = squares * count / (count - size - 2)
        else:
            cautious = information * (1 - self.data.has_spans / self.data.counts.mean())
        bending = roughness(self.parameters, self.penalty, point).slopes[:, movable]
        parts = information, cautious, squares * count / (count - 1)
        return Scatter(*(part + bending.T @ bending for part in parts))
