"""The search that needs no starting guess: staircases that gain steps while those pay.

A step has a *price*, and a staircase is *worth* its score less the price of its steps. A *round*
ascends from several starts at once, and keeps what is worth the most. A *line* is a chain of
rounds, each of which starts from variations of the staircase that the line holds. New steps go
where the sensitivity asks for them; random moves and fresh starts get out of local optima.

Horizons are measured in *e-folds*, log(horizon × reach). A barrier of V kT is crossed after some
exp(V) attempts, so the best energies grow in proportion to the e-folds.
"""

import math

import numpy as np

from rsajax.design.ascent import Climbers
from rsajax.design.families import Steps, built
from rsajax.design.monitor import Monitor
from rsajax.design.problem import Problem
from rsajax.design.sensitivity import Optimality
from rsajax.design.stair_ascent import DEFAULT_MOST_STEPS, STARTS, Scored, StairAscent
from rsajax.design.stairs import Stairs, random_stairs
from rsajax.models import Model

# A step must add this to the coverage. Gains fall like the cube of the count of steps, so
# what all further steps could add is then some 3e-7.
PRICE = 1e-7
# A sketch is a quick search whose result only starts another.
_SKETCH_PRICE = 2e-5
# A round has failed unless it adds this share of the price to the worth.
_LEAST_PROGRESS = 1 / 2
# Failed rounds in a row after which the search ends; one more for each rival line.
_PATIENCE = 2
# A round ends once every start would need this many more chunks of updates, at its present pace,
# to earn a step's price or to catch up with the best.
_HOPELESS_CHUNKS = 100
# Gains per kT under this are the solver's noise, or a step too small to pay.
_WORTH_TRYING = 1e-7
# A random variation merges up to this many pairs of steps, each with this chance.
_MOST_MERGES, _MERGE_CHANCE = 2, 0.5
# A fresh start needs only enough steps to find a basin, and more would slow the round.
_MOST_FRESH_STEPS = 5

# Above these e-folds, a first search starts from a sketch for half as many.
_CARRY_ABOVE = 20.0
# Long horizons have basins that no single move joins, so one more line competes above each of
# these e-folds. Until one has won they pay this much more for a step, which keeps them short.
_RIVAL_ABOVE, _RIVAL_MARKUP = (20.0, 40.0, 60.0, 80.0), 5
# Added to horizon × reach, so that the shortest horizon still has about one e-fold.
_LEAST_ATTEMPTS = 3
# A longer horizon could overflow when multiplied by the reach.
_LONGEST_HORIZON = 1e300
# An infinite horizon has no best height. Its ascent starts as for a long, finite one.
_E_FOLDS_OF_INFINITY = 30
# A start's height, in kT per e-fold, is that of a wall which is crossed about once by the
# horizon. A size meets its wall once, but a particle in a potential has two neighbours.
_HEIGHT_FOR_SIZES, _HEIGHT_FOR_POTENTIALS = 0.7, 0.35


