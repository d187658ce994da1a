"""Design where particles leave: which solver judges, where the ascent starts, and what is reported.

At an infinite horizon the judge is the exact gas, which is cheap enough for the usual searches.
At a finite one it is the closure. Then the usual searches only sketch a start, on the irreversible
solver and on the gas, as the closure costs a thousand times as much. One short ascent goes on from
there, and `confirmation` simulates the result.
"""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from rsajax.design import deadline
from rsajax.design.confirmation import confirm, unconfirmed
from rsajax.design.crossing import first_crossing
from rsajax.design.problem import Problem, Task
from rsajax.design.result import REPORT_RESOLUTION, UNFINISHED, Design
from rsajax.design.search import Space, climb, follow
from rsajax.design.spaces import space_for
from rsajax.design.spaces.sites import ClosureSiteSpace
from rsajax.models import Model, Process
from rsajax.models.process import span_of, with_desorption, with_model
from rsajax.solver import coverage
from rsajax.solver.interface import ERROR_FLOOR, can_cascade, caveat, error_estimate

# The closure's resolution in the report, at which its numerics err far less than it does itself.
_CLOSURE_RESOLUTION = 1.0
# In the ascent. Its score is the coarser of the two values that make the error bar.
_ASCENT_RESOLUTION = 0.5
# On a lattice of a longer reach, and in the continuum, an update takes about a second or more.
_LONGEST_CHEAP_REACH = 64
# So an ascent there makes one in this many of the `iterations`.
_THRIFT = 10
# A target is sought up to this kt, which the closure can always solve.
_MOST_TURNOVERS = 1e6
# The same for time × reach.
_MOST_ATTEMPTS = 1e24
# The search for a target ends when a round shortens the time by less than this share.
_LEAST_SHORTENING = 1e-2
# Each round is a whole ascent, so after this many it is cut short.
_MOST_ROUNDS = 8
# It gives up when a round lifts a peak that is too low by less than this, the closure's noise.
_LEAST_LIFT = 1e-5

_NO_LIMIT = "φ_opt is left out, as it is no bound where particles leave."
_NO_CHECK = "The optimality check is not made on the closure in the continuum, as it is too slow."
_CUT_SHORT = "The ascent ended before it had settled: raise iterations, or go on from this design."


