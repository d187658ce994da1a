"""One function a plot. Each takes optional axes, and returns the axes that it drew on."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

import rsajax
from rsajax.models import Model, Process
from rsajax.models.interface import ends_of, leaves_gaps
from rsajax.models.process import as_process
from rsajax.models.sampling import Sampled
from rsajax.plots.style import BLUE, COVERAGE_LABEL, GREY, RED, SKY, TIME_LABEL, axes, literal
from rsajax.solver.interface import mean_interval

if TYPE_CHECKING:
    from rsajax.design import Design
    from rsajax.inference import Fit
    from rsajax.simulation import Simulation
    from rsajax.solver import Solution
    from rsajax.sweeps import Sweep

_MOST_PIXELS = 1000
# With no core, intervals shrink without end. A density is shown up to this many of their mean.
_MEAN_INTERVALS = 12
_PARAMETER_LABELS = {
    "mu": r"exponent $\mu$",
    "core": r"core $\Delta$ (length units)",
    "reach": "reach $a$ (length units)",
    "stiffness": r"stiffness $\kappa$ ($kT$ per unit length)",
    "time": TIME_LABEL,
    "horizon": "horizon $T$ (attempts per unit length)",
}


def potential(model: Model | Process, ax: Axes | None = None, **line: Any) -> Axes:
    """V(x), with the core shaded; for sizes, their cumulative distribution."""
    ax, omega = axes(ax), Sampled(as_process(model).model)
    margin = 0.12 * (omega.reach - omega.core or omega.reach)
    low, high = max(omega.core - margin, 0), omega.reach + margin
    beside_marks = np.outer(omega.marks, [1 - 1e-9, 1 + 1e-9]).ravel()
    x = np.union1d(np.linspace(low, high, 600), beside_marks)
    logs = omega(x)
    if omega.leaves_gaps:
        ax.plot(x, np.exp(logs), **line)
        ax.set(xlabel=r"size $\sigma$ (length units)", ylabel="share of attempts up to that size")
        return ax
    first = not ax.lines
    ax.plot(x, np.where(logs > -np.inf, -logs, np.nan), **line)
    ax.axvspan(low, omega.core, color="0.88", linewidth=0)
    # A diverging V would flatten the rest, so the view ends a little above most of it.
    inside = -logs[(x > omega.core + margin / 4) & (logs > -np.inf)]
    top, bottom = max(1.25 * inside.max(), 0.5), min(inside.min(), 0)
    limits = (bottom - 0.04 * top, top, *([] if first else ax.get_ylim()))
    ax.set(xlim=(low, high), ylim=(min(limits), max(limits)))
    ax.set(xlabel="distance $x$ (length units)", ylabel="potential $V(x)$ ($kT$)")
    return ax


def coverage(
    source: "Model | Process | Solution | Simulation",
    times: ArrayLike | None = None,
    ax: Axes | None = None,
    **line: Any,
) -> Axes:
    """φ against log t: of a model at `times`, or as a solution or a simulation holds it."""
    ax = axes(ax)
    if isinstance(source, Model | Process):
        reach = float(ends_of(as_process(source).model)[1])
        t = np.geomspace(0.03, 1e6, 80) / reach if times is None else np.asarray(times, float)
        values, errors = np.asarray(rsajax.coverage(source, t)), np.zeros(t.shape)
    else:
        t, values, errors = source.times, source.coverage, source.error
    shown = [i for i in np.argsort(t) if 0 < t[i] < np.inf]
    if hasattr(source, "replicas"):
        style = {"fmt": "o", "markersize": 4, "color": RED, **line}
        ax.errorbar(t[shown], values[shown], errors[shown], **style)
    else:
        line.setdefault("marker", "o" if len(shown) < 8 else None)
        ax.plot(t[shown], values[shown], **line)
    ax.set(xscale="log", xlabel=TIME_LABEL, ylabel=COVERAGE_LABEL)
    return ax


def density(
    solution: "Solution",
    simulation: "Simulation | None" = None,
    ax: Axes | None = None,
    *,
    time: float | None = None,
) -> Axes:
    """p(x, t) at one of the solution's times, the latest by default, over a simulated histogram."""
    ax, time = axes(ax), solution.times.max() if time is None else time
    if time not in solution.times:
        raise ValueError(f"time must be one of the solution's times, got {time:g}")
    core, reach = map(float, ends_of(solution.model))
    has_gaps = leaves_gaps(solution.model)
    low, high = (0.0, reach) if has_gaps else (0.9 * core, 2 * reach)
    high += min(4 / time, 20 * reach) + 0.05 * reach if time else reach
    row = list(solution.times).index(time)
    high = min(high, low + _MEAN_INTERVALS * (mean_interval(solution)[row] or np.inf))
    x = np.linspace(low, high, 512)
    p = solution.density(x)[row]
    if simulation is not None:
        counts, edges = np.histogram(simulation.spacings(time), 90, (low, high))
        scale = simulation.length * simulation.replicas * np.diff(edges)
        ax.stairs(counts / scale, edges, fill=True, color=SKY, alpha=0.6, label="simulation")
    ax.plot(x, p, color=BLUE, label=f"master equation, $t$ = {time:.4g}")
    name = "empty gap $z$" if has_gaps else "spacing $x$"
    ax.set(xlabel=f"{name} (length units)", ylabel="density $p$ (per length²)", xlim=(low, high))
    ax.set_ylim(0, 1.35 * np.quantile(p, 0.997) or 1)
    ax.legend(frameon=False)
    return ax


