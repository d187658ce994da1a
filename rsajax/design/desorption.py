"""Design where particles leave: which solver judges, where the ascent starts, and what is reported.

At an infinite horizon the judge is the exact gas, which is cheap enough for the usual searches.
At a finite one it is the closure. Then the usual searches only sketch a start, on the irreversible
solver and on the gas; `polish` ascends from it, and `confirmation` simulates the result.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rsajax.design import deadline
from rsajax.design.confirmation import confirm, unconfirmed
from rsajax.design.crossing import first_crossing
from rsajax.design.monitor import Monitor
from rsajax.design.polish import FamilyPolisher, Polisher, SitePolisher
from rsajax.design.problem import Problem, Searcher
from rsajax.design.result import REPORT_RESOLUTION, UNFINISHED, Design
from rsajax.models import Model, Process
from rsajax.models.interface import ends_of
from rsajax.models.process import span_of, with_desorption
from rsajax.solver import coverage
from rsajax.solver.interface import ERROR_FLOOR, can_cascade, caveat, error_estimate

# The closure's resolution in the ascent, and in the report. Both err far less than the closure.
_ASCENT_RESOLUTION, _CLOSURE_RESOLUTION = 0.5, 1.0
# In the continuum, and on a lattice of a longer reach than this, an update takes about a second or
# more. An ascent there makes one in this many of the `iterations`.
_LONGEST_CHEAP_REACH, _THRIFT = 64, 10
# A target is sought up to this kt, and this time × reach, which the closure can always solve.
_MOST_TURNOVERS, _MOST_ATTEMPTS = 1e6, 1e24
# The search for a target ends when a round shortens the time by less than this share, or after
# this many rounds. It gives up when a round lifts a peak that is too low by less than the third.
_LEAST_SHORTENING, _MOST_ROUNDS, _LEAST_LIFT = 1e-2, 8, 1e-5

_NO_LIMIT = "φ_opt is left out, as it is no bound where particles leave."
_NO_CHECK = "The optimality check is not made on the closure in the continuum, as it is too slow."
_CUT_SHORT = "The ascent ended before it had settled: raise iterations, or go on from this design."


@dataclasses.dataclass
class DesorptionSearch:
    """One request to `optimize`, with desorption.

    Attributes:
        searcher_for: makes the usual search of the request, for any problem.
        start: the user's model, or if `from_ends` one that stands for the ends.
    """

    problem: Problem
    searcher_for: Callable[[Problem], Searcher]
    start: Model
    from_ends: bool
    cap: Any
    optimizer: Any
    iterations: int
    request: Design

    def __post_init__(self) -> None:
        self.reach = float(ends_of(self.start)[1])
        # A particle stays for about 1/k, and a line gains little from waiting longer than that.
        self.stay = min(1 / float(self.problem.setting.desorption), _MOST_ATTEMPTS / self.reach)
        self.horizon = self.request.horizon if self.request.target is None else self.stay
        self.held: Searcher | Polisher  # whichever has the best design so far
        self.error: float | None = None  # of the closure's numerics, once an ascent has shown it
        self.is_cut_short = False

    def run(self, monitor: Monitor) -> Design:
        optimality, finished = None, False
        try:
            if self.horizon == math.inf or self.problem.objective is not None:
                self._search_in_full(monitor)
            elif self.request.target is None:
                self._ascend(self._polisher(monitor), monitor)
            else:
                self._shorten(self._polisher(monitor), self.request.target, monitor)
            monitor.say("checking")
            optimality, finished = self.held.optimality(), True
        except KeyboardInterrupt:
            monitor.interrupted, self.error = True, None
        history = np.array(monitor.history)
        found = dataclasses.replace(
            self.request, history=history, optimality=optimality, finished=finished
        )
        return self._report(found, monitor)

    def _search_in_full(self, monitor: Monitor) -> None:
        """On the gas, or on the user's objective. The horizon then only sizes the starts."""
        self.held = self.searcher_for(dataclasses.replace(self.problem, at_rest=True))
        self.held.climb(min(self.horizon, self.stay), monitor, thorough=True)

    def _polisher(self, monitor: Monitor) -> Polisher:
        setting = self.problem.setting
        start, *rivals = self._sketches(monitor) if self.from_ends else [self.start]
        is_cheap = setting.lattice and span_of(setting) <= _LONGEST_CHEAP_REACH
        is_thrifty = not is_cheap and self.optimizer is None
        updates = math.ceil(self.iterations / _THRIFT) if is_thrifty else self.iterations
        problem = dataclasses.replace(self.problem, resolution=_ASCENT_RESOLUTION)
        polisher: Polisher
        if self.from_ends and setting.lattice:
            polisher = SitePolisher(problem, start, self.cap, self.request.steps, updates)
        else:
            polisher = FamilyPolisher(problem, start, self.cap, self.optimizer, updates)
        if rivals:
            polisher.choose(rivals, self.horizon)
        self.held = polisher
        return polisher

    def _sketches(self, monitor: Monitor) -> list[Model]:
        """The irreversible optimum and, if particles have time to leave, the gas's."""
        staying = with_desorption(self.problem.process(self.start), None)
        problem = self.problem.at(min(float(self.problem.horizon), self.stay))
        irreversible = dataclasses.replace(
            problem,
            setting=with_desorption(self.problem.setting, None),
            cascade=can_cascade(staying, self.problem.size),
        )
        self.held = sketcher = self.searcher_for(irreversible)
        with monitor.aside():
            if self.request.target is not None:
                self.horizon = deadline.sketched_horizon(
                    sketcher, self.request.target, self.reach, monitor, latest=self.stay
                )
            sketcher.climb(min(self.horizon, self.stay), monitor, thorough=False)
            if self.horizon < self.stay / 2:
                return [sketcher.model]
            of_gas = self.searcher_for(dataclasses.replace(problem, at_rest=True))
            of_gas.climb(self.stay, monitor, thorough=False)
        return [sketcher.model, of_gas.model]

    def _ascend(self, polisher: Polisher, monitor: Monitor) -> None:
        monitor.restart()
        try:
            score: Any = polisher.follow(self.horizon, monitor)
        except ValueError:
            self._coverage(self.horizon)  # has the better reason, if the horizon is too late
            raise
        value = self._coverage(self.horizon)
        if score == -math.inf:
            raise ValueError("horizon is too late for the closure: give inf, which is exact")
        self.error = float(error_estimate(self._process(), value, score, _CLOSURE_RESOLUTION))
        self.is_cut_short = polisher.is_cut_short

    def _shorten(self, polisher: Polisher, target: float, monitor: Monitor) -> None:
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
            self._ascend(polisher, monitor)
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
        return self.problem.process(held.by_site if isinstance(held, SitePolisher) else held.model)

    def _coverage(self, time: Any, resolution: float = _CLOSURE_RESOLUTION) -> Any:
        return coverage(self._process(), time, size=self.request.size, resolution=resolution)

    def _report(self, found: Design, monitor: Monitor) -> Design:
        monitor.say("valuing")
        process, is_exact = self.problem.process(self.held.model), self.horizon == math.inf
        resolution = REPORT_RESOLUTION if is_exact else _CLOSURE_RESOLUTION
        value, error = float(self._coverage(self.horizon, resolution)), self.error
        if error is None:
            coarse = float(self._coverage(self.horizon, resolution * _ASCENT_RESOLUTION))
            error = max(abs(value - coarse), ERROR_FLOOR)

        confirmation = None if is_exact else unconfirmed("the search was interrupted")
        if found.finished and not is_exact:
            monitor.say("simulating")
            try:
                confirmation = confirm(process, self.horizon, found.size, value, found.seed)
            except KeyboardInterrupt:
                monitor.interrupted = True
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
            limit=math.nan,
            confirmation=confirmation,
            note="\n".join(filter(None, notes)),
        )
