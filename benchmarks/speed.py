"""Error against time for the value and gradient of the coverage: all contenders in one run."""

import csv
import dataclasses
import functools
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import operator_rivals
from measure import FIGURES, once, repeated
from textbook import textbook_coverage

import rsajax as rsa

GOAL = 1e-7
KNOTS = np.linspace(1, 1.4, 64)
# Each case: the model, the field that is differentiated, the time, and rsajax's resolutions.
CASES = {
    "power law": (rsa.PowerLaw(4, 1, 1.4), "mu", 1e6, (0.4, 0.5, 1, 2)),
    "3 steps": (
        rsa.Staircase([10.4985, 6.0687, 4.2647], [1.1948, 1.2309], 1, 1.4),
        *("energies", 1e12, (0.5, 1)),
    ),
    "64 knots": (
        rsa.PiecewiseLinear(KNOTS, 1 + 50 * (1.4 - KNOTS) ** 2),
        "energies",
        1e6,
        (0.35, 1),
    ),
    "nucleosome": (rsa.Nucleosome(), "stiffness", 0.14081230507, (0.5, 1)),
    "sizes": (rsa.PowerLawSizes(2, 0.3, 1), "mu", 1e6, (0.5, 1)),
}


class Row(NamedTuple):
    case: str
    contender: str
    setting: Any
    error: float
    low_ms: float
    median_ms: float
    high_ms: float
    compile_s: float = 0.0
    memory_mb: float = 0.0  # of the compiled program's own buffers
    floor_ms: float = 0.0  # of its arithmetic at this machine's matrix and exp rates


@functools.cache
def machine_rates() -> tuple[float, float]:
    """Floating-point operations, and exponentials, per second."""
    matrix, vector = jnp.ones((512, 512)), jnp.ones(2**16)
    product, exponential = jax.jit(lambda m: m @ m), jax.jit(jnp.exp)
    times = repeated(lambda: product(matrix))[0], repeated(lambda: exponential(vector))[0]
    return 2 * 512**3 / times[0], 2**16 / times[1]


def report(row: Row) -> Row:
    spread = f"{row.median_ms:9.2f} ms ({row.low_ms:.2f} to {row.high_ms:.2f})"
    extra = f"compile {row.compile_s:.1f} s, {row.memory_mb:.1f} MB, floor {row.floor_ms:.2f} ms"
    print(
        f"{row.case:14} {row.contender:12} {row.setting!s:7} error {row.error:.0e} {spread}", end=""
    )
    print(f", {extra}" if row.compile_s else "", flush=True)
    return row


def compiled(labels: tuple, function: Any, argument: Any, truth: float) -> Row:
    seconds, program = once(lambda: jax.jit(function).lower(argument).compile())
    error = abs(float(jax.tree.leaves(program(argument))[0]) - truth)
    cost, (flops, exps) = program.cost_analysis() or {}, machine_rates()
    # XLA counts the body of a loop once, so this is a floor for the rivals by a wide margin.
    floor = cost.get("flops", 0) / flops + cost.get("transcendentals", 0) / exps
    memory = program.memory_analysis().temp_size_in_bytes / 2**20
    times = 1e3 * repeated(lambda: program(argument))
    return report(Row(*labels, error, *times, seconds, memory, 1e3 * floor))


def ours(model: Any, field: str, horizon: float, resolution: float) -> Callable:
    def coverage(value: jax.Array) -> jax.Array:
        changed = dataclasses.replace(model, **{field: value})
        return rsa.coverage(changed, horizon, resolution=resolution)

    return coverage


def run_case(name: str) -> list[Row]:
    model, field, horizon, resolutions = CASES[name]
    value, truth = getattr(model, field), float(rsa.coverage(model, horizon, resolution=3))
    rows = [
        compiled(
            (name, "rsajax", r), jax.value_and_grad(ours(model, field, horizon, r)), value, truth
        )
        for r in resolutions
    ]
    cheapest = best(rows, name, "rsajax").setting
    if name in ("power law", "64 knots"):
        rows.append(
            compiled(
                (name, "value alone", cheapest), ours(model, field, horizon, cheapest), value, truth
            )
        )

    # The rivals' errors are those of their time stepping alone, to their advantage.
    parts = jax.tree.map(
        np.asarray, operator_rivals.linear_system(model, np.asarray(horizon), cheapest)
    )
    stepped = operator_rivals.with_scipy(parts, 1e-11)
    assert abs(stepped - truth) < 5 * GOAL, "the rivals solve another problem"
    for rtol in (1e-5, 1e-6, 1e-7, 1e-8):
        solve = functools.partial(operator_rivals.with_scipy, parts, rtol)
        # One-sided differences need one more solve a parameter; only one is timed.
        times = 1e3 * (1 + value.size) * repeated(solve, 0.5)
        rows.append(report(Row(name, "SciPy", rtol, abs(solve() - stepped), *times)))
    for rtol in (1e-5, 1e-6, 1e-7):
        rows.append(
            compiled((name, "diffrax", rtol), operator_rivals.with_diffrax(rtol), parts, stepped)
        )
        if rows[-1].error <= GOAL:
            break
    for length in np.array([2e3, 4e4]) * float(model._ends()[1]):
        seconds, result = once(functools.partial(rsa.simulate, model, horizon, length=length))
        rows.append(
            report(Row(name, "Monte Carlo", f"{length:.0e}", result.error[0], *[1e3 * seconds] * 3))
        )
    return rows


