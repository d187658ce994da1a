"""The plots of a segment: where its particles sit, and how many there are."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from rsajax.models import Process
from rsajax.plots import style
from rsajax.plots.curves import Curves, curves_of, is_simulated, spread, usual_x

if TYPE_CHECKING:
    from rsajax.simulation import Simulation
    from rsajax.solver import Solution

MOST_TIMES = 4  # more curves would hide each other
_MOST_MARKERS = 150
_UNSEEN = 1e-4  # of the likeliest count's chance


def profile(
    source: "Solution | Simulation",
    ax: Axes | None = None,
    *,
    time: float | None = None,
    between: tuple[float, float] | None = None,
    **line: Any,
) -> Axes:
    """The density of centres along a segment, at one of the source's times or at up to four.

    `between` is the stretch of x to show. Over 5,000 sites are drawn as means and ranges in bins,
    and a shorter simulation has a band of ±2 standard errors.
    """
    if source.process.segment is None:
        raise ValueError("profile needs the result of a Process with a segment, which may be inf")
    x = usual_x(source, between)
    if x.size == 0:
        raise ValueError(f"between must hold some of the segment, got {between}")
    return draw_profile(source, curves_of(source, _rows(source, time), x), style.axes(ax), **line)


def draw_profile(source: Any, curves: Curves, ax: Axes, **line: Any) -> Axes:
    errors = curves.error if is_simulated(source) else None
    _along(source, curves, curves.profile, errors, ax, line)
    ax.set_ylabel(style.units_of(source.process).profile)
    ax.legend(frameon=False, ncols=MOST_TIMES, loc="upper right")
    ax.set_ylim(0, 1.25 * ax.dataLim.y1 if ax.dataLim.y1 > 0 else 1)  # room for the legend
    return ax


def draw_occupancy(source: Any, curves: Curves, ax: Axes) -> None:
    assert curves.occupancy is not None
    _along(source, curves, curves.occupancy, None, style.axes(ax), {})
    ax.set(ylabel="occupancy", ylim=(0, 1.05))


def _along(
    source: Any, curves: Curves, values: np.ndarray, errors: Any, ax: Axes, line: dict[str, Any]
) -> None:
    process, x, width = source.process, curves.x, 1
    if process.lattice and x.size <= _MOST_MARKERS:
        line = _joined_markers(x.size) | line
        style.whole_ticks(ax)
    for row in spread(curves.times, MOST_TIMES):
        label = _label(source, curves.times[row])
        width = style.long_curve(ax, x, values[row], **{"linewidth": 1.1, "label": label} | line)
        if errors is not None and width == 1:
            band = values[row] + np.outer([-2, 2], errors[row])
            low, high = band.clip(0, 1 if process.lattice else None)
            ax.fill_between(x, low, high, color=ax.lines[-1].get_color(), alpha=0.25, linewidth=0)
    ax.set_xlabel(_distance_label(process) + style.binned(width))


def _joined_markers(points: int) -> dict[str, Any]:
    return {**style.site_markers(points), "linestyle": "-", "linewidth": 0.6}


def _distance_label(process: Process) -> str:
    end = "the barrier" if process.segment == np.inf else "the left end"
    return style.length_label(f"distance $x$ from {end}", process)


def counts(
    source: "Solution | Simulation", ax: Axes | None = None, *, time: float | None = None
) -> Axes:
    """The chance of each number of particles, at one of the source's times or at up to four."""
    if source.counts is None:
        why = " ".join(getattr(source, "notes", ())) or "counts needs a finite segment"
        raise ValueError(why)
    ax, rows = style.axes(ax), _rows(source, time)
    chances = source.counts[rows]
    seen = np.flatnonzero(np.any(chances > _UNSEEN * chances.max(axis=1, keepdims=True), axis=0))
    numbers = np.arange(max(seen[0] - 1, 0), min(seen[-1] + 2, chances.shape[1]))
    line = _joined_markers(numbers.size)
    for row, values in zip(rows, chances, strict=True):
        ax.plot(numbers, values[numbers], label=_label(source, source.times[row]), **line)
    style.whole_ticks(ax)
    ax.set(
        xlabel="particles $N$", ylabel="share of molecules" if is_simulated(source) else "chance"
    )
    ax.set_ylim(0, (1.1 + 0.1 * len(rows)) * ax.dataLim.y1)
    ax.legend(frameon=False, fontsize="small")
    return ax


def mandel_q(source: Any, ax: Axes) -> None:
    shown = [i for i in np.argsort(source.times) if 0 < source.times[i] < np.inf]
    style.axes(ax).plot(source.times[shown], source.mandel_q[shown], marker=".")
    ax.set(xscale="log", xlabel=style.time_label(source.process), ylabel="Mandel's $Q$")


def _rows(source: Any, time: float | None) -> np.ndarray:
    if time is None:
        return spread(source.times, MOST_TIMES)
    if time not in source.times:
        raise ValueError(f"time must be one of the result's times, got {time:g}")
    return np.flatnonzero(source.times == time)[:1]


def _label(source: Any, time: float) -> str:
    label = f"$t$ = {time:.4g}"
    if time == np.inf:
        label = "jammed" if source.process.desorption is None else "equilibrium"
    return f"simulation, {label}" if is_simulated(source) else label
