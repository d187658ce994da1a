"""Deposition's phasogram, fitted by indirect inference.

The solver gives the phasogram m(θ) that independent spacings would have. The true one is
m(θ) + δ(θ), and only a simulation gives δ. So the estimate is the θ that a fit of m(·) + δ(θ) gives
back. Let R take a change of the data to the change of such a fit, and let D be the slopes of δ.
Then noise e moves the estimate by (1 + RD)⁻¹ R e. The first factor matters: the independent
spacings' slow fading seems to tell the time, and for nucleosomes that would halve its error.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from rsajax.inference.convergence import settle
from rsajax.inference.descent import descend
from rsajax.inference.parameters import off_bounds
from rsajax.inference.phasing import particles
from rsajax.inference.phasing.errors import plain_response
from rsajax.inference.phasing.prediction import SCALE, Prediction, Systematic
from rsajax.inference.problem import Estimate, Problem

# δ is simulated with this many particles for each of the data's, which adds under 3% to an error.
_MADE_PER_ANCHOR = 20
# The least number gives RD to about 0.03, and is used for D. The greatest takes two seconds.
_FEWEST_MADE, _MOST_MADE = 300_000, 2_000_000
# D is taken over steps that change m by this share of Poisson's noise for one particle: 2.5% of a
# nucleosome's reach. That is far above a simulation's noise, and δ is still nearly linear.
_CHANGE = 0.15
# But no step is longer than this, which for the time is a factor of 1.6.
_LONGEST_STEP = 0.5
# Beyond this, 1 + RD cannot be told from 0, and an error is ten times the plain one or more.
_MOST_GAIN = 10.0
# In standard errors: a fit that comes back this close to its θ has arrived.
_ARRIVED = 0.1
# Newton's method needs three or four rounds, unless the data leave a parameter all but free.
_MOST_ROUNDS = 12


class _Surface(NamedTuple):
    """δ in each cell, as a linear function of the process's coordinates."""

    centre: np.ndarray
    steps: np.ndarray  # within which it holds
    parts: np.ndarray  # independent estimates at the centre, a row each
    slopes: np.ndarray  # a row for each coordinate

    def holds(self, coordinates: np.ndarray) -> bool:
        return bool(np.all(abs(coordinates - self.centre) <= self.steps))

    def at(self, coordinates: np.ndarray) -> np.ndarray:
        return self.parts.mean(axis=0) + (coordinates - self.centre) @ self.slopes


def with_correlation(found: Estimate) -> Estimate:
    """From a fit that took the spacings for independent, the one that allows for their order."""
    plain, target = found.dataset, found.point
    split, surface = plain.split, _simulated(plain, target)
    for _ in range(_MOST_ROUNDS):
        if not surface.holds(target[:split]):
            surface = _simulated(plain, target)
        prediction = plain.replace(correction=surface.at(target[:split]))
        found = settle(descend(Problem([prediction]).at(target)))
        response, errors = plain_response(prediction, found.point)
        gain = _gain(response @ prediction.changes(found.point, surface.slopes).T)
        move = found.point - target
        if np.all(abs(move[:split]) <= _ARRIVED * errors[:split]):
            scatter = surface.parts - surface.parts.mean(axis=0)
            scatter /= np.sqrt(len(scatter) * (len(scatter) - 1))
            shifts = prediction.changes(found.point, scatter) @ response.T
            doubted = prediction.replace(systematic=Systematic(shifts, gain))
            return found._replace(problem=Problem([doubted]))
        step = (gain @ move)[:split]
        step /= max(np.max(abs(step) / surface.steps) / 2, 1)  # not far past what was simulated
        target = np.append(target[:split] + step, found.point[split:])
        target = off_bounds(target, plain.lower, plain.upper)
        if np.isnan(plain.particles(target)).any():
            target = found.point
    return found._replace(converged=False)


def _gain(feedback: np.ndarray) -> np.ndarray:
    """(1 + RD)⁻¹, from the columns of RD that belong to the process. The others are 0.

    Along a direction that the data hardly tell, RD is mostly noise, which must shrink no error.
    """
    size, split = feedback.shape
    values, axes = np.linalg.eig(np.eye(split) + feedback[:split])
    gain = np.eye(size)
    gain[:split, :split] = (
        axes / np.clip(values.real, 1 / _MOST_GAIN, 1) @ np.linalg.inv(axes)
    ).real
    gain[split:, :split] = -feedback[split:] @ gain[:split, :split]
    return gain


def _simulated(prediction: Prediction, point: np.ndarray) -> _Surface:
    def parts(at: np.ndarray, count: float) -> np.ndarray:
        process, time = prediction.process_and_time(at)
        length = count * prediction.mean_spacing(at)
        return particles.from_correlation(process, time, prediction.cell_edges, length)

    split, is_counts = prediction.split, prediction.curve.is_counts
    anchors = prediction.measurement(point)[SCALE] if is_counts else np.inf
    at_centre = parts(point, np.clip(_MADE_PER_ANCHOR * anchors, _FEWEST_MADE, _MOST_MADE))
    cells = prediction.particles(point)
    level = np.maximum(cells, 0) + cells.mean() / 10  # an empty cell must not set the steps
    sizes = np.sqrt(1 / level @ prediction.slopes(prediction.particles, point)[:, :split] ** 2)
    steps = _CHANGE / np.maximum(sizes, _CHANGE / _LONGEST_STEP)
    slopes = np.zeros((split, cells.size))
    for index, step in enumerate(steps):
        sides = []
        for side in step, -step:
            # A side may be no model, as with a core past the reach.
            with contextlib.suppress(ValueError):
                moved = parts(point + side * (np.arange(point.size) == index), _FEWEST_MADE)
                sides.append((moved.mean(axis=0) - at_centre.mean(axis=0)) / side)
        slopes[index] = np.mean(sides, axis=0) if sides else 0
    return _Surface(point[:split], steps, at_centre, slopes)
