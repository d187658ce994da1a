"""Several datasets as one sum of squares, and a point of it."""

import collections
import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rsajax.inference.dataset import Dataset, Nuisance, Terms
from rsajax.inference.parameters import Parameters


class Problem:
    """Its point holds the first dataset's, and then what each other one does not share.

    The datasets are bound to the same parameters. Each one's deviance counts with its `weight`,
    and each has its own value of whatever is named in `apart`.
    """

    def __init__(
        self,
        datasets: Sequence[Dataset],
        weights: np.ndarray | None = None,
        apart: Collection[str] = (),
    ) -> None:
        self.datasets, self.parameters, self.apart = datasets, datasets[0].parameters, apart
        self.weights = np.ones(len(datasets)) if weights is None else weights
        self.budget = min((data.budget for data in datasets), key=lambda each: each.tolerance)
        numbers = collections.defaultdict[Any, int](itertools.count().__next__)
        self.columns = [
            np.array([numbers[key] for key in self._keys(index)], int)
            for index in range(len(datasets))
        ]
        self.size = len(numbers)
        self.lower = self.joined([data.lower for data in datasets])
        self.upper = self.joined([data.upper for data in datasets])

    @classmethod
    def of(
        cls,
        datasets: Sequence[Dataset],
        parameters: Parameters,
        apart: Collection[str],
        weights: np.ndarray | None = None,
    ) -> "Problem":
        """Binds the datasets. A shared parameter takes its start and unit from the first."""
        first: dict[str, Nuisance] = {}
        bound = []
        for data in datasets:
            nuisance = [
                each if each.name in apart else first.get(each.name, each) for each in data.nuisance
            ]
            first = {each.name: each for each in nuisance} | first
            bound.append(data.replace(nuisance=nuisance).bound_to(parameters))
        return cls(bound, weights, apart)

    def _keys(self, index: int) -> Iterator[tuple[int | None, str, int]]:
        """For each coordinate of one dataset: whose it is, its name, and which entry of that."""
        data, names = self.datasets[index], self.datasets[index].coordinates().names.tolist()
        for column, name in enumerate(names):
            owner = index if name in self.apart else None
            if owner is not None and name == self.parameters.filling and not data.uses_filling:
                # A column of its own would have nothing to set it.
                owner = [each.uses_filling for each in self.datasets].index(True)
            yield owner, name, names[:column].count(name)

    def joined(self, points: Sequence[np.ndarray]) -> np.ndarray:
        """From a point for each dataset. Of what they share, the first one's counts."""
        whole = np.zeros(self.size, np.result_type(*points))
        for own, point in zip(self.columns[::-1], points[::-1], strict=True):
            whole[own] = point
        return whole

    def parts(self) -> Iterator[tuple[Dataset, np.ndarray, float]]:
        """Each dataset, the columns of the point that it takes, and its weight."""
        return zip(self.datasets, self.columns, self.weights, strict=True)

    def with_parameters(self, parameters: Parameters) -> "Problem":
        """For other whole numbers."""
        if parameters is self.parameters:
            return self
        datasets = [data.replace(parameters=parameters) for data in self.datasets]
        return Problem(datasets, self.weights, self.apart)

    def reweighted(self, weights: np.ndarray) -> "Problem":
        return Problem(self.datasets, weights, self.apart)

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

    def restarted(
        self, datasets: Sequence[Dataset], apart: Collection[str] | None = None
    ) -> "Estimate":
        """The same values and weights, as a start for other forms of its datasets."""
        old = self.problem
        new = Problem.of(
            datasets, old.parameters, old.apart if apart is None else apart, old.weights
        )
        pairs = zip(new.datasets, old.parts(), strict=True)
        points = [data.carried(other, self.point[own]) for data, (other, own, _) in pairs]
        return new.at(new.joined(points))

    @property
    def noise(self) -> float:
        """The variance of a weighted residual, in the noisiest dataset."""
        return max(w * data.noise(self.point[own]) for data, own, w in self.problem.parts())

    @property
    def is_explained(self) -> bool:
        return all(data.is_explained(self.point[own]) for data, own, _ in self.problem.parts())


def best_of(*estimates: Estimate) -> Estimate:
    return min(estimates, key=lambda each: each.deviance)
