"""A feed that passes φ_opt, which it can where the sizes span a factor of five or more.

φ_opt lets the largest rods jam, and then fills each gap that the smallest fits, exactly. Here a
*pulse* of smaller rods interrupts the largest. What stays empty is again the gaps under the
smallest size, so the solver needs three stages only. The simulation runs the whole feed.
"""

import math

import numpy as np
import scipy.optimize

import rsajax as rsa
from experiments.common import level, panels, save

SMALLEST = (0.02, 0.035, 0.05, 0.075, 0.1, 0.125, 0.15, 0.175, 0.2, 0.225)
SIMULATED = 0.1
# The simulated feed fills the gaps with this many sizes, each offered until it has jammed.
RUNGS, LONG = 10_000, 1e9
RINGS, LENGTH = 32, 3e5
nodes, weights = np.polynomial.legendre.leggauss(48)


def filled(size: float, start: float, duration: float, smallest: float) -> float:
    """1 − ∫ z p(z) dz below the smallest size; in √z, as p diverges like log z."""
    feed = rsa.Feed([1.0, size, 1.0], [start, start + duration])
    root = (nodes + 1) / 2
    density = np.asarray(rsa.density(feed, math.inf, smallest * root**2, resolution=2))
    return 1 - smallest**2 * float(weights @ (root**3 * density))


def whole_feed(size: float, start: float, duration: float, smallest: float) -> rsa.Feed:
    sizes = np.append([1.0, size], np.linspace(1, smallest, RUNGS))
    return rsa.Feed(sizes, np.append([start, start + duration], LONG * np.arange(1, RUNGS)))


rows, pulse = [], np.array([0.6, 2.0, 3.0])
for smallest in SMALLEST:
    limit = float(rsa.optimal_coverage((1 + smallest) / 2, 1))
    found = scipy.optimize.minimize(
        lambda pulse, smallest=smallest: -filled(*pulse, smallest),
        pulse,
        method="Nelder-Mead",
        bounds=[(smallest, 1), (0.1, 30), (0.01, 30)],
        options={"xatol": 1e-2, "fatol": 1e-8},
    )
    pulse = found.x
    row = {"smallest": smallest, "limit": limit, "without_pulse": filled(1, 1, 1, smallest)}
    row |= dict(zip(("size", "start", "duration"), pulse, strict=True)) | {"pulsed": -found.fun}
    simulated = [math.nan] * 4
    if smallest == SIMULATED:
        simulated = []
        for seed, size in enumerate((pulse[0], 1.0)):
            feed = whole_feed(size, *pulse[1:], smallest)
            run = rsa.simulate(feed, RUNGS * LONG, length=LENGTH, replicas=RINGS, seed=seed)
            simulated += [run.coverage[0], run.error[0]]
    names = "simulated", "simulated_error", "simulated_without", "simulated_without_error"
    rows.append(row | dict(zip(names, simulated, strict=True)))

table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
figure, (left, right) = panels(2)
left.plot(SMALLEST, table["pulsed"] - table["limit"], "o-", label="best pulse, exact filling")
for name, label in (("simulated", "with the pulse"), ("simulated_without", "without it")):
    gain, error = table[name] - table["limit"], table[f"{name}_error"]
    left.errorbar(SMALLEST, gain, error, fmt="s", capsize=3, label=f"simulated, {label}")
level(left, 0, r"$\phi_\mathrm{opt}$")
left.set(xlabel=r"smallest size $\sigma_1/\sigma_2$", ylabel=r"$\phi - \phi_\mathrm{opt}$")
left.ticklabel_format(axis="y", scilimits=(0, 0))
left.legend(fontsize=8)
for row in rows[0:7:2]:
    edges = 0, row["start"], row["start"] + row["duration"], 12
    right.stairs(
        [1, row["size"], 1], edges, baseline=None, label=rf"$\sigma_1 = {row['smallest']}$"
    )
right.set(xlabel=r"time $t$ (attempts per $\sigma_2$)", ylabel=r"size offered $s/\sigma_2$")
right.legend(fontsize=8)
save(figure, list(table), (row.values() for row in rows))
