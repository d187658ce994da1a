"""Potentials and size distributions: their parameters and ω, and no numerics."""

from rsajax.models.base import Model, checked
from rsajax.models.potentials import (
    Exponential,
    Hard,
    Nucleosome,
    PiecewiseLinear,
    Potential,
    PowerLaw,
    Staircase,
)
from rsajax.models.sizes import Histogram, Mixture, PowerLawSizes, Sizes

BUILT_IN: dict[str, type[Model]] = {
    model.__name__: model
    for model in (
        *(Hard, PowerLaw, Exponential, Nucleosome, Staircase, PiecewiseLinear),
        *(PowerLawSizes, Mixture, Histogram),
    )
}

__all__ = [
    "BUILT_IN",
    "Exponential",
    "Hard",
    "Histogram",
    "Mixture",
    "Model",
    "Nucleosome",
    "PiecewiseLinear",
    "Potential",
    "PowerLaw",
    "PowerLawSizes",
    "Sizes",
    "Staircase",
    "checked",
]
