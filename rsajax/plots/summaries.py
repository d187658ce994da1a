"""The one figure that each command draws."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import rsajax
from rsajax.files.landscape import Landscape
from rsajax.files.profiles import Measured
from rsajax.measurements import Binding
from rsajax.models import Feed, PiecewiseLinear, Process
from rsajax.models.interface import ends_of, is_product, is_staged, leaves_gaps, switches_of
from rsajax.models.process import in_words, with_desorption
from rsajax.plots import designs, fits, panels, readings, segments, stages, style, sweeps
from rsajax.plots.curves import Curves, is_simulated
from rsajax.plots.times import latest_drawn, time_axis
from rsajax.solver.interface import caveat

if TYPE_CHECKING:
    from rsajax.design import Design
    from rsajax.files.reading import Reading
    from rsajax.inference import Fit, ProfileFit
    from rsajax.simulation import Simulation
    from rsajax.solver import Solution
    from rsajax.sweeps import Sweep

# With desorption, curves come from `solve`, to this tolerance. A solution has compiled its
# programs already, and `coverage` would compile others.
_BY_EYE = 1e-3
_ISOTHERM_RANGE = 1e-100, 1e6  # k over the reach, where the equilibrium's accuracy is stated
_MOST_SWITCHES = 32  # with more, a solved curve would take far longer than the simulation
_MOST_BARS = 2000  # a wider histogram of a lattice's spacings has no bar for each site


def _level(ax: Axes, value: float, label: str, dashes: str) -> None:
    ax.axhline(value, color=style.GREY, linestyle=dashes, linewidth=1, label=label)


def _model(process: Process, latest: float, ax: Axes) -> Axes:
    if is_staged(process.model):
        return stages.schedule(process, ax, until=latest or None)
    return panels.potential(process, ax)


def _solved_curve(result: Any, t: np.ndarray, ax: Axes, **line: Any) -> None:
    """A model in stages compiles slowly, so its curve shares the programs of `solve`."""
    if is_staged(result.model):
        panels.coverage(rsajax.solve(result.process, t, _BY_EYE, size=result.size), ax=ax, **line)
    else:
        panels.coverage(result.process, t, ax, size=result.size, **line)


def of_design(design: "Design") -> Figure:
    from rsajax.design.result import REPORT_RESOLUTION  # its program is compiled already

    assert design.model is not None and design.process is not None
    figure, (left, middle, right) = style.panels(3)
    if is_staged(design.model):
        _model(design.process, design.horizon, left).set_title("the design")
    else:
        designs.potential(design, left)
    t = time_axis(design.process, np.array([design.horizon]))
    values = rsajax.coverage(design.process, t, size=design.size, resolution=REPORT_RESOLUTION)
    style.axes(middle).plot(t, values)
    if design.horizon < np.inf:
        middle.plot(design.horizon, design.coverage, "o", color=style.RED, label="at the horizon")
    _level(middle, design.limit, r"$\phi_\mathrm{opt}$", "--")
    if not design.process.lattice:  # Rényi's constant belongs to the line
        _level(middle, rsajax.RENYI, r"$\phi_\mathrm{R}$", ":")
    middle.set(xscale="log", xlabel=style.time_label(design.process), ylabel=style.COVERAGE_LABEL)
    stages.mark_switches(design.model, middle)
    middle.set_title(
        f"coverage {design.coverage:.7f}" + ("" if design.finished else ", unfinished")
    )
    middle.legend(frameon=False, loc="lower right")
    panels.history(design, right).set_title("the ascent")
    return figure


def of_solution(solution: "Solution") -> Figure:
    figure, (left, middle, right) = style.panels(3)
    process = solution.process
    _model(process, solution.times.max(), left)
    t = time_axis(process, solution.times)
    if process.desorption is not None and not solution.approximate:
        _isotherm(solution, middle)  # nothing was asked of the closure, so it is not compiled
    else:
        _solved_curve(solution, t, middle)
        panels.coverage(solution, ax=middle, linestyle="none", marker="o")
        _final_level(solution, middle)
        middle.legend(frameon=False, loc="lower right")
    panels.density(solution, ax=right)
    return _with_footnote(figure, caveat(process, solution.times))


def _final_level(solution: "Solution", ax: Axes) -> None:
    if solution.jamming is not None:
        _level(ax, solution.jamming, r"$\phi_\mathrm{J}$", "--")
    if solution.equilibrium is not None:
        _level(ax, solution.equilibrium, "equilibrium, exact", "--")


def _isotherm(solution: "Solution", ax: Axes) -> None:
    """The coverage at rest against k, on both sides of the solution's own."""
    process, k = solution.process, float(solution.process.desorption)
    lowest, highest = (bound * float(ends_of(process.model)[1]) for bound in _ISOTHERM_RANGE)
    rates = np.geomspace(min(max(k / 1e4, lowest), k), max(min(k * 1e4, highest), k), 33)
    gases = (
        rsajax.solve(with_desorption(process, rate), np.inf, _BY_EYE, size=solution.size)
        for rate in rates
    )
    style.axes(ax).plot(rates, [gas.coverage[0] for gas in gases], label="equilibrium, exact")
    ax.plot(k, solution.coverage.max(), "o", label=f"$k$ = {k:.4g}")
    ax.legend(frameon=False)
    ax.set(xscale="log", xlabel=style.desorption_label(process), ylabel=style.COVERAGE_LABEL)


