"""Which engine answers for a process. This is the one place that knows them all."""

from collections.abc import Sequence
from typing import Any, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rsajax._checks import is_traced
from rsajax._compiling.programs import program
from rsajax.models import Feed, Process
from rsajax.models.interface import is_staged
from rsajax.models.process import is_bounded
from rsajax.solver import desorption, lattice, line, segment
from rsajax.solver.contract import Confined, Curved, Effort, Engine, Nested, State, Stepper, judged
from rsajax.solver.line import feed, schedule

ENGINES: tuple[Engine, ...] = (line, feed, schedule, lattice, desorption, segment)
# Profiles and counts have this one engine.
CONFINED: Confined = segment


def engine_of(process: Process) -> Engine:
    """One barrier changes no mean over its half-line, so there the infinite engines answer."""
    if is_bounded(process):
        return segment
    if process.desorption is not None:
        return desorption
    if process.lattice:
        return lattice
    if is_staged(process.model):
        return feed if isinstance(process.model, Feed) else schedule
    return line


def stepper_of(process: Process) -> Stepper | None:
    """The engine, if it steps through time."""
    engine = engine_of(process)
    return cast(Stepper, engine) if hasattr(engine, "history") else None


def curve_engine_of(process: Process) -> Curved | None:
    """The engine, if it can solve several times at once."""
    engine = engine_of(process)
    return cast(Curved, engine) if hasattr(engine, "coverages") else None


def history_of(process: Process, times: Any, size: Any, effort: Effort) -> Any:
    """What serves all the `times` in one pass, or None if the engine takes each on its own."""
    if effort.at_rest or stepper_of(process) is None:
        return None
    xp = jnp if is_traced(times) else np
    horizon = xp.max(xp.where(xp.isfinite(times), times, 0.0), initial=0.0)
    return _history(process, xp.asarray(horizon), size, effort.resolution)


@program
def _history(process: Process, horizon: Array, size: Any, resolution: float) -> Any:
    return cast(Stepper, engine_of(process)).history(process, horizon, size, resolution)


def evolve(process: Process, time: Array, size: Any, effort: Effort, past: Any = None) -> State:
    """The state at one time; `past` is from `history_of`."""
    if past is None:
        state = engine_of(process).evolve(process, time, size, effort)
    else:
        state = cast(Stepper, engine_of(process)).evolve(process, time, size, effort, past)
    return judged(state, effort.resolution)


def evolve_at(
    process: Process, time: Array, size: Any, effort: Effort, resolutions: Sequence[float]
) -> Sequence[State]:
    """The state at one time, at each of the falling `resolutions`."""
    engine = engine_of(process)
    if hasattr(engine, "evolve_at"):
        states = cast(Nested, engine).evolve_at(process, time, size, effort, resolutions)
        return list(map(judged, states, resolutions))
    return [evolve(process, time, size, effort._replace(resolution=r)) for r in resolutions]


def is_at_rest(process: Process, times: Any) -> bool:
    """Whether `Effort.at_rest` holds and helps. Elsewhere it would only compile once more."""
    if stepper_of(process) is None or is_traced(times):
        return False
    return bool(np.all(np.isposinf(times)))
