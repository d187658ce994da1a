"""The build of a program for plain calls, which is compiled once.

A person waits for the compiler far longer than for the arithmetic. Without LLVM's optimisation a
program compiles in a third of the time, and runs some three times slower. That *quick* build serves
wherever a call is short, and is kept, so that no later call waits or changes its last bits.
The options belong to the one program, and change none of JAX's settings.
"""

import contextlib
import gc
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jaxlib

from rsajax._waiting import waiting

# Work is counted in array elements, of which a quick build makes some 3e9 a second.
LONGEST_QUICK_RUN = 1e9
# By then a search has lost as much time on the quick build as optimising takes.
_QUICK_SEARCH = 1e10


class Build:
    """A program that is lowered for the CPU.

    The compiler runs on a thread of its own, so Python can trace the next program meanwhile.
    """

    def __init__(self, lowered: jax.stages.Lowered, *, is_quick: bool) -> None:
        options = emitter_options(newer=False)
        if is_quick:
            options["xla_backend_optimization_level"] = 0
        thread = ThreadPoolExecutor(1)
        self.compiled = thread.submit(lowered.compile, options)
        thread.shutdown(wait=False)

    def __call__(self, *arrays: Any) -> Any:
        if not self.compiled.done():
            with compiling():
                self.compiled.result()
        with waiting("computing", is_vague=True):
            return jax.block_until_ready(self.compiled.result()(*arrays))


class HastyBuild:
    """For the command's search, which may be over before an optimised build would be ready.

    It changes builds by a count and not by the clock, so that a run repeats exactly.
    """

    def __init__(self, lowered: jax.stages.Lowered, work: float) -> None:
        self.lowered, self.build = lowered, Build(lowered, is_quick=True)
        self.quick_calls_left = int(_QUICK_SEARCH / max(work, 1))

    def __call__(self, *arrays: Any) -> Any:
        if self.quick_calls_left == 0:
            self.build = Build(self.lowered, is_quick=False)
        self.quick_calls_left -= 1
        return self.build(*arrays)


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
