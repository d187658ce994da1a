"""Hard rods stall at Rényi's constant, and soft ones cram and overshoot: closure and simulation."""

from typing import Any

import numpy as np

import rsajax as rsa
from experiments.common import PHI, level, panels, save

REACH, K = 20, 1e-3
HARD, SOFT = rsa.Hard(REACH), rsa.Exponential(1.25, 0, REACH)
OVERSHOOT_K = 4.1e-8
TIME_LABEL = "time $t$ (attempts per site)"

figure, (left, right) = panels(2)
rows = []


def compare(ax: Any, name: str, model: Any, k: float, times: np.ndarray, colour: str) -> None:
    """The coverage on the left, and the particles per reach on the right."""
    process, marked = rsa.Process(model, lattice=True, desorption=k), times[::10]
    run = rsa.simulate(process, marked, length=20_000, replicas=32, seed=1)
    if ax is left:
        *curve, at_rest = rsa.coverage(process, [*times, np.inf])
        simulated, error = run.coverage, run.error
    else:
        *curve, at_rest = REACH * rsa.number_density(process, [*times, np.inf])
        simulated, error = REACH * run.number_density, REACH * run.number_density_error
    ax.plot(times, curve, color=colour, label=f"{name}: closure (approximate)")
    style = {"fmt": "o", "color": colour, "markersize": 3}
    ax.errorbar(marked, simulated, error, label=f"{name}: simulation", **style)
    ax.axhline(at_rest, color=colour, linestyle="--", linewidth=1)
    rows.extend((name, k, *row) for row in zip(marked, curve[::10], simulated, error, strict=True))


compare(left, "hard", HARD, K, np.geomspace(0.1, 1e6, 141), "C0")
compare(left, "soft", SOFT, K, np.geomspace(0.1, 1e5, 121), "C1")
level(left, rsa.theory.kmer_coverage(np.inf, REACH), "jammed 20-mers", ":")
left.set(xscale="log", xlabel=TIME_LABEL, ylabel=PHI, ylim=(0.7, 1.02), title=f"$k$ = {K:g}")
left.legend(fontsize=8, loc="upper left")
compare(right, "soft", SOFT, OVERSHOOT_K, np.geomspace(1e5, 1e10, 201), "C1")
right.set(xscale="log", xlabel=TIME_LABEL, ylabel="particles per reach, $20 n$")
right.set_title(f"$k$ = {OVERSHOOT_K:g}; dashed is the equilibrium")
right.legend(fontsize=8, loc="lower right")
save(figure, ["model", "desorption", "time", "closure", "simulation", "standard_error"], rows)
