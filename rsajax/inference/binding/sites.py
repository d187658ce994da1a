"""McGhee and von Hippel's terms for a potential: the site's size, and the cooperativity."""

import copy
import math
from typing import Any

import numpy as np

from rsajax.inference.parameters import Parameters
from rsajax.models import Hard, Process, Staircase
from rsajax.models.process import span_of


def is_contact(process: Process) -> bool:
    """Whether particles on a lattice interact only where they touch."""
    model = process.model
    if not (process.lattice and type(model) is Staircase and np.size(model.energies) == 1):
        return False
    return math.ceil(model.reach) == max(math.ceil(model.core), 1) + 1


def site_of(
    process: Process, errors: dict[str, Any]
) -> tuple[float | None, float | None, dict[str, float]]:
    """The size, the cooperativity, and the errors of those that follow from a fitted field."""
    model: Any = process.model
    if type(model) not in (Hard, Staircase):
        return None, None, {}
    size = max(math.ceil(model.core), 1) if process.lattice else model.core
    field = "size" if type(model) is Hard else "core"
    own = {"site_size": errors[field]} if field in errors else {}
    if not is_contact(process):
        return float(size), None, own
    cooperativity = math.exp(-model.energies[0])
    if "energies" in errors:
        own["cooperativity"] = cooperativity * float(errors["energies"][0])
    return float(size), cooperativity, own


class _InContact(Parameters):
    """The reach is no number of its own, and stays one site past the core."""

    def with_value(self, index: int | np.ndarray, value: Any) -> Parameters:
        changed = super().with_value(index, value)
        changed.values[self.kinds == "reach"] = changed.values[self.kinds == "core"] + 1
        return changed


def kept_in_contact(parameters: Parameters) -> Parameters:
    """Where a contact's core and reach are both searched, they move together.

    A move of one alone would change the width of the well, and so the model.
    """
    is_end = np.isin(parameters.kinds, ("core", "reach"))
    if not (is_contact(parameters.template) and parameters.whole[is_end].all()):
        return parameters
    tied = copy.copy(parameters)
    tied.__class__ = _InContact
    tied.whole = parameters.whole & (parameters.kinds != "reach")
    tied.largest_whole = np.minimum(parameters.largest_whole, span_of(parameters.template) - 1)
    return tied
