"""How the best feed closes on φ_opt with the horizon and with the stages, beside fixed designs.

docs/studies/feeds.md derives the two laws that are drawn. The fixed designs are those that
approach_to_optimum.py and potentials_and_sizes.py found, so those scripts run first.
"""

import csv
import math

import numpy as np
import scipy.integrate

import rsajax as rsa
from experiments.common import FOLDER, HORIZON, panels, save

SMALLEST, LARGEST = 0.6, 1.4
HORIZONS = (1e1, 1e2, 1e3, 1e4, 1e5, 1e6)
# Up to eight stages share one compiled program.
SEARCHES = [
    *((stages, 1e6) for stages in (2, 3, 4, 6)),
    (5, 1e2),
    *((8, horizon) for horizon in HORIZONS),
    *((32, horizon) for horizon in (1e2, 1e4, 1e6)),
]
# The derived feed is continuous. This many stages stand for it up to T = 1e5.
FINE = 512

limit = float(rsa.optimal_coverage((SMALLEST + LARGEST) / 2, LARGEST))
sizes = np.linspace(LARGEST, SMALLEST, 2001)
gaps = rsa.theory.optimal_gap_density(sizes, LARGEST)


def integral(power: float) -> np.ndarray:
    """∫ p*(y)^power dy, from each of the `sizes` up to the largest."""
    return scipy.integrate.cumulative_trapezoid(gaps**power, -sizes, initial=0)


ramp_cost = math.sqrt(math.pi / 2) * integral(2 / 3)[-1] ** 1.5
hold_cost = math.sqrt(2 * ramp_cost * SMALLEST * gaps[-1])
stage_cost = integral(1 / 2)[-1] ** 2 / 2
print(f"A = {ramp_cost:.4f}, B = {hold_cost:.4f}, C = {stage_cost:.4f}")


def derived(horizon: float) -> rsa.Feed:
    """Time in proportion to p*^(2/3) at each size, and then a hold at the smallest."""
    ramp = horizon - hold_cost / ramp_cost * horizon**0.75
    shares = integral(2 / 3) / integral(2 / 3)[-1]
    offered = np.interp(np.linspace(0, 1, FINE), shares, sizes)
    return rsa.Feed(offered, ramp * np.arange(1, FINE) / (FINE - 1))


def naive(stages: int, horizon: float) -> float:
    """What even sizes for equal times cover. Idle stages let it share the searches' programs."""
    room = 8 * math.ceil(stages / 8)
    offered = np.pad(np.linspace(LARGEST, SMALLEST, stages), (0, room - stages), "edge")
    feed = rsa.Feed(offered, horizon * np.arange(1, room) / stages)
    return float(rsa.coverage(feed, horizon, resolution=3))


def simulated(feed: rsa.Feed, horizon: float, seed: int) -> tuple[float, float]:
    run = rsa.simulate(feed, horizon, length=5e4, seed=seed)
    return run.coverage[0], run.error[0]


def stored(name: str, column: str) -> np.ndarray:
    with (FOLDER / f"{name}.csv").open(encoding="utf-8") as file:
        pairs = [(float(row["horizon"]), float(row[column])) for row in csv.DictReader(file)]
    return np.array([pair for pair in pairs if pair[0] <= HORIZONS[-1]]).T


rows, best = [], {}
for stages, horizon in SEARCHES:
    design = rsa.optimize(smallest=SMALLEST, largest=LARGEST, horizon=horizon, stages=stages)
    best[stages, horizon] = design
    checks = *simulated(design.model, horizon, len(rows)), design.error
    rows.append(("best", stages, horizon, design.coverage, *checks, naive(stages, horizon)))
    print(*rows[-1], flush=True)
fine = {horizon: float(rsa.coverage(derived(horizon), horizon)) for horizon in HORIZONS[1:]}
for horizon, coverage in fine.items():
    checks = *simulated(derived(horizon), horizon, len(rows)), math.nan
    rows.append(("derived", FINE, horizon, coverage, *checks, math.nan))

figure, (left, middle, right) = panels(3)
for name, column, label in (
    ("potentials_and_sizes", "sizes", "best fixed sizes"),
    ("approach_to_optimum", "best", "best fixed potential"),
):
    horizons, coverages = stored(name, column)
    left.loglog(horizons, limit - coverages, "s--", markersize=4, label=label)
for stages in (8, 32):
    found = np.array([(key[1], d.coverage) for key, d in best.items() if key[0] == stages]).T
    left.loglog(found[0], limit - found[1], "o-", markersize=4, label=f"best feed, $N = {stages}$")
times = np.array(list(fine))
left.loglog(times, limit - np.array(list(fine.values())), "^-", label=f"derived, $N = {FINE}$")
law = ramp_cost * times**-0.5 + hold_cost * times**-0.75
left.loglog(times, law, "k:", label=r"$A\,T^{-1/2} + B\,T^{-3/4}$")
left.set(xlabel=HORIZON, ylabel=r"$\phi_\mathrm{opt} - \phi^*(T)$")

counts = np.array([stages for stages, horizon in best if horizon == 1e6])
middle.loglog(counts - 1, [limit - best[n, 1e6].coverage for n in counts], "o", label="best feed")
middle.loglog(counts - 1, stage_cost / (counts - 1), "k:", label="$C/(N - 1)$")
middle.set(xlabel="switches $N - 1$", ylabel=r"$\phi_\mathrm{opt} - \phi^*$ at $T = 10^6$")

for horizon in (1e2, 1e4):
    feed, smooth = best[32, horizon].model, derived(horizon)
    label = f"best of 32, $T = 10^{math.log10(horizon):.0f}$"
    right.stairs(feed.sizes, np.hstack([0, feed.switches / horizon, 1]), baseline=None, label=label)
    right.plot(np.hstack([0, smooth.switches / horizon, 1]), [*smooth.sizes, SMALLEST], "k:")
right.plot([], [], "k:", label="derived")
right.set(xlabel="time $t/T$", ylabel=r"size offered $s/\Delta$")
for ax in (left, middle, right):
    ax.legend(fontsize=8)
header = ["feed", "stages", "horizon", "coverage", "simulate", "simulate_error", "error", "naive"]
save(figure, header, rows)
