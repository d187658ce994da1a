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
from rsajax.plots.sweeps import sweep

__all__ = ["coverage", "density", "fit", "history", "potential", "sensitivity", "strip", "sweep"]
