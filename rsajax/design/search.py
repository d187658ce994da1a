"""The one search loop, and what it asks of a design space.

A *shape* is a design as its space holds it. Each of its *parts*, such as a step or a stage, has a
*price*, and a shape is *worth* its score less the price of its parts. A *round* ascends from some
starts, merges the parts that do not pay, and keeps whatever is worth the most. A *chain* is a run
of rounds, each from moves of the shape that it holds, which ends when several in a row have failed.
"""

import abc
import math
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from rsajax.design.problem import Task
from rsajax.design.sensitivity import Optimality
from rsajax.models import Model

Shape = TypeVar("Shape")


class Found(NamedTuple, Generic[Shape]):
    score: float  # −inf until it is known at the present horizon, so that any result beats it
    shape: Shape
    slopes: Any = None  # of the score in the shape's numbers, if the space keeps them


class Effort(NamedTuple):
    """How long a chain goes on. By default it makes no moves."""

    patience: int = 0  # it ends after this many failed rounds in a row
    least_progress: float = 0.0  # a round has failed unless it adds this to the worth
    price: float = 0.0


class Space(abc.ABC, Generic[Shape]):
    """The designs that a search may return. Its defaults make one ascent from the shape in hand.

    Attributes:
        best: set by the constructor, and then by the loop. During an ascent it takes every higher
            score, whatever its price, so that Ctrl-C loses nothing.
    """

    best: Found[Shape]
    parts_are = ""  # the plural, for the progress bar
    is_cut_short = False  # the last ascent made all its updates, and had not settled

    def __init__(self, task: Task) -> None:
        self.task, self.problem = task, task.problem
        self.random = np.random.default_rng(task.seed)

    @abc.abstractmethod
    def model(self) -> Model:
        """The best shape, as users get it."""

    @abc.abstractmethod
    def ascend(self, starts: list[Shape], rival: float, price: float) -> Found[Shape]:
        """The most worth that is reached. It may give up once it cannot pass the `rival` score."""

    @abc.abstractmethod
    def evaluate(self, shapes: list[Shape]) -> list[Found[Shape]]: ...

    def optimality(self) -> Optimality | None:
        """The first-order check of the best shape, if there is one."""
        return self.problem.optimality(self.model(), self.task.cap, self.task.shapes)

    def objective(self) -> float | None:
        """The user's objective, if there is one, for the best model."""
        if self.problem.objective is None:
            return None
        try:
            return float(self.problem.objective(self.model()))
        except (IndexError, TypeError, ValueError):  # it counts on steps that have been merged
            return self.best.score

    def aim_at(self, horizon: float) -> None:
        """Turn to a new horizon, and carry the best shape over to it."""
        self.problem = self.problem.at(horizon)

    def warm_up(self, horizon: float) -> float | None:
        """A shorter horizon, whose sketch should start a first search for this one."""
        return None

    def starts(self, carried: Found[Shape], chain: int) -> list[list[Shape]]:
        """For each opening round of a chain. `carried` has its score at the last horizon."""
        return [[carried.shape]]

    def moves(self, shape: Shape, failures: int) -> list[Shape]:
        """The starts of the next round."""
        return []

    def chains(self, thorough: bool) -> list[Effort]:
        """One for each of the chains that compete."""
        return [Effort()]

    def effort(self, thorough: bool) -> Effort:
        """With which the winning chain goes on. The opening rounds pay its price."""
        return Effort()

    def parts(self, shape: Shape) -> int:
        return 0

    def mergers(self, shape: Shape) -> list[Shape]:
        """Shapes with one part fewer."""
        return []

    def finish(self, found: Found[Shape], thorough: bool) -> Found[Shape]:
        """The last touches to what a search has found."""
        return found

    def adjust(self, shape: Shape) -> Found[Shape]:
        """Ascend from a shape that was the best at a nearby horizon."""
        return self.finish(self.ascend([shape], -math.inf, 0.0), thorough=False)

    def record(self, found: Found[Shape], scores: np.ndarray) -> None:
        """For an ascent to call: with its best so far, and its scores by (update, start)."""
        self.best = highest([self.best, found])
        note = f", {self.parts(self.best.shape)} {self.parts_are}" if self.parts_are else ""
        self.task.monitor.record(scores, note)


def climb(space: Space, horizon: float, *, thorough: bool) -> float:
    """Search for `horizon`, and return the score. Unless `thorough`, it is a quick *sketch*."""
    _compete(space, horizon, thorough)
    space.best = space.finish(space.best, thorough)
    return space.best.score


def follow(space: Space, horizon: float) -> float:
    """Adjust the best shape to a nearby horizon, with no random moves, and return the score."""
    carried = _carry(space, horizon)
    space.best = space.adjust(carried.shape)
    return space.best.score


def vary(space: Space[Shape], held: Found[Shape], effort: Effort) -> Found[Shape]:
    """Move, ascend, and count the failures."""
    failures = 0
    while failures < effort.patience:
        starts = space.moves(held.shape, failures)
        before, held = held, _round(space, held, starts, effort.price)
        has_gained = _gain(space, before, held, effort.price) > effort.least_progress
        failures = 0 if has_gained else failures + 1
    return held


def highest(many: list[Found[Shape]]) -> Found[Shape]:
    return max(many, key=lambda found: found.score)


def _carry(space: Space, horizon: float) -> Found:
    space.aim_at(horizon)
    carried, space.best = space.best, Found(-math.inf, space.best.shape)
    return carried


def _compete(space: Space, horizon: float, thorough: bool) -> None:
    """Run the space's chains, and go on with the one that scores the highest."""
    if space.best.score == -math.inf and (shorter := space.warm_up(horizon)) is not None:
        _compete(space, shorter, thorough=False)
    space.task.monitor.restart()
    carried, effort, ends = _carry(space, horizon), space.effort(thorough), []
    for chain, own_effort in enumerate(space.chains(thorough)):
        held = Found(-math.inf, carried.shape)
        for starts in space.starts(carried, chain):
            held = _round(space, held, starts, effort.price)
        ends.append(vary(space, held, own_effort))
    space.best = highest(ends)
    space.best = vary(space, space.best, effort)
    if space.best.score == -math.inf:
        raise ValueError("objective is NaN at every start")


def _round(space: Space, held: Found, starts: list, price: float) -> Found:
    """Ascend from `starts`. Return what is then worth the most, which may still be `held`."""
    found = space.ascend(starts, held.score, price)
    # Mergers take evaluations, so they are tried only on a result that scores higher, or nearly
    # as high with fewer parts.
    allowance = price if space.parts(found.shape) < space.parts(held.shape) else 0.0
    if not found.score > held.score - allowance:
        return held
    while mergers := space.mergers(found.shape):
        merged = highest(space.evaluate(mergers))
        if not merged.score > found.score - price:
            break
        found = merged
    return found if _gain(space, held, found, price) > 0 else held


def _gain(space: Space, before: Found, after: Found, price: float) -> float:
    """How much more `after` is worth."""
    more_parts = space.parts(after.shape) - space.parts(before.shape)
    return after.score - before.score - price * more_parts
