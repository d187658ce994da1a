"""One function a plot. Each takes optional axes, and returns the axes that it drew on."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

import rsajax
from rsajax.models import Model, Process
from rsajax.models.interface import ends_of, is_staged, leaves_gaps
from rsajax.models.process import as_process
from rsajax.models.sampling import Sampled
from rsajax.plots.curves import is_simulated
from rsajax.plots.stages import mark_switches
from rsajax.plots.style import (
    BLUE,
    COVERAGE_LABEL,
    GREY,
    RED,
    SKY,
    axes,
    length_label,
    say_approximate,
    site_markers,
    time_label,
    units_of,
    whole_ticks,
)
from rsajax.plots.times import time_axis
from rsajax.solver.interface import caveat, mean_interval

if TYPE_CHECKING:
    from rsajax.design import Design
    from rsajax.simulation import Simulation
    from rsajax.solver import Solution

_MOST_SITES = 1000  # in a density
_MOST_PARTICLES = 60  # in a row of a strip
# With no core, intervals shrink without end. A density is shown up to this many of their mean.
_MEAN_INTERVALS = 12
# With desorption the tail does not shrink with time. The view holds this many mean intervals.
_RESTING_INTERVALS = 3


def potential(model: Model | Process, ax: Axes | None = None, **line: Any) -> Axes:
    """V(x), with the core shaded; for sizes, their cumulative distribution.

    A kernel has no V. It is shown as −log Ω, beside one neighbour and midway between two.
    """
    process = as_process(model)
    if is_staged(process.model):
        raise ValueError(
            f"model must not change in time here: `schedule` draws a {type(process.model).__name__}"
        )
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
        ax.set_xlabel(length_label(r"size $\sigma$", process))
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
    ax.set_xlabel(length_label("distance $x$", process))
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
    *,
    size: float | None = None,
    **line: Any,
) -> Axes:
    """φ against log t: of a model at `times`, or as a solution or a simulation holds it.

    `size` is a footprint for a model. The switches of a `Feed` or a `Schedule` are marked.
    """
    if isinstance(source, Model | Process):
        process = as_process(source)
        t = _usual_times(process) if times is None else np.asarray(times, float)
        values, errors = np.asarray(rsajax.coverage(source, t, size=size)), np.zeros(t.shape)
    elif size is not None:
        raise ValueError("size applies to a model only: a result has been measured already")
    else:
        process, t, values, errors = source.process, source.times, source.coverage, source.error
    ax, shown = axes(ax), [i for i in np.argsort(t) if 0 < t[i] < np.inf]
    if is_simulated(source):
        style = {"fmt": "o", "markersize": 4, "color": RED, **line}
        ax.errorbar(t[shown], values[shown], errors[shown], **style)
    else:
        line.setdefault("marker", "o" if len(shown) < 8 else None)
        ax.plot(t[shown], values[shown], **line)
        if caveat(process, t):
            say_approximate(ax)
    ax.set(xscale="log", xlabel=time_label(process), ylabel=COVERAGE_LABEL)
    mark_switches(process.model, ax)
    return ax


def _usual_times(process: Process) -> np.ndarray:
    if process.desorption is not None or is_staged(process.model):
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
        step = np.ceil((high - low) / _MOST_SITES)  # a wider view shows every so many sites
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
    unit = units_of(solution.process).density
    ax.set(
        xlabel=length_label(name, solution.process),
        ylabel=f"density $p$ ({unit})",
        xlim=(low, high),
    )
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
    """The particles on the first `span` of one replica, a row a time. Overlaps show darker.

    On a lattice, a dot marks each particle's site.
    """
    ax, process = axes(ax), simulation.process
    # With no core, a few reaches can hold more particles than there are pixels.
    crowded = _MOST_PARTICLES / max(simulation.number_density.max(), 1e-300)
    span = span or min(simulation.length, 24 * float(ends_of(simulation.model)[1]), crowded)
    # A site is drawn as the unit cell around it, and a mixture's rod fills whole cells.
    fills_cells = process.lattice and leaves_gaps(simulation.model)
    times = np.unique(simulation.times)
    times = times[np.unique(np.linspace(0, times.size - 1, 8).round().astype(int))]
    for row, time in enumerate(times):
        centres, _, sizes = simulation._rings.at(0, time)
        if process.segment is None:  # a ring closes, so its far end may reach into view
            centres = centres - simulation.length * (centres > max(span, simulation.length / 2))
        starts = centres - (sizes // 2 + 0.5 if fills_cells else sizes / 2)
        shown = (starts < span) & (starts + sizes > 0)
        bars = list(zip(starts[shown], sizes[shown], strict=True))
        ax.axhline(row, color=GREY, linewidth=0.6, zorder=0)
        ax.broken_barh(bars, (row - 0.2, 0.4), facecolor=BLUE, alpha=0.5, edgecolor="black")
        if process.lattice:
            sites = centres[shown]
            ax.plot(sites, np.full(sites.size, row - 0.3), ".", color="black", markersize=2)
    ax.set_yticks(range(times.size), [f"{time:.3g}" for time in times])
    ax.set(xlim=(0, span), ylim=(times.size - 0.3, -0.7))
    ax.set(xlabel=length_label("position", process), ylabel=time_label(process))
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
    ax.set_xlabel(length_label("distance $x$", process))
    ax.set_ylabel(label)
    return ax
