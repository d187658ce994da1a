"""Spacings as a dataset: the likelihood of their bins, with exact slopes."""

import functools
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from rsajax import _checks
from rsajax._compiling.programs import search_program
from rsajax.inference.binning import Binned, Window, binned, checked_spacings, require_enough
from rsajax.inference.dataset import Budget, Dataset, Scatter, Terms
from rsajax.inference.laws import log_chances, solved_law
from rsajax.inference.noise import Noise, lattice_noise, spacing_noise
from rsajax.inference.parameters import Parameters, Shapes, process_and_time, unflatten
from rsajax.inference.quality import TOTAL_TOLERANCE, Quality, classes, judge
from rsajax.inference.roughness import penalty_of, roughness
from rsajax.measurements.molecules import source_of
from rsajax.models import Process

# A spacing may miss a whole number by this much, as after a change of units.
_OFF_SITE = 1e-6
# Good to 1e-6 in the density, where a hundred million spacings would resolve 1e-4.
_RESOLUTION = 1.0
_DIFFERENCE = 1e-5  # for the curvature, from exact gradients
# A curvature this many times the expected one is a corner of the likelihood, which would make
# the standard errors far too small. There the expected one stands in.
_CORNER = 30
# Below this |log(expected/observed)|, a deviance residual's slope is 0/0 and its limit is used.
_TINY_EXCESS = 1e-4
# Solved laws that are kept: those of a scan of starts.
_REMEMBERED = 64


class Spacings(Dataset):
    """The arguments are those of `fit`. Half the square of `penalty @ values` is a prior."""

    # Gauss–Newton arrives in 10 to 30 steps where it suits, and else crawls.
    budget = Budget(steps=40, tolerance=1e-9, leaps=12, is_thorough=True)
    penalty: np.ndarray
    _solved: Any

    def __init__(
        self,
        spacings: ArrayLike,
        lattice: bool = False,
        min_spacing: float = 0.0,
        max_spacing: float = np.inf,
        blur: float = 0.0,
        rounded: str = "positions",
        smoothness: float | None = None,
    ) -> None:
        self.data = _data(spacings, min_spacing, max_spacing, lattice)
        self.added = _noise(self.data, blur, rounded, lattice)
        self.length, self.shortest = self.data.median, float(self.data.window.upper[0])
        self.lattice, self.smoothness = lattice, smoothness
        self.blur, self.rounded = float(blur), rounded
        source = source_of(spacings)
        self.sizes = source.sizes if source else None  # of the footprints

    @property
    def largest_core(self) -> float:
        # On a lattice, a bin ends half a site past its last one.
        return self.shortest + self.added.largest - 0.5 * self.lattice

    def bound_to(self, parameters: Parameters) -> Self:
        new = super().bound_to(parameters)
        new.penalty = penalty_of(parameters, self.smoothness)
        # SciPy asks for a value and for its derivative in separate calls.
        new._solved = functools.lru_cache(_REMEMBERED)(new._solve)
        return new

    def halves(self) -> tuple[Self, Self]:
        """They keep all the bins, and so the compiled program."""
        data, is_even = self.data, self.data.units % 2 == 0

        def half(is_chosen: np.ndarray) -> Any:
            bin_of, is_kept = data.bin_of[is_chosen], data.is_kept.copy()
            is_kept[data.is_kept] = is_chosen
            counts = np.bincount(bin_of, minlength=data.counts.size)
            own = {"counts": counts, "bin_of": bin_of, "kept": data.kept[is_chosen]}
            return self.replace(data=data._replace(is_kept=is_kept, **own))

        return half(is_even), half(~is_even)

    def unit_deviances(self, point: np.ndarray) -> np.ndarray:
        return -2 * np.bincount(self.data.units, self.bins(point).values[self.data.bin_of])

    def log_chances(self, values: Any, slopes: Any, window: Window, noise: Noise) -> Terms:
        """Of any bins, for the values and slopes of `Parameters.at`."""
        parameters, values = self.parameters, np.asarray(values)
        directions = np.eye(values.size)[parameters.free] * np.asarray(slopes)[:, None]
        template, shapes = parameters.template, parameters.shapes
        found = _logs_and_slopes(template, shapes, values, directions, window, noise)
        return Terms(*map(np.asarray, found))

    def bins(self, point: np.ndarray) -> Terms:
        """The log chance of each of the data's bins; all NaN at a point that cannot be used.

        That is where the model is not valid, a derivative is not finite, or the chances add up
        to more than 1. A search would be drawn to the last, though it is only numerical error.
        """
        return self._solved(*map(tuple, self.parameters.at(point)))

    def _solve(self, values: tuple[float, ...], slopes: tuple[float, ...]) -> Terms:
        logs, scores = self.log_chances(values, slopes, self.data.window, self.added)
        total = np.logaddexp.reduce(np.nan_to_num(logs[self.data.counts > 0], nan=0.0))
        is_usable = total < TOTAL_TOLERANCE and np.isfinite(logs + scores.T).all()
        return Terms(logs if is_usable else np.full_like(logs, np.nan), scores)

    def roughness(self, point: np.ndarray) -> Terms:
        return roughness(self.parameters, self.penalty, point)

    def deviance(self, point: np.ndarray) -> float:
        rough = self.roughness(point).values
        total = rough @ rough - 2 * self.data.counts @ self.bins(point).values
        return float(total) if np.isfinite(total) else np.inf

    def residuals(self, point: np.ndarray) -> np.ndarray:
        return self.terms(point).values

    def terms(self, point: np.ndarray, is_final: bool = True) -> Terms:
        """A bin with n spacings that expects n·exp(e) has the residual ±√(2n (exp(e) − 1 − e)).

        The empty bins, which expect m spacings in all, add 2m to the sum of squares. Their one
        residual is √(2m + 2N) for N spacings, as √(2m) has no slope at m = 0.
        """
        data, bins, rough = self.data, self.bins(point), self.roughness(point)
        filled, total = data.counts > 0, data.kept.size
        counts, scores = data.counts[filled], bins.slopes[filled]
        excess = bins.values[filled] + np.log(total / counts)
        deviance = np.sign(excess) * np.sqrt(2 * counts * np.maximum(np.expm1(excess) - excess, 0))
        is_tiny = abs(excess) < _TINY_EXCESS
        slope = np.where(
            is_tiny, np.sqrt(counts), counts * np.expm1(excess) / np.where(is_tiny, 1, deviance)
        )
        expected = counts * np.exp(excess)
        empty = np.sqrt(2 * (total - expected.sum()) + 2 * total)
        return Terms(
            np.concatenate([deviance, [empty], rough.values]),
            np.vstack([slope[:, None] * scores, -expected @ scores / empty, rough.slopes]),
        )

    def quality(self, point: np.ndarray, args: dict[str, Any]) -> Quality:
        coarse = self.data.window.with_edges(classes(self.data).edges)
        class_logs = self.log_chances(*self.parameters.at(point), coarse, self.added).values
        fitted = int(self.parameters.fitted.sum())
        return judge(self.data, self.bins(point).values, class_logs, fitted, args)

    def scatter(self, point: np.ndarray, movable: np.ndarray) -> Scatter:
        """Scores are summed over units, which allows for their correlation and a wrong model."""
        scores = self.bins(point).slopes[:, movable]
        bin_of, units = self.data.bin_of, self.data.units
        centred = scores - self.data.counts @ scores / bin_of.size
        sums = np.transpose([np.bincount(units, column[bin_of]) for column in centred.T])
        # The penalty is a prior, whose own spread belongs in the band.
        bending = self.roughness(point).slopes[:, movable]
        scatter = sums.T @ sums * len(sums) / (len(sums) - 1) + bending.T @ bending

        expected = (self.data.counts * scores.T) @ scores + bending.T @ bending
        observed = self._curvature(point, movable, expected)
        # A gas has every corner of V in its density. The curvature in a corner's place follows the
        # count of the one bin that holds it, and by chance makes errors up to 3 times too small.
        return Scatter(observed, expected if self.parameters.at_rest else observed, scatter)

    def _gradient(self, point: np.ndarray) -> np.ndarray:
        rough = self.roughness(point)
        return self.data.counts @ self.bins(point).slopes - rough.values @ rough.slopes

    def _curvature(
        self, point: np.ndarray, movable: np.ndarray, expected: np.ndarray
    ) -> np.ndarray:
        """Minus the Hessian, or the `expected` one where that is not a smooth maximum's."""
        steps = _DIFFERENCE * np.eye(point.size)[movable]
        changes = [self._gradient(point - step) - self._gradient(point + step) for step in steps]
        curvature = np.array(changes)[:, movable] / (2 * _DIFFERENCE)
        curvature = (curvature + curvature.T) / 2
        is_corner = ~(abs(np.diag(curvature)) < _CORNER * np.diag(expected))
        curvature = np.where(is_corner | is_corner[:, None], expected, curvature)
        if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature).min() <= 0:
            return expected
        return curvature


