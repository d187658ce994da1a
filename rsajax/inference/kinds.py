"""For each kind of data that `fit` takes, its dataset and its result."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rsajax.inference import report
from rsajax.inference.binding.dataset import BindingCurves
from rsajax.inference.dataset import Dataset, Part
from rsajax.inference.molecules import report as molecule_report
from rsajax.inference.molecules.dataset import Chains
from rsajax.inference.molecules.footprints import footprints_of
from rsajax.inference.problem import Estimate
from rsajax.inference.spacings import Spacings
from rsajax.measurements import Binding, Molecules
from rsajax.models import Process

_FALLEN_BACK = (
    "Under deposition, molecules fall back on their spacings: this fit allows for no calling "
    "errors, and takes the molecules as endless. At equilibrium they are fitted whole."
)
# The options of `fit` that each kind of dataset obeys.
_OPTIONS: dict[type, tuple[str, ...]] = {
    Spacings: ("min_spacing", "max_spacing", "blur", "rounded", "smoothness"),
    Chains: ("min_spacing", "max_spacing", "smoothness"),
}


class Request(NamedTuple):
    """The checked arguments of `fit`. `options` holds only those that are not at their defaults."""

    process: Process
    equilibrium: bool
    fixed: Sequence[str]
    given: Mapping[str, float]
    options: Mapping[str, Any]

    def held_in(self, datasets: Sequence[Dataset]) -> list[str]:
        """To hold the `off_rate` chooses a binding curve's model, and is no parameter of it."""
        has_binding = any(isinstance(data, BindingCurves) for data in datasets)
        return [name for name in self.fixed if not (has_binding and name == "off_rate")]


def datasets_of(measured: Mapping[str, Any], request: Request, is_joint: bool) -> list[Dataset]:
    if not measured:
        raise ValueError("spacings must hold at least one dataset, but the dict is empty")
    datasets = []
    for name, data in measured.items():
        try:
            datasets.append(_dataset(data, request))
        except ValueError as error:
            raise ValueError(f"in {name!r}, {error}" if is_joint else str(error)) from None
    kinds = {type(data) for data in datasets}
    for option in request.options:
        if Chains in kinds and option not in _OPTIONS[Chains]:
            raise ValueError(f"{option} does not apply to whole molecules; fit their spacings")
        if kinds == {BindingCurves}:
            raise ValueError(f"{option} does not apply to a binding curve")
    return datasets


def _dataset(data: Any, request: Request) -> Dataset:
    process, options = request.process, request.options
    if isinstance(data, Binding):
        return BindingCurves(data, process, request.fixed, request.given)
    if isinstance(data, Molecules) and request.equilibrium:
        least, most = options.get("min_spacing", 0.0), options.get("max_spacing", np.inf)
        footprints = footprints_of(data, process.lattice, least, most)
        even = Chains(footprints, request.given, options.get("smoothness"))
        uneven: Any = even.richer()
        added = uneven.nuisance[len(even.nuisance) :]
        # A value that the user gives for one of those says that it is wanted.
        return uneven if any(request.given.get(each.name) for each in added) else even
    spacings = data.spacings() if isinstance(data, Molecules) else data
    return Spacings(spacings, process.lattice, **options)


def result_of(data: Any, dataset: Any, part: Part, request: Request, alone: Estimate | None) -> Any:
    """`alone` is the estimate, if `dataset` was its only one."""
    if isinstance(data, Binding):
        return dataset.result(part)
    if isinstance(dataset, Chains):
        result = molecule_report.result_of(dataset, part)
    else:
        result = report.result_of(dataset, part, request.process, alone)
    options = {k: v for k, v in request.options.items() if k in _OPTIONS[type(dataset)]}
    options |= {"equilibrium": True} if request.equilibrium else {}
    if not isinstance(data, Molecules):
        return dataclasses.replace(result, options=options)
    notes = result.notes if request.equilibrium else (_FALLEN_BACK, *result.notes)
    return dataclasses.replace(result, options=options, molecules=len(data), notes=notes)
