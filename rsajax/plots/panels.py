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
from rsajax.plots.style import (
    BLUE,
    COVERAGE_LABEL,
    GREY,
    RED,
    SKY,
    TIME_LABEL,
    axes,
    length_label,
    literal,
    say_approximate,
    site_markers,
    time_label,
    whole_ticks,
)
from rsajax.plots.times import time_axis
from rsajax.solver.interface import caveat, mean_interval

if TYPE_CHECKING:
    from rsajax.design import Design
    from rsajax.inference import Fit
    from rsajax.simulation import Simulation
    from rsajax.solver import Solution
    from rsajax.sweeps import Sweep

_MOST_PIXELS = 1000
_MOST_PARTICLES = 60  # in a row of a strip
# With no core, intervals shrink without end. A density is shown up to this many of their mean.
_MEAN_INTERVALS = 12
# With desorption the tail does not shrink with time. The view holds this many mean intervals.
_RESTING_INTERVALS = 3
_PARAMETER_LABELS = {
    "desorption": "desorption $k$ (length units)",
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


def potential(model: Model | Process, ax: Axes | None = None, **line: Any) -> Axes:
    """V(x), with the core shaded; for sizes, their cumulative distribution.

    A kernel has no V. It is shown as −log Ω, beside one neighbour and midway between two.
    """
    process = as_process(model)
    ax, omega, lattice = axes(ax), Sampled(process.model), process.lattice
    margin = 0.12 * (omega.reach - omega.core or omega.reach)
    room = max(margin, 1.5) if lattice else margin
    low, high = max(omega.core - room, 0), omega.reach + room
    if lattice:
        x = np.arange(max(np.ceil(low), 1), high)
        logs = omega.at_sites().take(x.astype(int), mode="clip")
        line = site_markers(x.size) | line
        whole_ticks(ax)
    else:
        beside_marks = np.outer(omega.marks, [1 - 1e-9, 1 + 1e-9]).ravel()
        x = np.union1d(np.linspace(low, high, 600), beside_marks)
        logs = omega(x)
    if omega.leaves_gaps:
        ax.plot(x, np.exp(logs), **line)
        ax.set_xlabel(length_label(r"size $\sigma$", lattice))
        ax.set_ylabel("share of attempts up to that size")
        return ax
    first = not ax.lines
    if omega.is_product:
        ax.plot(x, _energies(logs), **line)
        ax.set_ylabel("potential $V(x)$ ($kT$)")
    else:
        _kernel(ax, omega, x, logs, line)
    ax.axvspan(low, omega.core, color="0.88", linewidth=0)
    # A diverging V would flatten the rest, so the view ends a little above most of it.
    inside = -logs[(lattice | (x > omega.core + margin / 4)) & (logs > -np.inf)]
    top, bottom = max(1.25 * inside.max(), 0.5), min(inside.min(), 0)
    limits = (bottom - 0.04 * top, top, *([] if first else ax.get_ylim()))
    ax.set(xlim=(low, high), ylim=(min(limits), max(limits)))
    ax.set_xlabel(length_label("distance $x$", lattice))
    return ax


def _energies(logs: np.ndarray) -> np.ndarray:
    """−log of a rate, left blank where nothing lands."""
    return np.where(logs > -np.inf, -logs, np.nan)


def _kernel(
    ax: Axes, omega: Sampled, x: np.ndarray, logs: np.ndarray, line: dict[str, Any]
) -> None:
    name = f"{line['label']}: " if "label" in line else ""
    (one,) = ax.plot(x, _energies(logs), **line)
    one.set_label(f"{name}one neighbour at $x$")
    (two,) = ax.plot(x[x > 0], _energies(omega.pair(x[x > 0], x[x > 0])), color=one.get_color())
    two.update_from(one)
    two.set(label=f"{name}both neighbours at $x$", markerfacecolor="none")
    if one.get_linestyle() != "None":
        two.set_linestyle("--")
    ax.set_ylabel(r"$-\log\Omega$, of the rate of landing $\Omega$")
    ax.legend(frameon=False)


def coverage(
    source: "Model | Process | Solution | Simulation",
    times: ArrayLike | None = None,
    ax: Axes | None = None,
    **line: Any,
) -> Axes:
    """φ against log t: of a model at `times`, or as a solution or a simulation holds it."""
    ax = axes(ax)
    if isinstance(source, Model | Process):
        process = as_process(source)
        t = _usual_times(process) if times is None else np.asarray(times, float)
        values, errors = np.asarray(rsajax.coverage(source, t)), np.zeros(t.shape)
    else:
        process, t, values, errors = source.process, source.times, source.coverage, source.error
    shown = [i for i in np.argsort(t) if 0 < t[i] < np.inf]
    if hasattr(source, "replicas"):
        style = {"fmt": "o", "markersize": 4, "color": RED, **line}
        ax.errorbar(t[shown], values[shown], errors[shown], **style)
    else:
        line.setdefault("marker", "o" if len(shown) < 8 else None)
        ax.plot(t[shown], values[shown], **line)
        if caveat(process, t):
            say_approximate(ax)
    ax.set(xscale="log", xlabel=time_label(process.lattice), ylabel=COVERAGE_LABEL)
    return ax


def _usual_times(process: Process) -> np.ndarray:
    if process.desorption is not None:
        return time_axis(process, np.zeros(0))
    return np.geomspace(0.03, 1e6, 80) / float(ends_of(process.model)[1])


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
    row, lattice = list(solution.times).index(time), solution.process.lattice
    low, high = _spacings_in_view(solution, row)
    if lattice:
        step = np.ceil((high - low) / _MOST_PIXELS)  # a wider view shows every so many sites
        x = np.arange(np.floor(low), np.ceil(high) + 1, step)
        bins = np.append(x, x[-1] + step) - step // 2 - 0.5
        low, high, marks = bins[0], bins[-1], site_markers(x.size)
        whole_ticks(ax)
    else:
        x, bins, marks = np.linspace(low, high, 512), np.linspace(low, high, 91), {}
    p = solution.density(x)[row]
    if simulation is not None:
        counts = np.histogram(simulation.spacings(time), bins)[0]
        scale = simulation.length * simulation.replicas * np.diff(bins)
        ax.stairs(counts / scale, bins, fill=True, color=SKY, alpha=0.6, label="simulation")
    label = f"master equation, $t$ = {time:.4g}"
    if caveat(solution.process, time):
        label = f"closure, $t$ = {time:.4g}"
        say_approximate(ax)
    elif solution.process.desorption is not None and time:
        label = "equilibrium, exact"
    ax.plot(x, p, color=BLUE, label=label, **marks)
    name = "empty gap $z$" if leaves_gaps(solution.model) else "spacing $x$"
    unit = "intervals per site" if lattice else "per length²"
    ax.set(xlabel=length_label(name, lattice), ylabel=f"density $p$ ({unit})", xlim=(low, high))
    # On the line a narrow peak may be of any height; on a lattice each value counts.
    ax.set_ylim(0, 1.35 * np.quantile(p, 1 if lattice else 0.997) or 1)
    ax.legend(frameon=False)
    return ax


def _spacings_in_view(solution: "Solution", row: int) -> tuple[float, float]:
    core, reach = map(float, ends_of(solution.model))
    low, high = (0.0, reach) if leaves_gaps(solution.model) else (0.9 * core, 2 * reach)
    time = solution.times[row]
    high += min(4 / time, 20 * reach) + 0.05 * reach if time else reach
    mean = max(mean_interval(solution)[row], solution.process.lattice)
    if solution.process.desorption is not None and time:
        high = max(high, min(_RESTING_INTERVALS * mean, 4 * float(solution.process.desorption)))
    return low, min(high, low + _MEAN_INTERVALS * (mean or np.inf))


def strip(simulation: "Simulation", ax: Axes | None = None, *, span: float | None = None) -> Axes:
    """The particles on the first `span` of one ring, a row a time. Overlaps show darker.

    On a lattice, a dot marks each particle's site.
    """
    ax, lattice = axes(ax), simulation.process.lattice
    # With no core, a few reaches can hold more particles than there are pixels.
    crowded = _MOST_PARTICLES / max(simulation.number_density.max(), 1e-300)
    span = span or min(simulation.length, 24 * float(ends_of(simulation.model)[1]), crowded)
    # A site is drawn as the unit cell around it, and a mixture's rod fills whole cells.
    fills_cells = lattice and leaves_gaps(simulation.model)
    times = np.unique(simulation.times)
    times = times[np.unique(np.linspace(0, times.size - 1, 8).round().astype(int))]
    for row, time in enumerate(times):
        centres, _, sizes = simulation._rings.at(0, time)
        # The ring closes, so particles from its far end may reach into view.
        centres = centres - simulation.length * (centres > max(span, simulation.length / 2))
        starts = centres - (sizes // 2 + 0.5 if fills_cells else sizes / 2)
        shown = (starts < span) & (starts + sizes > 0)
        bars = list(zip(starts[shown], sizes[shown], strict=True))
        ax.axhline(row, color=GREY, linewidth=0.6, zorder=0)
        ax.broken_barh(bars, (row - 0.2, 0.4), facecolor=BLUE, alpha=0.5, edgecolor="black")
        if lattice:
            sites = centres[shown]
            ax.plot(sites, np.full(sites.size, row - 0.3), ".", color="black", markersize=2)
    ax.set_yticks(range(times.size), [f"{time:.3g}" for time in times])
    ax.set(xlim=(0, span), ylim=(times.size - 0.3, -0.7))
    ax.set(xlabel=length_label("position", lattice), ylabel=time_label(lattice))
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
    if caveat(process, t):
        say_approximate(ax)
    ax.set_xlabel(f"distance $x$ ({'sites' if process.lattice else 'length units'})")
    ax.set_ylabel(label)
    return ax


def fit(result: "Fit", ax: Axes | None = None, *, residuals: bool = False) -> Axes:
    """The measured spacings under the fit, the null models and the rival, or their residuals."""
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
    for (name, law), style in zip(result.quality.items(), ("-", "--", ":", "-."), strict=False):
        excess = law.aic - result.quality["fit"].aic
        label = f"fit, AIC {law.aic:.0f}" if name == "fit" else f"{name}, {excess:+z.0f}"
        deviations = (result.counts - law.expected) / np.sqrt(np.maximum(law.expected, 1e-3))
        heights = deviations if residuals else law.expected / scale
        # A line through a few classes is hard to see, and through one there is none.
        ax.plot(centres, heights, style, marker="o" if centres.size < 8 else "", label=label)
    label = "(data − law)/√law, by class" if residuals else "share of spacings (per unit length)"
    ax.set(xlabel=length_label("spacing $x$", result.process.lattice), ylabel=label)
    if not residuals:
        ax.legend(frameon=False, fontsize="small")
    elif np.abs(ax.get_ylim()).max() > 10:  # a logarithmic axis has no ticks before that
        ax.set_yscale("symlog", linthresh=5)
    return ax


def correlation(result: "Fit", ax: Axes | None = None) -> Axes:
    """The correlation of neighbouring spacings in the data, and as each process predicts it."""
    ax, found = axes(ax), result.correlation
    assert found is not None
    rows = {"measured": found.measured} | found.predicted
    values, errors = np.transpose(list(rows.values()))
    ax.axhspan(values[0] - 2 * errors[0], values[0] + 2 * errors[0], color="0.9")
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.errorbar(list(rows), values, 2 * errors, fmt="o", color="black", capsize=3)
    ax.set(xlim=(-0.5, len(rows) - 0.5), ylabel="correlation of neighbouring spacings")
    return ax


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
    if len(names) == 1:
        ax.plot(grid[0], values, marker="o" if values.size < 40 else None)
        ax.set_ylabel(label)
    elif values.size:
        scales = ax.get_xscale(), ax.get_yscale()
        x, y = (_cell_edges(axis, scale) for axis, scale in zip(grid, scales, strict=True))
        ax.figure.colorbar(ax.pcolormesh(x, y, values.T, cmap="viridis"), ax=ax, label=label)
    if "approximate" in table.columns and table["approximate"].any():
        say_approximate(ax)
    return ax


def _cell_edges(centres: np.ndarray, scale: str) -> np.ndarray:
    if scale == "log":
        return np.exp(_cell_edges(np.log(centres), "linear"))
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2
