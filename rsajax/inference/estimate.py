"""`estimate`: the one fit behind `fit` and `fit_profile`, of one process to any datasets."""

import operator
from collections.abc import Collection, Sequence

import numpy as np
import scipy

from rsajax.inference.convergence import settle
from rsajax.inference.dataset import Dataset, Nuisance
from rsajax.inference.descent import gauss_newton, minimise, quasi_newton
from rsajax.inference.parameters import Parameters, fields_of
from rsajax.inference.problem import Estimate, Problem
from rsajax.inference.search import improved, search
from rsajax.models import Process
from rsajax.models.process import with_desorption

# Weights that change by less than this share move an estimate by a small part of its error.
_SAME_WEIGHT = 0.05
# Two or three rounds usually find them. Other weights would lose precision, but bias nothing.
_MOST_WEIGHINGS = 6
# Parameters that are not needed are kept with at most this chance.
_BY_CHANCE = 1e-3
# A screening must gain this share of what that takes.
_PROMISE = 1 / 3


def estimate(
    process: Process,
    datasets: Sequence[Dataset],
    *,
    fixed: Collection[str] = (),
    separate: Collection[str] = (),
    shared: Collection[str] = (),
    time: float | None = None,
    equilibrium: bool = False,
    rough: bool = False,
) -> Estimate:
    """The least deviance of independent datasets. `errors_of` says how well it is known.

    Args:
        process, fixed, separate, shared, time, equilibrium: as for `fit`, and past
            `checked_request`. The names may be those of nuisance parameters too.
        rough: stop at the end of the search, with no correction and no test of convergence.
    """
    parameters = _parameters(process, datasets, fixed, time, equilibrium)
    apart = _apart(parameters, datasets, separate, shared)
    problem = Problem.of(sketches(datasets)[0], parameters, apart)
    if not problem.size:
        but = f" but whole numbers; free the {parameters.filling} too"
        raise ValueError(f"fixed leaves nothing to fit{but if parameters.whole.any() else ''}")
    is_approximate = any(data.is_approximate for data in problem.datasets)
    if is_approximate and len(datasets) > 1:
        raise ValueError("datasets must be only one, if its prediction has to be corrected")
    found, datasets = _enriched(_weighed(search(problem)), datasets)
    for larger in sketches(datasets)[1:]:
        found = quasi_newton(found.restarted(larger))
    if rough:
        return found
    return found.dataset.corrected(found, process) if is_approximate else settle(found)


def sketches(datasets: Sequence[Dataset]) -> list[Sequence[Dataset]]:
    """From the smallest to the datasets themselves."""
    smaller = [data.sketch() for data in datasets]
    return (
        [datasets] if all(map(operator.is_, smaller, datasets)) else [*sketches(smaller), datasets]
    )


def _parameters(
    process: Process,
    datasets: Sequence[Dataset],
    fixed: Collection[str],
    time: float | None,
    equilibrium: bool,
) -> Parameters:
    length = next((data for data in datasets if data.uses_filling), datasets[0]).length
    if equilibrium and process.desorption is None:
        process = with_desorption(process, np.asarray(length))
    for data in datasets:
        process = data.searched_as(process)
    time = 1 / length if time is None else float(time)
    *fields, filling = fields_of(process, time)
    is_used = any(data.uses_filling for data in datasets)
    require_known("fixed", fixed, [*fields, *[filling] * is_used, *nuisance_of(datasets)])
    largest_core = min(data.largest_core for data in datasets)
    return Parameters(process, time, fixed if is_used else [*fixed, filling], length, largest_core)


def nuisance_of(datasets: Sequence[Dataset]) -> dict[str, Nuisance]:
    """All that the datasets have or may get, by name."""
    richer = [form for data in datasets if (form := data.richer())]
    own = {each.name: each for data in datasets for each in data.nuisance}
    return own | nuisance_of(richer) if richer else own


def require_known(argument: str, names: Collection[str], known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{argument} names {name!r}, which is not one of {', '.join(known)}")


def _apart(
    parameters: Parameters,
    datasets: Sequence[Dataset],
    separate: Collection[str],
    shared: Collection[str],
) -> list[str]:
    """The names of all that each dataset has for itself."""
    nuisance = nuisance_of(datasets)
    free = [name for name in nuisance if name not in parameters.fixed]
    for name in {*separate} & {*shared}:
        raise ValueError(f"separate and shared must not both name {name!r}")
    for name in {*separate} & {*parameters.names[parameters.whole].tolist()}:
        raise ValueError(
            f"separate must not name {name!r}, which on a lattice is searched over whole numbers; "
            "fit each condition by itself"
        )
    known = [*dict.fromkeys(parameters.names[parameters.fitted].tolist()), *free]
    require_known("separate", separate, known)
    require_known("shared", shared, known)
    own = (name for name in free if not nuisance[name].is_shared and name not in shared)
    return list(dict.fromkeys([*separate, *own]))


def _enriched(found: Estimate, datasets: Sequence[Dataset]) -> tuple[Estimate, Sequence[Dataset]]:
    """Take the datasets' richer forms, for as long as they gain more than chance would."""
    while any(forms := [data.richer() for data in datasets]):
        richer = [form or data for form, data in zip(forms, datasets, strict=True)]
        start = found.restarted(sketches(richer)[0])
        if not (added := start.point.size - found.point.size):
            break
        needed = scipy.special.chdtri(added, _BY_CHANCE)
        if steps := min(
            data.budget.screening for data, form in zip(datasets, forms, strict=True) if form
        ):
            start = gauss_newton(start, steps)
            if found.deviance - start.deviance < _PROMISE * needed * found.noise:
                break
        other = _weighed(improved(minimise(start)))
        before = found.problem.reweighted(other.problem.weights).deviance(found.point)
        if not before - other.deviance > other.noise * needed:
            break
        found, datasets = other, richer
    return found, datasets


def _weighed(found: Estimate) -> Estimate:
    """Each dataset counts by the inverse of its noise, which only a fit can tell."""
    for _ in range(_MOST_WEIGHINGS if len(found.problem.datasets) > 1 else 0):
        problem, point = found.problem, found.point
        weights = np.array([1 / data.noise(point[own]) for data, own, _ in problem.parts()])
        if np.allclose(weights, problem.weights, rtol=_SAME_WEIGHT, atol=0):
            break
        found = improved(minimise(problem.reweighted(weights).at(point)))
    return found
