"""`solve`, and the `Solution` that it returns."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsajax import _checks
from rsajax._compiling.programs import program
from rsajax._results import Result, ResultKind
from rsajax._text import Shown, Table, with_error
from rsajax._waiting import waiting
from rsajax.models import Model, Process
from rsajax.models.interface import is_staged
from rsajax.models.outdating import note_revision, require_current
from rsajax.models.process import in_words
from rsajax.solver.confined import Confinement
from rsajax.solver.contract import ERROR_FLOOR, State
from rsajax.solver.convergence import converge, warn_if_missed
from rsajax.solver.engines import engine_of
from rsajax.solver.interface import admit, caveat, distance_rules, prepare_to_cover
from rsajax.solver.refusals import require_numbers

# The density is computed for this many x at once: one compilation, and bounded memory.
_CHUNK = 512


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Solution(Result, Shown):
    """What `solve` returns. The arrays have one entry for each time, in the order given.

    Attributes:
        model, process: what was solved.
        times: t, in attempts per unit length.
        coverage: φ(t).
        number_density: n(t) = ∫ p dx, in particles per unit length.
        error: an estimate of the absolute error of each coverage.
        jamming: φ(∞), refined to the same tolerance; None with desorption, where nothing jams.
            On a landscape it is None unless `inf` is among the times.
        equilibrium: φ(∞) with desorption, which is exact; otherwise None.
        effective_size: σ = a − ∫ ω, or the mean size of a size distribution. For a `Schedule` or a
            `Feed` it is that of the last stage.
        size: the footprint that the coverage was measured with, if one was given.

    On a finite segment it also has `counts`, `mean_count`, `count_variance` and `mandel_q`, which
    are None elsewhere. They are computed when they are first asked for.
    """

    _kind = ResultKind.SOLUTION

    model: Model
    times: np.ndarray
    coverage: np.ndarray
    number_density: np.ndarray
    error: np.ndarray
    jamming: float | None
    effective_size: float
    _states: tuple[State, ...]
    process: Process = None  # type: ignore[assignment]
    equilibrium: float | None = None
    _confinement: Confinement = None  # type: ignore[assignment]
    size: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "process", self.process or Process(self.model))
        note_revision(self)
        if self._confinement is None:
            states = self._states
            confinement = Confinement(self.process, self.times, states, states, ERROR_FLOOR)
            object.__setattr__(self, "_confinement", confinement)

    @property
    def approximate(self) -> bool:
        """True if any time comes from the closure. `error` then covers its numerics only."""
        return bool(caveat(self.process, self.times))

    def density(self, x: ArrayLike) -> np.ndarray:
        """p(x, t), shaped (times, x): of distances between centres, or of empty gaps for sizes."""
        require_current(self)
        x = np.atleast_1d(_checks.as_float("x", x))
        _checks.enforce(distance_rules(self.process, x))
        padded = np.pad(x.ravel(), (0, -x.size % _CHUNK if x.size else _CHUNK)).reshape(-1, _CHUNK)
        rows = [
            np.concatenate([_density(self.process, state, np.asarray(t), part) for part in padded])
            for t, state in zip(self.times, self._states, strict=True)
        ]
        p = np.array(rows)[:, : x.size].reshape(len(rows), *x.shape)
        return require_numbers(self.process, p)

    def profile(self, x: ArrayLike) -> np.ndarray:
        """The density of centres at x from the left barrier, shaped (times, x)."""
        return self._confinement.profile(x).value

    def profile_error(self, x: ArrayLike) -> np.ndarray:
        """An estimate of the absolute error of each entry of `profile`.

        It does not hold at contact itself for hard cores jammed in the continuum, where the true
        profile is infinite.
        """
        return self._confinement.profile(x).error

    def occupancy(self, x: ArrayLike) -> np.ndarray:
        """On a lattice segment, the mean share of the site x that lies within σ/2 of a centre.

        It is shaped (times, x). At equilibrium it is the share of time that the site is covered.
        """
        return self._confinement.occupancy(x)

    @property
    def counts(self) -> np.ndarray | None:
        """The chance of N = 0, 1, … landed particles, shaped (times, N); see `notes` if None."""
        return self._confinement.counts and self._confinement.counts.value

    @property
    def counts_error(self) -> np.ndarray | None:
        """An estimate of the absolute error of each entry of `counts`."""
        return self._confinement.counts and self._confinement.counts.error

    @property
    def mean_count(self) -> np.ndarray | None:
        return self._confinement.mean_count

    @property
    def count_variance(self) -> np.ndarray | None:
        return self._confinement.count_variance

    @property
    def mandel_q(self) -> np.ndarray | None:
        """The count's variance over its mean, less 1: 0 for Poisson's law, −1 for a sure count."""
        return self._confinement.mandel_q

    @property
    def notes(self) -> tuple[str, ...]:
        """That it is approximate, and why a segment has no `counts`, if either holds."""
        return (*filter(None, [caveat(self.process, self.times)]), *self._confinement.notes)

    def _columns(self) -> dict[str, Any]:
        names = "coverage", "number_density", "error"
        columns: dict[str, Any] = {"time": self.times, **{n: getattr(self, n) for n in names}}
        if self.approximate:
            columns["approximate"] = [bool(caveat(self.process, time)) for time in self.times]
        return columns

    def _parts(self) -> list[Table | str]:
        rows = [
            (f"{time:.10g}", *with_error(coverage, error), f"{number:.8g}")
            for time, coverage, error, number in zip(
                self.times, self.coverage, self.error, self.number_density, strict=True
            )
        ]
        table: list[tuple[str, ...]] = [("time", "coverage", "error", "number density"), *rows]
        of_count = {
            "mean count": self.mean_count,
            "variance": self.count_variance,
            "Mandel's Q": self.mandel_q,
        }
        for name, values in of_count.items():
            if values is not None:
                column = [name, *(f"{round(value, 6) + 0.0:.6f}" for value in values)]
                table = [(*row, cell) for row, cell in zip(table, column, strict=True)]
        finals = {"jamming": self.jamming, "equilibrium": self.equilibrium}
        known = (
            f"{name} coverage {value:.8f}, " for name, value in finals.items() if value is not None
        )
        return [
            Table(table),
            f"{''.join(known)}effective size {self.effective_size:.8g}"
            + (" in the last stage" if is_staged(self.model) else "")
            + ("" if self.size is None else f", footprint {self.size:.8g}"),
            in_words(self.process),
            *self.notes,
        ]


@waiting("solving")
def solve(
    model: Model | Process, times: ArrayLike, tolerance: float = 1e-8, *, size: float | None = None
) -> Solution:
    """Solve the master equation to a tolerance, with an error bar and the density.

    Args:
        model: a model or a `Process`, with concrete values.
        times: one time or a list, from 0 to `inf`, in any order.
        tolerance: the absolute error allowed in φ. The number density is held to ten times
            this, relative to its size. If either cannot be met, a `RuntimeWarning` says so.
            Where the result is approximate, a tolerance under 1e-6 counts as 1e-6.
        size: a footprint to use in place of the effective size σ. For potentials only.
    """
    if _checks.is_traced(model, times, tolerance, size):
        raise TypeError("solve is eager: under jit, vmap or grad, call coverage or jamming")
    process, footprint, _ = prepare_to_cover(model, size)
    times = _checks.as_times("times", times)
    tolerance = float(_checks.as_number("tolerance", tolerance))
    _checks.enforce([_checks.positive("tolerance", tolerance)])
    admit(process, times)

    results = converge(process, times, footprint, tolerance)
    warn_if_missed(results)
    states, coarser = zip(*((results[t].state, results[t].coarser) for t in times), strict=True)
    final = float(results[np.inf].state.coverage) if np.inf in results else None
    return Solution(
        model=process.model,
        times=times,
        coverage=np.array([state.coverage for state in states]),
        number_density=np.array([state.number_density for state in states]),
        error=np.array([results[time].error for time in times]),
        jamming=final if process.desorption is None else None,
        effective_size=float(states[0].effective_size),
        _states=states,
        process=process,
        equilibrium=None if process.desorption is None else final,
        _confinement=Confinement(process, times, states, coarser, tolerance),
        size=None if size is None else float(footprint),
    )


@program
def _density(process: Process, state: State, time: Any, x: Any) -> Any:
    return engine_of(process).density(process, state, time, x, True)
