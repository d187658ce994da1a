"""All repulsive potentials, or all sizes, on a lattice, where an edge has no gradient.

A shape is its *drops*: by how much V falls from each site to the next, and from the last to 0.
Repulsive means that no drop is negative. The best designs have few *edges*, the sites with a
drop, so an ascent moves only those, under bounds that let a drop vanish exactly. Around it are
three kinds of change, from the smallest to the largest:

- new edges open where the gradient asks for them;
- an edge jumps to a site nearby. The gradient cannot do that where the energies between the two
  levels are worse than either;
- a *kick* adds or removes an edge at random, or starts afresh.

The lattice's solver is quick, so all this runs in Python around one compiled gradient.
"""

import contextlib
import functools
import math
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy
from jaxtyping import Array

from rsajax._compiling.programs import search_program
from rsajax.design import corners
from rsajax.design.families import sites_of, stepped_model
from rsajax.design.problem import Problem, Task
from rsajax.design.search import Effort, Found, Space, highest
from rsajax.design.sensitivity import Optimality, best_move_in
from rsajax.design.shapes import asked_for
from rsajax.design.stairs import e_folds_of, random_stairs, usual_height
from rsajax.design.stretches import Cells
from rsajax.models import Model
from rsajax.models.interface import leaves_gaps

# An ascent stops on gains under this, which are below the solver's error.
_LEAST_GAIN = 1e-11
# A change must gain this to be kept, well above what two ascents to one optimum differ by.
_WORTH_KEEPING = 1e-9
# A new edge opens for a gain per kT above this.
WORTH_TRYING = 1e-8
# A smaller drop, in kT, is what an ascent leaves of one that has vanished.
LEAST_DROP = 1e-8
# The search ends after this many kicks in a row have failed. A kick is cheap.
_PATIENCE = 16
# A sketch only starts another search, so it ends sooner.
_SKETCH_PATIENCE = 2
# Of the kicks, this share starts afresh, to reach basins that no one edge joins.
_FRESH_SHARE = 0.3
# A fresh start needs only enough edges to find a basin.
_MOST_FRESH_EDGES = 6
# A kick's new edge takes between these shares of an old one's drop, so that both stay.
_NEW_SHARES = 0.1, 0.6
# The score curves by about 1/(this × e-folds²) per kT², and SLSQP's first step assumes 1.
_FLATNESS = 3.0
# No drop passes this many times the usual height. There nothing lands, and no gradient leads back.
_HIGHEST_DROP = 4.0


def _model_of(marks: tuple[float, ...], as_sizes: bool, drops: Array) -> Model:
    return stepped_model(np.array(marks), energies_of(drops), as_sizes)


@search_program
def _score_and_slopes(
    problem: Problem, marks: tuple[float, ...], as_sizes: bool, drops: Array
) -> tuple[Array, Array]:
    def score(drops: Array) -> Array:
        return problem.score(_model_of(marks, as_sizes, drops))

    return jax.value_and_grad(score)(drops)


class Coordinates(NamedTuple):
    """In which an ascent moves. The drops are `basis @ values`."""

    basis: np.ndarray
    values: np.ndarray
    bounds: Any
    constraints: list[Any]


