"""Nucleosomes on a landscape: the time and memory of `solve`, and how they grow with the sites.

Each case has a process of its own, and compiles afresh. Compiling takes about as long at any
length, which would flatter the growth; so a second call is timed too.
"""

import json
import math
import sys
import time

import jax
import numpy as np
from measure import in_fresh_process, once, peak_megabytes

import rsajax as rsa

# The time, k, the sites and the goal in seconds.
CASES = {"deposition": (0.14, None, 20_000, 60), "equilibrium": (math.inf, 1e-4, 1_500_000, 20)}
MOST_GROWTH = 12  # for ten times the sites


def landscape(sites: int) -> np.ndarray:
    """The helical repeat of DNA, slow hills, and noise: about 1 kT in all."""
    site = np.arange(sites)
    noise = np.random.default_rng(0).normal(0, 0.5, sites)
    return 0.8 * np.sin(2 * np.pi * site / 10.2) + np.sin(site / 150) + noise


def measure(case: str, sites: int) -> dict[str, float]:
    t, k, *_ = CASES[case]
    process = rsa.Process(rsa.Nucleosome(), lattice=True, desorption=k, landscape=landscape(sites))
    jax.config.update("jax_enable_compilation_cache", False)

    def solve() -> tuple[np.ndarray, np.ndarray]:
        solution, x = rsa.solve(process, t), np.arange(1, sites + 1)
        return solution.profile(x), solution.profile_error(x)

    cpu = time.process_time()
    seconds, (profile, error) = once(solve)
    assert np.all((profile >= 0) & (profile <= 1))
    return {
        "seconds": seconds,
        "cpu": time.process_time() - cpu,
        "megabytes": peak_megabytes(),
        "solving": once(solve)[0],
        "spacing": sites / profile.sum(),
        "error": error.max(),
    }


def report(case: str) -> None:
    *_, sites, goal = CASES[case]
    runs = {count: in_fresh_process(case, count) for count in (sites // 10, sites)}
    for count, run in runs.items():
        print(
            f"{case}, {count:,} sites: {run['seconds']:.1f} s ({run['solving']:.1f} s without "
            f"compiling, {run['cpu']:.1f} s of CPU), {run['megabytes']:.0f} MB; a particle every "
            f"{run['spacing']:.2f} sites, profile to {run['error']:.0e}",
            flush=True,
        )
    few, many = runs.values()
    growth = {name: many[name] / few[name] for name in ("seconds", "solving", "megabytes")}
    print(
        f"  goal {goal} s. Ten times the sites take {growth['seconds']:.1f} times the time "
        f"({growth['solving']:.1f} without compiling) and {growth['megabytes']:.1f} times the "
        f"memory; goal {MOST_GROWTH}"
    )


if len(sys.argv) > 1:
    print(json.dumps(measure(sys.argv[1], int(sys.argv[2]))))
else:
    for name in CASES:
        report(name)
