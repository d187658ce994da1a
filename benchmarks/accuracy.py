"""The error of `coverage` at its default resolution, over seeded random models.

The yardstick is the same solver at five times the resolution, which the tests hold to the
reference values, the theory and the simulation. "/sweep" is the worst ratio of that error to the
estimate that a sweep would give.
"""

import argparse
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

import rsajax as rsa
from rsajax.models.interface import described, ends_of
from rsajax.solver.interface import coverage_and_error

jax.config.update("jax_enable_x64", True)
as_in_a_sweep = eqx.filter_jit(coverage_and_error)
Random = np.random.Generator


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def core(random: Random) -> float:
    """With a reach of 1: the paper's range half of the time, else down to 0."""
    return random.choice(
        [random.uniform(0.5, 0.97), random.uniform(0.02, 0.5), 0], p=[0.5, 0.4, 0.1]
    )


def knots(random: Random, count: int, start: float) -> np.ndarray:
    return np.sort(random.uniform(start, 1, count))


def energies(random: Random, count: int) -> np.ndarray:
    """Repulsive and falling, as designs are, or one time in four anything from −1 to 6."""
    if random.random() < 0.25:
        return random.uniform(-1, 6, count)
    return np.sort(random.uniform(0, log_uniform(random, 2, 20), count))[::-1]


def staircase(steps: int) -> Callable[[Random], rsa.Staircase]:
    def draw(random: Random) -> rsa.Staircase:
        start = core(random)
        return rsa.Staircase(energies(random, steps), knots(random, steps - 1, start), start, 1)

    return draw


def linear(points: int) -> Callable[[Random], rsa.PiecewiseLinear]:
    def draw(random: Random) -> rsa.PiecewiseLinear:
        start = core(random)
        x = np.r_[start, knots(random, points - 2, start), 1]
        return rsa.PiecewiseLinear(x, energies(random, points))

    return draw


def switches(random: Random, stages: int) -> np.ndarray:
    return np.sort([log_uniform(random, 0.1, 1e7) for _ in range(stages - 1)])


def feed(random: Random) -> rsa.Feed:
    """Six sizes over a range of up to 30, and three times in four in falling order."""
    smallest = log_uniform(random, 1 / 30, 0.7)
    sizes = [log_uniform(random, smallest, 1) for _ in range(6)]
    return rsa.Feed(
        sorted(sizes, reverse=True) if random.random() < 0.75 else sizes, switches(random, 6)
    )


def steps_in_turn(random: Random) -> rsa.Schedule:
    """Four staircases of two steps, each with a core and a reach of its own."""
    stages = []
    for start in random.uniform(0.5, 1, 4):
        end = start * random.uniform(1.05, 2.2)
        stages.append(rsa.Staircase(energies(random, 2), [random.uniform(start, end)], start, end))
    return rsa.Schedule(stages, switches(random, 4))


def salt(random: Random) -> rsa.Schedule:
    stages = [
        rsa.Yukawa(log_uniform(random, 1, 40), log_uniform(random, 0.03, 1), 1, 2.5)
        for _ in range(4)
    ]
    return rsa.Schedule(stages, switches(random, 4))


FAMILIES: dict[str, Callable] = {
    "power law": lambda r: rsa.PowerLaw(log_uniform(r, 0.1, 100), core(r), 1),
    "exponential": lambda r: rsa.Exponential(log_uniform(r, 0.5, 300), core(r), 1),
    "nucleosome": lambda r: rsa.Nucleosome(log_uniform(r, 0.02, 0.5), r.uniform(120, 200)),
    "1 step": staircase(1),
    "2 steps": staircase(2),
    "3 steps": staircase(3),
    "6 steps": staircase(6),
    "4 knots": linear(4),
    "16 knots": linear(16),
    "power-law sizes": lambda r: rsa.PowerLawSizes(
        log_uniform(r, 0.1, 100), r.uniform(0.05, 0.95), 1
    ),
    "3 sizes": lambda r: rsa.Mixture(np.r_[knots(r, 2, 0.05), 1], r.dirichlet(np.ones(3))),
    "8 bins": lambda r: rsa.Histogram(np.r_[knots(r, 8, 0.05), 1], r.dirichlet(np.ones(8))),
    "feed": feed,
    "steps in turn": steps_in_turn,
    "salt": salt,
}


def errors_of(model: Any, time: float) -> tuple[float, float]:
    """The error, and what a sweep would estimate it to be."""
    is_schedule = isinstance(model, rsa.Schedule)  # whose finest grids are dear
    size = ends_of(model)[0] if is_schedule else None
    try:
        truth = rsa.coverage(model, time, size=size, resolution=2.5 if is_schedule else 5)
    except ValueError:  # a draw that attracts so strongly that σ < 0
        return np.nan, np.nan
    value, estimate, _ = as_in_a_sweep(rsa.Process(model), np.asarray(time), size, 1.0)
    return abs(float(value - truth)), float(estimate)


def errors_on_every_scale(model: Any, time: float) -> tuple[float, float]:
    """Against `solve`: the relative error of n, and that of p over its peak."""
    x = np.random.default_rng(0).uniform(0, 2.2 * float(ends_of(model)[1]), 200)
    try:
        number, density = rsa.number_density(model, time), rsa.density(model, time, x)
    except ValueError:  # too late for the grid
        return np.nan, np.nan
    solution = rsa.solve(model, time)
    (truth,), (total,) = solution.density(x), solution.number_density
    if total == np.inf:
        return np.nan, np.nan
    # The points may all miss a thin peak, which is at least as high as p's mean.
    peak = max(truth.max(), total / x.max())
    return abs(number / total - 1), abs(density - truth).max() / peak


def draws_of(name: str, options: argparse.Namespace) -> list[tuple[Any, float]]:
    random = np.random.default_rng(options.seed)
    return [
        (FAMILIES[name](random), np.inf if draw % 8 == 0 else log_uniform(random, 0.1, 1e12))
        for draw in range(options.draws)
    ]


def report_every_scale(options: argparse.Namespace) -> None:
    print(f"{'family':16} {'n median':>9} {'n worst':>9} {'p median':>9} {'p worst':>9}")
    for name in options.families:
        errors = np.array([errors_on_every_scale(*case) for case in draws_of(name, options)])
        figures = np.nanpercentile(errors, [50, 100], axis=0).T.ravel()
        print(f"{name:16}", *(f"{figure:9.0e}" for figure in figures), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("families", nargs="*", default=FAMILIES)
    parser.add_argument("--density", action="store_true", help="of n and p, against solve")
    options = parser.parse_args()
    if options.density:
        return report_every_scale(options)
    print(f"{'family':16} {'median':>8} {'99%':>8} {'worst':>8} {'/sweep':>8}  worst case")
    for name in options.families:
        cases = draws_of(name, options)
        errors, estimates = np.transpose([errors_of(*case) for case in cases])
        model, time = cases[np.nanargmax(errors)]
        figures = " ".join(f"{error:8.0e}" for error in np.nanpercentile(errors, [50, 99, 100]))
        ratio, shown = np.nanmax(errors / estimates), described(model, 4)[:150]
        print(f"{name:16} {figures} {ratio:8.2f}  {shown} at t = {time:.3g}", flush=True)


if __name__ == "__main__":
    main()