def _with_footnote(figure: Figure, note: str) -> Figure:
    if note:
        figure.supxlabel(note, fontsize="small")
    return figure


def of_simulation(simulation: "Simulation") -> Figure:
    process, latest, size = simulation.process, simulation.times.max(), simulation.size
    figure, (*first, left, middle, right) = style.panels(3 + is_staged(process.model))
    if first:
        _model(process, latest, first[0])
    panels.strip(simulation, left)
    t = time_axis(process, simulation.times)
    has_many = switches_of(process.model).size > _MOST_SWITCHES
    if first and (has_many or process.desorption is not None):
        _spacings_alone(simulation, right)
        t = t[:0]
    elif process.desorption is None:
        _solved_curve(simulation, t, middle, label="master equation")
        panels.density(rsajax.solve(process, latest, 1e-5, size=size), simulation, right)
    else:
        has_density = latest <= latest_drawn(process)
        closure = rsajax.solve(
            process, np.append(t, latest) if has_density else t, _BY_EYE, size=size
        )
        panels.coverage(closure, ax=middle, label="closure")
        _final_level(closure, middle)
        if has_density:
            panels.density(closure, simulation, right, time=latest)
        else:
            _spacings_alone(simulation, right)
            right.legend(frameon=False, title="too late for the closure")
    panels.coverage(simulation, ax=middle, label="simulation")
    middle.legend(frameon=False, loc="lower right")
    return _with_footnote(figure, caveat(process, t))


def _spacings_alone(simulation: "Simulation", ax: Axes) -> None:
    spacings = simulation.spacings()
    by_site = simulation.process.lattice and spacings.size and np.ptp(spacings) < _MOST_BARS
    bins = np.arange(spacings.min() - 0.5, spacings.max() + 1) if by_site else 90
    ax.stairs(*np.histogram(spacings, bins), fill=True, color=style.SKY, label="simulation")
    name = "empty gap $z$" if leaves_gaps(simulation.model) else "spacing $x$"
    ax.set(xlabel=style.length_label(name, simulation.process), ylabel="spacings in each bin")


