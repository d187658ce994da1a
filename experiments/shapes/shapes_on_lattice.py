"""Does any V ≥ 0 pass φ_opt? A lattice has few energies, so its search is nearly exhaustive."""

import numpy as np

import rsajax as rsa
from experiments.common import panels, save

ENDS = (4, 6), (5, 8), (10, 12), (10, 14), (10, 17), (20, 23)
DECADES = 1, 3, 6, 12, 24, 48

figure, ax = panels(1)
rows = []
for core, reach in ENDS:
    for decade in DECADES:
        horizon = 10.0**decade / core
        best = rsa.optimize(core=core, reach=reach, horizon=horizon, lattice=True, monotone=False)
        solution = rsa.solve(best.process, horizon)
        simulation = rsa.simulate(best.process, horizon, length=20_000 * reach, seed=len(rows))
        assert abs(solution.coverage[0] - best.coverage) < 1e-8
        assert abs(simulation.coverage[0] - best.coverage) < 4 * simulation.error[0]
        checks = solution.coverage[0], simulation.coverage[0], simulation.error[0]
        rows.append((core, reach, horizon, best.coverage, *checks, best.limit - best.coverage))
    distances = np.array(rows[-len(DECADES) :])[:, -1]
    ax.plot(DECADES, distances, "o-", markersize=4, label=f"core {core}, reach {reach}")
ax.set_yscale("symlog", linthresh=1e-9)
ax.set(xlabel=r"$\log_{10}$ of the attempts per core", ylabel=r"$\phi_\mathrm{opt} - \phi^*(T)$")
ax.legend(fontsize=8)
header = ["core", "reach", "horizon", "coverage", "solve", "simulate", "simulate_error"]
save(figure, [*header, "below_limit"], rows)
