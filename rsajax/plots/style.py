"""What the plots share."""

import io
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rsajax.models import Process

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = COLOURS = (
    *("#0072B2", "#D55E00", "#009E73"),
    *("#E69F00", "#CC79A7", "#56B4E9"),
)
GREY = "#666666"
TIME_LABEL = "time $t$ (attempts per unit length)"
COVERAGE_LABEL = r"coverage $\phi$"
_APPROXIMATE = "approximate: from the closure"
# A longer curve would be a smear of ink, and slow. It is drawn in the second number of bins.
_MOST_POINTS, _BINS = 5000, 500


class Units(NamedTuple):
    """How axes name what is measured on a substrate."""

    time: str  # a whole label
    length: str
    density: str
    profile: str  # a whole label


_ON_LINE = Units(TIME_LABEL, "length units", "per length²", "density of centres (per length)")
_ON_LATTICE = Units(
    "time $t$ (attempts per site)", "sites", "intervals per site", "chance of a centre"
)


def units_of(process: Process) -> Units:
    return _ON_LATTICE if process.lattice else _ON_LINE


def time_label(process: Process) -> str:
    return units_of(process).time


def length_label(name: str, process: Process) -> str:
    return f"{name} ({units_of(process).length})"


def site_markers(count: int) -> dict[str, Any]:
    """The style of a line with values at `count` sites only. Markers shrink as they crowd."""
    return {"marker": "o", "markersize": min(max(150 / count, 1.5), 5), "linestyle": "none"}


def long_curve(ax: Axes, x: np.ndarray, y: np.ndarray, **line: Any) -> int:
    """A line; or, if it is long, its mean in bins, with a band from their least to their most.

    Returns the points in a bin. NaN is left out.
    """
    if x.size <= _MOST_POINTS:
        ax.plot(x, y, **line)
        return 1
    firsts = np.arange(0, x.size, width := -(-x.size // _BINS))
    middles = np.add.reduceat(x, firsts) / np.diff(firsts, append=x.size)
    known = np.add.reduceat(~np.isnan(y), firsts, dtype=float)
    means = np.add.reduceat(np.nan_to_num(y), firsts) / np.where(known, known, np.nan)
    line["linewidth"] = 0.8
    (drawn,) = ax.plot(middles, means, **line)
    low, high = np.fmin.reduceat(y, firsts), np.fmax.reduceat(y, firsts)
    ax.fill_between(middles, low, high, color=drawn.get_color(), alpha=0.2, linewidth=0)
    return width


def binned(width: int) -> str:
    """What an axis's label must add after `long_curve`."""
    return f"; mean and range of each {width:,}" if width > 1 else ""


def whole_ticks(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def desorption_label(process: Process) -> str:
    return length_label("desorption $k$", process)


def say_approximate(ax: Axes) -> None:
    """Mark axes that show the closure, once. A title or a legend could be replaced later."""
    if all(text.get_text() != _APPROXIMATE for text in ax.texts):
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1.5}
        ax.text(0.02, 0.98, _APPROXIMATE, va="top", size="small", bbox=box, transform=ax.transAxes)
        ax.set_ymargin(0.12)  # room for it above the curves


def axes(ax: Axes | None) -> Axes:
    """`ax`, or new axes; with our colours if nothing is drawn on them yet."""
    if ax is None:
        import matplotlib.pyplot as plt  # picks a window system, which a file does not need

        ax = plt.subplots(layout="constrained")[1]
    if not ax.has_data():
        ax.set_prop_cycle(color=COLOURS)
    return ax


def panels(count: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(4.3 * count, 3.6), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False)[0]


def render(figure: Figure, kind: str = "png") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=130)
    return buffer.getvalue()


def literal(text: str) -> str:
    """Text from a user, so that matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")