@search_program
def _logs_and_slopes(
    template: Process, shapes: Shapes, values: Any, directions: Any, window: Window, noise: Noise
) -> tuple[Array, Array]:
    """Parameters are few and bins many, so forward mode gives every bin's score at once."""

    def logs(values: Array) -> Array:
        law = solved_law(*process_and_time(template, unflatten(shapes, values)), _RESOLUTION)
        return log_chances(jax.numpy, law, window, noise)

    return jax.vmap(lambda d: jax.jvp(logs, (values,), (d,)), out_axes=(None, 1))(directions)


def _data(given: Any, least: Any, most: Any, lattice: bool) -> Binned:
    spacings, least, most = checked_spacings(given, least, most)
    if lattice:
        # A half is refused too: to guess the site behind it biases a fit by several errors.
        demand = "be whole on a lattice (round the positions to sites, or fit the continuum)"
        is_on_site = abs(spacings - np.round(spacings)) <= _OFF_SITE
        _checks.enforce([_checks.Rule("spacings", demand, spacings, is_on_site)])
        spacings = np.round(spacings)
    data, source = binned(spacings, least, most, lattice), source_of(given)
    require_enough(data.bin_of)
    return data._replace(molecules=source.molecules if source else None)


def _noise(data: Binned, blur: Any, rounded: str, lattice: bool) -> Noise:
    blur = _checks.as_number("blur", blur)
    _checks.enforce([_checks.non_negative("blur", blur)])
    if rounded not in ("positions", "spacings"):
        raise ValueError(f"rounded must be 'positions' or 'spacings', got {rounded!r}")
    step = data.grid.step if data.grid and rounded == "positions" else 0.0
    if lattice and blur > data.median:  # its noise has a node for every site
        raise ValueError(f"blur must be at most the median spacing on a lattice, got {blur:g}")
    return (lattice_noise if lattice else spacing_noise)(float(blur), step)
