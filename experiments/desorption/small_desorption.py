"""Up to which k is a nucleosome's deposition irreversible? By the closure, on the lattice."""

import numpy as np

import rsajax as rsa
from experiments.common import PHI, level, panels, save

MODEL, X, TIMES = rsa.Nucleosome(), np.arange(2000), np.geomspace(1e-3, 1e4, 100)
RATES = np.geomspace(1e-4, 1, 9)
SAME = 0.01  # two distributions count as the same if they differ in this share of the spacings


def at_renyi(k: float) -> tuple[float, np.ndarray]:
    """The time at which φ reaches Rényi's constant, and the distribution of spacings then."""
    process = rsa.Process(MODEL, lattice=True, desorption=k)
    time = float(rsa.time_to_coverage(process, rsa.RENYI))
    p = np.asarray(rsa.density(process, time, X))
    return time, p / p.sum()


figure, (left, middle, right) = panels(3)
first_time, irreversible = at_renyi(0)
left.plot(TIMES, rsa.coverage(rsa.Process(MODEL, lattice=True), TIMES), "k", label="$k = 0$")
middle.plot(X, irreversible, "k")
rows = []
for index, k in enumerate(RATES):
    time, spacings = at_renyi(k)
    rows.append((k, time, abs(spacings - irreversible).sum() / 2))
    if index % 2 == 0:
        curve = rsa.coverage(rsa.Process(MODEL, lattice=True, desorption=k), TIMES)
        left.plot(TIMES, curve, "--", label=f"$k$ = {k:g}")
        middle.plot(X, spacings, "--")
_, times, distances = np.transpose(rows)
ends_at = np.exp(np.interp(np.log(SAME), np.log(distances), np.log(RATES)))
print(f"t_c = {first_time:.5f}; the spacings differ by {SAME:.0%} at k = {ends_at:.2g}")

level(left, rsa.RENYI, r"$\phi_\mathrm{R}$", ":")
left.set(xscale="log", xlabel="time $t$ (attempts per bp)", ylabel=PHI, ylim=(0.6, 0.98))
left.legend(fontsize=8)
middle.set(
    xlim=(110, 360), xlabel="spacing $x$ (bp)", ylabel=r"share of spacings at $\phi_\mathrm{R}$"
)
right.loglog(RATES, distances, "o-", label="share of spacings that differ")
right.loglog(RATES, abs(times / first_time - 1), "s-", label="relative change of $t_c$")
right.axhline(SAME, color="0.4", linewidth=1)
right.set(xlabel="desorption $k$ (bp)", ylabel="distance from $k = 0$")
right.legend(fontsize=8)
figure.suptitle("Dashed curves and points are approximate: they come from the closure", fontsize=9)
save(figure, ["desorption", "closure_time_to_renyi", "closure_share_that_differs"], rows)
