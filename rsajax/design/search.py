"""The search that needs no starting guess: staircases that gain steps while those pay.

Each round ascends from several variations of the best staircase at once. New steps go where
the sensitivity asks for them; random moves and fresh starts get it out of local optima.
"""

import math

import numpy as np

from rsajax.design.ascent import Climbers, ascend
from rsajax.design.families import Steps, built
from rsajax.design.monitor import Monitor
from rsajax.design.problem import Problem
from rsajax.design.sensitivity import Optimality
from rsajax.design.stairs import Stairs, random_stairs
from rsajax.models import Model

_STARTS = 4  # ascents under one vmap
# A step must add this to the coverage. Gains fall like the cube of the count of steps, so
# what all further steps could add is then some 3e-7.
PRICE = 1e-7
# A sketch is a quick search whose result only starts another.
_SKETCH_PRICE = 2e-5
# Staircases are padded with empty steps to one of these lengths, so that few are compiled.
# One slot stays free for probing. Each length serves up to this log(horizon × reach).
_SLOTS = {4: 17.0, 9: 42.0, 17: math.inf}
# Later horizons start from the design for their square root.
_CARRY_ABOVE = 20.0
# One more line of descent competes above each of these, paying this much more for a step.
_RIVAL_ABOVE, _RIVAL_MARKUP = (20.0, 40.0, 60.0, 80.0), 5
# Rounds without gain after which the search ends; one more for each rival line.
_PATIENCE = 2
_PROBE_DROP = 1e-8
# Gains per kT under this are the solver's noise, or a step too small to pay.
_WORTH_TRYING = 1e-7


