"""What the pure functions share: one compiled program for each of many times."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rsajax import _checks
from rsajax._compiling.programs import is_differentiated_eagerly
from rsajax._compiling.revisions import unchanging
from rsajax.solver.contract import Effort
from rsajax.solver.engines import history_of, is_at_rest
from rsajax.solver.interface import Prepared, admit, can_cascade


def checked_times(t: Any) -> Any:
    t = _checks.as_float("t", t)
    _checks.enforce([_checks.time_rule("t", t)])
    return t


@unchanging()
def each(
    compiled: Callable[..., Array],
    request: Prepared,
    values: Any,
    effort: Effort,
    *more: Any,
    times: Any = None,
    what: str = "state",
) -> Array:
    """`compiled(request, value, effort, past, *more)` for each of `values`.

    The values are times, unless `times` gives those that `compiled` may ask for. `what` it
    computes is as for `admit`.
    """
    times = values if times is None else times
    admit(request.process, times, what)
    traced = _checks.is_traced(request, values, more)
    request, effort = for_batch(request, effort, traced)
    effort = effort._replace(at_rest=is_at_rest(request.process, times))
    past = history_of(request.process, times, request.size, effort)

    def one(value: Any) -> Array:
        result = compiled(request, value, effort, past, *more)
        is_admitted = admit(request.process, value, what) if _checks.is_traced(times) else True
        return result if is_admitted is True else spoil(is_admitted, result)

    if values.ndim == 0:
        return one(values)
    if traced and not is_differentiated_eagerly((request, values, more)):
        results = jax.lax.map(one, values.ravel())
    else:
        rows = [one(values.ravel()[index, ...]) for index in range(values.size)]
        results = jnp.stack(rows) if _checks.is_traced(rows) else jnp.asarray(np.array(rows))
    return results.reshape(values.shape + results.shape[1:])


def for_batch(request: Prepared, effort: Effort, is_traced: bool) -> tuple[Prepared, Effort]:
    """As a compiled program takes them."""
    if not _checks.is_traced(request.valid):
        request = request._replace(valid=np.asarray(True))
    # A plain call keeps both of the solver's branches, so that no value compiles anew.
    cascade = not is_traced or can_cascade(request.process, request.size)
    return request, effort._replace(cascade=cascade)


def spoil(valid: Any, result: Array) -> Array:
    """NaN in the value and, being a product, in its derivatives too."""
    return result * jnp.where(valid, 1.0, jnp.nan)
