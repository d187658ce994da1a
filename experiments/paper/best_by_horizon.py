"""φ(T) of the best potential and of the best power law, for T from 10 to 1e6."""

import numpy as np

import rsajax as rsa
from experiments.common import HORIZON, PHI, level, panels, save

horizons = np.geomspace(10, 1e6, 11)
best = rsa.sweep(rsa.optimize, {"core": 1, "reach": 1.4, "horizon": horizons})
laws = [rsa.optimize(rsa.PowerLaw(1, 1, 1.4), horizon=horizon) for horizon in horizons]

figure, ax = panels(1)
ax.semilogx(horizons, best["coverage"], "o-", label="best potential")
ax.semilogx(horizons, [law.coverage for law in laws], "s-", label="best power law")
level(ax, rsa.optimal_coverage(1, 1.4), r"$\phi_\mathrm{opt}$")
level(ax, rsa.RENYI, r"$\phi_\mathrm{R}$", ":")
ax.set(xlabel=HORIZON, ylabel=PHI, title=r"$a = 1.4\,\Delta$")
ax.legend(loc=(0.52, 0.12))
columns = (
    horizons,
    best["coverage"],
    best["error"],
    *zip(*((x.coverage, x.model.mu) for x in laws), strict=True),
)
save(figure, ["horizon", "best", "error", "power_law", "mu"], zip(*columns, strict=True))
