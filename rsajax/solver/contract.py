"""What an engine must offer. An engine solves one kind of process.

It knows no verb and no other engine. It is given checked values, works under every JAX
transformation, and says by a `Fault` where it has no answer. The verbs turn that into a message,
or into NaN if the values are traced.
"""

import dataclasses
import enum
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rsajax._checks import concrete
from rsajax.models import Process

# Rounding, and what the time integrals leave at their finest; no estimate goes below it.
ERROR_FLOOR = 2e-11
# What resolution 1 promises. Under that, the error may grow by this power of the resolution.
_PROMISED_ERROR = 1e-6
_ERROR_ORDER = 6


class Fault(enum.IntFlag):
    """Why a result is no answer. An engine returns the sum of those that hold, as an array."""

    UNRESOLVED = enum.auto()  # a check of the engine's own has failed, and a finer run may pass it
    NO_FOOTPRINT = enum.auto()  # σ is not positive. That spoils the coverage alone
    OUTRUN = enum.auto()  # intervals have become shorter than the grid. That spoils n and p alone
    TOO_LATE = enum.auto()  # the time lies beyond those that the closure follows
    TOO_LATE_TO_COUNT = enum.auto()
    UNSETTLED = enum.auto()  # the order behind a barrier reaches further than it was followed
    BLOCKED = enum.auto()  # no arrangement of particles fits on the segment
    LONG_FOOTPRINT = enum.auto()  # it exceeds the intervals that the engine tells apart
    CROWDED = enum.auto()  # more particles land than `counts` has entries
    OUTGROWN = enum.auto()  # a traced value needs larger arrays than the process was built with

    def where(self, condition: Any) -> Array:
        """This fault where the `condition` holds, and none elsewhere."""
        return jnp.where(condition, int(self), 0)


SPOIL_COVERAGE = int(~Fault.OUTRUN)
SPOIL_NUMBERS = int(~(Fault.NO_FOOTPRINT | Fault.LONG_FOOTPRINT))


class Checked(NamedTuple):
    """What an engine has found, and its faults: for all of the values, or for each."""

    values: Array
    faults: Array


class Effort(NamedTuple):
    """How hard an engine should work. It changes a result by no more than its error.

    Attributes:
        resolution: scales the engine's counts of unknowns; 1 is good to 1e-6 in the coverage.
        every_scale: resolve the intervals shorter than the footprint too. They cover nothing new,
            but the number density and the density are right only with them.
        cascade: a *cascade* is children that split again, and solving for it is the dearest step.
            With True, the engine finds out whether there is one. False promises that there is
            none, and compiles less. A traced flag gives the answer for a whole batch, where each
            row's own test would run both branches.
        at_rest: promises that the time is infinite, for which an engine may have a shorter way.
        farthest: behind a barrier, the profile is wanted up to this many reaches.
    """

    resolution: float
    every_scale: bool = False
    cascade: Any = True
    at_rest: bool = False
    farthest: int = 0


class State(Protocol):
    """A process at one time: a named tuple of arrays, with these fields among others."""

    @property
    def coverage(self) -> Array: ...
    @property
    def number_density(self) -> Array: ...
    @property
    def effective_size(self) -> Array: ...
    @property
    def defect(self) -> Array:
        """By how much it breaks an identity, such as ∫ x p dx = 1; a share of the whole."""

    @property
    def faults(self) -> Array: ...


class Law(NamedTuple):
    """A distribution of spacings that is arbitrary up to `tail_start`, and exponential beyond."""

    below: Callable[[Any], Any]  # the share of spacings under x, for x up to `tail_start`
    tail_start: Any
    log_tail: Any  # the logarithm of the share beyond it
    decay: Any


# What an engine can be asked for. Coverage, n and p(x) all come from the state.
Want = Literal["state", "profile", "counts"]


class Confined(NamedTuple):
    """What an engine for a segment adds. Behind one barrier it is asked for the profile alone.

    Attributes:
        check_size: `(process, want)` raises `ValueError` at once if that would cost too much.
        profile: `(process, time, x, effort)`, the density of centres at finite x. It is 0 off the
            segment, and at its two fixed particles.
        counts: `(process, time, effort)`, the chance of N = 0, 1, … landed particles.
        profile_resolutions, count_resolutions: those that `solve` should try for each, in turn.
        is_profile_rough: its error changes sign from one site of a grid to the next.
        at_sites: `(process, state, x)`, the profile and the covered share, if a state holds them.
        count_variance: `(state)`, if a state holds it.
    """

    check_size: Callable[[Process, Want], None]
    profile: Callable[[Process, Array, Array, Effort], Checked]
    counts: Callable[[Process, Array, Effort], Checked]
    profile_resolutions: Sequence[float]
    count_resolutions: Sequence[float]
    is_profile_rough: bool = False
    at_sites: Callable[[Process, Any, Any], tuple[Array, Array]] | None = None
    count_variance: Callable[[Any], Array] | None = None


