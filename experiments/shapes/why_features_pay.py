"""What each feature of the best shape is worth, and where the uncovered length lies without it.

The designs are those of shapes_by_horizon.py, which runs first. A length is *dead* if it lies in an
interval under two cores, which nothing can split, and *waiting* if time ran out before it split.
"""

import numpy as np

import rsajax as rsa
from experiments.common import panels, save
from experiments.confirming import model_of, padded, stored_rows

HORIZONS = 1e3, 1e6, 1e12
# The dip lies within this distance of the core.
NEAR_CORE = 0.02


def variants(model: rsa.Staircase) -> dict[str, np.ndarray]:
    """The energies, with one feature at a time levelled to what lies beside it."""
    energies, starts = np.asarray(model.energies), np.append(1, model.edges)
    beyond_dip = np.argmax(np.append(model.edges, model.reach) > 1 + NEAR_CORE)
    top = np.argmax(np.where(starts < 1.2, energies, 0))
    before_wall = np.flatnonzero(energies[:-1] < energies[-1] / 1.5)[-1]
    step = np.arange(energies.size)
    found = {
        "the best": energies,
        "no dip": np.where(step < beyond_dip, energies[beyond_dip], energies),
        "no wall": np.where(step > before_wall, energies[before_wall], energies),
    }
    if energies[before_wall] < energies[top]:
        found["no trough"] = np.where(step > top, np.maximum(energies, energies[top]), energies)
    return found


def near_contact(model: rsa.Staircase, horizon: float) -> tuple[float, float]:
    """The power of x − Δ that ω follows there; and ψT of short intervals, if that is −1/2."""
    overhang = np.geomspace(4e-3, 5e-2, 200)
    weights = np.asarray(model.weight(1 + overhang))
    power = np.polyfit(np.log(overhang), np.log(weights), 1)[0]
    return power, np.pi * np.mean(weights**2 * overhang) * horizon


def budget(model: rsa.Staircase, horizon: float) -> tuple[float, float, float, float]:
    solution = rsa.solve(padded(model), horizon, 1e-6)
    size, coverage = float(solution.effective_size), solution.coverage[0]
    gaps = (2 - size) * (np.arange(4000) + 0.5) / 4000
    dead = (2 - size) * np.mean(gaps * solution.density(size + gaps)[0])
    return coverage, size, dead, 1 - coverage - dead


stored = {(row["horizon"], row["monotone"]): row for row in stored_rows("shapes_by_horizon")}
figure, axes = panels(len(HORIZONS))
rows = []
for ax, horizon in zip(axes, HORIZONS, strict=True):
    best = model_of(stored[horizon, False])
    models = {name: rsa.Staircase(own, best.edges, 1, 1.4) for name, own in variants(best).items()}
    models["never rising"] = model_of(stored[horizon, True])
    found = np.array([budget(model, horizon) for model in models.values()])
    for (name, model), own in zip(models.items(), found, strict=True):
        rows.append((horizon, name, *own, *near_contact(model, horizon)))
    places, changes = np.arange(1, len(models)), found[1:, 2:] - found[0, 2:]
    ax.barh(places - 0.2, changes[:, 0], 0.4, label="dead")
    ax.barh(places + 0.2, changes[:, 1], 0.4, label="waiting")
    ax.axvline(0, color="k", linewidth=0.6)
    ax.set_yticks(places, list(models)[1:])
    ax.invert_yaxis()
    ax.locator_params(axis="x", nbins=5)
    ax.set(
        xlabel="uncovered share, over that of the best",
        title=f"$T = 10^{{{np.log10(horizon):.0f}}}$",
    )
axes[0].legend()
header = ["horizon", "design", "coverage", "effective_size", "dead", "waiting"]
save(figure, [*header, "power_near_contact", "splits_by_horizon"], rows)
