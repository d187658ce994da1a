"""The coverage at many times, in *blocks* of times from one decade, which share most of the work.

A decade's grid does not depend on the times in it, so no time changes the result of another.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rsajax import _checks
from rsajax._compiling.programs import is_staging, program
from rsajax._compiling.revisions import unchanging
from rsajax.solver.batches import for_batch
from rsajax.solver.contract import Effort, spoil
from rsajax.solver.engines import engine_of
from rsajax.solver.interface import Prepared

# With fewer times than this, the saving would not pay for compiling one more program.
_FEWEST_TIMES = 100
# A block of this many times costs about as much as two times on their own.
_BLOCK = 16


def is_curve(request: Prepared, times: Any) -> bool:
    return times.size >= _FEWEST_TIMES and engine_of(request.process).coverages is not None


@unchanging()
def curve(request: Prepared, times: Any, effort: Effort) -> Float[Array, "..."]:
    """φ, with NaN wherever the engine has found a fault."""
    is_traced = _checks.is_traced(request, times) or is_staging()
    request, effort = for_batch(request, effort, is_traced)
    solved = _compiled_curve if is_traced else _eager_curve
    return solved(request, times.ravel(), effort).reshape(times.shape)


def _eager_curve(request: Prepared, times: Any, effort: Effort) -> Array:
    """Block by block, so that one program serves any number of times."""
    members, firsts, slots, count = _blocks(np, times)
    results = [_block(request, times[members[b]], firsts[b, ...], effort) for b in range(count)]
    return jax.device_put(np.ravel(results)[slots])


@program
def _compiled_curve(request: Prepared, times: Array, effort: Effort) -> Array:
    is_time = times >= 0
    times = jnp.where(is_time, times, 0.0)
    members, firsts, slots, count = _blocks(jnp, jax.lax.stop_gradient(times))

    @jax.checkpoint  # or a gradient would keep room for the blocks that are not needed
    def solve(block: Array) -> Array:
        return jax.lax.cond(
            block < count,
            lambda: _block(request, times[members[block]], firsts[block], effort),
            lambda: jnp.zeros(_BLOCK),
        )

    return spoil(is_time, jax.lax.map(solve, jnp.arange(times.size)).ravel()[slots])


def _blocks(
    xp: Any, times: Float[Array, " t"]
) -> tuple[Int[Array, "t member"], Float[Array, " t"], Int[Array, " t"], Any]:
    """Each block's times and its decade's start; each time's place among them; the blocks needed.

    There are as many rows as times, in case no two share a decade. A short block repeats a time.
    """
    order, index = xp.argsort(times), xp.arange(times.size)
    with np.errstate(divide="ignore"):
        decade = xp.floor(xp.log10(times[order]))
    place = (index - xp.searchsorted(decade, decade)) % _BLOCK
    block = xp.cumsum(place == 0) - 1
    begins, ends = xp.searchsorted(block, index), xp.searchsorted(block, index, "right")
    members = xp.minimum(begins[:, None] + np.arange(_BLOCK), ends[:, None] - 1)
    slots = (block * _BLOCK + place)[xp.argsort(order)]
    return order[members], 10.0 ** decade[members[:, 0]], slots, block[-1] + 1


@program
def _block(request: Prepared, times: Array, first: Array, effort: Effort) -> Array:
    coverages = engine_of(request.process).coverages
    assert coverages is not None
    values, faults = coverages(request.process, times, first, request.size, effort)
    return spoil(request.valid & (faults == 0), values)
