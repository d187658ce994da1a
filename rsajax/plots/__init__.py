"""Plots. Importing this module loads matplotlib; importing rsajax does not."""

from rsajax.plots.fits import fit
from rsajax.plots.panels import (
    coverage,
    density,
    history,
    potential,
    sensitivity,
    strip,
)
from rsajax.plots.segments import counts, profile
from rsajax.plots.stages import schedule
from rsajax.plots.sweeps import sweep

__all__ = [
    "counts",
    "coverage",
    "density",
    "fit",
    "history",
    "potential",
    "profile",
    "schedule",
    "sensitivity",
    "strip",
    "sweep",
]