def strip(simulation: "Simulation", ax: Axes | None = None, *, span: float | None = None) -> Axes:
    """The particles on the first `span` of one ring, a row a time. Overlaps show darker."""
    ax = axes(ax)
    span = span or min(simulation.length, 24 * float(ends_of(simulation.model)[1]))
    centres, arrivals, sizes = simulation.positions[0], simulation.arrivals[0], simulation.sizes[0]
    # The ring closes, so particles from its far end may reach into view.
    starts = np.where(centres > max(span, simulation.length / 2), -simulation.length, 0)
    starts = starts + centres - sizes / 2
    times = np.unique(simulation.times)
    times = times[np.unique(np.linspace(0, times.size - 1, 8).round().astype(int))]
    for row, time in enumerate(times):
        shown = (arrivals <= time) & (starts < span) & (starts + sizes > 0)
        bars = list(zip(starts[shown], sizes[shown], strict=True))
        ax.axhline(row, color=GREY, linewidth=0.6, zorder=0)
        ax.broken_barh(bars, (row - 0.2, 0.4), facecolor=BLUE, alpha=0.5, edgecolor="black")
    ax.set_yticks(range(times.size), [f"{time:.3g}" for time in times])
    ax.set(xlim=(0, span), ylim=(times.size - 0.3, -0.7))
    ax.set(xlabel="position (length units)", ylabel=TIME_LABEL)
    return ax


def history(design: "Design", ax: Axes | None = None) -> Axes:
    """How far the best value so far lay under the final one, after each update."""
    ax, values = axes(ax), design.history
    behind = np.maximum(values.max(initial=-np.inf) - values, 1e-10)
    ax.plot(np.arange(1, values.size + 1), behind, drawstyle="steps-post")
    ax.set(yscale="log", xlabel="update", ylabel="final value − best so far")
    return ax


def sensitivity(
    model: Model | Process,
    t: float,
    ax: Axes | None = None,
    *,
    size: float | None = None,
    **line: Any,
) -> Axes:
    """δφ(t)/δV(x). Where it is positive, more repulsion would cover more."""
    ax = axes(ax)
    process, label = as_process(model), r"$\delta\phi/\delta V(x)$ (per $kT$ and length)"
    core, reach = map(float, ends_of(process.model))
    x = core + (reach - core) * (np.arange(160) + 0.5) / 160
    if process.lattice:
        x, label = (
            np.arange(max(np.ceil(core), 1), reach),
            r"$\partial\phi/\partial V(x)$ (per $kT$)",
        )
        line = {"marker": "o", "markersize": 3} | line
        ax.locator_params(axis="x", integer=True)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.plot(x, rsajax.sensitivity(model, t, x, size=size), **line)
    ax.set_xlabel(f"distance $x$ ({'sites' if process.lattice else 'length units'})")
    ax.set_ylabel(label)
    return ax


