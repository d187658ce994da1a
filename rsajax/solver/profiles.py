"""The pure functions of a segment: where its particles sit, and how many there are.

Like those of `observables`, they are open to every JAX transformation.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from rsajax import _checks
from rsajax._compiling.programs import program
from rsajax.models import Model, Process
from rsajax.models.interface import ends_of
from rsajax.models.process import is_bounded
from rsajax.solver.batches import checked_times, each
from rsajax.solver.contract import Checked, Effort, spoil
from rsajax.solver.engines import confined_of, engine_of
from rsajax.solver.interface import (
    Prepared,
    check_resolution,
    distance_rules,
    prepare,
)
from rsajax.solver.refusals import require_numbers

# Behind a barrier the gas is followed for this many reaches at least, or for the second figure if
# x or the reach is traced, and for the third at most. It doubles in between, to compile seldom.
_NEAREST, _TRACED, _FARTHEST = 16, 64, 4096


def profile(
    model: Model | Process, t: ArrayLike, x: ArrayLike, *, resolution: float = 1.0
) -> Float[Array, "..."]:
    """The mean density of centres at x from the left barrier, shaped (*t.shape, *x.shape).

    On a lattice it is the chance that the site x is taken. The fixed particles do not count, and
    off the segment it is 0. Behind one barrier at equilibrium, it is also n times the pair
    correlation. docs/reference/processes.md has the errors and the limits; `solve` estimates
    the former.

    Args:
        model: a `Process` with a `segment`, which may be `inf`.
        t: as for `coverage`. With desorption it must be `inf`.
        x: of any shape, and whole on a lattice.
        resolution: as for `coverage`.
    """
    request, t, x = prepare(model), checked_times(t), _checks.as_float("x", x)
    require_barrier(request.process)
    _checks.enforce(distance_rules(request.process, x))
    effort = Effort(check_resolution(resolution), farthest=farthest(request.process, x))
    found, faults = each(profile_at, request, t, effort, x.ravel(), want="profile")
    return require_numbers(request.process, found.reshape(t.shape + x.shape), faults)


def counts(model: Model | Process, t: ArrayLike, *, resolution: float = 1.0) -> Float[Array, "..."]:
    """The chance that N = 0, 1, … particles have landed on a finite segment, along the last axis.

    That axis is long enough for any N that can occur, and ends in zeros. Arguments are as for
    `profile`.
    """
    request = prepare(model)
    if not is_bounded(request.process):
        raise ValueError("counts needs a Process with a finite segment: an endless line has none")
    effort = Effort(check_resolution(resolution))
    found = each(counts_at, request, checked_times(t), effort, want="counts")
    return require_numbers(request.process, *found)


def require_barrier(process: Process) -> None:
    if process.segment is None:
        raise ValueError(
            "profile needs a barrier to measure x from: give the Process a segment, or "
            "segment=math.inf for one barrier. Without one the profile is number_density"
        )


def farthest(process: Process, x: Any) -> int:
    """`Effort.farthest` for these x. Only a gas behind a barrier keeps its order that far."""
    if is_bounded(process) or not engine_of(process, "profile").only_at_rest:
        return 0
    x, reach = _checks.concrete(x), _checks.concrete(ends_of(process.model)[1])
    if x is None or reach is None:
        return _TRACED
    return 2 ** math.ceil(math.log2(np.clip(np.max(x, initial=0) / reach, _NEAREST, _FARTHEST)))


@program
def profile_at(request: Prepared, time: Array, effort: Effort, past: Any, x: Array) -> Checked:
    is_good = jnp.isfinite(x) & ((x % 1 == 0) | (not request.process.lattice))
    found, faults = confined_of(request.process).profile(
        request.process, time, jnp.where(is_good, x, 0.0), effort
    )
    return Checked(spoil(request.valid & (time >= 0) & is_good & (faults == 0), found), faults)


@program
def counts_at(request: Prepared, time: Array, effort: Effort, past: Any) -> Checked:
    found, faults = confined_of(request.process).counts(request.process, time, effort)
    return Checked(spoil(request.valid & (time >= 0) & (faults == 0), found), faults)
