"""Two builds of one program: a quick one for the first answer, and a tuned one for the thousandth.

A person waits for the compiler far longer than for the arithmetic. Without LLVM's optimisation a
program compiles in a third of the time, and runs some three times slower. So it starts that way,
and is tuned once its calls have lost as much time as tuning costs. The options belong to the one
program, and change none of JAX's settings.
"""

import contextlib
import gc
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import jax.extend
import jaxlib

from rsajax._waiting import waiting

# Work is counted in array elements, of which a quick build makes some 3e9 a second. By a count and
# not by the clock, a script changes builds at the same call in every run, and so repeats exactly.
# A program is tuned once it has done the first figure, or at once if one call does the second.
_QUICK_WORK, _LONGEST_QUICK_RUN = 1e10, 1.5e9


class Builds:
    """A program that is lowered for the CPU. `work` is from `work_of`.

    The compiler runs on a thread of its own, so Python can trace the next program meanwhile.
    """

    def __init__(self, lowered: jax.stages.Lowered, work: float, may_start_quick: bool) -> None:
        self.lowered: jax.stages.Lowered | None = lowered  # until the last build is made
        self.quick_calls_left = _QUICK_WORK / max(work, 1)
        # A user who has switched optimisation off gets none from tuning either.
        is_unoptimised = jax.config.values["jax_disable_most_optimizations"]
        if is_unoptimised or work > _LONGEST_QUICK_RUN or not may_start_quick:
            self.build, self.lowered = _started(lowered), None
        else:
            self.build = _started(lowered, xla_backend_optimization_level=0)

    def __call__(self, *arrays: Any) -> Any:
        self.quick_calls_left -= 1
        if self.quick_calls_left < 0 and (lowered := self.lowered) is not None:
            with waiting("compiling a faster build, as the calls have become many"):
                self.build, self.lowered = _started(lowered), None
                self.build.result()
        if not self.build.done():
            with compiling():
                self.build.result()
        with waiting("computing", is_vague=True):
            return jax.block_until_ready(self.build.result()(*arrays))


def _started(lowered: jax.stages.Lowered, **options: Any) -> Future[Any]:
    thread = ThreadPoolExecutor(1)
    build = thread.submit(lowered.compile, options | emitter_options(newer=False))
    thread.shutdown(wait=False)
    return build


def emitter_options(*, newer: bool) -> dict[str, Any]:
    """jaxlib 0.10 has two CPU emitters; later versions have one, and reject the option.

    The older compiles in half the time. Its programs run as fast, but a third slower under `vmap`.
    """
    is_choice = jaxlib.__version__.startswith("0.10.") and jax.default_backend() == "cpu"
    return {"xla_cpu_use_fusion_emitters": newer} if is_choice else {}


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Tracing makes millions of objects that stay; searching them for cycles is time lost."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with waiting("compiling, which only the first call of this kind needs"):
            yield
    finally:
        if was_collecting:
            gc.enable()
