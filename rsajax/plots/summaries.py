"""The one figure that each command draws."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import rsajax
from rsajax.models import PiecewiseLinear
from rsajax.models.interface import ends_of, is_product
from rsajax.plots import panels, readings, style

if TYPE_CHECKING:
    from rsajax.design import Design
    from rsajax.files.reading import Reading
    from rsajax.inference import Fit
    from rsajax.simulation import Simulation
    from rsajax.solver import Solution
    from rsajax.sweeps import Sweep


def _time_axis(times: np.ndarray, reach: float) -> np.ndarray:
    """From nearly empty to a little past the finite `times`."""
    finite = times[(times > 0) & (times < np.inf)]
    latest = 30 * min(finite.max(), 1e300) if finite.size else 1e9 / reach
    return np.geomspace(finite.min(initial=0.1 / reach), max(latest, 10 / reach), 48)


def _level(ax: Axes, value: float, label: str, dashes: str) -> None:
    ax.axhline(value, color=style.GREY, linestyle=dashes, linewidth=1, label=label)


def of_design(design: "Design") -> Figure:
    from rsajax.design.result import REPORT_RESOLUTION  # its program is compiled already

    assert design.model is not None and design.process is not None
    figure, (left, middle, right) = style.panels(3)
    panels.potential(design.process, left).set_title("the design")
    t = _time_axis(np.array([design.horizon]), float(ends_of(design.model)[1]))
    values = rsajax.coverage(design.process, t, size=design.size, resolution=REPORT_RESOLUTION)
    style.axes(middle).plot(t, values)
    if design.horizon < np.inf:
        middle.plot(design.horizon, design.coverage, "o", color=style.RED, label="at the horizon")
    _level(middle, design.limit, r"$\phi_\mathrm{opt}$", "--")
    lattice = design.process.lattice
    if not lattice:  # Rényi's constant belongs to the line
        _level(middle, rsajax.RENYI, r"$\phi_\mathrm{R}$", ":")
    middle.set(xscale="log", xlabel=style.time_label(lattice), ylabel=style.COVERAGE_LABEL)
    middle.set_title(
        f"coverage {design.coverage:.7f}" + ("" if design.finished else ", unfinished")
    )
    middle.legend(frameon=False, loc="lower right")
    panels.history(design, right).set_title("the ascent")
    return figure


def of_solution(solution: "Solution") -> Figure:
    figure, (left, middle, right) = style.panels(3)
    panels.potential(solution.process, left)
    t = _time_axis(solution.times, float(ends_of(solution.model)[1]))
    panels.coverage(solution.process, t, middle)
    panels.coverage(solution, ax=middle, linestyle="none", marker="o")
    if solution.jamming is not None:
        _level(middle, solution.jamming, r"$\phi_\mathrm{J}$", "--")
    if solution.equilibrium is not None:
        _level(middle, solution.equilibrium, "equilibrium", "--")
    middle.legend(frameon=False, loc="lower right")
    panels.density(solution, ax=right)
    return figure


def of_simulation(simulation: "Simulation") -> Figure:
    figure, (left, middle, right) = style.panels(3)
    panels.strip(simulation, left)
    t = _time_axis(simulation.times, float(ends_of(simulation.model)[1]))
    panels.coverage(simulation.process, t, middle, label="master equation")
    panels.coverage(simulation, ax=middle, label="simulation")
    middle.legend(frameon=False, loc="lower right")
    panels.density(
        rsajax.solve(simulation.process, simulation.times.max(), 1e-5), simulation, right
    )
    return figure


def of_fit(result: "Fit") -> Figure:
    figure, (left, middle, right, *last) = style.panels(4 if result.correlation else 3)
    desorption = result.process.desorption
    origin = "deposition" if desorption is None else "equilibrium"
    panels.fit(result, left).set_title(f"{result.spacings} spacings, fitted as {origin}")
    if result.correlation:
        title = f"{result.correlation.pairs} pairs; ±2 standard errors"
        panels.correlation(result, last[0]).set_title(title)
    panels.fit(result, middle, residuals=True).set_title("residuals; grey is ±2")
    model = result.model
    what = "potential" if is_product(model) else "kernel"
    filling = f"$t$ = {result.time:.3g}" if desorption is None else f"$k$ = {desorption:.3g}"
    panels.potential(result.process, right).set_title(f"the fitted {what}, at {filling}")
    if isinstance(model, PiecewiseLinear) and "energies" in result.standard_errors:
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


def of_sweep(table: "Sweep") -> Figure:
    figure, (ax,) = style.panels(1)
    panels.sweep(table, ax)
    return figure


def of_reading(reading: "Reading") -> Figure:
    figure, (ax,) = style.panels(1)
    if isinstance(reading.value, PiecewiseLinear):
        readings.potential(reading.value, ax)
    elif isinstance(reading.value, np.ndarray):
        readings.spacings(reading.value, ax)
    else:
        readings.sizes(reading.value, ax)
    ax.set_title(f"read as {reading.format}")
    return figure
