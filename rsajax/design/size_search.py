"""The search for sizes: point masses first, and then a spread wherever they stand for one."""

from rsajax.design.ascent import DEFAULT_OPTIMIZER
from rsajax.design.families import Steps
from rsajax.design.monitor import Monitor
from rsajax.design.problem import Problem
from rsajax.design.ramps import RampFamily, Ramps
from rsajax.design.search import PRICE, StaircaseSearch
from rsajax.design.sensitivity import Optimality, optimality
from rsajax.design.within_family import FamilyAscent
from rsajax.models import Model

# Six sloping steps between two flat ones follow the best spread to well under 1e-7.
_MOST_STEPS = 8
# A sketch with this many steps stands for a spread, and more point masses need not be tried.
_SPREAD_STEPS = 5
# One step is a point mass at each end, with nothing between them to spread.
_FEWEST_STEPS_TO_TILT = 2
# A spread is harder to make and to read than point masses, so it must earn the price of two steps.
_SPREAD_PRICE = 2 * PRICE


class SizeSearch:
    """A `Searcher`. Its `leader` is whichever of its two searches holds the better design."""

    def __init__(self, problem: Problem, family: Steps, iterations: int, seed: int) -> None:
        self.masses = StaircaseSearch(problem, family, _MOST_STEPS, iterations, seed)
        self.family, self.iterations = RampFamily(family.start, family.end), iterations
        self.leader: StaircaseSearch | FamilyAscent = self.masses

    @property
    def problem(self) -> Problem:
        return self.leader.problem

    @property
    def model(self) -> Model:
        model = self.leader.model
        return model.histogram() if isinstance(model, Ramps) else model

    def climb(self, horizon: float, monitor: Monitor, *, thorough: bool) -> float:
        masses = self.leader = self.masses
        score = masses.climb(horizon, monitor, thorough=False)
        if thorough and masses.best.stairs.steps < _SPREAD_STEPS:
            score = masses.polish(monitor)
        stairs = masses.best.stairs
        if stairs.steps < (_FEWEST_STEPS_TO_TILT if thorough else _SPREAD_STEPS):
            return score
        start = self.family.point(stairs.halved(_MOST_STEPS))
        ramps = FamilyAscent(
            masses.problem, self.family, start, None, DEFAULT_OPTIMIZER, self.iterations
        )
        smooth = ramps.follow(horizon, monitor)
        if smooth < score + _SPREAD_PRICE:
            return score
        self.leader = ramps
        return smooth

    def follow(self, horizon: float, monitor: Monitor) -> float:
        return self.leader.follow(horizon, monitor)

    def optimality(self) -> Optimality:
        if self.leader is self.masses:
            return self.masses.optimality()
        return optimality(
            self.problem.process(self.model), self.problem.horizon, size=None, cap=None
        )
