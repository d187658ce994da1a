"""Which engine answers for a process. This is the one place that knows them all."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rsajax._checks import is_traced
from rsajax._compiling.programs import program
from rsajax.models import Feed, Model, Process, Schedule
from rsajax.models.interface import is_staged
from rsajax.models.process import is_bounded
from rsajax.solver import desorption, lattice, line, segment
from rsajax.solver.contract import Confined, Effort, Engine, State, Want, judged
from rsajax.solver.line import feed, schedule


class Row(NamedTuple):
    segment: bool
    lattice: bool
    desorption: bool
    engine: Engine
    model: type = Model


# The first row that fits a process answers for it.
TABLE = (
    Row(segment=False, lattice=False, desorption=False, engine=feed.ENGINE, model=Feed),
    Row(segment=False, lattice=False, desorption=False, engine=schedule.ENGINE, model=Schedule),
    Row(segment=False, lattice=False, desorption=False, engine=line.ENGINE),
    Row(segment=False, lattice=True, desorption=False, engine=lattice.ENGINE),
    Row(segment=False, lattice=False, desorption=True, engine=desorption.ENGINE),
    Row(segment=False, lattice=True, desorption=True, engine=desorption.ENGINE),
    Row(segment=True, lattice=False, desorption=False, engine=segment.ON_PANELS),
    Row(segment=True, lattice=True, desorption=False, engine=segment.ON_SITES),
    Row(segment=True, lattice=False, desorption=True, engine=segment.GAS_ON_GRID),
    Row(segment=True, lattice=True, desorption=True, engine=segment.GAS_ON_SITES),
)


def engine_of(process: Process, want: Want = "state") -> Engine:
    """One barrier changes no mean over its half-line, so its state is the infinite line's."""
    is_confined = is_bounded(process) if want == "state" else process.segment is not None
    case = is_confined, process.lattice, process.desorption is not None
    return next(r.engine for r in TABLE if r[:3] == case and isinstance(process.model, r.model))


def confined_of(process: Process) -> Confined:
    """For a process with a segment or a barrier."""
    confined = engine_of(process, "profile").confined
    assert confined is not None
    return confined


def admit(process: Process, times: Any, want: Want = "state") -> Any:
    """Refuse what no engine answers, or not in good time. False for traced times of that kind."""
    engine = engine_of(process, "profile")  # a barrier has the limits of a segment
    if is_staged(process.model) and not engine.takes_stages:
        raise ValueError(
            f"a {type(process.model).__name__} is solved on the infinite line or lattice, with no "
            "desorption and no segment; simulate takes those too"
        )
    if confined := engine_of(process, want).confined:
        confined.check_size(process, want)
    if not engine.only_at_rest:
        return True
    if not is_traced(times) and not np.all(np.isposinf(times)):
        raise ValueError(
            "with desorption on a segment or behind a barrier, the time must be inf: only the "
            "equilibrium is solved there, as no closure is known to hold. simulate takes any time"
        )
    return times == np.inf


def resolutions_for(process: Process, want: Want) -> Sequence[float]:
    """All that may be tried, in turn."""
    if want == "profile":
        return confined_of(process).profile_resolutions
    return engine_of(process).resolutions(process, 0.0)


def history_of(process: Process, times: Any, size: Any, effort: Effort) -> Any:
    """What serves all the `times` in one pass, or None if the engine takes each on its own."""
    if effort.at_rest or engine_of(process).stepper is None:
        return None
    xp = jnp if is_traced(times) else np
    horizon = xp.max(xp.where(xp.isfinite(times), times, 0.0), initial=0.0)
    return _history(process, xp.asarray(horizon), size, effort.resolution)


@program
def _history(process: Process, horizon: Array, size: Any, resolution: float) -> Any:
    stepper = engine_of(process).stepper
    return stepper and stepper.history(process, horizon, size, resolution)


def evolve(process: Process, time: Array, size: Any, effort: Effort, past: Any = None) -> State:
    """The state at one time; `past` is from `history_of`."""
    engine = engine_of(process)
    if past is None or engine.stepper is None:
        return judged(engine.evolve(process, time, size, effort), effort.resolution)
    return judged(engine.stepper.look_up(process, time, size, past), effort.resolution)


def evolve_at(
    process: Process, time: Array, size: Any, effort: Effort, resolutions: Sequence[float]
) -> Sequence[State]:
    """The state at one time, at each of the falling `resolutions`."""
    if together := engine_of(process).evolve_at:
        return list(map(judged, together(process, time, size, effort, resolutions), resolutions))
    return [evolve(process, time, size, effort._replace(resolution=r)) for r in resolutions]


def is_at_rest(process: Process, times: Any) -> bool:
    """Whether `Effort.at_rest` holds and helps. Elsewhere it would only compile once more."""
    if engine_of(process).stepper is None or is_traced(times):
        return False
    return bool(np.all(np.isposinf(times)))