class DesorptionRun:
    """One request to `optimize`, with desorption."""

    def __init__(self, task: Task, request: Design) -> None:
        self.task, self.problem, self.monitor = task, task.problem, task.monitor
        self.request, self.reach = request, task.reach
        # A line gains little from waiting longer than a particle stays.
        self.stay = min(self.problem.residence_time, _MOST_ATTEMPTS / self.reach)
        self.horizon = request.horizon if request.target is None else self.stay
        self.held: Space  # whichever has the best design so far
        self.error: float | None = None  # of the closure's numerics, once an ascent has shown it
        self.is_cut_short = False

    def run(self) -> Design:
        optimality, finished = None, False
        try:
            if self.horizon == math.inf or self.problem.objective is not None:
                # The gas or the objective judges, and the horizon only sizes the starts.
                self.held = self._space(self.problem, at_rest=True)
                climb(self.held, min(self.horizon, self.stay), thorough=True)
            else:
                self.held = self._space_on_closure()
                if self.request.target is None:
                    self._ascend()
                else:
                    self._shorten(self.request.target)
            self.monitor.say("checking")
            optimality, finished = self.held.optimality(), True
        except KeyboardInterrupt:
            self.monitor.interrupted, self.error = True, None
        history = np.array(self.monitor.history)
        found = dataclasses.replace(
            self.request, history=history, optimality=optimality, finished=finished
        )
        return self._report(found)

    def _space(self, problem: Problem, **changes: Any) -> Space:
        problem = dataclasses.replace(problem, **changes)
        return space_for(dataclasses.replace(self.task, problem=problem))

    def _space_on_closure(self) -> Space:
        """Around the user's model, or whichever sketch the closure scores higher."""
        task, setting = self.task, self.problem.setting
        starts = self._sketches() if task.from_ends else [task.start]
        is_cheap = setting.lattice and span_of(setting) <= _LONGEST_CHEAP_REACH
        if not is_cheap and task.optimizer is None:
            task = dataclasses.replace(task, iterations=math.ceil(task.iterations / _THRIFT))
        problem = dataclasses.replace(self.problem.at(self.horizon), resolution=_ASCENT_RESOLUTION)
        spaces = [space_for(dataclasses.replace(task, problem=problem, start=s)) for s in starts]
        if len(spaces) == 1:
            return spaces[0]
        return max(spaces, key=lambda space: space.evaluate([space.best.shape])[0].score)

    def _sketches(self) -> list[Model]:
        """The irreversible optimum and, if particles have time to leave, the gas's."""
        problem = self.problem.at(min(float(self.problem.horizon), self.stay))
        setting = with_desorption(problem.setting, None)
        cascade = can_cascade(with_model(setting, self.task.start), problem.size)
        self.held = irreversible = self._space(problem, setting=setting, cascade=cascade)
        with self.monitor.aside():
            if (target := self.request.target) is not None:
                self.horizon = deadline.sketched_horizon(irreversible, target, latest=self.stay)
            climb(irreversible, min(self.horizon, self.stay), thorough=False)
            if self.horizon < self.stay / 2:
                return [irreversible.model()]
            gas = self._space(problem, at_rest=True)
            climb(gas, self.stay, thorough=False)
        return [irreversible.model(), gas.model()]

    def _ascend(self) -> None:
        self.monitor.restart()
        try:
            score: Any = follow(self.held, self.horizon)
        except ValueError:
            self._coverage(self.horizon)  # has the better reason, if the horizon is too late
            raise
        value = self._coverage(self.horizon)
        if score == -math.inf:
            raise ValueError("horizon is too late for the closure: give inf, which is exact")
        self.error = float(error_estimate(self._process(), value, score, _CLOSURE_RESOLUTION))
        self.is_cut_short = self.held.is_cut_short

    def _shorten(self, target: float) -> None:
        """Ascend at the time when the design first meets the target, which brings that forward.

        The best coverage need not rise with the horizon, as φ can overshoot, so no root of it is
        sought. A design that never meets the target ascends at the time of its peak.
        """
        # No more can be covered than has been attempted.
        earliest = target / max(self.reach + 1, self.request.size or 0) / 2
        latest = min(_MOST_TURNOVERS * self.stay, _MOST_ATTEMPTS / self.reach)
        cross = functools.partial(
            first_crossing, self._coverage, target, earliest, max(latest, 10 * earliest)
        )
        now = cross()
        for _ in range(_MOST_ROUNDS):
            self.horizon = now.time
            self._ascend()
            before, now = now, cross()
            if before.is_met and now.time > before.time * (1 - _LEAST_SHORTENING):
                break
            if not now.is_met and now.coverage < before.coverage + _LEAST_LIFT:
                break
        else:
            self.is_cut_short = True
        if not now.is_met:
            raise ValueError(
                f"target {target:.10g} is out of reach: by the closure, which is approximate, the "
                f"best design found covers at most {now.coverage:.5f}, at time {now.time:.1e}"
            )
        self.horizon = now.time

    def _process(self) -> Process:
        held = self.held
        model = held.by_site() if isinstance(held, ClosureSiteSpace) else held.model()
        return self.problem.process(model)

    def _coverage(self, time: Any, resolution: float = _CLOSURE_RESOLUTION) -> Any:
        return coverage(self._process(), time, size=self.request.size, resolution=resolution)

    def _report(self, found: Design) -> Design:
        self.monitor.say("valuing")
        process, is_exact = self.problem.process(self.held.model()), self.horizon == math.inf
        resolution = REPORT_RESOLUTION if is_exact else _CLOSURE_RESOLUTION
        value, error = float(self._coverage(self.horizon, resolution)), self.error
        if error is None:
            coarse = float(self._coverage(self.horizon, resolution * _ASCENT_RESOLUTION))
            error = max(abs(value - coarse), ERROR_FLOOR)

        confirmation = None if is_exact else unconfirmed("the search was interrupted")
        if found.finished and not is_exact:
            self.monitor.say("simulating")
            try:
                confirmation = confirm(process, self.horizon, found.size, value, found.seed)
            except KeyboardInterrupt:
                self.monitor.interrupted = True
        is_unchecked = found.finished and found.optimality is None and not self.problem.objective
        notes = [
            "" if found.finished else UNFINISHED,
            confirmation.reason if confirmation else "",
            caveat(process, self.horizon),
            _CUT_SHORT * self.is_cut_short,
            _NO_CHECK * is_unchecked,
            _NO_LIMIT,
        ]
        return dataclasses.replace(
            found,
            model=process.model,
            process=process,
            horizon=self.horizon,
            coverage=value,
            error=error,
            objective=self.held.objective(),
            limit=math.nan,
            confirmation=confirmation,
            note="\n".join(filter(None, notes)),
        )
