"""Mandel's Q against time for a chain of Rydberg atoms, solved and simulated."""

import numpy as np

import rsajax as rsa
from experiments.common import level, panels, save

ATOMS, POWER, REACH, RADII = 40, 6, 16, (2, 3, 4)
TIMES = np.geomspace(1e-3, 1e7, 41)
SIMULATED_TIMES = TIMES[2::4]
# The standard error of Q comes from the scatter of this many runs.
RUNS, MOLECULES = 20, 500

figure, (left, right) = panels(2)
rows: list[tuple] = []
deviations = []
for index, radius in enumerate(RADII):
    chain = rsa.Process(rsa.Rydberg(radius, POWER, REACH), lattice=True, segment=ATOMS + 1)
    solution = rsa.solve(chain, TIMES)
    runs = [
        rsa.simulate(chain, SIMULATED_TIMES, replicas=MOLECULES, seed=RUNS * index + run)
        for run in range(RUNS)
    ]
    for ax, name in ((left, "mean_count"), (right, "mandel_q")):
        solved, samples = getattr(solution, name), np.array([getattr(run, name) for run in runs])
        mean, error = samples.mean(axis=0), samples.std(axis=0, ddof=1) / np.sqrt(RUNS)
        ax.semilogx(TIMES, solved, color=f"C{index}", label=f"radius {radius}")
        ax.errorbar(SIMULATED_TIMES, mean, error, fmt="o", markersize=3, color=f"C{index}")
        rows += [(radius, name, "solve", *row, "") for row in zip(TIMES, solved, strict=True)]
        columns = SIMULATED_TIMES, mean, error
        rows += [(radius, name, "simulate", *row) for row in zip(*columns, strict=True)]
        has_scatter = error > 0
        deviations += list((mean - solved[2::4])[has_scatter] / error[has_scatter])
distance = np.sqrt(np.mean(np.square(deviations)))
print(f"the simulation is {distance:.2f} standard errors from the solver, root mean square")

level(right, 0, "Poisson's law")
time_label = "time $t$ (attempts per atom)"
left.set(xlabel=time_label, ylabel=f"mean excitations among {ATOMS} atoms")
right.set(xlabel=time_label, ylabel="Mandel's $Q$")
left.plot([], [], "ko", markersize=3, label="simulated")
left.legend(fontsize=8)
right.legend(fontsize=8, loc="center right")
save(figure, ["radius", "quantity", "source", "time", "value", "standard_error"], rows)
