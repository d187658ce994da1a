"""The best potential on a lattice against the horizon, beside the continuum's.

The continuum's values are those that approach_to_optimum.py has stored.
"""

import numpy as np

import rsajax as rsa
from experiments.common import FOLDER, HORIZON, PHI, level, panels, save

CORES, SHOWN_HORIZON = (5, 10, 30), 1e12  # in sites; the reach is 1.4 times as long
stored = np.genfromtxt(FOLDER / "approach_to_optimum.csv", delimiter=",", names=True)
line = stored[stored["horizon"] <= 1e24]
horizons, limit = line["horizon"], rsa.optimal_coverage(1, 1.4)
figure, (left, middle, right) = panels(3)
rows = []
for core in CORES:
    reach, label = round(1.4 * core), rf"$\Delta$ = {core} sites"
    designs = [
        rsa.optimize(core=core, reach=reach, horizon=horizon / core, lattice=True)
        for horizon in horizons
    ]
    for horizon, design, continuum in zip(horizons, designs, line["best"], strict=True):
        found = design.model.energies.size, design.coverage, design.error, design.optimality.gain
        rows.append((core, reach, horizon, *found, design.limit, continuum))
    best = np.array([design.coverage for design in designs])
    (curve,) = left.semilogx(horizons, best, "o-", markersize=4, label=label)
    left.axhline(designs[0].limit, color=curve.get_color(), linestyle="--", linewidth=1)
    middle.loglog(horizons, designs[0].limit - best, "o-", markersize=4, label=label)
    sites, shown = np.arange(core, reach + 1), designs[list(horizons).index(SHOWN_HORIZON)]
    right.plot(sites / core, -np.log(shown.model.weight(sites)), "o-", markersize=4, label=label)

left.semilogx(horizons, line["best"], "k.-", label="continuum")
level(left, limit, r"each one's $\phi_\mathrm{opt}$")
left.set(xlabel=HORIZON, ylabel="best " + PHI, ylim=(0.87, 0.955))
middle.loglog(horizons, limit - line["best"], "k.-", label="continuum")
middle.set(xlabel=HORIZON, ylabel=r"$\phi_\mathrm{opt} - \phi^*(T)$")
right.set(xlabel=r"distance $x/\Delta$", ylabel=r"best $V(x)$ at $T = 10^{12}$ ($kT$)")
for ax in (left, middle, right):
    ax.legend(fontsize=8)
header = ["core", "reach", "horizon", "steps", "best", "error", "optimality_gain", "limit"]
save(figure, [*header, "continuum"], rows)
