"""How much of the best staircase's gain over Rényi the best Yukawa reaches, by horizon.

The staircases are those that approach_to_optimum.py found, so that script runs first.
"""

import numpy as np
import scipy.optimize

import rsajax as rsa
from experiments.common import FOLDER, HORIZON, panels, save

CORE, REACH = 1.0, 1.4
# A Yukawa has faded, and owes nothing to its cut-off, if this many kT are left at the reach.
FADED = 0.01


def faded(log_strength: float) -> rsa.Yukawa:
    strength = np.exp(log_strength)
    screening = (REACH - CORE) / np.log(strength * CORE / (REACH * FADED))
    return rsa.Yukawa(strength, screening, CORE, REACH)


def best_faded(horizon: float) -> tuple[rsa.Yukawa, float]:
    found = scipy.optimize.minimize_scalar(
        lambda log_strength: -rsa.solve(faded(log_strength), horizon).coverage[0],
        bounds=(0, 12),
        options={"xatol": 1e-2},
    )
    return faded(found.x), -found.fun


staircases = np.genfromtxt(FOLDER / "approach_to_optimum.csv", delimiter=",", names=True)
staircases = staircases[staircases["horizon"] <= 1e24]
rows = []
for horizon, staircase in staircases[["horizon", "best"]]:
    best = rsa.optimize(rsa.Yukawa(5, 0.3, CORE, REACH), horizon=horizon)
    solution = rsa.solve(best.model, horizon)
    row = {"horizon": horizon, "staircase": staircase}
    for name, (model, coverage) in {
        "yukawa": (best.model, best.coverage),
        "faded": best_faded(horizon),
    }.items():
        row[name] = coverage
        row[f"{name}_share"] = (coverage - rsa.RENYI) / (staircase - rsa.RENYI)
        row[f"{name}_strength"], row[f"{name}_screening"] = model.strength, model.screening
    rows.append(row | {"yukawa_solve": solution.coverage[0], "solve_error": solution.error[0]})

found = {name: np.array([row[name] for row in rows]) for name in rows[0]}
figure, (left, right) = panels(2)
decades = np.log10(found["horizon"])
for name, style, label in (
    ("yukawa", "o-", "best Yukawa, cut off at $a$"),
    ("faded", "s-", f"best with $V(a)$ = {FADED} kT"),
):
    left.plot(decades, found[f"{name}_share"], style, label=label)
    right.plot(decades, CORE / found[f"{name}_screening"], style)
for ax in (left, right):
    ax.set(xlabel=r"$\log_{10}$ of the " + HORIZON, title=r"$a = 1.4\,\Delta$")
left.set(ylabel=r"share of the best gain over $\phi_\mathrm{R}$")
right.set(ylabel=r"inverse screening length $\Delta/\lambda$")
left.legend(fontsize=8)
save(figure, list(found), (row.values() for row in rows))
