"""The stored figure of a design for particles that leave."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

import rsajax
from rsajax.models.interface import ends_of
from rsajax.plots import panels, style

if TYPE_CHECKING:
    from rsajax.design import Design

# With an infinite horizon, the curve is drawn to this kt, or this time × reach if that is sooner.
_TURNOVERS, _ATTEMPTS = 1e3, 1e24


def with_desorption(design: "Design") -> Figure:
    process, checked = design.process, design.confirmation
    assert process is not None
    figure, (left, middle, right) = style.panels(3)
    panels.potential(process, left).set_title("the design")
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
