"""The plots of a model that changes in time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from rsajax.models import Feed, Model, Process
from rsajax.models.interface import (
    ends_of,
    is_product,
    is_staged,
    leaves_gaps,
    stages_of,
    switches_of,
)
from rsajax.models.process import as_process
from rsajax.models.sampling import Sampled
from rsajax.plots import style

# Time is drawn on a log scale where the first stage would take under this share of the width,
# and under the second share of a mean stage.
_NARROWEST_START, _UNEVEN = 0.02, 0.2
_MOST_LINES = 24  # more switches are marked by ticks at the top, or they would hide the curve
_DISTANCES = 400  # rows of the picture of a schedule, in the continuum
_COLOURED_SHARE = 0.98  # of the energies lie within the colours; a diverging V would take them all


def schedule(
    model: Model | Process, ax: Axes | None = None, *, until: float | None = None, **line: Any
) -> Axes:
    """A `Feed`'s size against time; or a `Schedule`'s V(x), or cumulative sizes, in colours.

    The time axis ends at `until`, or by default some way into the last stage.
    """
    process = as_process(model)
    if not is_staged(process.model):
        raise ValueError("model must be a Feed or a Schedule; `potential` draws any other")
    if until is not None and not until > 0:
        raise ValueError(f"until must be positive, got {until!r}")
    ax, switches = style.axes(ax), np.asarray(switches_of(process.model))
    if until is None or until == np.inf:
        until = 1.5 * switches[-1] if switches.size else 1.0
    edges = np.hstack([0, switches[switches < until], until])
    if edges[1] < until * min(_NARROWEST_START, _UNEVEN / (edges.size - 1)):
        edges[0] = edges[1] / 5
        ax.set_xscale("log")
    if isinstance(process.model, Feed):
        sizes = np.asarray(process.model.sizes)[: edges.size - 1]
        ax.plot(edges, np.append(sizes, sizes[-1]), drawstyle="steps-post", **line)
        ax.set_ylabel(style.length_label(r"size $\sigma$", process))
    else:
        _in_colours(process, edges, ax)
    ax.set(xlim=(edges[0], until), xlabel=style.time_label(process))
    return ax


def _in_colours(process: Process, edges: np.ndarray, ax: Axes) -> None:
    model = process.model
    omegas = [Sampled(stage) for stage in stages_of(model)[: edges.size - 1]]
    core, reach = map(float, ends_of(model))
    if process.lattice:
        x = np.arange(max(np.ceil(core) - 1, 1), np.ceil(reach) + 1)
        cuts = np.append(x, x[-1] + 1) - 0.5
        logs = np.array([omega.at_sites().take(x.astype(int), mode="clip") for omega in omegas])
        ax.locator_params(axis="y", integer=True)
    else:
        margin = 0.08 * (reach - core or reach)
        cuts = np.linspace(max(core - margin, 0), reach + margin, _DISTANCES + 1)
        logs = np.array([omega((cuts[1:] + cuts[:-1]) / 2) for omega in omegas])
    if leaves_gaps(model):
        values, scale = np.exp(logs), Normalize(0, 1)
        name, label = r"size $\sigma$", "share of attempts up to that size"
    else:
        values = np.ma.masked_invalid(-logs)
        top = np.quantile(values.compressed(), _COLOURED_SHARE)
        scale = Normalize(min(values.min(), 0), max(top, 0.5))
        name, label = "distance $x$", "$V(x)$ ($kT$)" if is_product(model) else r"$-\log\omega(x)$"
        label += "; grey is the core"
        ax.set_facecolor("0.88")
    mesh = ax.pcolormesh(edges, cuts, values.T, norm=scale, cmap="viridis", rasterized=True)
    extend = "max" if values.max() > scale.vmax else "neither"
    ax.figure.colorbar(mesh, ax=ax, label=label, extend=extend)
    ax.set_ylabel(style.length_label(name, process))


def mark_switches(model: Model, ax: Axes) -> None:
    """On axes of time, once, and without widening them."""
    switches = np.asarray(switches_of(model))
    if switches.size == 0 or any(lines.get_label() == "switches" for lines in ax.collections):
        return
    bottom = 0 if switches.size <= _MOST_LINES else 0.97
    segments = [[(switch, bottom), (switch, 1)] for switch in switches]
    look: dict[str, Any] = {"color": style.GREY, "linewidth": 0.5, "alpha": 0.6, "zorder": 0}
    lines = LineCollection(segments, transform=ax.get_xaxis_transform(), label="switches", **look)
    ax.add_collection(lines, autolim=False)
