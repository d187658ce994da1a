"""What an engine must offer. An engine solves one kind of process, and is a module.

It knows no verb and no other engine. It is given checked values, works under every JAX
transformation, and says by a `Fault` where it has no answer. The verbs turn that into a message,
or into NaN if the values are traced.
"""

import enum
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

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


class Engine(Protocol):
    def evolve(self, process: Process, time: Array, size: Array | None, effort: Effort) -> State:
        """From the empty line to one time, with the footprint `size` in place of σ if given."""

    def density(
        self, process: Process, state: Any, time: Array, x: Float[Array, " x"], cascade: bool = True
    ) -> Array:
        """p(x), from a state evolved to `time` on every scale. `cascade` is as in `Effort`."""

    def cascades(self, process: Process, size: Any) -> Any:
        """False for values that allow a cheaper solve. It is concrete if the geometry is."""

    def resolutions(self, process: Process, tolerance: float) -> tuple[float, ...]:
        """Those that `solve` should try, in turn. One alone is exact."""

    def least_error(self, process: Process, resolution: float) -> Any:
        """The error that a run may share with a slightly coarser one."""


class Lawful(Engine, Protocol):
    """An engine of one potential on the infinite line or lattice, whose spacings can be fitted."""

    def spacing_law(self, process: Process, state: Any, time: Array) -> Law:
        """The density's cumulative distribution, at a finite time above 0."""


class Curved(Engine, Protocol):
    """An engine in which nearby times can share work."""

    def coverages(
        self, process: Process, times: Array, first: Array, size: Array | None, effort: Effort
    ) -> Checked:
        """φ at a few `times` from `first` to ten times that. Both may be all 0, or all `inf`."""


class Nested(Engine, Protocol):
    """An engine whose runs at several resolutions can share work."""

    def evolve_at(
        self,
        process: Process,
        time: Array,
        size: Array | None,
        effort: Effort,
        resolutions: Sequence[float],
    ) -> Sequence[State]:
        """`evolve` at each of the falling `resolutions`, in place of the effort's own."""


class Stepper(Engine, Protocol):
    """An engine that steps through time, and so passes all earlier times on its way to one."""

    @property
    def CAVEAT(self) -> str:
        """What every output must say of its finite times; "" if they are exact."""

    def history(
        self, process: Process, horizon: Array, size: Array | None, resolution: float
    ) -> Any:
        """One pass up to a finite `horizon`, as a named tuple of arrays."""

    def evolve(
        self, process: Process, time: Array, size: Array | None, effort: Effort, past: Any = None
    ) -> State:
        """Given the `past`, from `history`, this only looks the time up."""


class Confined(Engine, Protocol):
    """An engine for a segment. Behind one barrier it is asked for the `profile` alone."""

    def check_size(self, process: Process, what: str) -> None:
        """Raise `ValueError` at once if the "state", "profile" or "counts" would cost too much."""

    def profile(
        self, process: Process, time: Array, x: Float[Array, " x"], effort: Effort
    ) -> Checked:
        """The density of centres at finite x: 0 off the segment, and at its two fixed particles."""

    def counts(self, process: Process, time: Array, effort: Effort) -> Checked:
        """The chance of N = 0, 1, … landed particles."""

    def profile_resolutions(self, process: Process) -> tuple[float, ...]:
        """Those that `solve` should try for the profile, in turn."""

    def at_sites(self, process: Process, state: Any, x: Any) -> tuple[Array, Array]:
        """From a finite lattice segment's state: the profile, and the share that is covered."""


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
