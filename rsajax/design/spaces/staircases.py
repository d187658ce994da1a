"""All repulsive potentials on the line, as staircases that gain steps while those pay.

New steps go where the sensitivity asks for them; random moves and fresh starts get out of local
optima. `stairs.py` defines the e-folds by which horizons are measured.

One compiled program serves staircases with any number of steps up to its `slots`. The rest are
padded with steps of no width and no drop, which stay empty: a parameter at 0 has no gradient.
"""

import math

import numpy as np

from rsajax.design.families import Family, Steps, built
from rsajax.design.problem import Task
from rsajax.design.search import Effort, Found
from rsajax.design.sensitivity import SPENT_DROP, Optimality
from rsajax.design.spaces.smooth import SmoothSpace
from rsajax.design.stairs import Stairs, e_folds_of, probed_places, random_stairs, usual_height
from rsajax.models import Model
from rsajax.models.interface import leaves_gaps

# A step must add this to the coverage. Gains fall like the cube of the count of steps, so
# what all further steps could add is then some 3e-7.
PRICE = 1e-7
# A sketch only starts another search, so it takes only the steps that shape the design.
_SKETCH_PRICE = 2e-5
# A round has failed unless it adds this share of the price to the worth.
_LEAST_PROGRESS = 1 / 2
# Failed rounds in a row after which the search ends; one more for each further chain.
PATIENCE = 2
# A round ends once every start would need this many more chunks of updates, at its present pace,
# to earn a step's price or to catch up with the best.
_HOPELESS_CHUNKS = 100
# Gains per kT under this are the solver's noise, or a step too small to pay.
_WORTH_TRYING = 1e-7
# A random move merges up to this many pairs of steps, so that most of the shape stays.
_MOST_MERGES = 2
# A fresh start needs only enough steps to find a basin, and more would slow the round.
_MOST_FRESH_STEPS = 5
# Above these e-folds, a first search starts from a sketch for half as many.
_WARM_UP_ABOVE = 20.0
# Long horizons have basins that no single move joins, so one more chain competes above each of
# these e-folds.
_CHAIN_ABOVE = 20.0, 40.0, 60.0, 80.0
# Until one has won, chains pay this many times the price of a step, which keeps them short.
_MARKUP = 5
# Each number of slots is a compilation, so there are only these. A search begins with the first
# that holds the best designs up to its e-folds, which are given beside it.
_SLOTS = {4: 17.0, 9: 42.0, 17: math.inf}
# A probe's step drops by this many kT: too little to matter, but its root has a slope.
_PROBE_DROP = 1e-8


