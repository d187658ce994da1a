"""The best potential of any shape from T = 10 to 1e48, beside the best that never rises."""

import numpy as np

import rsajax as rsa
from experiments.common import HORIZON, panels, save
from experiments.confirming import both_classes, model_of

DECADES = np.array([1, 2, 3, 6, 9, 12, 18, 24, 48])
SHOWN = 1, 3, 6, 12, 24
HIGHEST = 1.05  # of V/ln T. Above 1, next to nothing lands by the horizon

rows = [row for decade in DECADES for row in both_classes(1.4, 10.0**decade)]
figure, (left, middle, right) = panels(3)
for part, label in ((rows[1::2], "any shape"), (rows[::2], "never rising")):
    distance = rsa.optimal_coverage(1, 1.4) - np.array([row["coverage"] for row in part])
    left.loglog(DECADES, distance, "o-", markersize=4, label=label)
left.loglog(DECADES[1:], 3 / (DECADES[1:] * np.log(10)) ** 2, "k:", label=r"$3/(\ln T)^2$")
left.set(xlabel=r"$\log_{10}$ of the " + HORIZON, ylabel=r"$\phi_\mathrm{opt} - \phi^*(T)$")
left.set_xticks([1, 3, 6, 12, 24, 48], [1, 3, 6, 12, 24, 48])
left.legend(fontsize=8)
for row, decade in zip(rows[1::2], DECADES, strict=True):
    if decade in SHOWN:
        model = model_of(row)
        heights = np.asarray(model.energies) / np.log(row["horizon"])
        overhang = np.hstack([1e-10, np.asarray(model.edges) - 1, 0.4])
        line = {"baseline": None, "linewidth": 1.6, "label": f"$T = 10^{{{decade}}}$"}
        middle.stairs(heights, 1 + overhang, **line)
        right.stairs(heights, overhang, **line)
middle.set(xlabel=r"distance $x/\Delta$", title="the best of any shape")
right.set(xlabel=r"$x/\Delta - 1$", xscale="log", xlim=(1e-9, 0.4), title="the same, near contact")
for ax in (middle, right):
    ax.set(ylabel=r"$V(x)/\ln T$ ($kT$)", ylim=(-0.03, HIGHEST))
right.legend(fontsize=8, loc="upper left", ncols=2)
save(figure, list(rows[0]), (row.values() for row in rows))