def of_segment(result: Any, curves: Curves | None) -> Figure:
    """What lies along the segment in wide rows, above a row of panels. Nothing more is solved."""
    process = result.process
    along = ["profile"] * (curves is not None)
    if process.landscape is not None:
        along += ["occupancy"] * (curves is not None and curves.occupancy is not None)
        along += ["landscape"]
    is_series = int(np.isfinite(np.unique(result.times)).sum()) > segments.MOST_TIMES
    below = ["model", *["counts"] * (result.counts is not None)]
    below += [*["series"] * is_series, "spacings"]
    heights = [2.8 if name == "profile" else 1.7 for name in along] + [3.2]
    figure = Figure(figsize=(12.9, sum(heights)), layout="constrained")
    mosaic: Any = [[name] * len(below) for name in along] + [below]
    axes = figure.subplot_mosaic(mosaic, height_ratios=heights)

    if curves is not None:
        segments.draw_profile(result, curves, style.axes(axes["profile"]))
        if "occupancy" in axes:
            segments.draw_occupancy(result, curves, axes["occupancy"])
    if "landscape" in axes:
        readings.landscape(np.asarray(process.landscape), axes["landscape"])
    for name in along[:-1]:
        axes[name].sharex(axes[along[-1]])
        axes[name].set_xlabel("")
    if "counts" in axes:
        segments.counts(result, axes["counts"])
    if is_series and result.mandel_q is not None:
        segments.mandel_q(result, axes["series"])
    elif is_series:
        panels.coverage(result, ax=axes["series"])
    if is_simulated(result):
        panels.strip(result, axes["model"])
        _spacings_alone(result, axes["spacings"])
    else:
        panels.potential(process, axes["model"])
        panels.density(result, ax=axes["spacings"])
    figure.suptitle(in_words(process), fontsize="medium")
    return figure


def of_fit(result: "Fit") -> Figure:
    has_pairs = result.correlation or result.correlations
    figure, (left, middle, right, *last) = style.panels(4 if has_pairs else 3)
    desorption = result.process.desorption
    origin = "deposition" if desorption is None else "equilibrium"
    fits.fit(result, left).set_title(f"{result.spacings} spacings, fitted as {origin}")
    if result.molecules is not None and result.correlations:
        fits.correlations(result, last[0]).set_title(f"on {result.molecules} molecules")
    elif result.correlation:
        title = f"{result.correlation.pairs} pairs; ±2 standard errors"
        fits.correlation(result, last[0]).set_title(title)
    fits.fit(result, middle, residuals=True).set_title("residuals; grey is ±2")
    model = result.model
    what = "potential" if is_product(model) else "kernel"
    filling = f"$t$ = {result.time:.3g}" if desorption is None else f"$k$ = {desorption:.3g}"
    panels.potential(result.process, right).set_title(f"the fitted {what}, at {filling}")
    has_band = result.converged and "energies" in result.standard_errors
    if isinstance(model, PiecewiseLinear) and has_band:
        band = 2 * np.minimum(result.standard_errors["energies"], 1e3)
        low, high = model.energies - band, model.energies + band
        right.fill_between(model.x, low, high, alpha=0.3, label="±2 standard errors")
        # A knot that the data do not reach has a band that would flatten the rest.
        bottom, top = right.get_ylim()
        room = (top - bottom) / 2
        right.set_ylim(
            np.clip(low.min(), bottom - room, bottom), np.clip(high.max(), top, top + room)
        )
        right.legend(frameon=False)
    return figure


def of_profile_fit(result: "ProfileFit") -> Figure:
    figure, (left, middle, right) = style.panels(3)
    origin = "deposition" if result.process.desorption is None else "equilibrium"
    caution = " (approximate)" * result.approximate
    fits.fit(result, left).set_title(f"fitted as {origin}{caution}")
    fits.fit(result, middle, residuals=True).set_title("residuals")
    what = "potential" if is_product(result.model) else "kernel"
    panels.potential(result.process, right).set_title(f"the fitted {what}{caution}")
    return figure


def of_sweep(table: "Sweep") -> Figure:
    figure, (ax,) = style.panels(1)
    sweeps.sweep(table, ax)
    return figure


def of_reading(reading: "Reading") -> Figure:
    figure, (ax,) = style.panels(1)
    if isinstance(reading.value, PiecewiseLinear):
        readings.potential(reading.value, ax)
    elif isinstance(reading.value, Feed):
        stages.schedule(reading.value, ax)
    elif isinstance(reading.value, Measured):
        readings.profile(*reading.value, ax)
    elif isinstance(reading.value, Landscape):
        readings.landscape(reading.value.energies, ax)
    elif isinstance(reading.value, Binding):
        readings.binding(reading.value, ax)
    elif isinstance(reading.value, np.ndarray):
        readings.spacings(reading.value, ax)
    else:
        readings.sizes(reading.value, ax)
    ax.set_title(f"read as {reading.format}")
    return figure