class StairSpace(SmoothSpace[Stairs]):
    """Staircases with up to `task.steps` steps, or the mixtures whose −log ω they are."""

    parts_are = "steps"
    batch = 4

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        core, reach = np.asarray(task.core), np.asarray(task.reach)
        self.family = Steps(core, reach, task.cap, leaves_gaps(task.start))
        self.most_steps = task.steps or max(_SLOTS) - 1
        enough = next(slots for slots, limit in _SLOTS.items() if self._e_folds() <= limit)
        # The most steps without a new compilation. One more slot stays free, for a probe's step.
        self.room = min(enough - 1, self.most_steps)
        self.best = Found(-math.inf, Stairs(drops=np.array([self._height()]), widths=np.ones(1)))

    def model(self) -> Model:
        return built(self.family, self.family.point(*self.best.shape))

    def optimality(self) -> Optimality | None:
        """Over new drops, and over making each present one larger or smaller."""
        stairs, core, reach = self.best.shape, self.task.core, self.task.reach
        places, of_new = self._gains_of_new_drops(stairs)
        slopes = self._slopes_in_drops([stairs])[0, : stairs.steps]
        gains = np.append(of_new, np.where(stairs.drops > SPENT_DROP, abs(slopes), slopes))
        place = np.append(places, stairs.edges[1:])[gains.argmax()]
        return Optimality(gain=max(float(gains.max()), 0.0), x=float(core + place * (reach - core)))

    def aim_at(self, horizon: float) -> None:
        before = self._e_folds()
        super().aim_at(horizon)
        self.best = self.best._replace(shape=self.best.shape.scaled(self._e_folds() / before))

    def warm_up(self, horizon: float) -> float | None:
        reach = self.task.reach
        is_long = e_folds_of(horizon, reach) > _WARM_UP_ABOVE and horizon < math.inf
        return math.sqrt(horizon * reach) / reach if is_long else None

    def chains(self, thorough: bool) -> list[Effort]:
        further = self._further_chains() if thorough else 0
        price = (PRICE if thorough else _SKETCH_PRICE) * (_MARKUP if further else 1)
        return [self._effort(1, price)] * (1 + further)

    def effort(self, thorough: bool) -> Effort:
        if not thorough:
            return Effort(price=_SKETCH_PRICE)
        return self._effort(PATIENCE + self._further_chains(), PRICE)

    def starts(self, carried: Found[Stairs], chain: int) -> list[list[Stairs]]:
        """The first chain inherits a design. The others start afresh, each with more steps."""
        first = self._fresh(self.batch) if chain else carried.shape
        return [[first, *(self._fresh(steps + chain) for steps in range(1, self.batch))]]

    def moves(self, shape: Stairs, failures: int) -> list[Stairs]:
        # After a failure the sensitivity would only ask for the same steps again.
        starts = [] if failures else self._with_steps_at_peaks(shape)
        while len(starts) < self.batch - 1:
            starts.append(self._with_random_edges(shape))
        return [*starts, self._fresh(min(self._next_steps(shape), _MOST_FRESH_STEPS))]

    def ascend(self, starts: list[Stairs], rival: float, price: float) -> Found[Stairs]:
        steps = max(stairs.steps for stairs in starts)
        enough = min((slots - 1 for slots in _SLOTS if slots > steps), default=steps)
        self.room = max(self.room, min(enough, self.most_steps))
        return super().ascend(starts, rival, price)

    def encode(self, shape: Stairs) -> tuple[Family, np.ndarray]:
        return self.family, self.family.point(*shape.padded(self.room + 1))

    def decode(self, point: np.ndarray, start: Stairs) -> Stairs:
        drops, widths = np.split(point**2, [point.size // 2 + 1])
        if self.family.cap is not None:
            drops = self.family.cap * drops / drops.sum()
        return Stairs(drops[: start.steps], widths[: start.steps] / widths.sum())

    def is_hopeless(self, scores: np.ndarray, rival: float, price: float) -> bool:
        pace = scores[-1] - np.where(np.isfinite(scores[0]), scores[0], 0.0)
        behind = max(rival, scores.max()) - scores[-1]
        return not np.any(pace > np.maximum(price, behind) / _HOPELESS_CHUNKS)

    def parts(self, shape: Stairs) -> int:
        return shape.steps

    def mergers(self, shape: Stairs) -> list[Stairs]:
        return [shape.merge(edge) for edge in range(shape.steps - 1)]

    def _effort(self, patience: int, price: float) -> Effort:
        """A single step has no moves."""
        return Effort(patience if self.most_steps > 1 else 0, _LEAST_PROGRESS * price, price)

    def _further_chains(self) -> int:
        return sum(self._e_folds() > limit for limit in _CHAIN_ABOVE)

    def _slopes_in_drops(self, many: list[Stairs]) -> np.ndarray:
        """Per kT, with a row for each staircase; under a cap, per kT that is moved there."""
        roots = np.array([self.encode(stairs)[1] for stairs in many])
        slopes = np.array([found.slopes for found in self.evaluate(many)])
        # A drop is the square of its parameter, and the padding has no slope.
        return slopes / np.where(roots == 0, np.inf, 2 * roots)

    def _gains_of_new_drops(self, stairs: Stairs) -> tuple[np.ndarray, np.ndarray]:
        """Places on the unit range, and the gain per kT of raising V on all x below each."""
        places = probed_places(stairs.widths)
        probes, added = zip(*(stairs.split(place, _PROBE_DROP) for place in places), strict=True)
        return places, self._slopes_in_drops(list(probes))[np.arange(places.size), added]

    def _with_steps_at_peaks(self, stairs: Stairs) -> list[Stairs]:
        """Starts with new steps at the sensitivity's highest peaks; they leave a start free."""
        if stairs.steps >= self.most_steps:
            return []
        places, gains = self._gains_of_new_drops(stairs)
        is_peak = (gains >= np.append(gains[1:], 0)) & (gains >= np.append(0, gains[:-1]))
        peaks = [places[i] for i in np.argsort(-gains) if is_peak[i] and gains[i] > _WORTH_TRYING]
        starts = [stairs.branch(place, self.random) for place in peaks[: self.batch - 1]]
        # Where the best shape is a slope, every step asks to be split, and one split a round would
        # be slow. So one start takes all that fit the slots or, if those are full, a doubling.
        room = self.room if stairs.steps < self.room else 2 * stairs.steps
        peaks = peaks[: min(self.most_steps, room) - stairs.steps]
        if len(peaks) < 2:
            return starts
        for place in peaks:
            stairs = stairs.branch(place, self.random)
        return [*starts[: self.batch - 2], stairs]

    def _with_random_edges(self, stairs: Stairs) -> Stairs:
        """With some edges removed, each on the toss of a coin, and new ones in random places."""
        steps = self._next_steps(stairs)
        for _ in range(_MOST_MERGES):
            is_full = stairs.steps == steps  # then a new edge needs the place of an old one
            if stairs.steps > 1 and (self.random.random() < 0.5 or is_full):
                stairs = stairs.merge(int(self.random.integers(stairs.steps - 1)))
        for _ in range(max(1, steps - stairs.steps)):
            stairs = stairs.branch(self.random.random(), self.random)
        return stairs

    def _next_steps(self, stairs: Stairs) -> int:
        """One more, if it fits: only the sensitivity can justify a new compilation."""
        return stairs.steps + 1 if stairs.steps < self.room else stairs.steps

    def _fresh(self, steps: int) -> Stairs:
        return random_stairs(min(steps, self.most_steps), self._height(), self.random)

    def _height(self) -> float:
        return usual_height(self._e_folds(), self.family.as_sizes)

    def _e_folds(self) -> float:
        return e_folds_of(float(self.problem.horizon), self.task.reach)
