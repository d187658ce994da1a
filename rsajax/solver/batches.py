"""What the pure functions share: one compiled program for each of many times."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rsajax import _checks
from rsajax._compiling.programs import is_differentiated_eagerly
from rsajax._compiling.revisions import unchanging
from rsajax.solver.contract import Checked, Effort, Want, may_pass_if_finer, spoil
from rsajax.solver.engines import admit, history_of, is_at_rest, resolutions_for
from rsajax.solver.interface import Prepared, can_cascade


def checked_times(t: Any) -> Any:
    t = _checks.as_float("t", t)
    _checks.enforce([_checks.time_rule("t", t)])
    return t


@unchanging()
def each(
    compiled: Callable[..., Checked],
    request: Prepared,
    values: Any,
    effort: Effort,
    *more: Any,
    times: Any = None,
    want: Want = "state",
    may_refine: bool = True,
) -> Checked:
    """`compiled(request, value, effort, past, *more)` for each of `values`.

    The values are times, unless `times` gives those that `compiled` may ask for. The
    `want` is what it computes. Where the engine is known to have failed its own checks, it runs
    again at the finer resolutions that `solve` would try, if it `may_refine`.
    """
    times = values if times is None else times
    admit(request.process, times, want)
    traced = _checks.is_traced(request, values, more)
    request, effort = for_batch(request, effort, traced)
    effort = effort._replace(at_rest=is_at_rest(request.process, times))

    @functools.cache
    def past(resolution: float) -> Any:
        return history_of(
            request.process, times, request.size, effort._replace(resolution=resolution)
        )

    def one(value: Any) -> Checked:
        for resolution in resolutions:
            own = effort._replace(resolution=resolution)
            result, faults = compiled(request, value, own, past(resolution), *more)
            if not may_pass_if_finer(faults):
                break
        is_admitted = admit(request.process, value, want) if _checks.is_traced(times) else True
        return Checked(result if is_admitted is True else spoil(is_admitted, result), faults)

    ladder = resolutions_for(request.process, want) if may_refine else ()
    resolutions = [effort.resolution, *(finer for finer in ladder if finer > effort.resolution)]
    if values.ndim == 0:
        return one(values)
    if traced and not is_differentiated_eagerly((request, values, more)):
        past(effort.resolution)  # outside the loop
        results, faults = jax.lax.map(one, values.ravel())
    else:
        rows = [one(values.ravel()[index, ...]) for index in range(values.size)]
        results, faults = (_stacked([row[part] for row in rows]) for part in range(2))
    return Checked(results.reshape(values.shape + results.shape[1:]), faults)


def _stacked(rows: list[Any]) -> Any:
    return jnp.stack(rows) if _checks.is_traced(rows) else jnp.asarray(np.array(rows))


def for_batch(request: Prepared, effort: Effort, is_traced: bool) -> tuple[Prepared, Effort]:
    """As a compiled program takes them."""
    if not _checks.is_traced(request.valid):
        request = request._replace(valid=np.asarray(True))
    # A plain call keeps both of the solver's branches, so that no value compiles anew.
    cascade = not is_traced or can_cascade(request.process, request.size)
    return request, effort._replace(cascade=cascade)