class SiteSpace(Space[np.ndarray]):
    """Edges have no price, so what an ascent returns is the highest score met at this horizon."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.as_sizes, self.sites = leaves_gaps(task.start), sites_of(task.start)
        self.cap = math.inf if task.cap is None else float(task.cap)
        self.marks = (task.core, *self.sites[1:].tolist(), task.reach)
        self.most_steps = task.steps or self.sites.size
        self.best = _unscored(self._fresh(1))
        self.problem = self.problem.revised(_model_of, self.marks, self.as_sizes, self.best.shape)
        self._jumped_to: set[bytes] = set()  # the sets of edges that jumps have tried

    def model(self) -> Model:
        """Neighbouring sites of equal energy make one step."""
        edges = edges_of(self.best.shape)
        marks = np.array(self.marks)[np.append(0, edges + 1)]
        energies = np.minimum(energies_of(self.best.shape[edges]), self.cap)
        return stepped_model(marks, np.where(energies < LEAST_DROP, 0.0, energies), self.as_sizes)

    def optimality(self) -> Optimality:
        return self._best_move(self.best.shape, self._slopes(self.best))

    def aim_at(self, horizon: float) -> None:
        before, self.problem = self._e_folds(), self.problem.at(horizon)
        self.best = _unscored(self._admissible(self.best.shape * self._e_folds() / before))
        self._jumped_to = set()

    def effort(self, thorough: bool) -> Effort:
        return Effort(_PATIENCE if thorough else _SKETCH_PATIENCE, _WORTH_KEEPING)

    def moves(self, shape: np.ndarray, failures: int) -> list[np.ndarray]:
        return [self._kicked(shape)]

    def ascend(self, starts: list[np.ndarray], rival: float, price: float) -> Found:
        # The first start was made for another horizon, and may lack edges that this one needs.
        ascend = self.adjust if rival == -math.inf else self._ascend
        for start in starts:
            self._move_edges(ascend(start))
        return self.best

    def adjust(self, shape: np.ndarray) -> Found:
        return self.finish(self._ascend(shape), thorough=False)

    def finish(self, found: Found, thorough: bool) -> Found:
        self._open_edges(found)
        return self.best

    def evaluate(self, shapes: list[np.ndarray]) -> list[Found]:
        return [self._found(drops) for drops in shapes]

    def _best_move(self, drops: np.ndarray, slopes: np.ndarray) -> Optimality:
        cells = Cells.of_sites(self.sites, energies_of(drops), slopes)
        return best_move_in(cells, self.task.cap, asked_for(self.task.monotone))

    def _slopes(self, held: Found) -> np.ndarray:
        """Its own, or on a corner the mean of both sides' that tells how to move along it."""
        if not self._is_on_corner(held.shape):
            return held.slopes
        lift = np.append(np.zeros(self.sites.size - 1), corners.CLEAR_OF_CORNER)
        below, above = (self._found(held.shape + side * lift).slopes for side in (-1, 1))
        return corners.balanced(below, above, lambda mean: self._best_move(held.shape, mean).gain)

    def _move_edges(self, held: Found) -> None:
        """Open and move edges until neither gains."""
        before = -math.inf
        while held.score > before + _WORTH_KEEPING:
            before = held.score
            for edge in edges_of(held.shape)[:-1]:
                for direction in (-1, 1):
                    held = self._jump(held, edge, direction)
            held = self._open_edges(held)

    def _jump(self, held: Found, edge: int, stride: int) -> Found:
        """Move an edge by strides that double, for as long as that gains."""
        while held.shape[edge] != 0 and 0 <= edge + stride < self.sites.size:
            drops = self._admissible(_moved(held.shape, edge, edge + stride))
            edges = edges_of(drops).tobytes()
            if edges in self._jumped_to:
                break
            self._jumped_to.add(edges)
            trial = self._ascend(drops)
            if trial.score < held.score + _WORTH_KEEPING:
                break
            held, edge, stride = trial, edge + stride, 2 * stride
        return held

    def _open_edges(self, held: Found) -> Found:
        """Add edges until the gradient asks for none."""
        while True:
            edges = edges_of(held.shape)
            opened = self._wanted_edges(held)[: self.most_steps - edges.size]
            if opened.size == 0:
                return held
            trial = self._ascend(held.shape, np.union1d(edges, opened))
            if trial.score <= held.score + _LEAST_GAIN:
                return held
            held = trial

    def _wanted_edges(self, held: Found) -> np.ndarray:
        """Those at which the gain per kT peaks, the best first."""
        slopes = self._slopes(held)
        # At the cap, a new drop must be taken from an old one.
        price = slopes[held.shape > 0].min() if self._is_capped(held.shape) else 0.0
        gains = np.pad(np.where(held.shape > 0, 0.0, slopes - price), 1)
        rivals = np.maximum(np.maximum(gains[:-2], gains[2:]), WORTH_TRYING)
        peaks = np.flatnonzero(gains[1:-1] >= rivals)
        return peaks[np.argsort(-slopes[peaks])]

    def _coordinates(self, start: np.ndarray, free: np.ndarray) -> Coordinates:
        """The drops at `free` themselves."""
        basis = (np.arange(start.size)[:, None] == free).astype(float)
        bounds = scipy.optimize.Bounds(0, max(_HIGHEST_DROP * self._height(), start.max()))
        under_cap = scipy.optimize.LinearConstraint(np.ones(free.size), ub=self.cap)
        return Coordinates(basis, start[free], bounds, [under_cap] if self.cap < math.inf else [])

    def _ascend(self, start: np.ndarray, free: np.ndarray | None = None) -> Found:
        """The best met on an ascent in the drops at `free`, which are the edges by default."""
        free = edges_of(start) if free is None else free
        scale, top = _FLATNESS * self._e_folds() ** 2, _unscored(start)
        basis, first, bounds, limits = self._coordinates(start, free)

        def weights(values: np.ndarray) -> np.ndarray:
            return np.exp(-energies_of(basis @ values))

        def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal top
            here = self._found(self._admissible(basis @ values))
            self.record(here, np.array([[here.score]]))
            top = highest([top, here])
            return -scale * here.score, -scale * here.slopes @ basis

        minimize = functools.partial(
            scipy.optimize.minimize,
            loss,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            options={"maxiter": self.task.iterations, "ftol": scale * _LEAST_GAIN},
        )
        minimize(first, constraints=limits)
        if free.size > 1 and self._is_on_corner(top.shape):
            # An ascent stalls there, so it goes on along the corner, with σ held whole.
            first = self._coordinates(top.shape, free).values
            whole = round(weights(first).sum())
            on_corner = {
                "type": "eq",
                "fun": lambda values: weights(values).sum() - whole,
                "jac": lambda values: -weights(values).cumsum() @ basis,
            }
            minimize(first, constraints=[*limits, on_corner])
        return top

    def _found(self, drops: np.ndarray) -> Found:
        score, slopes = _score_and_slopes(self.problem, self.marks, self.as_sizes, drops)
        here = Found(float(score), drops, np.asarray(slopes))
        is_finite = math.isfinite(here.score) and np.isfinite(here.slopes).all()
        return here if is_finite else _unscored(drops)

    def _kicked(self, drops: np.ndarray) -> np.ndarray:
        edges, site = edges_of(drops), int(self.random.integers(self.sites.size))
        if self.random.random() < _FRESH_SHARE:
            return self._fresh(
                1 + int(self.random.integers(min(self.most_steps, _MOST_FRESH_EDGES)))
            )
        if edges.size > 1 and (edges.size == self.most_steps or self.random.random() < 0.5):
            index = self.random.integers(edges.size - 1)
            heir = (
                edges[index + 1] if index == 0 or self.random.random() < 0.5 else edges[index - 1]
            )
            return _moved(drops, edges[index], heir)
        if edges.size == self.most_steps:
            return self._fresh(self.most_steps)
        donor = self.random.choice(edges)
        return _moved(drops, donor, site, share=self.random.uniform(*_NEW_SHARES))

    def _fresh(self, steps: int) -> np.ndarray:
        stairs, count = random_stairs(steps, self._height(), self.random), self.sites.size
        edges = np.clip(np.round(stairs.edges[1:] * count).astype(int) - 1, 0, count - 1)
        return self._admissible(np.bincount(edges, stairs.drops, count))

    def _drops_of(self, staircase: Any) -> np.ndarray:
        step = np.searchsorted(np.asarray(staircase.edges), self.sites, side="right")
        return self._admissible(-np.diff(np.asarray(staircase.energies)[step], append=0.0))

    def _admissible(self, drops: np.ndarray) -> np.ndarray:
        drops = np.where(drops < LEAST_DROP, 0.0, drops)
        return drops * (self.cap / drops.sum()) if drops.sum() > self.cap else drops

    def _is_capped(self, drops: np.ndarray) -> bool:
        return bool(drops.any() and drops.sum() > self.cap - LEAST_DROP * drops.size)

    def _is_on_corner(self, drops: np.ndarray) -> bool:
        covers_sigma = self.problem.size is None and not self.as_sizes
        return covers_sigma and corners.is_corner(energies_of(drops))

    def _e_folds(self) -> float:
        return e_folds_of(float(self.problem.horizon), self.task.reach)

    def _height(self) -> float:
        return usual_height(self._e_folds(), self.as_sizes)


