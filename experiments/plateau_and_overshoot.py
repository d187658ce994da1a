"""Hard rods stall at Rényi's constant, and soft ones cram and overshoot: closure and simulation."""

from typing import Any

import numpy as np
from common import PHI, level, panels, save

import rsajax as rsa

REACH, K = 20, 1e-3
HARD, SOFT = rsa.Hard(REACH), rsa.Exponential(1.25, 0, REACH)
OVERSHOOT_K = 4.1e-8
TIME_LABEL = "time $t$ (attempts per site)"

figure, (left, right) = panels(2)
rows = []


def compare(
    ax: Any, name: str, model: Any, k: float, latest: float, observable: str, colour: str
) -> None:
    process = rsa.Process(model, lattice=True, desorption=k)
    times = np.geomspace(1e-2, latest, 200)
    marked = times[4::15]
    simulation = rsa.simulate(process, marked, length=20_000, replicas=16, seed=1)
    function, scale = getattr(rsa, observable), 1 if observable == "coverage" else REACH
    curve, simulated = scale * function(process, times), scale * getattr(simulation, observable)
    ax.plot(times, curve, color=colour, label=f"{name}: closure (approximate)")
    ax.plot(marked, simulated, "o", color=colour, markersize=4, label=f"{name}: simulation")
    ax.axhline(scale * function(process, np.inf), color=colour, linestyle="--", linewidth=1)
    rows.extend((name, k, *row) for row in zip(marked, curve[4::15], simulated, strict=True))


compare(left, "hard", HARD, K, 3e6, "coverage", "C0")
compare(left, "soft", SOFT, K, 3e5, "coverage", "C1")
level(left, rsa.theory.kmer_coverage(np.inf, REACH), "jammed 20-mers", ":")
left.set(xscale="log", xlabel=TIME_LABEL, ylabel=PHI, ylim=(0.7, 1), title=f"$k$ = {K:g}")
compare(right, "soft", SOFT, OVERSHOOT_K, 1e10, "number_density", "C1")
right.set(xscale="log", xlabel=TIME_LABEL, ylabel="particles per reach, $20 n$", ylim=(0.95, 1.16))
right.set_title(f"$k$ = {OVERSHOOT_K:g}; dashed is the equilibrium")
for ax in (left, right):
    ax.legend(fontsize=8, loc="lower right")
save(figure, ["model", "desorption", "time", "closure", "simulation"], rows)