class StaircaseSearch:
    """A `Searcher` of all staircases with up to `steps` steps.

    Attributes:
        best: the result of the last `climb`, `polish` or `follow`. While a round runs, it
            takes every higher score, whatever its price, so that Ctrl-C loses nothing.
    """

    def __init__(
        self, problem: Problem, family: Steps, steps: int | None, iterations: int, seed: int
    ) -> None:
        self.family, self.iterations = family, iterations
        self.most_steps = steps or DEFAULT_MOST_STEPS
        self.random = np.random.default_rng(seed)
        e_folds = self._e_folds(float(problem.horizon))
        self.ascent = StairAscent(problem, family, self.most_steps, e_folds)
        self.best = _unscored(Stairs(drops=np.array([self._height()]), widths=np.ones(1)))

    @property
    def problem(self) -> Problem:
        return self.ascent.problem

    @property
    def model(self) -> Model:
        return built(self.family, self.family.point(*self.best.stairs))

    def climb(self, horizon: float, monitor: Monitor, *, thorough: bool) -> float:
        e_folds = self._e_folds(horizon)
        is_first = self.best.score == -math.inf
        if is_first and e_folds > _CARRY_ABOVE and horizon < math.inf:
            reach = float(self.family.end)
            self.climb(math.sqrt(horizon * reach) / reach, monitor, thorough=False)
        monitor.restart()
        carried = self.best.stairs.scaled(e_folds / self._e_folds(float(self.problem.horizon)))
        self.ascent.problem, self.best = self.problem.at(horizon), _unscored(carried)

        price = PRICE if thorough else _SKETCH_PRICE
        rivals = sum(e_folds > limit for limit in _RIVAL_ABOVE) if thorough else 0
        line_price = price * _RIVAL_MARKUP if rivals else price
        ends = []
        for line in range(1 + rivals):
            # The first line inherits a design. Its rivals start afresh, each with more steps.
            starts = [self._fresh(STARTS) if line else carried]
            starts += [self._fresh(steps + line) for steps in range(1, STARTS)]
            held = self._round(_unscored(starts[0]), starts, price, monitor)
            if held.score == -math.inf:
                raise ValueError("objective is NaN at every start")
            ends.append(self._grow(held, line_price, monitor, patience=1))
        self.best = max(ends, key=lambda end: end.score)
        if thorough:
            self.best = self._grow(self.best, price, monitor, patience=_PATIENCE + rivals)
        return self.best.score

    def polish(self, monitor: Monitor) -> float:
        """Go on from a sketch, at the price of a thorough search."""
        self.best = self._grow(self.best, PRICE, monitor, patience=_PATIENCE)
        return self.best.score

    def follow(self, horizon: float, monitor: Monitor) -> float:
        self.ascent.problem = self.problem.at(horizon)
        (self.best,) = self.ascent.ascend([self.best.stairs], self.iterations)
        return self.best.score

    def optimality(self) -> Optimality:
        gains = self.ascent.gains_of_any_change(self.best.stairs)
        place, start, end = gains.places[gains.per_kt.argmax()], self.family.start, self.family.end
        x = float(start + place * (end - start))
        return Optimality(gain=max(float(gains.per_kt.max()), 0.0), x=x)

    def _grow(self, held: Scored, price: float, monitor: Monitor, *, patience: int) -> Scored:
        """Vary the staircase until `patience` rounds in a row have failed."""
        failures = 0
        while failures < patience and self.most_steps > 1:
            # After a failure the sensitivity would only ask for the same steps again.
            starts = [] if failures else self._asked_for(held.stairs)
            while len(starts) < STARTS - 1:
                starts.append(self._shaken(held.stairs))
            starts.append(self._fresh(min(self._next_steps(held.stairs), _MOST_FRESH_STEPS)))
            before, held = held, self._round(held, starts, price, monitor)
            failures = 0 if _gain(before, held, price) > _LEAST_PROGRESS * price else failures + 1
        return held

    def _round(self, held: Scored, starts: list[Stairs], price: float, monitor: Monitor) -> Scored:
        """Ascend from `starts`. Return what is then worth the most, which may still be `held`."""
        self.ascent.make_room(max(stairs.steps for stairs in starts))

        def watch(climbers: Climbers, scores: np.ndarray) -> bool:
            top = int(np.argmax(climbers.best.score))
            if climbers.best.score[top] > self.best.score:
                stairs = self.ascent.stairs_at(climbers.best.point[top], starts[top].steps)
                self.best = Scored(float(climbers.best.score[top]), stairs)
            monitor.record(scores, f", {held.stairs.steps} steps")
            pace = scores[-1] - np.where(np.isfinite(scores[0]), scores[0], 0.0)
            behind = max(held.score, scores.max()) - scores[-1]
            return not np.any(pace > np.maximum(price, behind) / _HOPELESS_CHUNKS)

        results = self.ascent.ascend(starts, self.iterations, watch)
        found = max(results, key=lambda result: result.score - price * result.stairs.steps)
        # Pruning takes evaluations, so it is spent only on a result that scores higher, or
        # nearly as high with fewer steps.
        allowance = price if found.stairs.steps < held.stairs.steps else 0.0
        if not found.score > held.score - allowance:
            return held
        found = self._pruned(found, price)
        return found if _gain(held, found, price) > 0 else held

    def _pruned(self, held: Scored, price: float) -> Scored:
        """With steps merged for as long as that costs less than their price."""
        while held.stairs.steps > 1:
            merged = [held.stairs.merge(edge) for edge in range(held.stairs.steps - 1)]
            scores = self.ascent.evaluate(merged).scores
            if not scores.max() > held.score - price:
                break
            held = Scored(float(scores.max()), merged[scores.argmax()])
        return held

    def _asked_for(self, stairs: Stairs) -> list[Stairs]:
        """Starts with new steps at the sensitivity's highest peaks; they leave a start free."""
        if stairs.steps >= self.most_steps:
            return []
        places, gains = self.ascent.gains_of_new_drops(stairs)
        is_peak = (gains >= np.append(gains[1:], 0)) & (gains >= np.append(0, gains[:-1]))
        peaks = [places[i] for i in np.argsort(-gains) if is_peak[i] and gains[i] > _WORTH_TRYING]
        starts = [stairs.branch(place, self.random) for place in peaks[: STARTS - 1]]
        # Where the best shape is a slope, every step asks to be split, and one split a round would
        # be slow. So one start takes all that fit the slots or, if those are full, a doubling.
        room = self.ascent.room if stairs.steps < self.ascent.room else 2 * stairs.steps
        peaks = peaks[: min(self.most_steps, room) - stairs.steps]
        if len(peaks) < 2:
            return starts
        for place in peaks:
            stairs = stairs.branch(place, self.random)
        return [*starts[: STARTS - 2], stairs]

    def _shaken(self, stairs: Stairs) -> Stairs:
        """With some edges removed at random, and new ones in random places."""
        steps = self._next_steps(stairs)
        for _ in range(_MOST_MERGES):
            is_full = stairs.steps == steps  # then a new edge needs the place of an old one
            if stairs.steps > 1 and (self.random.random() < _MERGE_CHANCE or is_full):
                stairs = stairs.merge(int(self.random.integers(stairs.steps - 1)))
        for _ in range(max(1, steps - stairs.steps)):
            stairs = stairs.branch(self.random.random(), self.random)
        return stairs

    def _next_steps(self, stairs: Stairs) -> int:
        """One more, if it fits: only the sensitivity can justify a new compilation."""
        return stairs.steps + 1 if stairs.steps < self.ascent.room else stairs.steps

    def _fresh(self, steps: int) -> Stairs:
        return random_stairs(min(steps, self.most_steps), self._height(), self.random)

    def _height(self) -> float:
        return usual_height(self._e_folds(float(self.problem.horizon)), self.family.as_sizes)

    def _e_folds(self, horizon: float) -> float:
        return e_folds_of(horizon, float(self.family.end))


def e_folds_of(horizon: float, reach: float) -> float:
    if horizon == math.inf:
        return _E_FOLDS_OF_INFINITY
    return math.log(_LEAST_ATTEMPTS + min(horizon, _LONGEST_HORIZON) * reach)


def usual_height(e_folds: float, as_sizes: bool) -> float:
    """The energy at the core, in kT, from which a search starts."""
    return e_folds * (_HEIGHT_FOR_SIZES if as_sizes else _HEIGHT_FOR_POTENTIALS)


def _unscored(stairs: Stairs) -> Scored:
    """A staircase that has no score at this horizon yet, and that any result beats."""
    return Scored(-math.inf, stairs)


def _gain(before: Scored, after: Scored, price: float) -> float:
    """How much more `after` is worth."""
    return after.score - before.score - price * (after.stairs.steps - before.stairs.steps)
