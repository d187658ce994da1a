"""μ → ∞ at a fixed time gives Rényi's constant; t → ∞ first gives φ_opt."""

import numpy as np

import rsajax as rsa
from experiments.common import PHI, level, panels, save

mu, times = np.geomspace(0.3, 1000, 36), [1e3, 1e6, 1e12, 1e24, 1e48, np.inf]
table = rsa.sweep(rsa.PowerLaw, {"mu": mu, "core": 1, "reach": 1.4, "time": times})

figure, ax = panels(1)
for time, values in zip(times, table["coverage"].reshape(mu.size, -1).T, strict=True):
    ax.semilogx(
        mu,
        values,
        label=rf"$t = 10^{{{np.log10(time):.0f}}}$" if time < np.inf else r"$t = \infty$",
    )
level(ax, rsa.optimal_coverage(1, 1.4), r"$\phi_\mathrm{opt}$")
level(ax, rsa.RENYI, r"$\phi_\mathrm{R}$", ":")
ax.set(xlabel=r"exponent $\mu$", ylabel=PHI)
figure.legend(loc="outside right center", fontsize=8)
names = ["mu", "time", "coverage", "error"]
save(figure, names, zip(*(table[name] for name in names), strict=True))
