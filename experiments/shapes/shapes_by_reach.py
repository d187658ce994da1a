"""The best potential of any shape for five reaches, and how near each comes to φ_opt."""

import numpy as np

import rsajax as rsa
from experiments.common import panels, save
from experiments.confirming import both_classes, model_of

REACHES = 1.05, 1.2, 1.3, 1.7, 2.0
SHORT, LONG = 1e3, 1e24

rows = [row for reach in REACHES for row in both_classes(reach, SHORT)]
# Longer reaches take many minutes there; shapes_on_lattice.py has some.
rows += [row for reach in (1.05, 1.2, 1.3) for row in both_classes(reach, LONG)]
figure, (left, middle, right) = panels(3)
for ax, horizon in ((left, SHORT), (middle, LONG)):
    for row in (row for row in rows if row["horizon"] == horizon and not row["monotone"]):
        model, colour = model_of(row), f"C{REACHES.index(row['reach'])}"
        shares = (np.hstack([1, model.edges, model.reach]) - 1) / (model.reach - 1)
        line = {"linewidth": 1.6, "color": colour, "label": rf"$a = {row['reach']}\,\Delta$"}
        ax.stairs(np.asarray(model.energies) / np.log(horizon), shares, baseline=None, **line)
    ax.set(xlabel=r"$(x - \Delta)/(a - \Delta)$", ylabel=r"$V(x)/\ln T$ ($kT$)", ylim=(-0.03, 1.05))
    ax.set_title(f"$T = 10^{{{np.log10(horizon):.0f}}}$")
    for monotone, style, label in ((False, "o-", "any shape"), (True, "s--", "never rising")):
        own = [row for row in rows if (row["horizon"], row["monotone"]) == (horizon, monotone)]
        short = [rsa.optimal_coverage(1, row["reach"]) - row["coverage"] for row in own]
        line = {"color": "k" if horizon == SHORT else "C5", "label": f"{label}, {ax.get_title()}"}
        right.semilogy([row["reach"] for row in own], short, style, markersize=4, **line)
right.set(xlabel=r"reach $a/\Delta$", ylabel=r"$\phi_\mathrm{opt} - \phi^*(T)$")
left.legend(fontsize=8, loc="upper left")
right.legend(fontsize=8)
save(figure, list(rows[0]), (row.values() for row in rows))