class StaircaseSearch:
    def __init__(
        self, problem: Problem, family: Steps, steps: int | None, iterations: int, seed: int
    ) -> None:
        self.problem, self.family, self.iterations = problem, family, iterations
        self.most_steps = steps or max(_SLOTS) - 1
        self.random = np.random.default_rng(seed)
        self.e_folds = self._e_folds(float(problem.horizon))
        self.slots = 0
        self._make_room(next(n for n, limit in _SLOTS.items() if self.e_folds <= limit) - 1)
        self.best = Stairs(np.array([self._height()]), np.ones(1))
        self.score = -math.inf
        self._leader: tuple[float, Stairs] = self.score, self.best
        self._rivals: list[tuple[float, Stairs]] = []

    @property
    def model(self) -> Model:
        stairs = max([self._leader, *self._rivals], key=lambda rival: rival[0])[1]
        return built(self.family, self.family.point(*stairs))

    def climb(self, horizon: float, monitor: Monitor, *, thorough: bool) -> float:
        cold = self.score == -math.inf
        if cold and self._e_folds(horizon) > _CARRY_ABOVE and horizon < math.inf:
            reach = float(self.family.end)
            self.climb(math.sqrt(horizon * reach) / reach, monitor, thorough=False)
        monitor.restart()
        before, self.e_folds = self.e_folds, self._e_folds(horizon)
        self.problem = self.problem.at(horizon)
        carried = self.best.scaled(self.e_folds / before)
        price = PRICE if thorough else _SKETCH_PRICE
        # Long horizons have basins that no single move joins, so several lines of descent compete.
        lines = 1 + thorough * sum(self.e_folds > limit for limit in _RIVAL_ABOVE)
        for line in range(lines):
            first = self._fresh(_STARTS) if line else carried
            self.score, self._leader = -math.inf, (-math.inf, first)
            others = [self._fresh(steps + line) for steps in range(1, _STARTS)]
            self._round([first, *others], price, monitor)
            if self.score == -math.inf:
                raise ValueError("objective is NaN at every start")
            self._grow(price * _RIVAL_MARKUP if lines > 1 else price, 1, monitor)
            self._rivals.append((self.score, self.best))
        self.score, self.best = self._leader = max(self._rivals, key=lambda rival: rival[0])
        self._rivals = []
        if thorough:
            self._grow(price, _PATIENCE + lines - 1, monitor)
        return self.score

    def polish(self, monitor: Monitor) -> float:
        """Go on from a sketch, at the full price of a step."""
        self._grow(PRICE, _PATIENCE, monitor)
        return self.score

    def _grow(self, price: float, patience: int, monitor: Monitor) -> None:
        """Vary the best staircase until `patience` rounds in a row have gained nothing."""
        failures = 0
        while failures < patience and self.most_steps > 1:
            gained = self._round(self._variations(failures), price, monitor)
            failures = 0 if gained else failures + 1

    def follow(self, horizon: float, monitor: Monitor) -> float:
        self.problem, self.e_folds = self.problem.at(horizon), self._e_folds(horizon)
        climbers = self._ascend([self.best], self.iterations)
        self.best, self.score = (
            self._stairs(climbers, 0, self.best.steps),
            float(climbers.best_score[0]),
        )
        self._leader = self.score, self.best
        return float(self.score)

    def optimality(self) -> Optimality:
        places, gains = self._probe()
        return Optimality(max(float(gains.max()), 0.0), self._length(places[gains.argmax()]))

    def _length(self, place: float) -> float:
        return float(self.family.start + place * (self.family.end - self.family.start))

    def _e_folds(self, horizon: float) -> float:
        return (
            math.log(3 + min(horizon, 1e300) * float(self.family.end)) if horizon < math.inf else 30
        )

    def _height(self) -> float:
        """A wall that is crossed about once by the horizon: by one particle, or by a pair."""
        return self.e_folds * (0.7 if self.family.as_sizes else 0.35)

    def _fresh(self, steps: int) -> Stairs:
        return random_stairs(min(steps, self.most_steps), self._height(), self.random)

    def _make_room(self, steps: int) -> None:
        enough = min((n for n in _SLOTS if n > steps), default=steps + 1)
        self.slots = max(self.slots, min(enough, self.most_steps + 1))

    def _variations(self, failures: int) -> list[Stairs]:
        best, random = self.best, self.random
        # A longer padding is a new compilation, which only the sensitivity can justify.
        can_grow = best.steps < min(self.most_steps, self.slots - 1)
        starts = []
        if failures == 0 and best.steps < self.most_steps:
            places, gains = self._probe(existing=False)
            peaks = (gains >= np.append(gains[1:], 0)) & (gains >= np.append(0, gains[:-1]))
            order = [i for i in np.argsort(-gains) if peaks[i] and gains[i] > _WORTH_TRYING]
            starts = [best.branch(places[i], random) for i in order[: _STARTS - 1]]
            room = min(self.most_steps, self.slots - 1 if can_grow else 2 * best.steps) - best.steps
            if min(len(order), room) > 1:
                # Where the best shape is a slope, every step asks to be split: split them all.
                finer = best
                for index in order[:room]:
                    finer = finer.branch(places[index], random)
                starts = [*starts[: _STARTS - 2], finer]
        while len(starts) < _STARTS - 1:
            base = best
            for _ in range(2):
                if base.steps > 1 and (random.random() < 0.5 or (base is best and not can_grow)):
                    base = base.merge(int(random.integers(base.steps - 1)))
            for _ in range(max(1, best.steps + can_grow - base.steps)):
                base = base.branch(random.random(), random)
            starts.append(base)
        # A fresh start needs only enough steps to find a basin, and more would slow the round.
        return [*starts, self._fresh(min(best.steps + can_grow, _STARTS + 1))]

    def _round(self, starts: list[Stairs], price: float, monitor: Monitor) -> bool:
        """Ascend from `starts`, and keep the best result if it pays for its steps."""
        self._make_room(max(stairs.steps for stairs in starts))

        def watch(climbers: Climbers, scores: np.ndarray) -> bool:
            top = int(np.argmax(climbers.best_score))
            if climbers.best_score[top] > self._leader[0]:
                stairs = self._stairs(climbers, top, starts[top].steps)
                self._leader = float(climbers.best_score[top]), stairs
            monitor.record(scores, f", {self.best.steps} steps")
            # Stop once no start gains enough in a chunk to matter, or to catch up.
            gained = scores[-1] - np.where(np.isfinite(scores[0]), scores[0], 0.0)
            behind = max(self.score, scores.max()) - scores[-1]
            return bool(np.all(~(gained > np.maximum(price / 100, behind / 100))))

        climbers = ascend(
            self.problem, self.family, self._points(starts), self.iterations, watch=watch
        )
        worth = climbers.best_score - price * np.array([stairs.steps for stairs in starts])
        top = int(np.argmax(worth))
        stairs, score = (
            self._stairs(climbers, top, starts[top].steps),
            float(climbers.best_score[top]),
        )
        gain = -math.inf
        if score > self.score - price * (stairs.steps < self.best.steps):
            stairs, score = self._prune(stairs, float(score), price)
            gain = score - self.score - price * (stairs.steps - self.best.steps)
        if gain > 0:
            self.best, self.score = stairs, float(score)
        self._leader = self.score, self.best
        return gain > price / 2

    def _prune(self, stairs: Stairs, score: float, price: float) -> tuple[Stairs, float]:
        """Merge steps for as long as that costs less than their price."""
        while stairs.steps > 1:
            merged = [stairs.merge(edge) for edge in range(stairs.steps - 1)]
            scores = self._evaluate(merged)[0]
            if not scores.max() > score - price:
                break
            stairs, score = merged[scores.argmax()], float(scores.max())
        return stairs, score

    def _probe(self, *, existing: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Places, and the gain per kT of a new drop there or of changing an `existing` one."""
        best = self.best
        counts = 4 + np.ceil(24 * best.widths).astype(int)
        along = [(1 - np.cos(np.pi * (np.arange(n) + 0.5) / n)) / 2 for n in counts]
        places = np.concatenate([best.edges[i] + best.widths[i] * u for i, u in enumerate(along)])
        probes, slots = zip(*(best.split(place, _PROBE_DROP) for place in places), strict=True)
        _, slopes = self._evaluate([*probes, best])
        gains = slopes[np.arange(places.size), slots]
        if not existing:
            return places, gains
        own = slopes[-1, : best.steps]
        own = np.where(best.drops > 1e-4, abs(own), own)
        return np.append(places, best.edges[1:]), np.append(gains, own)

    def _evaluate(self, many: list[Stairs]) -> tuple[np.ndarray, np.ndarray]:
        """The scores, and their slopes in the drops: per kT moved there, under a cap."""
        scores, slopes = [], []
        for first in range(0, len(many), _STARTS):
            climbers = self._ascend(many[first : first + _STARTS], 1)
            roots = np.asarray(climbers.best_point)
            scores.append(climbers.best_score)
            slopes.append(climbers.best_gradient / np.where(roots == 0, np.inf, 2 * roots))
        return np.concatenate(scores)[: len(many)], np.concatenate(slopes)[: len(many)]

    def _ascend(self, starts: list[Stairs], iterations: int) -> Climbers:
        return ascend(self.problem, self.family, self._points(starts), iterations)

    def _points(self, starts: list[Stairs]) -> np.ndarray:
        padded = ([np.pad(part, (0, self.slots - part.size)) for part in s] for s in starts)
        points = [self.family.point(*parts) for parts in padded]
        return np.array(points + points[-1:] * (_STARTS - len(points)))

    def _stairs(self, climbers: Climbers, start: int, steps: int) -> Stairs:
        drops, widths = np.split(np.asarray(climbers.best_point[start]) ** 2, [self.slots + 1])
        if self.family.cap is not None:
            drops = self.family.cap * drops / drops.sum()
        return Stairs(drops[:steps], widths[:steps] / widths.sum())
