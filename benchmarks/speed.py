"""Error against time for the value and gradient of the coverage: all contenders in one run."""

import csv
import dataclasses
import functools
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
import operator_rivals
from entries import Entry, compiled, eager, machine_rates, race
from measure import FIGURES
from textbook import textbook_coverage

import rsajax as rsa
from rsajax.models.interface import ends_of

GOAL = 1e-7
KNOTS = np.linspace(1, 1.4, 64)
STEPS = rsa.Staircase([10.4985, 6.0687, 4.2647], [1.1948, 1.2309], 1, 1.4)
FREE_FORM = rsa.PiecewiseLinear(KNOTS, 1 + 50 * (1.4 - KNOTS) ** 2)
# Each case: the model, the field that is differentiated, the time, and rsajax's resolutions.
CASES = {
    "power law": (rsa.PowerLaw(4, 1, 1.4), "mu", 1e6, (0.35, 0.4, 0.5, 1, 2)),
    "3 steps": (STEPS, "energies", 1e12, (0.35, 0.5, 1)),
    "64 knots": (FREE_FORM, "energies", 1e6, (0.3, 0.45, 1)),
    "nucleosome": (rsa.Nucleosome(), "stiffness", 0.14081230507, (0.35, 0.5, 1)),
    "sizes": (rsa.PowerLawSizes(2, 0.3, 1), "mu", 1e6, (0.35, 0.65, 1)),
}
CONTENDERS = ("rsajax", "textbook", "diffrax", "SciPy", "Monte Carlo")


def ours(model: Any, field: str, horizon: float, resolution: float) -> Callable:
    def coverage(value: jax.Array) -> jax.Array:
        changed = dataclasses.replace(model, **{field: value})
        return rsa.coverage(changed, horizon, resolution=resolution)

    return coverage


def until_goal(entries: Iterable[Entry]) -> Iterator[Entry]:
    for entry in entries:
        yield entry
        if entry.error <= GOAL:
            return


def case_entries(name: str) -> Iterator[Entry]:
    model, field, horizon, resolutions = CASES[name]
    value, truth = getattr(model, field), float(rsa.coverage(model, horizon, resolution=3))
    both = (jax.value_and_grad(ours(model, field, horizon, r)) for r in resolutions)
    runs = [
        compiled(function, value)((name, "rsajax", r), truth)
        for function, r in zip(both, resolutions, strict=True)
    ]
    yield from runs
    enough = next(run.setting for run in runs if run.error <= GOAL)
    if name in ("power law", "64 knots"):
        alone = compiled(ours(model, field, horizon, enough), value)
        yield alone((name, "value alone", enough), truth)
    yield from rivals(name, enough, truth)
    for length in np.array([2e3, 2e5]) * float(ends_of(model)[1]):
        run = functools.partial(rsa.simulate, model, horizon, length=length)
        yield eager((name, "Monte Carlo", f"{length:.0e}"), run, lambda result: result.error[0])


def rivals(name: str, resolution: float, truth: float) -> Iterator[Entry]:
    """Their errors are those of their time stepping alone, to their advantage."""
    model, field, horizon, _ = CASES[name]
    parts = operator_rivals.linear_system(model, np.asarray(horizon), resolution)
    parts = jax.tree.map(np.asarray, parts)
    stepped = operator_rivals.with_scipy(parts, 1e-11)
    assert abs(stepped - truth) < 2 * GOAL, "the rivals solve another problem"

    def scipy(rtol: float) -> Entry:
        run = functools.partial(operator_rivals.with_scipy, parts, rtol)
        entry = eager((name, "SciPy", rtol), run, lambda value: abs(value - stepped))
        # One-sided differences need one more solve a parameter; only one is timed.
        return dataclasses.replace(entry, calls=1 + getattr(model, field).size)

    yield from until_goal(map(scipy, (1e-4, 1e-5, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8)))
    diffrax = compiled(operator_rivals.with_diffrax, parts, np.float64(1e-6))
    yield from until_goal(
        diffrax((name, "diffrax", rtol), stepped, parts, np.float64(rtol))
        for rtol in (1e-6, 1e-7, 1e-8, 3e-9, 1e-9, 1e-10)
    )


