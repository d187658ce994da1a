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


def main() -> None:
    for name, (build, plain, size, counts) in CASES.items():
        both = jax.value_and_grad(lambda model, t, size=size: rsa.coverage(model, t, size=size))
        compiling, single = once(lambda b=both, p=plain: jax.jit(b).lower(p, 1e4).compile())
        print(f"{name}: the plain model compiles in {compiling:.1f} s", flush=True)
        for count in counts:
            compiling, staged = once(
                lambda b=both, m=build(count, 1e4): jax.jit(b).lower(m, 1e4).compile()
            )
            for horizon in (1e2, 1e4):
                one, many = (
                    repeated(lambda f=program, m=model, t=horizon: f(m, t), 0.5)[1]
                    for program, model in ((single, plain), (staged, build(count, horizon)))
                )
                print(
                    f"  N = {count:2}, T = {horizon:.0e}: {1e3 * many:7.2f} ms against {1e3 * one:.2f}, "
                    f"or {many / one / count:.2f} N times (goal {MOST_PER_STAGE} N); "
                    f"compiled in {compiling:.1f} s",
                    flush=True,
                )


if __name__ == "__main__":
    main()
