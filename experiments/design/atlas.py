"""φ*(T) and the best shape, over reach/core from 1.05 to 1.95."""

import json

import numpy as np

import rsajax as rsa
from experiments.common import PHI, panels, save

reaches, horizons = np.linspace(1.05, 1.95, 7), [1e2, 1e4, 1e6]
table = rsa.sweep(rsa.optimize, {"core": 1, "reach": reaches, "horizon": horizons}, progress=True)

figure, (left, right) = panels(2)
for horizon, values in zip(horizons, table["coverage"].reshape(reaches.size, -1).T, strict=True):
    left.plot(reaches, values, "o-", label=f"$T = 10^{np.log10(horizon):.0f}$")
dense = np.linspace(1, 2, 100)
left.plot(dense, rsa.optimal_coverage(1, dense), "k--", linewidth=1, label=r"$\phi_\mathrm{opt}$")
left.set(xlabel=r"reach $a/\Delta$", ylabel="best " + PHI)
left.legend()
for args in table["args"][table["horizon"] == horizons[-1]]:
    model = rsa.Staircase(**json.loads(args))
    right.stairs(model.energies, np.hstack([1, model.edges, model.reach]), linewidth=1.5)
right.set(xlabel=r"distance $x/\Delta$", ylabel="$V(x)$ ($kT$)", title="best shapes at $T = 10^6$")
names = ["reach", "horizon", "coverage", "error", "limit", "optimality_gain", "args"]
save(figure, names, zip(*(table[name] for name in names), strict=True))