class Stepper(NamedTuple):
    """What an engine adds that steps through time, and so passes all earlier times on its way.

    Attributes:
        history: `(process, horizon, size, resolution)`, one pass up to a finite horizon.
        look_up: `(process, time, size, history)`, the state at a time up to that.
        caveat: what every output must say of its finite times.
    """

    history: Callable[[Process, Array, Any, float], Any]
    look_up: Callable[[Process, Array, Any, Any], State]
    caveat: str


def tried_in_turn(*resolutions: float) -> Callable[[Process, float], Sequence[float]]:
    """`Engine.resolutions`, if they are the same for every process and tolerance."""
    return lambda process, tolerance: resolutions


@dataclasses.dataclass(frozen=True)
class Engine:
    """One row of the table in `engines`. What it cannot do is None.

    Attributes:
        evolve: `(process, time, size, effort)`, from the empty line to one time, with the footprint
            `size` in place of σ if that is given.
        density: `(process, state, time, x, cascade)`, p(x) from a state on every scale.
        resolutions: `(process, tolerance)`, those that `solve` should try. One alone is exact.
        least_error: `(process, resolution)`, which a run may share with a slightly coarser one.
        cascades: `(process, size)`, False for values that allow a cheaper solve. It is concrete if
            the geometry is.
        takes_stages: whether the model may change in time.
        only_at_rest: whether the time must be inf.
        evolve_at: `evolve` with a last argument of falling resolutions, which then share work.
        coverages: `(process, times, first, size, effort)`, φ at a few times from `first` to ten
            times that. Both may be all 0, or all `inf`.
        spacing_law: `(process, state, time)`, the density's cumulative distribution, for fits.
    """

    evolve: Callable[[Process, Array, Any, Effort], State]
    density: Callable[[Process, Any, Array, Array, Any], Array]
    resolutions: Callable[[Process, float], Sequence[float]]
    least_error: Callable[[Process, float], Any]
    cascades: Callable[[Process, Any], Any] = lambda process, size: True
    takes_stages: bool = False
    only_at_rest: bool = False
    evolve_at: Callable[[Process, Array, Any, Effort, Sequence[float]], Sequence[State]] | None = (
        None
    )
    coverages: Callable[[Process, Array, Array, Any, Effort], Checked] | None = None
    spacing_law: Callable[[Process, Any, Array], Law] | None = None
    stepper: Stepper | None = None
    confined: Confined | None = None


def may_pass_if_finer(faults: Any) -> bool:
    """False under `jit` or `vmap`, where the faults are not known."""
    found = concrete(faults)
    fatal = ~(Fault.UNSETTLED | Fault.OUTRUN)
    return found is not None and bool(np.any(found & fatal == Fault.UNRESOLVED))


def coverage_faults(faults: Array) -> Array:
    """None if the coverage stands. Otherwise all, as one that spoils only n may be the cause."""
    return jnp.where(faults & SPOIL_COVERAGE == 0, 0, faults)


def spoil(valid: Any, result: Array) -> Array:
    """NaN in the value and, being a product, in its derivatives too."""
    return result * jnp.where(valid, 1.0, jnp.nan)


def at_most_one(coverage: Array) -> Array:
    return jnp.where(coverage > 1, 1.0, coverage)


def footprint_fault(footprint: Any) -> Array:
    """Attraction can make σ negative, and then there is no such thing as coverage."""
    return Fault.NO_FOOTPRINT.where(footprint <= 0)


def defect_fault(defect: Array, resolution: float) -> Array:
    """A run is refused if it breaks an identity by more than the error that it promises."""
    return Fault.UNRESOLVED.where(defect > _PROMISED_ERROR / min(resolution, 1.0) ** _ERROR_ORDER)


def judged(state: Any, resolution: float) -> State:
    """The state with all its faults, and with NaN for the totals that they spoil."""
    coverage, has_footprint = state.coverage, state.faults & int(Fault.NO_FOOTPRINT) == 0
    defect = jnp.maximum(state.defect, jnp.where(has_footprint, coverage - 1, 0.0))
    defect = jax.lax.stop_gradient(defect)
    faults = state.faults | defect_fault(defect, resolution)
    return state._replace(
        coverage=spoil(faults & SPOIL_COVERAGE == 0, at_most_one(coverage)),
        number_density=spoil(faults & SPOIL_NUMBERS == 0, state.number_density),
        defect=defect,
        faults=faults,
    )
