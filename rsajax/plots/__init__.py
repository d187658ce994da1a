"""Plots. Importing this module loads matplotlib; importing rsajax does not."""

from rsajax.plots.panels import (
    coverage,
    density,
    fit,
    history,
    potential,
    sensitivity,
    strip,
    sweep,
)

__all__ = ["coverage", "density", "fit", "history", "potential", "sensitivity", "strip", "sweep"]
