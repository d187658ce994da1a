"""Several datasets as one sum of squares, and a point of it."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rsajax.inference.dataset import Dataset, Terms
from rsajax.inference.parameters import Parameters


class Problem:
    """Its point holds the process's coordinates, and then each dataset's own.

    The datasets are bound to the same parameters. Each one's deviance counts with its `weight`.
    """

    def __init__(self, datasets: Sequence[Dataset], weights: np.ndarray | None = None) -> None:
        self.datasets, self.parameters = datasets, datasets[0].parameters
        self.weights = np.ones(len(datasets)) if weights is None else weights
        self.budget = min((data.budget for data in datasets), key=lambda each: each.tolerance)
        self.split = split = datasets[0].split
        ends = split + np.cumsum([0, *(data.free.sum() for data in datasets)])
        self.columns = [np.r_[:split, first:last] for first, last in itertools.pairwise(ends)]
        self.lower = self.joined([data.lower for data in datasets])
        self.upper = self.joined([data.upper for data in datasets])

    def joined(self, points: Sequence[np.ndarray]) -> np.ndarray:
        """From a point for each dataset."""
        return np.concatenate([points[0], *(point[self.split :] for point in points[1:])])

    def parts(self) -> Iterator[tuple[Dataset, np.ndarray, float]]:
        """Each dataset, the columns of the point that it takes, and its weight."""
        return zip(self.datasets, self.columns, self.weights, strict=True)

    def with_parameters(self, parameters: Parameters) -> "Problem":
        """For other whole numbers."""
        if parameters is self.parameters:
            return self
        return Problem([d.replace(parameters=parameters) for d in self.datasets], self.weights)

    def deviance(self, point: np.ndarray) -> float:
        return float(sum(weight * data.deviance(point[own]) for data, own, weight in self.parts()))

    def residuals(self, point: np.ndarray) -> np.ndarray:
        return np.concatenate([w**0.5 * data.misfit(point[own]) for data, own, w in self.parts()])

    def terms(self, point: np.ndarray, is_final: bool = True) -> Terms:
        values, slopes = [], []
        for data, own, weight in self.parts():
            found = data.terms(point[own], is_final)
            values.append(weight**0.5 * found.values)
            slopes.append(np.zeros((found.values.size, point.size)))
            slopes[-1][:, own] = weight**0.5 * found.slopes
        return Terms(np.concatenate(values), np.vstack(slopes))

    def at(self, point: np.ndarray, converged: bool = False) -> "Estimate":
        return Estimate(self, point, self.deviance(point), converged)


class Estimate(NamedTuple):
    problem: Problem  # its parameters hold the whole numbers
    point: np.ndarray  # and this the rest
    deviance: float
    converged: bool

    @property
    def dataset(self) -> Any:
        """Of a fit that has only one."""
        (only,) = self.problem.datasets
        return only

    @property
    def noise(self) -> float:
        """The variance of a weighted residual, in the noisiest dataset."""
        return max(w * data.noise(self.point[own]) for data, own, w in self.problem.parts())

    @property
    def is_explained(self) -> bool:
        return all(data.is_explained(self.point[own]) for data, own, _ in self.problem.parts())


def best_of(*estimates: Estimate) -> Estimate:
    return min(estimates, key=lambda each: each.deviance)
