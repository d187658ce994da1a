"""The entries of the speed benchmark: how one is prepared, and how all are timed together."""

import dataclasses
import functools
import tracemalloc
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from measure import once, repeated

ROUNDS = 5
# An entry runs for this many seconds a round. One that needs over SLOW runs in one round only.
SLICE, SLOW = 0.1, 3.0


@dataclasses.dataclass
class Entry:
    case: str
    contender: str
    setting: Any
    error: float
    run: Callable[[], Any]
    calls: int = 1  # how many runs a value and gradient take
    compile_s: float = 0.0
    memory_mb: float = 0.0  # of a compiled program's buffers, or of NumPy's arrays
    floor_ms: float = 0.0  # of its arithmetic at this machine's matrix and exp rates
    seconds: list[float] = dataclasses.field(default_factory=list)

    @property
    def quartiles_ms(self) -> np.ndarray:
        return 1e3 * self.calls * np.percentile(self.seconds, [25, 50, 75])

    @property
    def median_ms(self) -> float:
        return float(self.quartiles_ms[1])


@functools.cache
def machine_rates() -> tuple[float, float]:
    """Floating-point operations, and exponentials, per second."""
    matrix, vector = jnp.ones((512, 512)), jnp.ones(2**16)
    product, exponential = jax.jit(lambda m: m @ m), jax.jit(jnp.exp)
    times = repeated(lambda: product(matrix))[0], repeated(lambda: exponential(vector))[0]
    return 2 * 512**3 / times[0], 2**16 / times[1]


def compiled(function: Any, *example: Any) -> Callable[..., Entry]:
    """Compile `function`; return what makes an entry of it from labels, truth and arguments."""
    seconds, program = once(lambda: jax.jit(function).lower(*example).compile())
    cost, (flops, exps) = program.cost_analysis() or {}, machine_rates()
    # XLA counts the body of a loop once, so this is a floor for the rivals by a wide margin.
    floor = 1e3 * (cost.get("flops", 0) / flops + cost.get("transcendentals", 0) / exps)
    memory = program.memory_analysis().temp_size_in_bytes / 2**20

    def entry(labels: tuple, truth: float, *arguments: Any) -> Entry:
        run = functools.partial(program, *jax.device_put(arguments or example))
        error = abs(float(jax.tree.leaves(run())[0]) - truth)
        return Entry(*labels, error, run, 1, seconds, memory, floor)

    return entry


def eager(labels: tuple, run: Callable[[], Any], error_of: Callable[[Any], float]) -> Entry:
    tracemalloc.start()
    error = error_of(run())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Entry(*labels, error, run, memory_mb=peak / 2**20)


def race(entries: list[Entry]) -> None:
    """Time the entries in turns, so that a slow spell of the machine hits them all alike."""
    for _ in range(ROUNDS):
        for entry in entries:
            spent = SLICE if entry.seconds and entry.seconds[0] > SLOW else 0.0
            while spent < SLICE:
                entry.seconds.append(once(entry.run)[0])
                spent += entry.seconds[-1]
