"""`estimate`: the one fit behind `fit` and `fit_profile`, of one process to any datasets."""

from collections.abc import Collection, Sequence

import numpy as np

from rsajax.inference.convergence import settle
from rsajax.inference.dataset import Dataset
from rsajax.inference.descent import minimise
from rsajax.inference.parameters import Parameters, fields_of
from rsajax.inference.problem import Estimate, Problem
from rsajax.inference.search import improved, search
from rsajax.models import Process
from rsajax.models.process import with_desorption

# Weights that change by less than this share move an estimate by a small part of its error.
_SAME_WEIGHT = 0.05
# Two or three rounds usually find them. Other weights would lose precision, but bias nothing.
_MOST_WEIGHINGS = 6


def estimate(
    process: Process,
    datasets: Sequence[Dataset],
    *,
    fixed: Collection[str] = (),
    time: float | None = None,
    equilibrium: bool = False,
    rough: bool = False,
) -> Estimate:
    """The least deviance of independent datasets. `errors_of` says how well it is known.

    They share the model, and the time or the desorption. Each has its own nuisance parameters.

    Args:
        process, fixed, time, equilibrium: as for `fit`, and past `checked_request`. `fixed` may
            name nuisance parameters too.
        rough: stop at the end of the search, with no correction and no test of convergence.
    """
    problem = _problem(process, datasets, fixed, time, equilibrium)
    is_approximate = any(data.is_approximate for data in problem.datasets)
    if is_approximate and len(datasets) > 1:
        raise ValueError("datasets must be only one, if its prediction has to be corrected")
    found = search(problem)
    if len(datasets) > 1:
        found = _weighed(found)
    if rough:
        return found
    return found.dataset.corrected(found, process) if is_approximate else settle(found)


def _problem(
    process: Process,
    datasets: Sequence[Dataset],
    fixed: Collection[str],
    time: float | None,
    equilibrium: bool,
) -> Problem:
    length = datasets[0].length
    if equilibrium and process.desorption is None:
        process = with_desorption(process, np.asarray(length))
    for data in datasets:
        process = data.searched_as(process)
    time = 1 / length if time is None else float(time)
    fields = fields_of(process, time)
    known = {*fields, *(each.name for data in datasets for each in data.nuisance)}
    for name in fixed:
        if name not in known:
            raise ValueError(f"fixed names {name!r}, which is not one of {', '.join(fields)}")
    largest_core = min(data.largest_core for data in datasets)
    parameters = Parameters(process, time, fixed, length, largest_core)
    problem = Problem([data.bound_to(parameters) for data in datasets])
    if not problem.lower.size:
        but = f" but whole numbers; free the {parameters.filling} too"
        raise ValueError(f"fixed leaves nothing to fit{but if parameters.whole.any() else ''}")
    return problem


def _weighed(found: Estimate) -> Estimate:
    """Each dataset counts by the inverse of its noise, which only a fit can tell."""
    for _ in range(_MOST_WEIGHINGS):
        problem, point = found.problem, found.point
        weights = np.array([1 / data.noise(point[own]) for data, own, _ in problem.parts()])
        if np.allclose(weights, problem.weights, rtol=_SAME_WEIGHT, atol=0):
            break
        found = improved(minimise(Problem(problem.datasets, weights).at(point)))
    return found
