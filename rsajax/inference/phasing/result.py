"""What `fit_profile` returns."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rsajax._results import Result, ResultKind
from rsajax._text import Shown, Table
from rsajax.inference.parameters import fields_of
from rsajax.inference.phasing.peaks import RepeatLength
from rsajax.inference.phasing.prediction import MEASUREMENT
from rsajax.inference.result import estimate_columns, estimates_table
from rsajax.models import Kernel, Potential, Process
from rsajax.models.base import numbers
from rsajax.models.outdating import note_revision


class Agreement(NamedTuple):
    """How well one law explains a profile."""

    deviance: float  # Poisson's for counts, and the sum of squares for an averaged curve
    degrees_of_freedom: int
    p_value: float  # of Pearson's χ², for independent Poisson counts; NaN for an averaged curve
    misfit: float  # the root mean square of the residuals, over the data's mean size
    expected: np.ndarray
    args: dict[str, Any]  # its fitted values
    approximate: bool = False  # deposition's phasogram, of which the solver has only a part


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ProfileFit(Result, Shown):
    """The process behind a barrier, and the measurement, that best explain a profile.

    Attributes:
        model, process, time: the estimate. At equilibrium the time is inf, and `process` holds k.
        blur, shift: a Gaussian's deviation, and the x at which the barrier sits.
        scale: what the profile is multiplied by; for counts, the number of anchors in effect.
        background: per unit length for counts, and the mean of a smooth one for an averaged curve.
        mean_spacing: 1/n, far from the barrier.
        standard_errors: by name, for all of the above that were fitted. It is inf for one that is
            not identified, sits on a bound, or was searched over a lattice's whole numbers.
        x, observed, baseline: each bin's centre, its value, and the background's part of it.
        quality: of the "fit", of the background alone under "no phasing", and of the rival under
            "equilibrium" or "deposition". `expected`, `deviance`, `degrees_of_freedom` and
            `approximate` are short for those of the fit.
        repeat_length, fitted_repeat_length: from the peaks of the data, and from as many of the
            fit; None without three clear peaks.
        range, bin, averaged, phasogram, fixed: as they were used.
        notes: everything that a reader of these numbers should know. Do read them.
        converged: whether the search arrived at a minimum. If not, every standard error is inf.
    """

    _kind = ResultKind.PROFILE_FIT

    model: Potential | Kernel
    process: Process
    time: float
    blur: float
    shift: float
    scale: float
    background: float
    mean_spacing: float
    standard_errors: dict[str, Any]
    x: np.ndarray
    observed: np.ndarray
    baseline: np.ndarray
    quality: dict[str, Agreement]
    repeat_length: RepeatLength | None
    fitted_repeat_length: RepeatLength | None
    range: tuple[float, float]
    bin: float
    averaged: bool
    phasogram: bool
    fixed: tuple[str, ...]
    notes: tuple[str, ...]
    converged: bool = True
    _gap: ClassVar[str] = "\n\n"

    def __post_init__(self) -> None:
        note_revision(self)

    @property
    def expected(self) -> np.ndarray:
        return self.quality["fit"].expected

    @property
    def deviance(self) -> float:
        return self.quality["fit"].deviance

    @property
    def degrees_of_freedom(self) -> int:
        return self.quality["fit"].degrees_of_freedom

    @property
    def approximate(self) -> bool:
        return self.quality["fit"].approximate

    @property
    def estimates(self) -> dict[str, float]:
        """The numbers besides the model's fields, by name."""
        *_, (name, filling) = fields_of(self.process, self.time).items()
        return {name: float(filling)} | {
            n: getattr(self, n) for n in (*MEASUREMENT, "mean_spacing")
        }

    def _columns(self) -> dict[str, Any]:
        return estimate_columns(self)

    def _parts(self) -> list[Table | str]:
        where = " on a lattice" if self.process.lattice else ""
        where += " by deposition" if self.process.desorption is None else " at equilibrium"
        data = "an averaged curve" if self.averaged else f"{self.observed.sum():,.0f} counts"
        head = (
            f"{type(self.model).__name__}{where}{' (approximate)' * self.approximate}, from "
            f"{'a phasogram of ' * self.phasogram}{data}: {self.x.size} bins of {self.bin:g}, "
            f"from {self.range[0]:g} to {self.range[1]:g}"
        )
        fields = numbers(self.model) | self.estimates
        estimates = estimates_table(fields, self.standard_errors, self.converged)
        return [head, estimates, self._laws(), self._peaks(), "\n".join(self.notes)]

    def _laws(self) -> Table:
        rows = [["law", "sum of squares" if self.averaged else "deviance", "freedom", "misfit"]]
        rows[0] += [] if self.averaged else ["p"]
        for name, law in self.quality.items():
            label = name + " (approximate)" * law.approximate
            row = [label, f"{law.deviance:.5g}", str(law.degrees_of_freedom), f"{law.misfit:.2%}"]
            rows.append(row if self.averaged else [*row, f"{law.p_value:.1g}"])
        return Table(rows)

    def _peaks(self) -> Table | str:
        rows = [("peaks of", "repeat length", "standard error", "at")]
        for name, found in {"data": self.repeat_length, "fit": self.fitted_repeat_length}.items():
            if found:
                places = ", ".join(f"{peak:.4g}" for peak in found.peaks)
                rows.append((name, f"{found.value:.4g}", f"{found.error:.2g}", places))
        return Table(rows) if self.repeat_length else ""
