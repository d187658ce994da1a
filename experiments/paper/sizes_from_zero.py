"""Uniform sizes from 0: 1 − φ ∼ t^(−ν), by simulation and by the solver, beside (5 − √17)/4."""

import numpy as np

import rsajax as rsa
from experiments.common import level, panels, save

PREDICTED = (5 - np.sqrt(17)) / 4
RUNS = 64
model = rsa.Histogram([0, 1], [1])
times = np.geomspace(1, 1e8, 9)
late = times >= 1e4  # the first correction falls like 1/t


def exponents(uncovered: np.ndarray) -> np.ndarray:
    """ν over each decade, and then fitted to all the late times."""
    logs = np.log(uncovered)
    fitted = np.polyfit(np.log(times[late]), logs[late], 1)[0]
    return -np.append(np.diff(logs) / np.diff(np.log(times)), fitted)


def mean_and_error(samples: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    return np.mean(samples, axis=0), np.std(samples, axis=0, ddof=1) / np.sqrt(RUNS)


# The times of one run share their particles, so error bars come from the scatter between runs.
runs = [
    1 - rsa.simulate(model, times, length=300, replicas=2, seed=seed).coverage
    for seed in range(RUNS)
]
simulated, error = mean_and_error(runs)
exponent, exponent_error = mean_and_error([exponents(run) for run in runs])
solved = 1 - np.asarray(rsa.coverage(model, times))
solved_exponent = exponents(solved)

figure, (left, right) = panels(2)
left.loglog(times, solved, label=rf"solver: $\nu$ = {solved_exponent[-1]:.5f}")
label = rf"simulation: $\nu$ = {exponent[-1]:.5f} $\pm$ {exponent_error[-1]:.5f}"
left.errorbar(times, simulated, error, fmt="o", markersize=4, label=label)
left.set(ylabel=r"uncovered share $1 - \phi$")
middles = np.sqrt(times[1:] * times[:-1])
right.semilogx(middles[1:], solved_exponent[1:-1], label="solver")
right.errorbar(middles[1:], exponent[1:-1], exponent_error[1:-1], fmt="o", label="simulation")
level(right, PREDICTED, rf"$(5 - \sqrt{{17}})/4$ = {PREDICTED:.5f}")
right.set(ylabel=r"exponent $\nu$ over one decade")
for ax in (left, right):
    ax.set(xlabel="time $t$ (attempts per largest size)")
    ax.legend(fontsize=8)

rows = [("uncovered", *row) for row in zip(times, simulated, error, solved, strict=True)]
columns = [*middles, "late"], exponent, exponent_error, solved_exponent
rows += [("exponent", *row) for row in zip(*columns, strict=True)]
save(figure, ["quantity", "time", "simulate", "simulate_error", "solver"], rows)
