"""Timing and memory, for all the benchmarks."""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)
FIGURES = Path(__file__).parents[1] / "docs" / "figures"


def once(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return time.perf_counter() - start, result


def repeated(function: Callable[[], Any], budget: float = 1.0) -> np.ndarray:
    """The quartiles of the time of one call, in seconds: low, median, high."""
    times = [once(function)[0]]
    while sum(times) < budget or (len(times) < 3 and sum(times) < 3 * budget):
        times.append(once(function)[0])
    return np.percentile(times, [25, 50, 75])


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def in_fresh_process(*arguments: Any) -> Any:
    """Run this script again with `arguments`, for a peak memory of its own; return its JSON."""
    command = [sys.executable, sys.argv[0], *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
