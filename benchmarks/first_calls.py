"""One measure of startup.py, in seconds, by whichever rsajax is on the path."""

import json
import os
import sys
from collections.abc import Callable
from math import inf
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from measure import once, repeated

import rsajax as rsa


def law() -> Any:
    return rsa.PowerLaw(4, 1, 1.4)


def nucleosomes(**settings: Any) -> Any:
    return rsa.Process(rsa.Nucleosome(), lattice=True, **settings)


def salt() -> Any:
    return rsa.Schedule([rsa.Yukawa(8, length, 1, 2.5) for length in (0.9, 0.3, 0.1)], [40, 200])


HILLS, X = np.sin(np.arange(999) / 50), np.arange(1.0, 1000)
PROCESSES: dict[str, Callable[[], Any]] = {
    "number_density": lambda: rsa.number_density(law(), 1e6),
    "density": lambda: rsa.density(law(), 1e6, X / 300),
    "lattice": lambda: rsa.coverage(nucleosomes(), 100),
    "kernel": lambda: rsa.coverage(rsa.Rydberg(1, 6, 3), 10),
    "equilibrium": lambda: rsa.coverage(rsa.Process(law(), desorption=1e-3), inf),
    "closure, lattice": lambda: rsa.coverage(nucleosomes(desorption=1e-4), 1e3),
    "closure, line": lambda: rsa.coverage(rsa.Process(law(), desorption=1e-3), 1e3),
    "segment": lambda: rsa.coverage(rsa.Process(law(), segment=6.5), 10),
    "segment, profile": lambda: rsa.profile(rsa.Process(law(), segment=6.5), 10, X / 200),
    "barrier at rest, profile": lambda: rsa.profile(
        nucleosomes(desorption=1e-4, segment=inf), inf, X
    ),
    "landscape, profile": lambda: rsa.profile(nucleosomes(landscape=HILLS), 0.14, X),
    "feed": lambda: rsa.coverage(rsa.Feed([1.4, 1, 0.6], [40, 70]), 100),
    "schedule": lambda: rsa.coverage(salt(), 300, size=1),
}


def line() -> dict[str, float]:
    calls = {
        "first coverage": lambda: rsa.coverage(law(), 1e6),
        "then solve": lambda: rsa.solve(law(), 1e6).coverage,
        "then jax.grad(coverage)": lambda: jax.grad(rsa.coverage)(law(), 1e6),
        "then time_to_coverage": lambda: rsa.time_to_coverage(law(), 0.85),
    }
    seconds = {name: once(call)[0] for name, call in calls.items()}
    return seconds | {"jax.grad again, no jit": repeated(calls["then jax.grad(coverage)"])[1]}


def loop() -> dict[str, float]:
    model = law()
    _, *later = (once(lambda: rsa.coverage(model, 1e6))[0] for _ in range(2000))
    return {"2,000 plain calls, the mean": np.mean(later), "and the longest": max(later)}


def jitted(name: str, model: Any, time: float, varied: Any) -> dict[str, float]:
    """The value, and the gradient in the leaves that `varied` marks."""
    numbers, rest = eqx.partition(model, varied)
    both = jax.jit(jax.value_and_grad(lambda own: rsa.coverage(eqx.combine(own, rest), time)))
    first, _ = once(lambda: both(numbers))
    return {f"{name}, first call": first, f"{name}, later": repeated(lambda: both(numbers))[1]}


def steps() -> dict[str, float]:
    model = rsa.Staircase([8, 5, 2], [1.3, 1.6], 1, 1.9)
    return jitted("jitted gradient of three steps", model, 1e6, lambda leaf: leaf.ndim > 0)


def network() -> dict[str, float]:
    class Neural(rsa.Potential):
        net: eqx.nn.MLP
        core, reach = 1.0, 1.4

        def energy(self, x: jax.Array) -> jax.Array:
            outputs = jax.vmap(self.net)((x.reshape(-1, 1) - 1) / 0.4)
            return 4 * jax.nn.softplus(outputs).reshape(x.shape)

    model = Neural(eqx.nn.MLP(1, 1, 16, 2, jnp.tanh, key=jax.random.key(0)))
    return jitted("jitted gradient of a network", model, 1e3, eqx.is_array)


def curve() -> dict[str, float]:
    compiled, times = jax.jit(rsa.coverage), np.geomspace(1e-2, 1e12, 200)
    once(lambda: compiled(law(), times))
    return {"200 times, compiled": repeated(lambda: compiled(law(), times), 2)[1]}


def sweep() -> dict[str, float]:
    reaches = np.linspace(1.1, 1.9, 10)
    grid = {"mu": np.linspace(0.5, 16, 400), "core": 1, "reach": reaches, "time": 1e6}
    rsa.sweep(rsa.PowerLaw, grid | {"mu": 1})
    return {"4,000 rows of a sweep": once(lambda: rsa.sweep(rsa.PowerLaw, grid))[0]}


MEASURES = {f.__name__: f for f in (line, loop, steps, network, curve, sweep)}

if __name__ == "__main__":
    name = sys.argv[1]
    if name == "sweep":
        jax.config.update("jax_num_cpu_devices", os.cpu_count())  # as the command does
    rsa.coverage, jax.devices()
    if name in PROCESSES:
        print(json.dumps({f"first call: {name}": once(PROCESSES[name])[0]}))
    else:
        print(json.dumps(MEASURES[name]()))
