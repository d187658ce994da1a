"""The paper's Fig. 2: the power laws, p*(z), and φ_J against μ with φ_opt as an inset."""

import numpy as np

import rsajax as rsa
from experiments.common import level, panels, save

figure, (left, middle, right) = panels(3)
rows = []

x = np.linspace(0.95, 1.55, 301)
for mu in (0.1, 0.4, 1, 4, 16):
    weight = rsa.PowerLaw(mu, 1, 1.4).weight(x)
    left.plot(x, weight, label=rf"$\mu$ = {mu}")
    rows += [(f"omega, mu={mu}", *point, 0) for point in zip(x[::10], weight[::10], strict=True)]
for edge in (1, 1.4):
    left.plot([0.95, edge, edge, 1.55], [0, 0, 1, 1], "k:", linewidth=1)
left.set(xlabel=r"distance $x/\Delta$", ylabel=r"$\omega(x)$", title="(a)")
left.legend(fontsize=8, loc="lower right")

z = np.geomspace(1e-3, 1, 80)
middle.plot(z, gaps := rsa.theory.optimal_gap_density(z))
middle.set(xlabel="empty gap $z/a$", ylabel=r"$\tilde p^*(z)\,a^2$", title="(b)", ylim=(0, None))
rows += [("optimal gaps", *point, 0) for point in zip(z, gaps, strict=True)]

table = rsa.sweep(
    rsa.PowerLaw, {"mu": np.geomspace(0.02, 300, 40), "core": 1, "reach": 1.4, "time": np.inf}
)
rsa.plots.sweep(table, right)
level(right, rsa.optimal_coverage(1, 1.4), r"$\phi_\mathrm{opt}$")
level(right, rsa.RENYI, r"$\phi_\mathrm{R}$", ":")
right.set(ylabel=r"jamming coverage $\phi_\mathrm{J}$", title="(c)")
right.legend(loc=(0.02, 0.72))
rows += [
    ("jamming", *row) for row in zip(table["mu"], table["coverage"], table["error"], strict=True)
]

# The paper's check, with 2Δ − a = 1: jam hard rods, then count every gap over 1 as filled.
inset, reaches = right.inset_axes((0.58, 0.2, 0.39, 0.4)), np.linspace(1, 5, 60)
inset.plot(reaches, rsa.optimal_coverage((1 + reaches) / 2, reaches))
for seed, reach in enumerate((1, 1.5, 2, 3, 4, 5)):
    rods = rsa.simulate(rsa.Hard(reach), np.inf, seed=seed)
    empty = [np.diff(ring, append=ring[0] + rods.length) - reach for ring in rods.positions]
    values = [1 - gaps[gaps < 1].sum() / rods.length for gaps in empty]
    inset.plot(reach, np.mean(values), "ko", markersize=3)
    rows.append(("simulated optimum", reach, np.mean(values), np.std(values, ddof=1) / 32**0.5))
    rows.append(("optimum", reach, rsa.optimal_coverage((1 + reach) / 2, reach), 0))
inset.set_xlabel(r"$a/(2\Delta - a)$", fontsize=8, labelpad=0)
inset.set_ylabel(r"$\phi_\mathrm{opt}$", fontsize=8, labelpad=0)
inset.tick_params(labelsize=7)
save(figure, ["curve", "x", "y", "error"], rows)
