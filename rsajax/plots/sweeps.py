"""The plot of a sweep."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from rsajax.plots.style import (
    COVERAGE_LABEL,
    TIME_LABEL,
    axes,
    literal,
    say_approximate,
)

if TYPE_CHECKING:
    from rsajax.sweeps import Sweep

_MOST_PIXELS = 1000  # along an axis
_PARAMETER_LABELS = {
    "desorption": "desorption $k$ (length units)",
    "segment": "segment $L$ (length units)",
    "stages": "stages $N$",
    "mu": r"exponent $\mu$",
    "core": r"core $\Delta$ (length units)",
    "reach": "reach $a$ (length units)",
    "stiffness": r"stiffness $\kappa$ ($kT$ per unit length)",
    "time": TIME_LABEL,
    "horizon": "horizon $T$ (attempts per unit length)",
}
_LATTICE_LABELS = {
    name: label.replace("length units", "sites").replace("unit length", "site")
    for name, label in _PARAMETER_LABELS.items()
}


def sweep(table: "Sweep", ax: Axes | None = None) -> Axes:
    """The coverage over one swept parameter as a line, or over two as a heat map.

    A sweep over targets shows the time to reach them instead. Failed points are left blank.
    """
    ax, names, grid = axes(ax), list(table.axes), list(table.axes.values())
    if len(names) not in (1, 2) or len(table) != np.prod([axis.size for axis in grid]):
        raise ValueError("table must be a grid over one or two parameters")
    lattice = table._job.settings.get("process", {}).get("lattice")
    labels = _LATTICE_LABELS if lattice else _PARAMETER_LABELS
    timed = "target" in table.columns
    values = table["time" if timed else "coverage"].reshape([axis.size for axis in grid])
    values, label = (np.log10(values), "log₁₀ of the time") if timed else (values, COVERAGE_LABEL)
    for index, (name, side) in enumerate(zip(names, (ax.xaxis, ax.yaxis), strict=False)):
        axis, first = np.unique(grid[index], return_index=True)
        kept = np.flatnonzero(np.isfinite(axis))
        kept = kept[:: kept.size // _MOST_PIXELS + 1]
        grid[index], values = axis[kept], values.take(first[kept], axis=index)
        side.set_label_text(labels.get(name, literal(name)))
        if kept.size and 0 < 100 * axis[kept[0]] <= axis[kept[-1]]:
            (ax.set_yscale if index else ax.set_xscale)("log")
    if names[-1] == "monotone":
        _by_class(ax, grid, values)
        ax.set_ylabel(label)
    elif len(names) == 1:
        ax.plot(grid[0], values, marker="o" if values.size < 40 else None)
        ax.set_ylabel(label)
    elif values.size:
        scales = ax.get_xscale(), ax.get_yscale()
        x, y = (_cell_edges(axis, scale) for axis, scale in zip(grid, scales, strict=True))
        ax.figure.colorbar(ax.pcolormesh(x, y, values.T, cmap="viridis"), ax=ax, label=label)
    if "approximate" in table.columns and table["approximate"].any():
        say_approximate(ax)
    return ax


def _by_class(ax: Axes, grid: list[np.ndarray], values: np.ndarray) -> None:
    """The last axis is `monotone`, which has no values between its two."""
    names = ["never rising" if monotone else "any shape" for monotone in grid[-1]]
    if len(grid) == 1:
        ax.plot(names, values, "o")
        ax.set(xlabel="class of potentials", xmargin=0.5)
    else:
        ax.plot(grid[0], values, marker="o", label=names)
        ax.legend(frameon=False)


def _cell_edges(centres: np.ndarray, scale: str) -> np.ndarray:
    if scale == "log":
        return np.exp(_cell_edges(np.log(centres), "linear"))
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2
