"""The standard errors of an estimate: a sandwich, widened for corners and other whole numbers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsajax.inference.alternatives import Alternative, alternatives, past_corners, widened
from rsajax.inference.dataset import Dataset, Part
from rsajax.inference.notes import NOT_CONVERGED, on_errors
from rsajax.inference.parameters import ON_BOUND, Parameters
from rsajax.inference.problem import Estimate
from rsajax.inference.search import refit

# A direction with less than this share of the greatest curvature is flat.
_FLAT = 1e-11
# A coordinate with more than this part in a flat direction is not identified.
_PART_IN_FLAT = 1e-3


class Errors(NamedTuple):
    spread: np.ndarray  # of each coordinate of the point; inf for one that has no error
    others: list[Alternative]  # the other whole numbers that the data allow
    parts: list[Part]  # for each dataset
    correlation: np.ndarray  # between the errors of the coordinates


def errors_of(
    found: Estimate, covariance: np.ndarray | None = None, gain: np.ndarray | None = None
) -> Errors:
    """From the datasets' scatter, with what is on a bound taken as fixed.

    Args:
        covariance: of the whole point, in place of that.
        gain: a matrix that multiplies every move of the point.
    """
    problem, point, parameters = found.problem, found.point, found.problem.parameters
    spread, correlation = np.full(point.size, np.inf), np.eye(point.size)

    def errors(
        others: list[Alternative], notes: Callable[[Dataset, np.ndarray], list[str]]
    ) -> Errors:
        parts = [
            Part(
                point[own],
                spread[own],
                correlation[np.ix_(own, own)],
                found.converged,
                notes(data, own),
            )
            for data, own, _ in problem.parts()
        ]
        return Errors(spread, others, parts, correlation)

    if not found.converged:
        return errors([], lambda *_: [NOT_CONVERGED])
    noise, coordinates = found.noise, [data.coordinates() for data in problem.datasets]
    names = problem.joined([each.names for each in coordinates])
    floor = np.where(problem.joined([c.is_soft for c in coordinates]), -np.inf, problem.lower)
    bound = at_end = np.minimum(point - floor, problem.upper - point) < ON_BOUND
    if covariance is not None:
        spread, on_bound = np.sqrt(np.diag(covariance)), "so there is no standard error."
    else:
        # The time's bounds are only where the search gives up. A longer time makes up for a stiffer
        # potential, so to hold it there would make the others look far better known than they are.
        # The same goes for a smaller desorption.
        bound = at_end & (names != parameters.filling)
        if not bound.all():
            spread[~bound], correlation[np.ix_(~bound, ~bound)] = _spread(found, ~bound)
        on_bound = "so there is no standard error, and the others' take it as fixed."

    def deviance(moved: np.ndarray) -> float:
        is_inside = np.all((problem.lower <= moved) & (moved <= problem.upper))
        return problem.deviance(moved) / noise if is_inside or covariance is not None else np.inf

    def alternative(whole: Parameters) -> Alternative:
        other = refit(found, whole)
        moved = other.point if gain is None else point + gain @ (other.point - point)
        return Alternative(whole, moved, (other.deviance - found.deviance) / noise)

    spread = past_corners(
        deviance, point, spread, problem.joined([c.may_jump for c in coordinates])
    )
    others = alternatives(parameters, alternative)
    spread = widened(spread, [other.point - point for other in others], others)
    spread[at_end] = np.inf
    return errors(
        others,
        lambda data, own: on_errors(data, point[own], spread[own], bound[own], on_bound, others),
    )


def _spread(found: Estimate, movable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The errors and their correlation.

    The datasets are independent, so their curvatures add up, and their scatters too.
    """
    parts = np.zeros((3, movable.size, movable.size))
    for data, own, weight in found.problem.parts():
        if (columns := own[movable[own]]).size:
            scatter = data.scatter(found.point[own], movable[own])
            weights = np.reshape([weight, weight, weight**2], (3, 1, 1))
            parts[:, columns[:, None], columns] += weights * np.array(scatter)
    *curvatures, of_gradient = parts[:, movable][:, :, movable]
    (usual, correlation), (cautious, _) = (_sandwich(each, of_gradient) for each in curvatures)
    return np.maximum(usual, cautious), correlation


def _sandwich(curvature: np.ndarray, scatter: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The covariance H⁻¹ S H⁻¹, as errors, which are inf where H is flat, and a correlation."""
    strengths, axes = np.linalg.eigh(curvature)
    is_firm = strengths > _FLAT * max(strengths.max(), 1.0)
    inverse = axes[:, is_firm] / strengths[is_firm] @ axes[:, is_firm].T
    is_loose = (abs(axes[:, ~is_firm]) > _PART_IN_FLAT).any(axis=1)
    covariance = inverse @ scatter @ inverse
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.where(spread > 0, spread, 1.0)
    return np.where(is_loose, np.inf, spread), covariance / np.outer(scale, scale)
