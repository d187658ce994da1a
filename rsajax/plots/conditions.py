"""The figure of a fit of several conditions."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rsajax.plots import fits, style

if TYPE_CHECKING:
    from rsajax.inference.conditions import JointFit

# So many conditions get a panel each, and so many differences a row.
_MOST_PANELS, _MOST_ROWS = 3, 24


def differences(result: "JointFit", ax: Axes | None = None) -> Axes:
    """Each difference from the first condition, in its standard errors; the largest, if many."""
    ax, is_pair = style.axes(ax), len(result.conditions) == 2
    rows = {
        parameter if is_pair else f"{parameter}, {name}": value / error
        for parameter, found in result.differences.items()
        for name, (value, error) in found.items()
        if 0 < error < np.inf and f"log {parameter}" not in result.differences
    }
    largest = sorted(rows, key=lambda label: -abs(rows[label]))[:_MOST_ROWS]
    labels = [label for label in reversed(rows) if label in largest]
    ax.axvspan(-2, 2, color="0.9")
    ax.plot([rows[label] for label in labels], list(map(style.literal, labels)), "o")
    ax.tick_params(axis="y", labelsize="small")
    ax.set_xlabel("difference / standard error; grey is ±2")
    return ax


def of_joint_fit(result: "JointFit") -> Figure:
    shown = list(result.conditions.items())[:_MOST_PANELS]
    figure, (*panels, last) = style.panels(len(shown) + 1)
    for (name, fit), ax in zip(shown, panels, strict=True):
        fits.fit(fit, ax).set_title(style.literal(name))
    differences(result, last).set_title(style.literal(f"less {shown[0][0]}"))
    if len(shown) < len(result.conditions):
        figure.suptitle(f"the first {len(shown)} of {len(result.conditions)} conditions")
    return figure
