"""Potentials, size distributions and processes: their parameters and ω, and no numerics."""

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
    Yukawa,
)
from rsajax.models.process import Process
from rsajax.models.schedules import Feed, Schedule
from rsajax.models.sizes import Histogram, Mixture, PowerLawSizes, Sizes

BUILT_IN: dict[str, type[Model]] = {
    model.__name__: model
    for model in (
        *(Hard, PowerLaw, Exponential, Nucleosome, Yukawa, Staircase, PiecewiseLinear),
        *(PowerLawSizes, Mixture, Histogram, Rydberg),
    )
}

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
    "Yukawa",
    "checked",
]