def power_law_variants() -> list[Row]:
    model, rows = CASES["power law"][0], []
    truth = float(rsa.coverage(model, 1e6, resolution=3))
    for cells in (10, 20, 40):

        def textbook(mu: jax.Array, cells: int = cells) -> jax.Array:
            return textbook_coverage(lambda x: ((x - 1) / 0.4) ** mu, 1, 1.4, 1e6, cells)

        rows.append(
            compiled(
                ("power law", "textbook", cells), jax.value_and_grad(textbook), model.mu, truth
            )
        )
    traced = jax.value_and_grad(lambda model: rsa.coverage(model, 1e6, resolution=0.5))
    rows.append(compiled(("power law", "all traced", 0.5), traced, model, truth))
    for name, variant, horizon in (
        ("T = 1e24", model, 1e24),
        ("core 0.1", rsa.PowerLaw(4, 0.1, 1.4), 1e6),
    ):
        truth = float(rsa.coverage(variant, horizon, resolution=3))
        for resolution in (0.5, 0.7, 1):
            both = jax.value_and_grad(ours(variant, "mu", horizon, resolution))
            rows.append(compiled((name, "rsajax", resolution), both, model.mu, truth))
            if rows[-1].error <= GOAL:
                break
    return rows


def best(rows: list[Row], case: str, contender: str) -> Row:
    """The fastest run that meets the goal, or else the most accurate."""
    runs = [row for row in rows if row[:2] == (case, contender)]
    return min(runs, key=lambda row: (max(row.error, GOAL), row.median_ms))


def summarise(rows: list[Row]) -> None:
    def time(case: str, contender: str = "rsajax") -> float:
        return best(rows, case, contender).median_ms

    by_setting = {row[:3]: row.median_ms for row in rows}
    textbook, law = by_setting["power law", "textbook", 20], time("power law")
    ratios = {
        "textbook with 20 cells / rsajax": textbook / law,
        "the same, at the default resolution": textbook / by_setting["power law", "rsajax", 1],
        "the same, core and reach traced": textbook / time("power law", "all traced"),
        "T = 1e24 / T = 1e6": time("T = 1e24") / law,
        "a tenth of the core / the whole": time("core 0.1") / law,
    }
    for case in dict.fromkeys(row.case for row in rows if row.case in CASES):
        for rival in ("diffrax", "SciPy"):
            ratios[f"{case}: {rival} / rsajax"] = time(case, rival) / time(case)
        ratios[f"{case} / power law"] = time(case) / law
        if case in ("power law", "64 knots"):
            ratios[f"{case}: with gradient / value alone"] = time(case) / time(case, "value alone")
    print(f"\nRatios of median times, at an error of {GOAL:g} or less")
    print("\n".join(f"  {name:44} {ratio:8.1f}" for name, ratio in ratios.items()))


def draw(rows: list[Row]) -> None:
    plt.style.use("tableau-colorblind10")
    figure, axes = plt.subplots(1, len(CASES), figsize=(15, 3.4), sharey=True, layout="constrained")
    for ax, case in zip(axes, CASES, strict=True):
        for index, contender in enumerate(
            ("rsajax", "textbook", "diffrax", "SciPy", "Monte Carlo")
        ):
            runs = [(r.median_ms, max(r.error, 1e-13)) for r in rows if r[:2] == (case, contender)]
            if runs:
                ax.loglog(
                    *np.transpose(runs), "osD^v"[index] + "-", color=f"C{index}", label=contender
                )
        ax.axhline(GOAL, color="0.6", linestyle=":")
        ax.set(title=case, xlabel="time (ms)", xlim=(0.2, 3e4))
    axes[0].set_ylabel(r"error of $\phi$")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(FIGURES / "speed.png", dpi=100)
    with (FIGURES / "speed.csv").open("w", newline="") as file:
        cells = ([f"{c:.3g}" if isinstance(c, float) else c for c in row] for row in rows)
        csv.writer(file, lineterminator="\n").writerows([Row._fields, *cells])


if __name__ == "__main__":
    print(
        "{:.0f} Gflop/s, {:.2f} G exp/s on".format(*np.divide(machine_rates(), 1e9)),
        jax.devices()[0],
    )
    results = [
        row for name in sys.argv[1:] or CASES for row in run_case(name)
    ] + power_law_variants()
    summarise(results)
    if not sys.argv[1:]:
        draw(results)
