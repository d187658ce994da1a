"""Deposition and equilibrium explain the same data, so each fit has the other as its *rival*."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from rsajax.inference.dataset import Dataset
from rsajax.inference.estimate import estimate
from rsajax.inference.problem import Estimate
from rsajax.models import Process
from rsajax.models.interface import is_product
from rsajax.models.process import with_desorption


class Rival(NamedTuple):
    """The mappings hold one entry under the rival's name, or none."""

    estimates: dict[str, Estimate]
    quality: dict[str, Any]
    notes: list[str]


def challenge(
    own: Estimate,
    process: Process,
    datasets: Sequence[Dataset],
    judge: Callable[[Estimate], Any],
    remark: Callable[[Estimate], Iterator[str]],
    rough: bool = False,
) -> Rival:
    """Make the other fit from the same start. `judge` gives its quality, and `remark` its notes."""
    parameters = own.problem.parameters
    if not is_product(process.model):  # a kernel has no equilibrium
        return Rival({}, {}, [])
    name = "deposition" if parameters.at_rest else "equilibrium"
    fixed = [each for each in parameters.fixed if each != parameters.filling]
    start, at_rest = with_desorption(process, None), not parameters.at_rest
    try:
        other = estimate(start, datasets, fixed=fixed, equilibrium=at_rest, rough=rough)
        return Rival({name: other}, {name: judge(other)}, list(remark(other)))
    except Exception as error:  # a user's own class may raise anything, and the fit still stands
        return Rival({}, {}, [f"The rival, {name}, could not be fitted: {error}"])