def power_law_variants() -> Iterator[Entry]:
    model = CASES["power law"][0]
    truth = float(rsa.coverage(model, 1e6, resolution=3))

    def textbook(cells: int, mu: jax.Array) -> jax.Array:
        return textbook_coverage(lambda x: ((x - 1) / 0.4) ** mu, 1, 1.4, 1e6, cells)

    for cells in (10, 20, 40):
        both = jax.value_and_grad(functools.partial(textbook, cells))
        yield compiled(both, model.mu)(("power law", "textbook", cells), truth)
    traced = jax.value_and_grad(lambda model: rsa.coverage(model, 1e6, resolution=0.5))
    yield compiled(traced, model)(("power law", "all traced", 0.5), truth)
    for name, variant, horizon in (
        ("T = 1e24", model, 1e24),
        ("core 0.1", rsa.PowerLaw(4, 0.1, 1.4), 1e6),
        # By T = 1e6 that line is full, and any grid is right. This time is the harder test.
        ("0.1, early", rsa.PowerLaw(4, 0.1, 1.4), 10.0),
    ):
        truth = float(rsa.coverage(variant, horizon, resolution=3))
        yield from until_goal(
            compiled(jax.value_and_grad(ours(variant, "mu", horizon, r)), model.mu)(
                (name, "rsajax", r), truth
            )
            for r in (0.35, 0.5, 0.7, 1)
        )


def summarise(entries: list[Entry]) -> None:
    def time(case: str, contender: str = "rsajax") -> float:
        """Of the fastest run that meets the goal, or else of the most accurate."""
        runs = [e for e in entries if (e.case, e.contender) == (case, contender)]
        return min(runs, key=lambda run: (max(run.error, GOAL), run.median_ms)).median_ms

    by_setting = {(e.case, e.contender, e.setting): e.median_ms for e in entries}
    textbook, law = by_setting["power law", "textbook", 20], time("power law")
    ratios = {
        "textbook with 20 cells / rsajax": textbook / law,
        "the same, at the default resolution": textbook / by_setting["power law", "rsajax", 1],
        "the same, core and reach traced": textbook / time("power law", "all traced"),
        "T = 1e24 / T = 1e6": time("T = 1e24") / law,
        "a tenth of the core / the whole": time("core 0.1") / law,
        "the same, at T = 10": time("0.1, early") / law,
    }
    for case in dict.fromkeys(e.case for e in entries if e.case in CASES):
        for rival in ("diffrax", "SciPy"):
            ratios[f"{case}: {rival} / rsajax"] = time(case, rival) / time(case)
        if case in ("power law", "64 knots"):
            ratios[f"{case}: with gradient / value alone"] = time(case) / time(case, "value alone")
    print(f"\nRatios of median times, at an error of {GOAL:g} or less")
    print("\n".join(f"  {name:44} {ratio:8.1f}" for name, ratio in ratios.items()))


def tabulate(entries: list[Entry]) -> list[list[str]]:
    names = "error", "low_ms", "median_ms", "high_ms", "compile_s", "memory_mb", "floor_ms"
    rows = [["case", "contender", "setting", *names]]
    for e in entries:
        numbers = e.error, *e.quartiles_ms, e.compile_s, e.memory_mb, e.floor_ms
        rows.append([e.case, e.contender, str(e.setting), *(f"{n:.3g}" for n in numbers)])
    return rows


def draw(entries: list[Entry]) -> None:
    plt.style.use("tableau-colorblind10")
    figure, axes = plt.subplots(
        2, 3, figsize=(10, 6), sharex=True, sharey=True, layout="constrained"
    )
    for ax, case in zip(axes.flat, CASES, strict=False):
        for index, contender in enumerate(CONTENDERS):
            runs = [e for e in entries if (e.case, e.contender) == (case, contender)]
            times, errors = [e.median_ms for e in runs], [max(e.error, 1e-13) for e in runs]
            colour = f"C{(0, 1, 3, 4, 5)[index]}"
            ax.loglog(times, errors, "osD^v"[index] + "-", color=colour, label=contender)
        ax.axhline(GOAL, color="0.6", linestyle=":")
        ax.set(title=case, xlabel="time (ms)")
        ax.tick_params(labelbottom=True)
    plt.setp(axes[:, 0], ylabel=r"error of $\phi$")
    axes[1, 2].axis("off")
    axes[1, 2].legend(*axes[0, 0].get_legend_handles_labels(), loc="center", frameon=False)
    figure.savefig(FIGURES / "speed.png", dpi=100)


def main(others: list[str]) -> None:
    """With `others`, only those cases run beside the power law, and nothing is stored."""
    flops, exps = machine_rates()
    print(f"{flops / 1e9:.0f} Gflop/s, {exps / 1e9:.2f} G exp/s on {jax.devices()[0]}")
    entries = []
    for name in dict.fromkeys(["power law", *(others or CASES)]):
        print(f"preparing: {name}", flush=True)
        entries += case_entries(name)
    entries += power_law_variants()
    race(entries)
    rows = tabulate(entries)
    print("\n".join(" ".join(f"{cell:>11}" for cell in row) for row in rows))
    summarise(entries)
    if not others:
        draw(entries)
        with (FIGURES / "speed.csv").open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    main(sys.argv[1:])
