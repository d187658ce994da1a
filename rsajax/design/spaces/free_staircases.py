"""All potentials V ≥ 0 on the line, as staircases that may rise.

The best ones have dips and walls that no ascent makes from a falling shape. So a move opens a new
feature where the sensitivity asks for one, or makes one at random. Chains of such moves compete as
sketches, of few steps on a coarse grid. `finish` goes on with the winner, on a finer one.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from rsajax.design.families import FreeSteps, free_energies, stepped_model
from rsajax.design.free_stairs import THINNEST, FreeStairs, free_stairs_of, random_free_stairs
from rsajax.design.problem import Task
from rsajax.design.search import Effort, Found, highest, vary
from rsajax.design.sensitivity import Optimality
from rsajax.design.spaces.smooth import SmoothSpace, is_too_slow
from rsajax.design.stairs import e_folds_of, probed_places, usual_height
from rsajax.design.stretches import Cells, Stretch
from rsajax.models import Model

_MOST_STEPS = 16  # by default, as for potentials that never rise
# A step has a kink with every other, and an ascent finds where a coarse grid errs upwards: by 1e-5
# for twelve steps. A grid that is this much finer leaves about the price of a step.
_FINER = 2.0
# A sketch takes only the steps that shape the design.
_SKETCH = Effort(patience=2, least_progress=5e-6, price=5e-6)
# What all further steps could add is about twice their price for each slope.
_FINISH = Effort(patience=5, least_progress=5e-7, price=3e-7)
# The fewest and the most steps with which a chain starts. Fewer nearly always end in one basin.
_FRESH_STEPS = 6, 8
# An ascent ends once it would need this many more chunks of updates to pay or to catch up.
_HOPELESS_CHUNKS = 30
# The last ascent goes on for gains down to this, and a level moves onto a bound if it loses less.
_POLISH = 1e-9
# On a bound a level has no gradient. An ascent starts this many kT off it, and a probe the second.
_START_MARGIN, _PROBE_MARGIN = 0.02, 1e-8
# The first moves from a shape follow this many of the stretches that gain most, by this many kT.
_FOLLOWED, _OPENING = 2, 0.5
# The sensitivity is also probed at these shares of the range, as the thinnest dips open at contact.
_BESIDE_CORE = 1e-7, 1e-5, 1e-3
# A random dip is at most this share of the range wide. The best are about T^(−1/3) wide.
_WIDEST_DIP, _NARROWING = 0.1, 1 / 3
# Another random move shifts V on some stretch by about this many kT for each e-fold.
_SHIFT = 0.3
# That stretch's ends are drawn from the range with this much added, so that some lie on its ends.
_OVERHANG = 0.2
# Up to some ten e-folds, a bump between two troughs often beats a smooth shoulder by 1e-4, and no
# small change leads there. So this share of the random moves makes one, and the second opens a dip.
_BUMP_SHARE, _DIP_SHARE = 0.6, 0.15
# The ranges of a bump's middle, its half-width and its troughs' width, and of its height in kT.
_BUMP_RANGES = (0.1, 0.8), (0.03, 0.2), (0.02, 0.08), (1.0, 3.0)
_TROUGH_DEPTH = 1.5

_energies = jax.jit(free_energies)
_energy_slopes = jax.jit(jax.grad(lambda levels, cap: free_energies(levels, cap).sum()))


class _Change(NamedTuple):
    """V rises by `amount` between two places of the unit range."""

    left: float
    right: float
    amount: float


class _Sketching(NamedTuple):
    steps: int
    finer: float  # than the search's usual grid
    chains: int
    patience: int  # of the winning chain


_USUAL = _Sketching(steps=12, finer=1.3, chains=8, patience=20)
# Where children split again, an evaluation costs five times as much.
_WITH_CASCADE = _Sketching(steps=10, finer=1.0, chains=4, patience=6)


class FreeStairSpace(SmoothSpace[FreeStairs]):
    """Staircases with up to `task.steps` steps, each from 0 to `task.cap`."""

    parts_are = "steps"

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.sketching = _WITH_CASCADE if task.problem.cascade else _USUAL
        self._set_grid(is_fine=False)
        height = usual_height(self._e_folds(), as_sizes=False)
        self.best = Found(-math.inf, FreeStairs(np.array([height]), np.ones(1)))
        self._stretches: list[Stretch] = []  # of the shape that the chain holds

    def model(self) -> Model:
        energies, edges = self.best.shape.energies, self.best.shape.edges
        marks = np.append(self._distances(edges[:-1]), self.task.reach)
        return stepped_model(marks, np.clip(energies, 0, self.task.cap), as_sizes=False)

    def optimality(self) -> Optimality:
        gain, place = self._cells(self.best.shape, at_once=1).best_move(self.task.cap)
        return Optimality(gain, float(self._distances(place)))

    def aim_at(self, horizon: float) -> None:
        before = self._e_folds()
        super().aim_at(horizon)
        self.best = self.best._replace(shape=self.best.shape.scaled(self._e_folds() / before))

    def chains(self, thorough: bool) -> list[Effort]:
        return [_SKETCH] * (self.sketching.chains if thorough else 1)

    def effort(self, thorough: bool) -> Effort:
        return _SKETCH._replace(patience=self.sketching.patience if thorough else 0)

    def starts(self, carried: Found[FreeStairs], chain: int) -> list[list[FreeStairs]]:
        """The first chain inherits a design, and the second takes the best that never rises."""
        self._set_grid(is_fine=False)
        if chain == 0:
            return [[carried.shape]]
        if chain == 1 and self.task.falling is not None:
            return [[self._with_at_most(free_stairs_of(self.task.falling), self.room)]]
        return [[self._fresh()]]

    def moves(self, shape: FreeStairs, failures: int) -> list[FreeStairs]:
        if failures == 0:
            spare_slots = self.room + 1 - shape.steps
            self._stretches = self._cells(shape, spare_slots).stretches(self.task.cap)
        if failures < min(_FOLLOWED, len(self._stretches)):
            stretch = self._stretches[failures]
            changes = [_Change(stretch.left, stretch.right, stretch.sign * _OPENING)]
        else:
            changes = self._random_changes()
        while (moved := _changed(shape, changes)).steps > self.room:
            if shape.steps == 1:
                return [self._fresh()]
            shape = self._with_at_most(shape, shape.steps - 1)
        return [moved]

    def ascend(self, starts: list[FreeStairs], rival: float, price: float) -> Found[FreeStairs]:
        inside = [start.off_bounds(self.task.cap, _START_MARGIN) for start in starts]
        return super().ascend(inside, rival, price)

    def finish(self, found: Found[FreeStairs], thorough: bool) -> Found[FreeStairs]:
        if not thorough:
            return found
        self._set_grid(is_fine=True)
        shapes = [found.shape]
        if self.task.falling is not None:
            shapes.append(free_stairs_of(self.task.falling))
        self.best = highest(self.evaluate(shapes))
        found = vary(self, self.best, _FINISH)
        return self._on_bounds(highest([found, self.ascend([found.shape], -math.inf, _POLISH)]))

    def adjust(self, shape: FreeStairs) -> Found[FreeStairs]:
        return self._on_bounds(self.ascend([shape], -math.inf, _POLISH))

    def encode(self, shape: FreeStairs) -> tuple[FreeSteps, np.ndarray]:
        """One more slot stays free, for a probe's edge."""
        energies, widths = (np.pad(part, (0, self.room + 1 - shape.steps)) for part in shape)
        core, reach = np.asarray(self.task.core), np.asarray(self.task.reach)
        family = FreeSteps(core, reach, self.task.cap, live=widths > 0)
        return family, family.point(energies, widths, _PROBE_MARGIN)

    def decode(self, point: np.ndarray, start: FreeStairs) -> FreeStairs:
        levels, logs = point.reshape(2, -1)
        energies, logs = np.array(_energies(levels, self.task.cap)), logs[: start.steps]
        widths = np.maximum(np.exp(logs - np.logaddexp.reduce(logs)), THINNEST)
        return FreeStairs(energies[: start.steps], widths / widths.sum())

    def is_hopeless(self, scores: np.ndarray, rival: float, price: float) -> bool:
        return is_too_slow(scores, rival, price, _HOPELESS_CHUNKS)

    def parts(self, shape: FreeStairs) -> int:
        return shape.steps

    def mergers(self, shape: FreeStairs) -> list[FreeStairs]:
        return [shape.merge(edge) for edge in range(shape.steps - 1)]

    def _set_grid(self, *, is_fine: bool) -> None:
        most_steps = self.task.steps or _MOST_STEPS
        self.room = most_steps if is_fine else min(most_steps, self.sketching.steps)
        resolution = self.task.problem.resolution * (_FINER if is_fine else self.sketching.finer)
        self.problem = dataclasses.replace(self.problem, resolution=resolution)

    def _with_at_most(self, stairs: FreeStairs, steps: int) -> FreeStairs:
        """By the mergers that lose least. What is too long to be evaluated loses its thinnest."""
        while stairs.steps > steps:
            if stairs.steps > self.room + 2:
                stairs = stairs.merge(int(stairs.widths[:-1].argmin()))
            else:
                stairs = highest(self.evaluate(self.mergers(stairs))).shape
        return stairs

    def _on_bounds(self, found: Found[FreeStairs]) -> Found[FreeStairs]:
        """An ascent only nears a bound. This puts a level there, if that loses nothing."""
        for bound in (0.0,) if self.task.cap is None else (0.0, float(self.task.cap)):
            for step in range(found.shape.steps):
                (trial,) = self.evaluate([found.shape.with_level(step, bound)])
                found = trial if trial.score > found.score - _POLISH else found
        return found

    def _cells(self, stairs: FreeStairs, at_once: int) -> Cells:
        """From the slopes in the parts of steps that are split, in `at_once` places at a time."""
        places = np.union1d(probed_places(stairs.widths), _BESIDE_CORE)
        places = places[[stairs.split(place).steps > stairs.steps for place in places]]
        count = math.ceil(places.size / at_once)
        groups = [places[first::count] for first in range(count)]
        probes = (functools.reduce(FreeStairs.split, group, stairs) for group in groups)
        whole, *split = self.evaluate([stairs, *probes])
        at_edges, at_places = np.append(0.0, self._per_kt(whole).cumsum()), np.zeros(places.size)
        for first, (group, probe) in enumerate(zip(groups, split, strict=True)):
            # Each probe has its own grid, so only what it finds within a step is taken from it.
            steps, sums = stairs.step_at(group), np.append(0.0, self._per_kt(probe).cumsum())
            below = np.interp([stairs.edges[steps], group], probe.shape.edges, sums)
            at_places[first::count] = at_edges[steps] + below[1] - below[0]
        edges, kept = np.unique(np.append(stairs.edges, places), return_index=True)
        energies = stairs.energies[stairs.step_at((edges[1:] + edges[:-1]) / 2)]
        return Cells(edges, energies, np.diff(np.append(at_edges, at_places)[kept]))

    def _per_kt(self, found: Found[FreeStairs]) -> np.ndarray:
        """The slope in each step's energy."""
        levels, steps = self.encode(found.shape)[1][: self.room + 1], found.shape.steps
        return found.slopes[:steps] / np.asarray(_energy_slopes(levels, self.task.cap))[:steps]

    def _random_changes(self) -> list[_Change]:
        draw = self.random.random()
        if draw < _BUMP_SHARE:
            return self._random_bump()
        return [self._random_dip() if draw < _BUMP_SHARE + _DIP_SHARE else self._random_shift()]

    def _random_bump(self) -> list[_Change]:
        middle, half, trough, height = (self.random.uniform(*ends) for ends in _BUMP_RANGES)
        return [
            _Change(middle - half - trough, middle + half + trough, -_TROUGH_DEPTH),
            _Change(middle - half, middle + half, height + _TROUGH_DEPTH),
        ]

    def _random_dip(self) -> _Change:
        """At contact, or where V should fall; so deep that it weighs about as much as the rest."""
        peaks = [stretch.peak for stretch in self._stretches if stretch.sign < 0]
        place = self.random.choice(peaks) if peaks and self.random.random() < 0.5 else 0.0
        width = _WIDEST_DIP * math.exp(-_NARROWING * self._e_folds() * self.random.random())
        left, width = max(place - width / 2, 0.0), max(width, 2 * THINNEST)
        return _Change(left, left + width, math.log(width) + self.random.normal())

    def _random_shift(self) -> _Change:
        left, right = np.sort(self.random.uniform(-_OVERHANG, 1 + _OVERHANG, 2))
        return _Change(left, right, self.random.normal() * _SHIFT * self._e_folds())

    def _fresh(self) -> FreeStairs:
        steps = min(int(self.random.integers(*_FRESH_STEPS, endpoint=True)), self.room)
        return random_free_stairs(steps, self._e_folds(), self.task.cap, self.random)

    def _distances(self, places: Any) -> Any:
        return self.task.core + places * (self.task.reach - self.task.core)

    def _e_folds(self) -> float:
        return e_folds_of(float(self.problem.horizon), self.task.reach)


def _changed(stairs: FreeStairs, changes: list[_Change]) -> FreeStairs:
    for change in changes:
        stairs = stairs.raised(*change)
    return stairs
