"""The first panel of a design's stored figure, and the whole figure where particles leave."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import rsajax
from rsajax.models import Process
from rsajax.models.interface import ends_of
from rsajax.plots import panels, style

if TYPE_CHECKING:
    from rsajax.design import Design

# With an infinite horizon, the curve is drawn to this kt, or this time × reach if that is sooner.
_TURNOVERS, _ATTEMPTS = 1e3, 1e24
# A V over this many kT would flatten the rest, and gets an axis that is logarithmic above 1 kT.
_TALL_WALL = 12.0
# On a cell under this share of the range, the mean sensitivity is lost in the solver's error.
_THINNEST_CELL = 1e-6


def potential(design: "Design", ax: Axes) -> None:
    """V; and if it may rise, below it the sensitivity, which shows whether it is an optimum."""
    process = design.process
    assert process is not None
    if design.monotone or design.optimality is None or design.objective is not None:
        panels.potential(process, ax).set_title("the design")
        return
    slot, figure = ax.get_subplotspec(), ax.figure
    assert slot is not None
    ax.remove()
    above = figure.add_subplot((rows := slot.subgridspec(2, 1, height_ratios=(3, 2)))[0])
    below = figure.add_subplot(rows[1], sharex=above)
    above.tick_params(labelbottom=False)
    _sensitivity(design, process, below)
    panels.potential(process, above).set(title="the design", xlabel="", ylabel="$V(x)$ ($kT$)")
    if above.get_ylim()[1] > _TALL_WALL:
        above.set_yscale("symlog", linthresh=1, linscale=0.7)
        above.yaxis.set_major_formatter("{x:g}")
        above.set_ylim(bottom=min(-0.1, 1.2 * np.nanmin(above.lines[0].get_ydata())))


def _sensitivity(design: "Design", process: Process, ax: Axes) -> None:
    """As the check of optimality sees it: at each site, or as its mean on each of some cells."""
    from rsajax.design.sensitivity import cells_of
    from rsajax.design.shapes import Shapes

    size = None if design.size is None else np.asarray(design.size)
    cells = cells_of(process, design.horizon, size, design.max_energy, Shapes.NON_NEGATIVE)
    widths = np.diff(cells.edges)
    style.axes(ax).axhline(0, color=style.GREY, linewidth=0.6)
    if process.lattice:
        ax.plot(cells.edges[1:] - 0.5, cells.gains, **style.site_markers(widths.size))
    else:
        is_seen = widths > _THINNEST_CELL * widths.sum()
        ax.stairs(
            np.where(is_seen, cells.gains / widths, np.nan),
            cells.edges,
            baseline=None,
            linewidth=1.5,
        )
    if design.confirmation is not None:
        style.say_approximate(ax)
    ax.ticklabel_format(axis="y", scilimits=(-2, 2))
    ax.set_xlabel(style.length_label("distance $x$", process))
    ax.set_ylabel(r"$\partial\phi/\partial V$" if process.lattice else r"$\delta\phi/\delta V$")


def with_desorption(design: "Design") -> Figure:
    process, checked = design.process, design.confirmation
    assert process is not None
    figure, (left, middle, right) = style.panels(3)
    potential(design, left)
    reach = float(ends_of(process.model)[1])
    at_rest = min(_TURNOVERS / float(process.desorption), _ATTEMPTS / reach)
    latest = at_rest if checked is None else design.horizon
    t = np.geomspace(min(0.1 / reach, latest / 100), latest, 96)
    curve = rsajax.coverage(process, t, size=design.size)
    style.axes(middle).plot(t, curve, label="closure (approximate)")
    resting = float(rsajax.coverage(process, math.inf, size=design.size))
    middle.axhline(resting, color=style.GREY, linestyle="--", linewidth=1, label="equilibrium")
    if checked is not None and checked.coverage is not None:
        point = design.horizon, checked.coverage, checked.error
        middle.errorbar(*point, fmt="o", color=style.RED, label="simulation")
    verdict = "at equilibrium" if checked is None else f"by the closure, {checked.verdict}"
    middle.set_title(f"{design.coverage:.4f} {verdict}" + ", unfinished" * (not design.finished))
    middle.set(xscale="log", xlabel=style.time_label(process), ylabel=style.COVERAGE_LABEL)
    middle.legend(frameon=False, loc="lower right")
    panels.history(design, right).set_title("the ascent")
    return figure
