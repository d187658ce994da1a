"""Two builds of one program: a quick one for the first answer, and a tuned one for the thousandth.

A person waits for the compiler far longer than for the arithmetic. Without LLVM's optimisation a
program compiles in a quarter of the time, and runs some four times slower. So it starts that way,
and is tuned once its calls have lost as much time as tuning costs. The options belong to the one
program, and change none of JAX's settings.
"""

import contextlib
import functools
import gc
import math
import time
from collections.abc import Iterator
from typing import Any

import jax
import jax.extend
import jaxlib

from rsajax._waiting import waiting

# The quick build makes about this many array elements a second. A program that would take longer
# than that in one call is tuned from the start.
_LONGEST_QUICK_RUN = 5e8
# Tuning takes this many times as long as the quick build did, and the second figure at least.
_TUNING_COST, _LEAST_TUNING_SECONDS = 3.0, 2.0
# A loop whose length depends on values is taken to run this often.
_TYPICAL_TRIPS = 10
COMPILING = "compiling, which only the first call of this kind needs"


class Builds:
    """A program that is lowered for the CPU. `work` is from `work_of`."""

    def __init__(self, lowered: jax.stages.Lowered, work: float) -> None:
        self.lowered: jax.stages.Lowered | None = lowered
        start = time.perf_counter()
        # A user who has switched optimisation off wants no tuning either.
        is_final = jax.config.values["jax_disable_most_optimizations"]
        if work > _LONGEST_QUICK_RUN and not is_final:
            self.tune()
            return
        self.compiled = lowered.compile(tuned_options() | {"xla_backend_optimization_level": 0})
        cost = max(_TUNING_COST * (time.perf_counter() - start), _LEAST_TUNING_SECONDS)
        self.seconds_left = math.inf if is_final else cost

    def tune(self) -> None:
        if (lowered := self.lowered) is not None:
            self.compiled, self.lowered = lowered.compile(tuned_options()), None

    def __call__(self, *arrays: Any) -> Any:
        if self.lowered is not None and self.seconds_left < 0:
            with waiting("compiling a faster build, as the calls have become many"):
                self.tune()
        start = time.perf_counter()
        with waiting("computing"):
            result = jax.block_until_ready(self.compiled(*arrays))
        if self.lowered is not None:
            self.seconds_left -= time.perf_counter() - start
        return result


@functools.cache
def tuned_options() -> dict[str, Any]:
    """jaxlib 0.10's older CPU emitter compiles in half the time, and its programs run as fast.

    Later versions have dropped the option, and reject it.
    """
    has_choice = jaxlib.__version__.startswith("0.10.") and jax.default_backend() == "cpu"
    return {"xla_cpu_use_fusion_emitters": False} if has_choice else {}


def work_of(jaxpr: Any) -> float:
    """The array elements that one run makes. XLA's own estimate counts a loop's body once."""
    total = 0.0
    for equation in jaxpr.eqns:
        inner = [work_of(part) for part in jax.extend.core.jaxprs_in_params(equation.params)]
        if equation.primitive.name == "while":
            total += _TYPICAL_TRIPS * sum(inner)
        elif inner:
            total += equation.params.get("length", 1) * max(inner)
        else:
            total += sum(math.prod(getattr(out.aval, "shape", ())) for out in equation.outvars)
    return total


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Tracing makes millions of objects that stay; searching them for cycles is time lost."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with waiting(COMPILING):
            yield
    finally:
        if was_collecting:
            gc.enable()
