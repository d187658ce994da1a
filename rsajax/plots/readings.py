"""What a reader made of a file, drawn with NumPy alone, so that nothing is compiled."""

import numpy as np
from matplotlib.axes import Axes

from rsajax.files.summary import size_classes
from rsajax.measurements.binding import Binding, columns_of
from rsajax.models import Histogram, Mixture, PiecewiseLinear
from rsajax.plots.style import BLUE, GREY, binned, long_curve

# A wall of 1e5 kT would flatten the rest of a potential. Nothing lands this far up anyway.
_HIGHEST_ENERGY = 30.0
_BINS = 80
_SHOWN_SHARE = 0.99  # of a profile's values lie in the lower half of the view, or more


def potential(model: PiecewiseLinear, ax: Axes) -> None:
    x, energies = np.asarray(model.x), np.asarray(model.energies)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.plot(x, energies, color=BLUE, marker="." if x.size < 60 else None)
    if energies.min() < _HIGHEST_ENERGY < energies.max():
        ax.set_ylim(min(energies.min(), 0) - 1, _HIGHEST_ENERGY)
    ax.set(xlabel="distance $x$ (the file's unit)", ylabel="potential $V(x)$ ($kT$)")


def binding(curve: Binding, ax: Axes) -> None:
    """Against the time, or else the concentration."""
    columns = columns_of(curve)
    name = "time" if "time" in columns else "concentration"
    ax.errorbar(columns[name], curve.signal, curve.error, fmt=".", color=BLUE)
    ax.set(xlabel=f"{name} (the file's unit)", ylabel="signal")


def sizes(model: Mixture | Histogram, ax: Axes) -> None:
    lower, upper, shares = size_classes(model)
    below = np.append(0, np.cumsum(shares))
    ax.plot(np.ravel([lower, upper], "F"), np.ravel([below[:-1], below[1:]], "F"), color=BLUE)
    if upper[-1] > 100 * lower[0] > 0:
        ax.set_xscale("log")
    ax.set(xlabel="size (the file's unit)", ylabel="share up to that size, by number")


def profile(x: np.ndarray, values: np.ndarray, ax: Axes) -> None:
    """The view leaves out a spike, such as that of the anchors' own particles."""
    width = long_curve(ax, x, values, color=BLUE, linewidth=0.8)
    usual, cut = np.quantile(values, _SHOWN_SHARE), ""
    if values.min() >= 0 and 0 < 2 * usual < values.max():
        ax.set_ylim(0, 2 * usual)
        cut = f" (cut off; up to {values.max():.6g})"
    ax.set(xlabel=f"offset (the file's unit){binned(width)}", ylabel=f"count or average{cut}")


def landscape(energies: np.ndarray, ax: Axes) -> None:
    """Closed sites are marked along the top."""
    sites, is_closed = np.arange(1.0, energies.size + 1), np.isinf(energies)
    width = long_curve(ax, sites, np.where(is_closed, np.nan, energies), color=GREY, linewidth=1)
    if is_closed.any():
        marked = np.unique((sites[is_closed] - 1) // width) * width + (width + 1) / 2
        top, along = np.full(marked.size, 0.96), ax.get_xaxis_transform()
        ax.plot(marked, top, "|", color="black", transform=along, label="closed")
        ax.set_ymargin(0.15)
        ax.legend(frameon=False, loc="lower right", fontsize="small")
    ax.set(xlabel=f"site{binned(width)}", ylabel="landscape $U$ ($kT$)")


def spacings(values: np.ndarray, ax: Axes) -> None:
    """Holes in a map make spacings of any length, so the view ends at four medians."""
    top = min(values.max(), 4 * np.median(values)) or 1.0
    # Bins of whole units, where the data have them: others would hold unequal numbers of values.
    is_whole = top > _BINS and not np.any(2 * values % 1)
    width = np.ceil(top / _BINS) if is_whole else top / _BINS
    edges = np.arange(0, top + 1.5 * width, width)
    ax.stairs(np.histogram(values, edges)[0], edges, fill=True, color=BLUE)
    beyond = np.count_nonzero(values > edges[-1])
    left_out = f"; {beyond:,} longer ones are not shown" if beyond else ""
    ax.set(xlabel=f"spacing (the file's unit){left_out}", ylabel=f"spacings in bins of {width:.3g}")
