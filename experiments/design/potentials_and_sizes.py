"""The best potentials beside the best sizes, with σ₁ = 2Δ − a and σ₂ = a: one limit, two roads."""

import json

import numpy as np

import rsajax as rsa
from experiments.common import HORIZON, panels, save

horizons = [1e1, 1e2, 1e3, 1e4, 1e6]
potentials = rsa.sweep(rsa.optimize, {"core": 1, "reach": 1.4, "horizon": horizons})
sizes = rsa.sweep(rsa.optimize, {"smallest": 0.6, "largest": 1.4, "horizon": horizons})

figure, (left, middle, right) = panels(3)
for table, label in ((potentials, "best potential"), (sizes, "best sizes")):
    left.loglog(horizons, table["limit"] - table["coverage"], "o-", label=label)
left.set(xlabel=HORIZON, ylabel=r"$\phi_\mathrm{opt} - \phi^*(T)$")
x = np.linspace(0.55, 1.45, 900)
for index in (1, 3, 4):
    label = f"$T = 10^{np.log10(horizons[index]):.0f}$"
    for ax, table in ((middle, potentials), (right, sizes)):
        family = getattr(rsa, table["model"][index])
        weight = family(**json.loads(table["args"][index])).weight(x)
        ax.semilogy(x, np.maximum(weight, 1e-30), label=label)
middle.set(xlabel=r"distance $x/\Delta$", ylabel=r"$\omega(x)$", ylim=(1e-6, 2))
right.set(
    xlabel=r"size $\sigma/\Delta$", ylabel="share of attempts up to that size", ylim=(1e-6, 2)
)
for ax in (left, middle, right):
    ax.legend(fontsize=8)
columns = horizons, potentials["coverage"], sizes["coverage"], potentials["args"], sizes["args"]
save(
    figure,
    ["horizon", "potential", "sizes", "potential_args", "sizes_args"],
    zip(*columns, strict=True),
)
