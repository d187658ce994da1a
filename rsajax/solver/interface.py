"""What design, fitting and sweeps may ask of the solver, beside the verbs.

They evaluate one problem thousands of times, inside programs of their own. So they check it once,
by `prepare`, and then call the bare functions here, which check nothing and compile nothing.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rsajax import _checks
from rsajax.models import Model, Process
from rsajax.models.interface import ends_of, leaves_gaps, require_footprint
from rsajax.models.process import checked_process
from rsajax.solver.contract import ERROR_FLOOR as ERROR_FLOOR
from rsajax.solver.contract import Checked, Effort, coverage_faults
from rsajax.solver.contract import Law as Law
from rsajax.solver.contract import may_pass_if_finer as may_pass_if_finer
from rsajax.solver.engines import admit as admit
from rsajax.solver.engines import engine_of, evolve, evolve_at, is_at_rest
from rsajax.solver.refusals import cause as cause
from rsajax.solver.refusals import require_numbers as require_numbers

# Below the first there are too few panels for the kinks; above the second, rounding error
# has taken over and the operator takes gigabytes.
_COARSEST, _FINEST = 0.25, 16.0
# A cheap error estimate is the distance from a run this much coarser. That errs on the safe side,
# and costs a third of what a finer run would.
_CHECK = 0.7


class Prepared(NamedTuple):
    """A checked request."""

    process: Process
    size: Any  # the footprint, or None for σ
    valid: Any  # False where a traced value is bad; a concrete one has raised


def prepare(subject: Model | Process, size: Any = None) -> Prepared:
    process, valid = checked_process(subject)
    if size is not None:
        if leaves_gaps(process.model):
            raise ValueError("size applies to potentials only: a hard particle covers its own size")
        size = _checks.as_number("size", size)
        valid = valid & _checks.enforce([_checks.positive("size", size)])
    return Prepared(process, size, valid)


def prepare_to_cover(subject: Model | Process, size: Any = None) -> Prepared:
    """`prepare` for a coverage, which unlike n and p must have a footprint."""
    request = prepare(subject, size)
    require_footprint(request.process.model, size)
    return request


def distance_rules(process: Process, x: Any) -> Iterator[_checks.Rule]:
    yield _checks.finite("x", x)
    if process.lattice:
        yield _checks.Rule("x", "be whole on a lattice", x, x % 1 == 0)


def check_resolution(resolution: Any) -> float:
    try:
        value = math.nan if _checks.is_traced(resolution) else float(resolution)
    except (TypeError, ValueError):
        value = math.nan
    if not _COARSEST <= value <= _FINEST:
        raise ValueError(
            f"resolution must be a concrete number from {_COARSEST:g} to {_FINEST:g}, "
            f"got {resolution!r}"
        )
    return value


def cascades(process: Process, size: Any = None) -> Any:
    """False for values that allow a cheaper solve; see `Effort.cascade`."""
    return engine_of(process).cascades(process, size)


def can_cascade(process: Process, size: Any) -> bool:
    """`cascades` where the geometry is concrete, and True where it is traced."""
    return _checks.is_traced(ends_of(process.model), size) or bool(cascades(process, size))


def caveat(process: Process, times: Any) -> str:
    """What must be said wherever the results at these times appear; "" if all are exact."""
    stepper, times = engine_of(process).stepper, np.asarray(times)
    return stepper.caveat if stepper and np.any((times > 0) & (times < np.inf)) else ""


def bare_coverage(
    process: Process,
    time: Array,
    size: Any,
    resolution: float,
    cascade: Any = True,
    at_rest: bool = False,
) -> Array:
    """φ at one time. `cascade` and `at_rest` are as in `Effort`."""
    return coverage_and_faults(process, time, size, resolution, cascade, at_rest).values


def coverage_and_faults(
    process: Process,
    time: Array,
    size: Any,
    resolution: float,
    cascade: Any = True,
    at_rest: bool = False,
) -> Checked:
    """`bare_coverage`, and what `require_numbers` needs to say why it is NaN."""
    effort = Effort(resolution, cascade=cascade, at_rest=at_rest or is_at_rest(process, time))
    state = evolve(process, time, size, effort)
    return Checked(state.coverage, coverage_faults(state.faults))


class Estimated(NamedTuple):
    coverage: Array
    error: Array  # it has no derivative
    faults: Array


def coverage_and_error(
    process: Process,
    time: Array,
    size: Any,
    resolution: float,
    cascade: Any = True,
    at_rest: bool = False,
) -> Estimated:
    """`bare_coverage`, and its `error_estimate`."""
    effort = Effort(resolution, cascade=cascade, at_rest=at_rest or is_at_rest(process, time))
    fine, coarse = evolve_at(process, time, size, effort, [resolution, _CHECK * resolution])
    error = error_estimate(process, fine.coverage, coarse.coverage, resolution)
    error = jax.lax.stop_gradient(jnp.maximum(error, fine.defect))
    return Estimated(fine.coverage, error, coverage_faults(fine.faults | coarse.faults))


def error_estimate(process: Process, value: Array, coarser: Array, resolution: float) -> Array:
    """The error of a coverage, from one at a somewhat coarser resolution."""
    least = jnp.maximum(engine_of(process).least_error(process, resolution), 5 * ERROR_FLOOR)
    return jnp.maximum(abs(value - coarser), least)


def spacing_law(process: Process, time: Array, resolution: float) -> Law:
    """The distribution p(x, t)/n(t) of the distances between neighbouring centres.

    With desorption, the time must be a concrete `inf`.
    """
    if (law := engine_of(process).spacing_law) is None:
        raise ValueError("spacings are fitted for one potential, on the infinite line or lattice")
    effort = Effort(resolution, every_scale=True, at_rest=is_at_rest(process, time))
    return law(process, evolve(process, time, None, effort), time)


def mean_interval(solution: Any) -> np.ndarray:
    """At each of a solution's times: inf on the empty line, and 0 where n is infinite."""
    share = 1 - solution.coverage if leaves_gaps(solution.model) else 1.0
    with np.errstate(divide="ignore"):
        return share / solution.number_density
