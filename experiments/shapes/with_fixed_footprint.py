"""How much of the gain is left if both classes cover with one footprint.

That footprint is the effective size of the best design that never rises. The designs that use their
own σ are those of shapes_by_horizon.py, which runs first.
"""

import numpy as np

import rsajax as rsa
from experiments.common import panels, save
from experiments.confirming import both_classes, model_of, padded, stored_rows

HORIZONS = 10, 1e2, 1e3, 1e6

stored = {(row["horizon"], row["monotone"]): row for row in stored_rows("shapes_by_horizon")}
rows, gains = [], []
for horizon in HORIZONS:
    falling, free = stored[horizon, True], stored[horizon, False]
    size = falling["effective_size"]
    remeasured = rsa.solve(padded(model_of(free)), horizon, 1e-7, size=size).coverage[0]
    anew = both_classes(1.4, horizon, size=size)
    own = np.array([free["coverage"], remeasured]) - falling["coverage"]
    gains.append([*own, anew[1]["coverage"] - anew[0]["coverage"]])
    names = "gain_with_own_size", "gain_remeasured", "gain_redesigned"
    rows += [{"size": size, **dict(zip(names, gains[-1], strict=True)), **row} for row in anew]

figure, ax = panels(1)
shares = np.array(gains)[:, 1:] / np.array(gains)[:, :1]
labels = "the same two designs", "both designed for that footprint"
for offset, own, label in zip((-0.2, 0.2), shares.T, labels, strict=True):
    bars = ax.bar(np.arange(len(HORIZONS)) + offset, own, 0.4, label=label)
    ax.bar_label(bars, fmt="{:.0%}", fontsize=8)
ax.axhline(0, color="k", linewidth=0.6)
ax.set_xticks(range(len(HORIZONS)), [f"$10^{{{np.log10(t):.0f}}}$" for t in HORIZONS])
ax.set(xlabel=r"horizon $T$ (attempts per $\Delta$)", ylabel="share of the gain that is left")
ax.legend(fontsize=8)
save(figure, list(rows[0]), (row.values() for row in rows))
