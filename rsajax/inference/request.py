"""The checks that a fit of spacings and a fit of a profile share."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from rsajax import _checks
from rsajax._meaning import meanings_of
from rsajax.models import Kernel, Potential, Process
from rsajax.models.interface import is_product, is_staged
from rsajax.solver.interface import prepare

NO_LANDSCAPE = "all sites are taken to be alike, and no fit allows for their energies"


def checked_request(
    model: Any, equilibrium: Any, time: Any, fixed: Collection[str]
) -> tuple[Process, bool, list[str], list[str]]:
    """The process, whether it is fitted at rest, what is held, and notes on that."""
    process = prepare(model).process
    if is_staged(process.model):
        raise ValueError(
            f"model must not change in time to be fitted, and a {type(process.model).__name__} "
            "does: one snapshot cannot tell its stages apart"
        )
    if not isinstance(process.model, Potential | Kernel):
        raise ValueError(
            "model must be a potential or a kernel: sizes predict empty gaps, not spacings"
        )
    if process.landscape is not None:
        raise ValueError(f"landscape must be left out: {NO_LANDSCAPE}")
    if not isinstance(equilibrium, bool | np.bool_):
        raise ValueError(f"equilibrium must be True or False, got {equilibrium!r}")
    equilibrium = bool(equilibrium) or process.desorption is not None
    fixed = names_in(fixed)
    _check_filling(process, time, fixed, equilibrium)
    notes = []
    for name, meaning in meanings_of(type(process.model)).items():
        # A held list, such as a free form's knots, is the user's own choice and needs no word.
        if meaning.held and not meaning.many and name not in fixed:
            fixed.append(name)
            notes.append(f"{name}: held at its start, as {meaning.held}.")
    return process, equilibrium, fixed, notes


def names_in(names: Collection[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _check_filling(process: Process, time: Any, fixed: list[str], equilibrium: bool) -> None:
    """The time belongs to deposition, and the desorption to equilibrium."""
    if not equilibrium:
        if time is not None:
            _checks.enforce([_checks.positive("time", _checks.as_number("time", time))])
        elif "time" in fixed:
            raise ValueError("time must be given to be fixed")
    elif not is_product(process.model):
        raise ValueError(
            f"equilibrium applies to potentials only: a {type(process.model).__name__} has no "
            "energy for one pair of neighbours, and so nothing that would set an equilibrium"
        )
    elif "time" in fixed or (time is not None and _checks.as_number("time", time) != math.inf):
        raise ValueError(
            "time must be neither given nor fixed: with desorption, data are fitted at "
            "equilibrium, where it is inf"
        )
    elif "desorption" in fixed and process.desorption is None:
        raise ValueError("desorption must be given, and above 0, to be fixed")
