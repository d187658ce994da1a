"""What differs between a CPU and an accelerator, such as a GPU.

A CPU is fastest on arrays that fit its cache, and gains from every step that it can skip. An
accelerator takes about as long to start a kernel as to run it on thousands of numbers, so there
independent work goes into one batch, as far as the memory allows.
"""

import math
from typing import Any

import jax
import jax.extend

# The memory of a device that does not tell its own: that of a small GPU.
_USUAL_MEMORY = 8 * 2**30


def is_cpu() -> bool:
    """Of JAX's default device. It may choose between ways to one result, and never the result."""
    return jax.default_backend() == "cpu"


def memory() -> int:
    """The bytes that JAX may use on each of this process's devices."""
    reports = (device.memory_stats() or {} for device in jax.local_devices())
    return min(report.get("bytes_limit", _USUAL_MEMORY) for report in reports)


def peak_bytes(jaxpr: Any) -> int:
    """The most that a program's own arrays hold at once, if it is run with nothing fused."""
    last_use = {id(v): i for i, equation in enumerate(jaxpr.eqns) for v in equation.invars}
    last_use |= {id(v): len(jaxpr.eqns) for v in jaxpr.outvars}
    freed_after = [0] * (len(jaxpr.eqns) + 1)
    live = peak = 0
    for index, equation in enumerate(jaxpr.eqns):
        for variable in equation.outvars:
            size = math.prod(variable.aval.shape) * variable.aval.dtype.itemsize
            live += size
            freed_after[last_use.get(id(variable), index)] += size
        inside = map(peak_bytes, jax.extend.core.jaxprs_in_params(equation.params))
        peak = max(peak, live + max(inside, default=0))
        live -= freed_after[index]
    return peak
