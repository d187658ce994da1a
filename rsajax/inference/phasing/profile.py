"""A profile as a dataset. It oscillates, so the start decides where a search ends."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
import scipy

from rsajax._meaning import meanings_of
from rsajax.inference.convergence import settle
from rsajax.inference.dataset import Budget, Scatter, Start
from rsajax.inference.descent import descend
from rsajax.inference.parameters import START_TIMES, Parameters, off_bounds
from rsajax.inference.phasing import accuracy, indirect
from rsajax.inference.phasing.errors import uncertainty
from rsajax.inference.phasing.prediction import BLUR, SCALE, SHIFT, Prediction
from rsajax.inference.problem import Estimate, Problem
from rsajax.inference.search import improved
from rsajax.models import Hard, Process
from rsajax.models.base import LOG_ZERO
from rsajax.models.interface import ends_of
from rsajax.models.process import with_room
from rsajax.models.sampling import Sampled

# Starts, all in periods. A gas is started at each mean spacing, by choosing its k.
_REACHES, _MEAN_SPACINGS = (0.7, 0.85, 1.0, 1.15), (1.0, 1.12, 1.4)
# That k is read off a table for these pressures, in kT a period, of spacings up to so many periods.
_PRESSURES, _LONGEST_SPACING = np.geomspace(0.5, 200, 60), 10
_BLURS, _SHIFTS = np.array([0.02, 0.07, 0.15]), np.linspace(-0.5, 0.5, 25)
# No further start is tried once Poisson's noise would exceed the deviance with this chance.
_WITHIN_NOISE = 0.01
# In periods, rounded up to whole bins. Starts are 0.15 apart, so a longer leap is another start.
_LEAPS = 2.0 ** np.arange(-7, -2)
# With more sites than this in a period, deposition is so dear that it is searched in the continuum.
_MOST_SITES = 32
# The resolution at which deposition is finished: good to 7e-4 for nucleosomes, at a seventh of the
# cost of 1.
_FINISH = 0.5
# A finish starts next to its minimum, and each of its steps takes seconds.
_FINISHING = Budget(steps=12, tolerance=1e-3, leaps=0)
# A finish on a lattice has room for this multiple of the reach that the search found.
_ROOM = 1.1


class Profile(Prediction):
    """Where a search of a `Prediction` starts, leaps and ends, and its model of the noise."""

    def searched_as(self, process: Process) -> Process:
        is_cheap = process.desorption is not None or self.phasogram or self.length <= _MOST_SITES
        return Process(process.model, process.lattice and is_cheap, process.desorption)

    def is_explained(self, point: np.ndarray) -> bool:
        most = scipy.stats.chi2.isf(_WITHIN_NOISE, self.curve.x.size)
        return self.curve.is_counts and self.deviance(point) < most

    def scatter(self, point: np.ndarray, movable: np.ndarray) -> Scatter:
        """The one whose sandwich is this profile's own covariance."""
        slopes = self.terms(point).slopes
        curvature, own = slopes.T @ slopes, np.ix_(movable, movable)
        of_gradient = curvature @ uncertainty(self, point).covariance @ curvature
        return Scatter(curvature[own], curvature[own], of_gradient[own])

    def starts(self) -> Iterator[Start]:
        """The user's whole numbers on a lattice, and others that suit the period.

        To walk there from a poor guess is not enough: under rods that are far too short, the best
        profile is a flat one, and a descent from that does not come back.
        """
        given, whole = self.parameters, self.parameters.whole
        on_sites = [np.clip(np.round(v), 1, given.largest_whole) for v in self._to_suit(given)]
        for numbers in dict.fromkeys(tuple(values[whole]) for values in (given.values, *on_sites)):
            parameters = given.with_value(whole, numbers)
            yield from ((parameters, start) for start in self._starts_for(parameters))

    def _to_suit(self, parameters: Parameters) -> list[np.ndarray]:
        return [parameters.with_reach(share * self.length) for share in _REACHES]

    def _starts_for(self, parameters: Parameters) -> Iterator[np.ndarray]:
        """The user's values, and others whose lengths suit the period, each at several fillings."""
        has_lengths = np.any(parameters.is_length & parameters.free)
        yield parameters.inside(parameters.values)
        for values in parameters.values, *(self._to_suit(parameters) if has_lengths else ()):
            point = parameters.inside(values)
            if not parameters.free[-1]:
                yield point
            elif parameters.at_rest:
                yield from self._at_mean_spacings(parameters, point)
            else:
                for time in np.divide(START_TIMES[1:-1], self.length):
                    yield parameters.inside(np.append(values[:-1], time))

    def _at_mean_spacings(self, parameters: Parameters, point: np.ndarray) -> Iterator[np.ndarray]:
        """The gas of `point`, at about each of the mean spacings.

        At the pressure P, its spacings have the weights ω(x) exp(−Px), and k is their integral.
        """
        try:
            log_weight = Sampled(parameters.process_and_time(point)[0].model)
        except ValueError:  # as for a core past the reach
            return
        x = np.arange(self.cell, _LONGEST_SPACING * self.length, self.cell)
        logs = np.maximum(log_weight(x), LOG_ZERO) - np.outer(_PRESSURES / self.length, x)
        means = scipy.special.softmax(logs, axis=1) @ x
        log_k = scipy.special.logsumexp(logs, axis=1) + np.log(self.cell)
        for target in np.multiply(_MEAN_SPACINGS, self.length):
            if target > means[-1]:  # or else a hard core allows no such spacing
                start = np.append(point[:-1], np.interp(-target, -means, log_k))
                yield off_bounds(start, parameters.lower, parameters.upper)

    def completed(self, coordinates: np.ndarray) -> np.ndarray:
        """The best of a scan of blurs and shifts. The rest is linear, and is solved."""
        curve, held, free = self.curve, self.held, self.free
        if np.isnan(self.particles(coordinates)).any():
            return super().completed(coordinates)
        variances = np.append(held[BLUR], (_BLURS * curve.period) ** 2 if free[BLUR] else [])
        shifts = held[SHIFT] + (_SHIFTS * curve.period if free[SHIFT] else np.zeros(1))
        weights = 1 / np.sqrt(curve.observed + 1) if curve.is_counts else np.ones(curve.x.size)
        least = [each.lower for each in self.nuisance[SCALE:]]
        is_solved, candidates = free[SCALE:], []
        for variance in variances:
            shapes = self.shape(coordinates, variance, shifts[:, None])
            for shift, shape in zip(shifts, shapes, strict=True):
                columns = np.column_stack([shape, self.backgrounds])
                linear = np.where(is_solved, 0, held[SCALE:])
                linear[is_solved] = np.linalg.lstsq(
                    weights[:, None] * columns[:, is_solved],
                    weights * (curve.observed - columns @ linear),
                )[0]
                linear = np.maximum(linear, least)
                misfit = np.sum((weights * (curve.observed - columns @ linear)) ** 2)
                candidates.append((misfit, np.hstack([variance, shift, linear])))
        _, measurement = min(candidates, key=lambda candidate: candidate[0])
        point = np.append(coordinates, (measurement / self.unit)[free])
        return off_bounds(point, self.lower, self.upper)

    def leaps(self, point: np.ndarray) -> Iterator[np.ndarray]:
        """The point with one length moved by whole bins, or with another time.

        The slope in the place of a sharp edge comes from the one bin that holds it. So a descent
        can end with that bin fitted well, and the edge several bins from where it belongs. On its
        way it may also have taken the time to jamming, where that has no slope.
        """
        parameters, width = self.parameters, self.curve.width
        values, slopes = parameters.at(point[: self.split])
        distances = np.unique(np.ceil(_LEAPS * self.length / width)) * width
        for index in np.flatnonzero(parameters.is_length[parameters.free]):
            for distance in np.append(distances, -distances):
                moved = point + distance / slopes[index] * (np.arange(point.size) == index)
                yield off_bounds(moved, self.lower, self.upper)
        if parameters.free[-1] and not parameters.at_rest:
            for time in np.divide(START_TIMES, self.length):
                moved = parameters.inside(np.append(values[:-1], time))
                yield np.append(moved, point[self.split :])

    def corrected(self, found: Estimate, process: Process) -> Estimate:
        if self.is_of_pairs:
            return indirect.with_correlation(found)
        found = settle(improved(descend(self._as_asked(found.point, process.lattice))))
        is_uneven = found.dataset.is_uneven
        return accuracy.with_solver_error(found) if found.converged and is_uneven else found

    def _as_asked(self, point: np.ndarray, lattice: bool) -> Estimate:
        """Deposition on its own substrate and at a finer resolution, where a search has ended."""
        process, time = self.process_and_time(point)
        model, fixed = process.model, self.parameters.fixed
        if lattice:
            sizes = [name for name, it in meanings_of(type(model)).items() if it.kind == "size"]
            model = dataclasses.replace(model, **{n: math.ceil(getattr(model, n)) for n in sizes})
        asked = Parameters(Process(model, lattice), time, fixed, self.length, self.largest_core)
        asked.template = with_room(asked.template, Hard(_ROOM * ends_of(model)[1]))
        profile = self.bound_to(asked)
        profile.resolution, profile.budget = _FINISH, _FINISHING
        start = Problem([profile]).at(np.append(asked.inside(asked.values), point[self.split :]))
        if start.deviance == np.inf:
            raise ValueError(profile.refusal)
        return start
