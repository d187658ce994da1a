"""Coverage reached against time spent: the search, and SciPy's on the same family and solver.

The family is the staircase of three steps, for core 1, reach 1.4 and T = 1e12. No contender's
compilation is timed. SciPy's take the solver's value alone, which costs less than a gradient.
"""

import time
from typing import Any

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import scipy.optimize
from measure import FIGURES

import rsajax as rsa
from rsajax.design.monitor import Monitor

BOUNDS, SEEDS = [(0, 16)] * 3 + [(1, 1.4)] * 2, range(3)
trace: list[tuple[float, float]] = []


@jax.jit
def coverage(point: jax.Array) -> jax.Array:
    model = rsa.Staircase(jnp.sort(point[:3])[::-1], jnp.sort(point[3:]), 1, 1.4)
    return rsa.coverage(model, 1e12, resolution=0.75)


def loss(point: np.ndarray) -> float:
    trace.append((time.perf_counter(), value := float(coverage(point))))
    return -value


def nelder_mead(seed: int) -> None:
    """Restarted from random points for as long as the others run."""
    random, end = np.random.default_rng(seed), time.perf_counter() + 4
    while time.perf_counter() < end:
        start, options = random.uniform(*np.transpose(BOUNDS)), {"fatol": 1e-9, "adaptive": True}
        scipy.optimize.minimize(loss, start, method="Nelder-Mead", bounds=BOUNDS, options=options)


def record(monitor: Monitor, scores: np.ndarray, *_: Any) -> None:
    trace.append((time.perf_counter(), scores.max()))


Monitor.record = record
CONTENDERS = {
    "rsajax": lambda seed: rsa.optimize(core=1, reach=1.4, horizon=1e12, steps=3, seed=seed),
    "Nelder–Mead, restarted": nelder_mead,
    "differential evolution": lambda seed: scipy.optimize.differential_evolution(
        loss, BOUNDS, seed=seed, tol=1e-8, maxiter=60, polish=False
    ),
}
CONTENDERS["rsajax"](9), coverage(np.array([3, 2, 1, 1.1, 1.2]))
runs = {}
for name, search in CONTENDERS.items():
    for seed in SEEDS:
        trace.clear()
        start = time.perf_counter()
        search(seed)
        times, values = np.transpose(trace)
        runs[name, seed] = times - start, np.maximum.accumulate(values)

top = max(values[-1] for _, values in runs.values())
plt.style.use("tableau-colorblind10")
figure, ax = plt.subplots(figsize=(5.4, 3.7), layout="constrained")
for (name, seed), (times, values) in runs.items():
    near = times[values > top - 2e-6]
    reached = (
        f"within 2e-6 after {near[0]:.2f} s"
        if near.size
        else f"never within 2e-6 in {times[-1]:.1f} s"
    )
    print(f"{name:24} seed {seed}: {values[-1]:.8f}, {reached}")
    colour, label = f"C{list(CONTENDERS).index(name)}", None if seed else name
    ax.loglog(
        times, np.maximum(top - values, 1e-9), color=colour, label=label, drawstyle="steps-post"
    )
ax.set(xlabel="time spent (s)", ylabel="coverage below the best found")
ax.legend(frameon=False, fontsize=8)
figure.savefig(FIGURES / "search.png", dpi=110)