def fit(result: "Fit", ax: Axes | None = None, *, residuals: bool = False) -> Axes:
    """The measured spacings under the fit and the null models, or their residuals by class."""
    ax, edges = axes(ax), result.edges.copy()
    # An open last class is drawn twice as wide as its neighbour, or as the median if it is alone.
    if edges[-1] == np.inf:
        width = edges[-2] - edges[-3] if edges.size > 2 else result.median_spacing
        edges[-1] = edges[-2] + 2 * width
    centres, scale = (edges[1:] + edges[:-1]) / 2, result.spacings * np.diff(edges)
    if residuals:
        ax.axhspan(-2, 2, color="0.9")
    else:
        ax.stairs(result.counts / scale, edges, fill=True, color="0.82", label="data")
    for (name, law), style in zip(result.quality.items(), ("-", "--", ":"), strict=True):
        deviations = (result.counts - law.expected) / np.sqrt(np.maximum(law.expected, 1e-3))
        heights = deviations if residuals else law.expected / scale
        # A line through a few classes is hard to see, and through one there is none.
        ax.plot(centres, heights, style, marker="o" if centres.size < 8 else "", label=name)
    label = "(data − law)/√law, by class" if residuals else "share of spacings (per unit length)"
    ax.set(xlabel="spacing $x$ (length units)", ylabel=label)
    if not residuals:
        ax.legend(frameon=False)
    elif np.abs(ax.get_ylim()).max() > 10:  # a logarithmic axis has no ticks before that
        ax.set_yscale("symlog", linthresh=5)
    return ax


def sweep(table: "Sweep", ax: Axes | None = None) -> Axes:
    """The coverage over one swept parameter as a line, or over two as a heat map.

    A sweep over targets shows the time to reach them instead. Failed points are left blank.
    """
    ax, names, grid = axes(ax), list(table.axes), list(table.axes.values())
    if len(names) not in (1, 2) or len(table) != np.prod([axis.size for axis in grid]):
        raise ValueError("table must be a grid over one or two parameters")
    timed = "target" in table.columns
    values = table["time" if timed else "coverage"].reshape([axis.size for axis in grid])
    values, label = (np.log10(values), "log₁₀ of the time") if timed else (values, COVERAGE_LABEL)
    for index, (name, side) in enumerate(zip(names, (ax.xaxis, ax.yaxis), strict=False)):
        axis, first = np.unique(grid[index], return_index=True)
        kept = np.flatnonzero(np.isfinite(axis))
        kept = kept[:: kept.size // _MOST_PIXELS + 1]
        grid[index], values = axis[kept], values.take(first[kept], axis=index)
        side.set_label_text(_PARAMETER_LABELS.get(name, literal(name)))
        if kept.size and 0 < 100 * axis[kept[0]] <= axis[kept[-1]]:
            (ax.set_yscale if index else ax.set_xscale)("log")
    if len(names) == 1:
        ax.plot(grid[0], values, marker="o" if values.size < 40 else None)
        ax.set_ylabel(label)
    elif values.size:
        scales = ax.get_xscale(), ax.get_yscale()
        x, y = (_cell_edges(axis, scale) for axis, scale in zip(grid, scales, strict=True))
        ax.figure.colorbar(ax.pcolormesh(x, y, values.T, cmap="viridis"), ax=ax, label=label)
    return ax


def _cell_edges(centres: np.ndarray, scale: str) -> np.ndarray:
    if scale == "log":
        return np.exp(_cell_edges(np.log(centres), "linear"))
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2
