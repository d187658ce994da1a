"""A `Solution`'s profile and counts, each refined when it is first asked for."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rsajax import _checks
from rsajax.models import Process
from rsajax.models.interface import ends_of
from rsajax.models.outdating import is_outdated, note_revision, require_current
from rsajax.models.process import is_bounded
from rsajax.solver import profiles
from rsajax.solver.batches import each
from rsajax.solver.contract import ERROR_FLOOR, Confined, Effort, Want
from rsajax.solver.engines import confined_of
from rsajax.solver.interface import Prepared, distance_rules
from rsajax.solver.refusals import require_numbers

# Chances are refined to the tolerance, but not below this: each finer run costs several times more.
_COUNT_TOLERANCE = 1e-7
# Where the variance is known without them, the chances are listed up to this mean count.
_MOST_LISTED = 200
# With fewer particles than this, the counts' rounding would decide Mandel's Q. It tends to 0 there.
_FEWEST_FOR_Q = 1e-5
# Near a corner, the error of deposition's profile in the continuum changes sign from site to site
# of its grid, so two runs may agree by chance. They are compared this many reaches away too.
_NEIGHBOURS = np.array([0, -0.007, 0.007, -0.02, 0.02])
# Against the closed form for rods, the error reached 1.03 times that difference.
_MARGIN = 2.0


class Estimate(NamedTuple):
    value: np.ndarray
    error: np.ndarray


class Confinement:
    """`states` are the solution's, one a time, and `coarser` those of the run before."""

    def __init__(
        self, process: Process, times: np.ndarray, states: Any, coarser: Any, tolerance: float
    ) -> None:
        self.process, self.times, self.tolerance = process, times, tolerance
        self.states, self.coarser = states, coarser
        self._latest: tuple[np.ndarray, Estimate] | None = None
        note_revision(self)

    @property
    def _engine(self) -> Confined:
        return confined_of(self.process)

    @property
    def _at_sites(self) -> Callable[[Process, Any, Any], Any] | None:
        """None unless the states hold every site of a segment."""
        return self._engine.at_sites if is_bounded(self.process) else None

    def profile(self, x: ArrayLike) -> Estimate:
        profiles.require_barrier(self.process)
        x = np.array(_checks.as_float("x", x), ndmin=1)
        _checks.enforce(distance_rules(self.process, x))
        if self._latest is None or not np.array_equal(self._latest[0], x):
            self._latest = x, self._profile(x)
        return Estimate(*map(np.copy, self._latest[1]))

    def _profile(self, x: np.ndarray) -> Estimate:
        require_current(self)
        if at_sites := self._at_sites:
            fine, coarse = (
                np.array([at_sites(self.process, state, x)[0] for state in states])
                for states in (self.states, self.coarser)
            )
            defects = np.array([[state.defect] for state in self.states]).reshape(-1, *[1] * x.ndim)
            return Estimate(fine, np.maximum(abs(fine - coarse), defects.clip(ERROR_FLOOR)))
        is_rough = self._engine.is_profile_rough
        offsets, margin = (_NEIGHBOURS, _MARGIN) if is_rough else (np.zeros(1), 1.0)
        offsets = offsets * float(ends_of(self.process.model)[1])
        points = x[..., None] + offsets
        farthest = profiles.farthest(self.process, points)

        def at(resolution: float) -> np.ndarray:
            effort = Effort(resolution, farthest=farthest)
            found = self._once(profiles.profile_at, "profile", effort, points.ravel())
            return found.reshape(self.times.shape + points.shape)

        tolerance = np.inf if is_rough else self.tolerance
        found = _refined(at, self._engine.profile_resolutions, tolerance)
        return Estimate(found.value[..., 0], margin * found.error.max(axis=-1))

    def _once(self, compiled: Any, want: Want, effort: Effort, *more: Any) -> np.ndarray:
        """At this very resolution. A verb would go on to finer ones, which then agree with it."""
        request = Prepared(self.process, None, True)
        found = each(compiled, request, self.times, effort, *more, want=want, may_refine=False)
        return np.asarray(require_numbers(self.process, *found))

    def occupancy(self, x: ArrayLike) -> np.ndarray:
        if (at_sites := self._at_sites) is None:
            raise ValueError("occupancy needs a Process with lattice=True and a finite segment")
        x = np.atleast_1d(_checks.as_float("x", x))
        _checks.enforce(distance_rules(self.process, x))
        return np.array([at_sites(self.process, state, x)[1] for state in self.states])

    @functools.cached_property
    def _counts(self) -> Estimate | str:
        """Or else why there are none; "" where there could be none."""
        if not is_bounded(self.process):
            return ""
        if is_outdated(self):
            return "No counts: the model's class has changed since it was solved."
        try:
            self._engine.check_size(self.process, "counts")
        except ValueError as refusal:
            return f"No counts: {refusal}."
        if self._engine.count_variance and self.mean_count.max() > _MOST_LISTED:
            return "The count's distribution is left out, as it is slow; the verb counts gives it."
        if not np.isfinite(self.mean_count).all():
            return "No counts: with no core, particles land without end by the time inf."
        try:
            chances, error = _refined(
                lambda resolution: self._once(profiles.counts_at, "counts", Effort(resolution)),
                self._engine.count_resolutions,
                max(self.tolerance, _COUNT_TOLERANCE),
            )
        except ValueError:
            return "No counts: the solver cannot resolve them at these times; simulate gives them."
        # Their mean is n L, which other equations have given.
        count = np.arange(chances.shape[1])
        defect = abs(chances @ count - self.mean_count) / np.maximum(self.mean_count, 1)
        return Estimate(chances, np.maximum(error, defect[:, None]))

    @property
    def counts(self) -> Estimate | None:
        return None if isinstance(self._counts, str) else self._counts

    @property
    def notes(self) -> tuple[str, ...]:
        return (self._counts,) if isinstance(self._counts, str) and self._counts else ()

    @property
    def mean_count(self) -> Any:
        if not is_bounded(self.process):
            return None
        return np.array([state.number_density for state in self.states]) * float(
            self.process.segment
        )

    @property
    def count_variance(self) -> Any:
        if is_bounded(self.process) and (variance := self._engine.count_variance):
            return np.array([variance(state) for state in self.states])
        if self.counts is None:
            return None
        chances = self.counts.value
        deviations = np.arange(chances.shape[1]) - self.mean_count[:, None]
        return np.sum(chances * deviations**2, axis=1)

    @property
    def mandel_q(self) -> Any:
        if (variance := self.count_variance) is None:
            return None
        is_counted = self.mean_count > _FEWEST_FOR_Q
        return np.where(is_counted, variance / np.where(is_counted, self.mean_count, 1.0) - 1, 0.0)


def _refined(
    at: Callable[[float], np.ndarray], resolutions: Sequence[float], tolerance: float
) -> Estimate:
    """At the first resolution that agrees with the one before, or else at the last.

    A resolution that is refused is passed over, as long as two others answer.
    """
    found: list[np.ndarray] = []
    for index, resolution in enumerate(resolutions):
        try:
            found.append(at(resolution))
        except ValueError:
            if len(found) + len(resolutions[index + 1 :]) < 2:
                raise
        if len(found) > 1 and np.max(_change(*found[-2:]), initial=0) <= tolerance:
            break
    return Estimate(found[-1], np.maximum(_change(found[-2:][0], found[-1]), ERROR_FLOOR))


def _change(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """0 where both are infinite, as a profile with no core is at jamming."""
    return abs(np.subtract(new, old, out=np.zeros(new.shape), where=new != old))
