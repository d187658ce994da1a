"""The plots of a fitted binding curve."""

from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rsajax.measurements.binding import axes_of
from rsajax.plots.style import COLOURS, GREY, axes, panels, say_approximate, site_markers

if TYPE_CHECKING:
    from rsajax.inference.binding.result import BindingFit

_CURVE_POINTS = 80
# An axis is logarithmic if its median is under this share of its end, as for serial dilutions.
_CROWDED = 0.2
_MOST_LABELS = 10


def curves(result: "BindingFit", ax: Axes | None = None, *, residuals: bool = False) -> Axes:
    """The data and the fitted curves, or their difference.

    They are drawn against the time, with a curve for each concentration, or the other way round
    if that takes fewer curves. Points at rest are triangles at the end of an axis of time.
    """
    ax, error = axes(ax), result.binding.error
    concentration, time = axes_of(result.binding)
    by_time = result.on_rate is not None and np.unique(time).size >= np.unique(concentration).size
    x, series = (time, concentration) if by_time else (concentration, time)
    grid = _grid(ax, x[(x > 0) & (x < np.inf)], has_zero=bool(np.any(x == 0)))
    excess = (result.observed - result.expected) / (1 if error is None else error)
    heights, levels = excess if residuals else result.observed, np.unique(series)
    many = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, levels.size))
    colours: Any = COLOURS if levels.size <= len(COLOURS) else many
    for level, colour in zip(levels, colours, strict=False):
        style = site_markers(x.size // levels.size)
        for own, marker in ((x < np.inf, "o"), (x == np.inf, ">")):
            own = own & (series == level)
            bars = None if residuals or error is None else error[own]
            places = np.minimum(x[own], grid[-1])
            style["marker"] = marker
            ax.errorbar(places, heights[own], bars, color=colour, elinewidth=0.8, **style)
        if not residuals:
            fitted = result.predict(level, grid) if by_time else result.predict(grid, level)
            ax.plot(grid, fitted, color=colour, linewidth=1.2, label=f"{level:.3g}")

    names = "time", "free concentration"
    ax.set_xlabel(names[not by_time])
    if residuals:
        band = 2 * (result.noise if error is None else 1)
        ax.axhspan(-band, band, color="0.9", zorder=0)
        ax.axhline(0, color=GREY, linewidth=0.6)
        ax.set_ylabel(
            "data − fit; grey is ±2 scatter" if error is None else "(data − fit)/error; grey is ±2"
        )
    else:
        ax.set_ylabel("signal")
        if 1 < levels.size <= _MOST_LABELS:
            ax.legend(title=names[by_time], title_fontsize="small", fontsize="small", frameon=False)
    if result.approximate:
        say_approximate(ax)
    return ax


def _grid(ax: Axes, x: np.ndarray, has_zero: bool) -> np.ndarray:
    """Where the curves are drawn, on a scale that suits the positive values `x`."""
    if np.median(x) > _CROWDED * x.max():
        return np.linspace(0, 1.05 * x.max(), _CURVE_POINTS)
    grid = np.geomspace(x.min(), 1.3 * x.max(), _CURVE_POINTS)
    if not has_zero:
        ax.set_xscale("log")
        return grid
    ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(x.min())), linscale=0.5)
    return np.append(np.linspace(0, x.min(), 10, endpoint=False), grid)


def of_binding_fit(result: "BindingFit") -> Figure:
    figure, (left, right) = panels(2)
    curves(result, left)
    curves(result, right, residuals=True)
    return figure
