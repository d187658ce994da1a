"""How densely a Yukawa repulsion packs hard cores, if it may change while they land."""

import numpy as np

import rsajax as rsa
from experiments.common import HORIZON, level, panels, save

CORE, REACH = 1.0, 3.0
HORIZONS = (1e2, 1e4, 1e6)
SHOWN = 1e4
# The most kT at contact. Without a cap the first stage would steepen for ever, into a hard wall.
CONTACT = 1000.0


def ramp(horizon: float) -> rsa.Schedule:
    """The start: so little salt that centres keep two cores apart, and then much salt."""
    screening = CORE / np.log(CONTACT / np.log(horizon))
    stages = [rsa.Yukawa(CONTACT / 2, screening, CORE, REACH), rsa.Yukawa(0.1, 0.1, CORE, REACH)]
    return rsa.Schedule(stages, [horizon / 2])


rows, shown = [], {}
for seed, horizon in enumerate(HORIZONS):
    row = {"horizon": horizon}
    # The fixed one has several starts, lest its failure to gain be that of one basin.
    fixed = [rsa.Yukawa(0.8 * np.log(horizon), length, CORE, REACH) for length in (0.15, 0.5, 5)]
    for name, starts in {"fixed": fixed, "ramp": [ramp(horizon)]}.items():
        goal = {"horizon": horizon, "size": CORE, "max_energy": CONTACT, "iterations": 80}
        found = [rsa.optimize(start, **goal) for start in starts]
        best = max(found, key=lambda design: design.coverage)
        run = rsa.simulate(best.model, horizon, size=CORE, seed=seed)
        row |= {name: best.coverage, f"{name}_error": best.error}
        row |= {f"{name}_simulate": run.coverage[0], f"{name}_simulate_error": run.error[0]}
        stages = best.model.models if name == "ramp" else [best.model]
        for index, stage in enumerate(stages, start=1):
            row[f"{name}_strength_{index}"] = stage.strength
            row[f"{name}_screening_{index}"] = stage.screening
        if horizon == SHOWN:
            shown[name] = best.model
    rows.append(row | {f"switch_{i}": time for i, time in enumerate(best.model.switches, start=1)})

table = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
figure, (left, right) = panels(2)
left.semilogx(HORIZONS, table["ramp"], "o-", label="two Yukawas in turn")
left.semilogx(HORIZONS, table["fixed"], "s-", label="one Yukawa")
level(left, rsa.RENYI, r"$\phi_\mathrm{R}$")
left.set(xlabel=HORIZON, ylabel=r"coverage $\phi$ by the cores")
x = np.linspace(CORE, REACH, 400)[:-1]
begins = np.append(0, shown["ramp"].switches) / SHOWN
for stage, start in zip(shown["ramp"].models, begins, strict=True):
    right.plot(x, stage.energy(x), label=f"from $t = {start:.3f}\\,T$")
right.plot(x, shown["fixed"].energy(x), "k--", label="the best fixed one")
right.set(xlabel=r"distance $x/\Delta$", ylabel="$V(x)$ (kT)", title="$T = 10^4$")
right.set_ylim(-0.5, 15)
for ax in (left, right):
    ax.legend(fontsize=8)
save(figure, list(table), (row.values() for row in rows))
