"""How far is the closure from the exact simulation, over k/reach and kt?"""

from typing import NamedTuple

import numpy as np

import rsajax as rsa
from experiments.common import panels, save


class Case(NamedTuple):
    model: rsa.Potential
    lattice: bool
    reach: int


class Row(NamedTuple):
    case: str
    k_over_reach: float
    kt: float
    closure_coverage: float
    simulated_coverage: float
    standard_error: float
    closure_number_density: float
    simulated_number_density: float
    number_density_error: float

    @property
    def miss(self) -> float:
        return self.closure_coverage - self.simulated_coverage

    @property
    def number_miss(self) -> float:
        return self.closure_number_density / self.simulated_number_density - 1

    @property
    def relative_error(self) -> float:
        return self.number_density_error / self.simulated_number_density


CASES = {
    "Hard(10) on the lattice": Case(rsa.Hard(10), True, 10),
    "Exponential(1.5, 0, 12) on the lattice": Case(rsa.Exponential(1.5, 0, 12), True, 12),
    "Exponential(0.4, 0, 12) on the lattice": Case(rsa.Exponential(0.4, 0, 12), True, 12),
    "Hard(1) on the line": Case(rsa.Hard(1), False, 1),
}
RATES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6)  # k over the reach
TURNOVERS = np.array([0.01, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000])  # kt
# Events grow with kt, so a later run has shorter rings: its last kt, and its reaches on each ring.
RUNS, RINGS = {10: 4000, 100: 1000, 1000: 300}, 32
# Above this k/reach the line is at rest by kt = 100, and the last run is spared.
SLOW_RATE = 1e-3
GOOD = 0.005


def compare(name: str, rate: float, seed: int) -> list[Row]:
    model, lattice, reach = CASES[name]
    k = rate * reach
    process = rsa.Process(model, lattice=lattice, desorption=k)
    coverage = np.asarray(rsa.coverage(process, TURNOVERS / k))
    density = np.asarray(rsa.number_density(process, TURNOVERS / k))
    rows: list[Row] = []
    for last, reaches in list(RUNS.items())[: None if rate <= SLOW_RATE else -1]:
        part = slice(len(rows), np.searchsorted(TURNOVERS, last) + 1)
        run = rsa.simulate(
            process, TURNOVERS[part] / k, length=reaches * reach, replicas=RINGS, seed=seed + last
        )
        columns = TURNOVERS[part], coverage[part], run.coverage, run.error
        densities = density[part], run.number_density, run.number_density_error
        rows += [Row(name, rate, *values) for values in zip(*columns, *densities, strict=True)]
    return rows


def verdict(rows: list[Row]) -> str:
    """A point fails if it is over `GOOD` by two standard errors, and is open within those."""
    worst = max(rows, key=lambda row: abs(row.miss))
    failed = [row.kt for row in rows if abs(row.miss) - 2 * row.standard_error > GOOD]
    unsure = [row.kt for row in rows if abs(abs(row.miss) - GOOD) <= 2 * row.standard_error]
    text = f"at most {worst.miss:+.4f} ± {worst.standard_error:.4f}, at kt = {worst.kt:g}"
    for word, times in (("fails", failed), ("open", unsure)):
        text += f"; {word} at kt = {', '.join(f'{kt:g}' for kt in times)}" if times else ""
    return text


figure, axes = panels(len(CASES))
table: list[Row] = []
for name, ax in zip(CASES, axes, strict=True):
    print(name)
    for rate in RATES:
        rows = compare(name, rate, seed=len(table))
        table += rows
        print(f"  k/reach = {rate:g}: {verdict(rows)}", flush=True)
        points = np.transpose([(row.kt, row.miss, row.standard_error) for row in rows])
        ax.errorbar(*points, marker="o", markersize=3, label=f"$k/a$ = {rate:g}")
    own = (row for row in table if row.case == name)
    worst = max(own, key=lambda row: abs(row.number_miss) - 3 * row.relative_error)
    place = f"k/reach = {worst.k_over_reach:g}, kt = {worst.kt:g}"
    print(
        f"  n is most clearly off at {place}: {worst.number_miss:+.1%} ± {worst.relative_error:.1%}"
    )
    ax.axhspan(-GOOD, GOOD, color="0.9", zorder=0)
    ax.set(xscale="log", xlabel="$kt$", title=name)
    if ax is not axes[0]:
        ax.sharey(axes[0])
axes[0].set_ylabel(r"$\phi$ of the closure − simulated $\phi$")
axes[0].legend(fontsize=8)
axes[0].autoscale()
figure.suptitle(
    f"The closure is approximate. Grey is ±{GOOD}; bars are standard errors", fontsize=9
)
save(figure, Row._fields, table)
