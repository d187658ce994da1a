"""Spaces whose shapes are points of a `Family`, so that the compiled gradient ascent serves."""

import abc
import math

import numpy as np

from rsajax.design.ascent import DEFAULT_OPTIMIZER, Climbers, ascend
from rsajax.design.families import Family
from rsajax.design.quasi_newton import is_settled
from rsajax.design.search import Found, Shape, Space, highest


def is_too_slow(scores: np.ndarray, rival: float, price: float, chunks: float) -> bool:
    """Whether one ascent would need more `chunks` like its last to earn the price or catch up."""
    first, last = scores[0, 0], scores[-1, 0]
    # No gain at all is a line search that is still shortening its first step.
    return first == -math.inf or 0 < (last - first) * chunks < max(price, rival - last)


class SmoothSpace(Space[Shape]):
    batch = 1  # ascents under one vmap, and so the most starts of a round
    optimizer = DEFAULT_OPTIMIZER

    @abc.abstractmethod
    def encode(self, shape: Shape) -> tuple[Family, np.ndarray]:
        """As a point of a family, which a batch shares. Each size of point is a compilation."""

    @abc.abstractmethod
    def decode(self, point: np.ndarray, start: Shape) -> Shape:
        """The shape at a point that was reached from `start`."""

    @abc.abstractmethod
    def is_hopeless(self, scores: np.ndarray, rival: float, price: float) -> bool:
        """Whether to give up, from the scores of the last chunk, by (update, start)."""

    def ascend(self, starts: list[Shape], rival: float, price: float) -> Found[Shape]:
        def ends(climbers: Climbers) -> list[Found[Shape]]:
            rows = zip(starts, np.asarray(climbers.best.point), climbers.best.score, strict=False)
            return [Found(float(score), self.decode(point, start)) for start, point, score in rows]

        def watch(climbers: Climbers, scores: np.ndarray) -> bool:
            self.record(highest(ends(climbers)), scores)
            return self.is_hopeless(scores, rival, price)

        family, points = self._batched(starts)
        climbers = ascend(self.problem, family, points, self.task.iterations, self.optimizer, watch)
        self.is_cut_short = self.task.optimizer is None and not np.all(is_settled(climbers.state))
        return max(ends(climbers), key=lambda end: end.score - price * self.parts(end.shape))

    def evaluate(self, shapes: list[Shape]) -> list[Found[Shape]]:
        """By ascents of one evaluation, which spares compiling a second program."""
        found: list[Found[Shape]] = []
        for first in range(0, len(shapes), self.batch):
            some = shapes[first : first + self.batch]
            best = ascend(self.problem, *self._batched(some), 1, self.optimizer).best
            found += map(Found, best.score.tolist(), some, best.gradient)
        return found

    def _batched(self, shapes: list[Shape]) -> tuple[Family, np.ndarray]:
        """A short batch repeats its last point."""
        families, points = zip(*map(self.encode, shapes), strict=True)
        return families[0], np.array(points + points[-1:] * (self.batch - len(points)))