class _OutOfUpdatesError(Exception):
    pass


class ClosureSiteSpace(SiteSpace):
    """From the staircase `task.start`. Edges open and jump, in `task.iterations` updates in all."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.best, self._updates_left = _unscored(self._drops_of(task.start)), math.inf

    def by_site(self) -> Model:
        """The model with a step for each site. Its size never changes, so it compiles once."""
        return stepped_model(np.array(self.marks), energies_of(self.best.shape), as_sizes=False)

    def aim_at(self, horizon: float) -> None:
        self.problem = self.problem.at(horizon)  # first, so that the design is not rescaled
        super().aim_at(horizon)

    def adjust(self, shape: np.ndarray) -> Found:
        self.is_cut_short, self._updates_left = True, self.task.iterations
        with contextlib.suppress(_OutOfUpdatesError):
            self._move_edges(super().adjust(shape))
            self.is_cut_short = False
        self._updates_left = math.inf
        return self.best

    def _found(self, drops: np.ndarray) -> Found:
        if self._updates_left <= 0:
            raise _OutOfUpdatesError
        self._updates_left -= 1
        return super()._found(drops)

    def _e_folds(self) -> float:
        time = min(float(self.problem.horizon), self.problem.residence_time)
        return e_folds_of(time, self.task.reach)


def _unscored(drops: np.ndarray) -> Found:
    return Found(-math.inf, drops, np.zeros_like(drops))


def energies_of(drops: Any) -> Any:
    return drops[::-1].cumsum()[::-1]


def edges_of(drops: np.ndarray) -> np.ndarray:
    """The last site always counts, as a staircase ends at its reach."""
    return np.append(np.flatnonzero(drops[:-1]), drops.size - 1)


def _moved(drops: np.ndarray, source: int, destination: int, share: float = 1.0) -> np.ndarray:
    moved = drops.copy()
    moved[source] -= share * drops[source]
    moved[destination] += share * drops[source]
    return moved
