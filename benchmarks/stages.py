"""The value and gradient of N stages, in all their numbers, against those of one plain model."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from measure import once, repeated

import rsajax as rsa

MOST_PER_STAGE = 3


def feed(stages: int, horizon: float) -> Any:
    return rsa.Feed(np.linspace(1.4, 0.6, stages), horizon * np.arange(1, stages) / stages)


def salt(stages: int, horizon: float) -> Any:
    models = [rsa.Yukawa(12, length, 1, 2) for length in np.geomspace(1, 0.05, stages)]
    return rsa.Schedule(models, horizon * np.arange(1, stages) / stages)


# The staged model, one of its stages as a plain model, the footprint, and the counts of stages.
CASES: dict[str, tuple[Callable[[int, float], Any], Any, float | None, tuple[int, ...]]] = {
    "feed": (feed, rsa.Mixture([1.0], [1.0]), None, (2, 8, 64)),
    "Yukawa schedule": (salt, rsa.Yukawa(12, 0.2, 1, 2), 1.0, (4, 64)),
}


def compiled(model: Any, size: float | None) -> tuple[float, Any]:
    """The seconds that it takes to compile the value and gradient, and that program."""
    both = jax.value_and_grad(lambda model, t: rsa.coverage(model, t, size=size))
    return once(lambda: jax.jit(both).lower(model, 1e4).compile())


def seconds(program: Any, model: Any, horizon: float) -> float:
    return repeated(lambda: program(model, horizon), 0.5)[1]


def main() -> None:
    for name, (build, plain, size, counts) in CASES.items():
        compiling, single = compiled(plain, size)
        print(f"{name}: the plain model compiles in {compiling:.1f} s", flush=True)
        for count in counts:
            compiling, staged = compiled(build(count, 1e4), size)
            for horizon in (1e2, 1e4):
                one = seconds(single, plain, horizon)
                many = seconds(staged, build(count, horizon), horizon)
                print(
                    f"  N = {count:2}, T = {horizon:.0e}: {1e3 * many:7.2f} ms",
                    f"against {1e3 * one:.2f}, or {many / one / count:.2f} N times",
                    f"(goal {MOST_PER_STAGE} N); compiled in {compiling:.1f} s",
                    flush=True,
                )


if __name__ == "__main__":
    main()
