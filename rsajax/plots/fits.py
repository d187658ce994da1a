"""The plots of a fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from rsajax._results import ResultKind, kind_of
from rsajax.plots import binding
from rsajax.plots.style import GREY, axes, length_label, site_markers

if TYPE_CHECKING:
    from rsajax.inference import Fit, ProfileFit


def fit(result: Any, ax: Axes | None = None, *, residuals: bool = False) -> Axes:
    """The data under the fit, the null models and the rival, or their residuals."""
    if (kind := kind_of(result)) is ResultKind.JOINT_FIT:
        raise TypeError("result must be a single fit; give one of its `conditions`")
    if kind is ResultKind.BINDING_FIT:
        return binding.curves(result, ax, residuals=residuals)
    draw = _spacings if kind is ResultKind.FIT else _profile
    return draw(result, axes(ax), residuals)


def _profile(result: "ProfileFit", ax: Axes, residuals: bool) -> Axes:
    name = "distance" if result.phasogram else "offset from the anchor"
    ax.set_xlabel(length_label(f"{name} $x$", result.process))
    ax.margins(x=0.01)
    if residuals:
        excess = result.observed - result.expected
        if result.averaged:
            ax.set_ylabel("data − fit")
        else:
            excess = excess / np.sqrt(np.maximum(result.expected, 0.1))
            ax.set_ylabel("(data − fit)/√fit; grey is ±2")
            ax.axhspan(-2, 2, color="0.9")
        ax.axhline(0, color=GREY, linewidth=0.6)
        ax.plot(result.x, excess, **site_markers(result.x.size))
        return ax
    ax.plot(result.x, result.observed, color="0.45", label="data", **site_markers(result.x.size))
    for (name, law), style in zip(result.quality.items(), ("-", ":", "--"), strict=False):
        ax.plot(result.x, law.expected, style, label=name + " (approximate)" * law.approximate)
    ax.set_ylabel("average" if result.averaged else f"count in a bin of {result.bin:g}")
    ax.legend(frameon=False, fontsize="small")
    return ax


def _spacings(result: "Fit", ax: Axes, residuals: bool) -> Axes:
    edges = result.edges.copy()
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
        if residuals:
            deviations = (result.counts - law.expected) / np.sqrt(np.maximum(law.expected, 1e-3))
            # A line through a few classes is hard to see, and through one there is none.
            ax.plot(centres, deviations, style, marker="o" if centres.size < 8 else "", label=label)
        else:  # in steps, as a line between the centres of wide classes would look like a misfit
            heights = np.repeat(law.expected / scale, 2)
            ax.plot(np.repeat(edges, 2)[1:-1], heights, style, label=label)
    label = "(data − law)/√law, by class" if residuals else "share of spacings (per unit length)"
    ax.set(xlabel=length_label("spacing $x$", result.process), ylabel=label)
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


def correlations(result: "Fit", ax: Axes | None = None) -> Axes:
    """Those of spacings on one molecule, at each lag that has enough pairs."""
    ax, found = axes(ax), result.correlations
    assert found is not None
    places = np.arange(len(found.lags))
    ax.axhline(0, color=GREY, linewidth=0.6)
    style: dict[str, Any] = {
        "fmt": "o",
        "color": "black",
        "capsize": 3,
        "label": "data, ±2 standard errors",
    }
    ax.errorbar(places - 0.06, found.observed, 2 * found.error, **style)
    ax.plot(
        places + 0.06, np.where(np.isnan(found.observed), np.nan, found.expected), "D", label="fit"
    )
    ax.set_xticks(places, map(str, found.lags))
    ax.set(xlim=(-0.5, places.size - 0.5), xlabel="lag, in spacings", ylabel="correlation")
    ax.legend(frameon=False, fontsize="small")
    return ax
