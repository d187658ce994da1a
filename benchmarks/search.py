"""Coverage reached against time spent: the search, and SciPy's on the same solver.

Core and reach are 1 and 1.4. No contender's compilation is timed. SciPy's take the solver's value
alone, which costs less than a gradient.

- *Never rising:* three steps at T = 1e12, on three seeds.
- *Any shape:* differential evolution gets ten times the CPU that `optimize` took, for eight steps.
  An optimiser finds where a grid errs, so its best is valued again on a fine grid.
"""

import contextlib
import time
from collections.abc import Callable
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
FREE_STEPS, FREE_HORIZON, ALLOWANCE = 8, 1e6, 10
# Energies up to a closed wall, and the logarithms of the widths, so that thin dips can be found.
FREE_BOUNDS = [(0, 30)] * FREE_STEPS + [(-9, 0)] * FREE_STEPS
trace: list[tuple[float, float]] = []


@jax.jit
def coverage(point: jax.Array) -> jax.Array:
    model = rsa.Staircase(jnp.sort(point[:3])[::-1], jnp.sort(point[3:]), 1, 1.4)
    return rsa.coverage(model, 1e12, resolution=0.75)


def free_model(point: Any) -> rsa.Staircase:
    edges = 1 + 0.4 * jax.nn.softmax(point[FREE_STEPS:]).cumsum()[:-1]
    return rsa.Staircase(point[:FREE_STEPS], jnp.minimum(edges, 1.4), 1, 1.4)


@jax.jit
def free_coverage(point: jax.Array) -> jax.Array:
    return rsa.coverage(free_model(point), FREE_HORIZON, resolution=0.75)


def loss(point: np.ndarray) -> float:
    trace.append((time.process_time(), value := float(coverage(point))))
    return -value


def nelder_mead(seed: int) -> None:
    """Restarted from random points for as long as the others run."""
    random, end = np.random.default_rng(seed), time.process_time() + 4
    while time.process_time() < end:
        start, options = random.uniform(*np.transpose(BOUNDS)), {"fatol": 1e-9, "adaptive": True}
        scipy.optimize.minimize(loss, start, method="Nelder-Mead", bounds=BOUNDS, options=options)


def record(monitor: Monitor, scores: np.ndarray, *_: Any) -> None:
    trace.append((time.process_time(), scores.max()))


def traced(search: Callable[..., Any], *arguments: Any) -> tuple[Any, np.ndarray, np.ndarray]:
    """Its result, and the best value that it had met after each of some seconds of CPU."""
    trace.clear()
    start = time.process_time()
    result = search(*arguments)
    times, values = np.transpose(trace)
    return result, times - start, np.maximum.accumulate(values)


def draw(ax: Any, times: np.ndarray, behind: np.ndarray, index: int, label: str | None) -> None:
    line = {"color": f"C{index}", "label": label, "drawstyle": "steps-post"}
    ax.loglog(times, np.maximum(behind, 1e-9), **line)


def never_rising(ax: Any) -> None:
    contenders = {
        "rsajax": lambda seed: rsa.optimize(core=1, reach=1.4, horizon=1e12, steps=3, seed=seed),
        "differential evolution": lambda seed: scipy.optimize.differential_evolution(
            loss, BOUNDS, seed=seed, tol=1e-8, maxiter=60, polish=False
        ),
        "Nelder–Mead, restarted": nelder_mead,
    }
    contenders["rsajax"](9), coverage(np.array([3, 2, 1, 1.1, 1.2]))
    runs = {(n, seed): traced(search, seed) for n, search in contenders.items() for seed in SEEDS}
    top = max(values[-1] for *_, values in runs.values())
    for (name, seed), (_, times, values) in runs.items():
        near = times[values > top - 2e-6]
        reached = f"after {near[0]:.2f} s" if near.size else f"never in {times[-1]:.1f} s"
        print(f"{name:24} seed {seed}: {values[-1]:.8f}, within 2e-6 {reached}")
        draw(ax, times, top - values, list(contenders).index(name), None if seed else name)
    ax.set_title(r"never rising, three steps, $T = 10^{12}$")


def evolved(seconds: float) -> float:
    """The coverage of the best design that it meets, restarted until the time is up."""
    end, best = time.process_time() + seconds, (-np.inf, None)

    def free_loss(point: np.ndarray) -> float:
        nonlocal best
        if time.process_time() > end:
            raise TimeoutError
        value = np.nan_to_num(float(free_coverage(point)))
        trace.append((time.process_time(), value))
        best = (value, point.copy()) if value > best[0] else best
        return -value

    with contextlib.suppress(TimeoutError):
        for seed in range(1000):
            scipy.optimize.differential_evolution(
                free_loss, FREE_BOUNDS, seed=seed, popsize=5, tol=1e-7, maxiter=10**6, polish=False
            )
    return float(rsa.coverage(free_model(best[1]), FREE_HORIZON, resolution=3))


def any_shape(ax: Any) -> None:
    def ours() -> float:
        return rsa.optimize(core=1, reach=1.4, horizon=FREE_HORIZON, monotone=False).coverage

    ours(), free_coverage(np.zeros(2 * FREE_STEPS))
    start = time.process_time()
    runs = {"rsajax": traced(ours)}
    allowed = ALLOWANCE * (time.process_time() - start)
    runs["differential evolution"] = traced(evolved, allowed)
    top = max(value for value, *_ in runs.values())
    for index, (name, (value, times, values)) in enumerate(runs.items()):
        print(f"any shape, {name:24} {value:.8f} after {times[-1]:.0f} s")
        draw(ax, times, top - values, index, name)
    ax.set(title="any shape, $T = 10^6$", ylim=(1e-7, None))


Monitor.record = record
plt.style.use("tableau-colorblind10")
figure, axes = plt.subplots(1, 2, figsize=(10, 3.7), layout="constrained")
for ax, contest in zip(axes, (never_rising, any_shape), strict=True):
    contest(ax)
    ax.set(xlabel="CPU time spent (s)", ylabel="coverage below the best found")
    ax.legend(frameon=False, fontsize=8)
figure.savefig(FIGURES / "search.png", dpi=110)
