"""What the pure functions share: one compiled program for each of many times."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rsajax import _checks
from rsajax._compiling.programs import is_differentiated_eagerly
from rsajax._compiling.revisions import unchanging
from rsajax.solver.contract import Checked, Effort, may_pass_if_finer, spoil
from rsajax.solver.engines import CONFINED, engine_of, history_of, is_at_rest
from rsajax.solver.interface import Prepared, admit, can_cascade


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
    what: str = "state",
    may_refine: bool = True,
) -> Checked:
    """`compiled(request, value, effort, past, *more)` for each of `values`.

    The values are times, unless `times` gives those that `compiled` may ask for. `what` it
    computes is as for `admit`. Where the engine is known to have failed its own checks, it runs
    again at the finer resolutions that `solve` would try, if it `may_refine`.
    """
    times = values if times is None else times
    admit(request.process, times, what)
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
        is_admitted = admit(request.process, value, what) if _checks.is_traced(times) else True
        return Checked(result if is_admitted is True else spoil(is_admitted, result), faults)

    finer = _finer(request, effort.resolution, what) if may_refine else []
    resolutions = [effort.resolution, *finer]
    if values.ndim == 0:
        return one(values)
    if traced and not is_differentiated_eagerly((request, values, more)):
        past(effort.resolution)  # outside the loop
        results, faults = jax.lax.map(one, values.ravel())
    else:
        rows = [one(values.ravel()[index, ...]) for index in range(values.size)]
        results, faults = (_stacked([row[part] for row in rows]) for part in range(2))
    return Checked(results.reshape(values.shape + results.shape[1:]), faults)


def _finer(request: Prepared, resolution: float, what: str) -> Sequence[float]:
    process = request.process
    if what == "profile":
        ladder = CONFINED.profile_resolutions(process)
    else:
        ladder = engine_of(process).resolutions(process, tolerance=0.0)
    return [finer for finer in ladder if finer > resolution]


def _stacked(rows: list[Any]) -> Any:
    return jnp.stack(rows) if _checks.is_traced(rows) else jnp.asarray(np.array(rows))


def for_batch(request: Prepared, effort: Effort, is_traced: bool) -> tuple[Prepared, Effort]:
    """As a compiled program takes them."""
    if not _checks.is_traced(request.valid):
        request = request._replace(valid=np.asarray(True))
    # A plain call keeps both of the solver's branches, so that no value compiles anew.
    cascade = not is_traced or can_cascade(request.process, request.size)
    return request, effort._replace(cascade=cascade)
