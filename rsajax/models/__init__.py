"""Potentials, size distributions and processes: their parameters and ω, and no numerics."""

import inspect

from rsajax.models.base import Model, checked
from rsajax.models.kernels import Kernel, Rydberg
from rsajax.models.potentials import (
    Exponential,
    Hard,
    Nucleosome,
    PiecewiseLinear,
    Potential,
    PowerLaw,
    Staircase,
    Well,
    Yukawa,
)
from rsajax.models.process import Process
from rsajax.models.schedules import Feed, Schedule
from rsajax.models.sizes import Histogram, Mixture, PowerLawSizes, Sizes

__all__ = [
    "BUILT_IN",
    "Exponential",
    "Feed",
    "Hard",
    "Histogram",
    "Kernel",
    "Mixture",
    "Model",
    "Nucleosome",
    "PiecewiseLinear",
    "Potential",
    "PowerLaw",
    "PowerLawSizes",
    "Process",
    "Rydberg",
    "Schedule",
    "Sizes",
    "Staircase",
    "Well",
    "Yukawa",
    "checked",
]

# The exported models that do not change in time, by name.
BUILT_IN: dict[str, type[Model]] = {
    name: kind
    for name, kind in list(globals().items())
    if isinstance(kind, type)
    and issubclass(kind, Potential | Kernel | Sizes)
    and not inspect.isabstract(kind)
}
