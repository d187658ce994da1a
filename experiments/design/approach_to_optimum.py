"""How the best designs tend to the paper's limit, with each confirmed by solve and simulate."""

import json

import numpy as np

import rsajax as rsa
from experiments.common import HORIZON, panels, save

horizons = 10.0 ** np.array([1, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48])
limit = rsa.optimal_coverage(1, 1.4)
table = rsa.sweep(rsa.optimize, {"core": 1, "reach": 1.4, "horizon": horizons}, progress=True)
figure, (left, middle, right) = panels(3)
x, z = np.linspace(0.98, 1.43, 900), np.linspace(2e-3, 0.72, 240)
rows = []
for seed, (horizon, best, args) in enumerate(
    zip(horizons, table["coverage"], table["args"], strict=True)
):
    energies, edges, *_ = json.loads(args).values()
    # Empty steps change nothing, and let one compilation serve all the designs.
    spare = 16 - len(energies)
    model = rsa.Staircase(energies + [0] * spare, edges + [1.4] * spare, 1, 1.4)
    solution = rsa.solve(model, horizon)
    simulation = rsa.simulate(model, horizon, length=2e5, seed=seed)
    law = rsa.optimize(rsa.PowerLaw(2, 1, 1.4), horizon=horizon)
    exponential = rsa.optimize(rsa.Exponential(3 * np.log(horizon), 1, 1.4), horizon=horizon)
    checks = solution.coverage[0], solution.error[0], simulation.coverage[0], simulation.error[0]
    rivals = law.coverage, exponential.coverage, (limit - best) * np.log(horizon) ** 2
    rows.append((horizon, len(energies), best, *checks, *rivals))
    if horizon in horizons[[1, 4, 6, 8, 10]]:
        label = f"$T = 10^{{{np.log10(horizon):.0f}}}$"
        middle.semilogy(x, np.maximum(model.weight(x), 1e-30), label=label)
        right.plot(z, solution.density(1.4 + z)[0], label=label)

found = np.array(rows).T
for values, label in (
    (found[2], "best potential"),
    (found[7], "best power law"),
    (found[8], "best exponential"),
):
    left.loglog(np.log10(horizons), limit - values, "o-", markersize=4, label=label)
left.loglog(np.log10(horizons[1:]), 3 / np.log(horizons[1:]) ** 2, "k:", label=r"$3/(\ln T)^2$")
left.set(xlabel=r"$\log_{10}$ of the " + HORIZON, ylabel=r"$\phi_\mathrm{opt} - \phi^*(T)$")
left.set_xticks([1, 3, 6, 12, 24, 48], [1, 3, 6, 12, 24, 48])
middle.set(xlabel=r"distance $x/\Delta$", ylabel=r"$\omega(x)$", ylim=(1e-24, 10))
right.plot(z, rsa.theory.optimal_gap_density(z, 1.4) * (z < 0.6), "k:", label=r"$\tilde p^*(z)$")
right.set(xlabel=r"empty gap $z/\Delta$", ylabel=r"density $p(a + z, T)\,\Delta^2$", ylim=(0, 2))
for ax in (left, middle, right):
    ax.legend(fontsize=8)
header = ["horizon", "steps", "best", "solve", "solve_error", "simulate", "simulate_error"]
save(figure, [*header, "power_law", "exponential", "distance_times_log_squared"], rows)
