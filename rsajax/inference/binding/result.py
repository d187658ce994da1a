"""What `fit` returns for a `Binding`."""

import dataclasses
import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from rsajax._results import Result, ResultKind
from rsajax._text import Shown, Table
from rsajax.inference.binding.prediction import bound_density
from rsajax.inference.result import estimate_columns, estimates_table
from rsajax.measurements.binding import Binding, axes_of
from rsajax.models import Model, Process
from rsajax.models.base import numbers
from rsajax.models.outdating import note_revision
from rsajax.solver.interface import require_numbers

_ESTIMATES = (
    *("site_size", "cooperativity", "dissociation_constant"),
    *("on_rate", "off_rate", "scale", "baseline"),
)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class BindingFit(Result, Shown):
    """The model, the rates and the readout that come nearest to a binding curve.

    Attributes:
        model, process: the estimate. The process has no desorption, as k is K/concentration.
        standard_errors: by name, of the model's fields and of the numbers below. It is inf for one
            that is not identified, or was searched over whole numbers; a fixed one is left out.
        dissociation_constant: K = off_rate/on_rate, for one particle at one place on the empty
            lattice, in the unit of the concentration. It is 0 if nothing leaves.
        on_rate, off_rate: per site, concentration and time; and per time. None without times.
        scale, baseline: the signal is scale × n + baseline, for n particles a site.
        site_size: the core of a `Hard` or a `Staircase`, and else None.
        cooperativity: exp(−energy), for a lattice's `Staircase` that acts at contact only.
        binding, observed, expected: the data, their signal, and the fit's at each point.
        noise: the standard deviation of the signal about the fit.
        chi_squared, degrees_of_freedom, p_value: the test against the error bars; NaN without any.
        runs_p_value: the chance of so few runs of residuals of one sign. It needs no error bars.
        converged: whether the search arrived at a minimum. If not, every standard error is inf.
        approximate: whether the curves come from the closure.
        notes: everything that a reader of these numbers should know. Do read them.
        fixed: what was held.
    """

    _kind = ResultKind.BINDING_FIT

    model: Model
    process: Process
    standard_errors: dict[str, Any]
    dissociation_constant: float
    on_rate: float | None
    off_rate: float | None
    scale: float
    baseline: float
    site_size: float | None
    cooperativity: float | None
    binding: Binding
    expected: np.ndarray
    noise: float
    chi_squared: float
    degrees_of_freedom: int
    p_value: float
    runs_p_value: float
    converged: bool
    approximate: bool
    notes: tuple[str, ...]
    fixed: tuple[str, ...] = ()
    _gap: ClassVar[str] = "\n\n"

    def __post_init__(self) -> None:
        note_revision(self)

    @property
    def observed(self) -> np.ndarray:
        return self.binding.signal

    @property
    def estimates(self) -> dict[str, float]:
        """The numbers besides the model's fields, by name, without those that are None."""
        return {name: value for name in _ESTIMATES if (value := getattr(self, name)) is not None}

    def predict(self, concentration: ArrayLike = 1.0, time: ArrayLike = math.inf) -> np.ndarray:
        """The fitted signal at any concentrations and times, which are broadcast."""
        shape = np.broadcast_shapes(np.shape(concentration), np.shape(time))
        levels, times = axes_of(Binding(np.zeros(shape), concentration, time))
        if self.on_rate is None and np.any((times > 0) & (times < np.inf)):
            raise ValueError("time must be inf: a fit at rest knows no rates")
        n = bound_density(self.process, levels, times, self.dissociation_constant, self.on_rate)
        return self.scale * require_numbers(self.process, n).reshape(shape) + self.baseline

    def _columns(self) -> dict[str, Any]:
        return estimate_columns(self)

    def _parts(self) -> list[Table | str]:
        case = "reversible (approximate)" if self.approximate else "irreversible"
        head = f"{type(self.model).__name__}{' on a lattice' * self.process.lattice}, from "
        head += f"{len(self.binding)} points, {'at rest' if self.on_rate is None else case}"
        fields = numbers(self.model) | {name: np.asarray(v) for name, v in self.estimates.items()}
        tests = [("scatter about the fit", f"{self.noise:.3g}")]
        if not math.isnan(self.chi_squared):
            ratio = f"{self.chi_squared:.1f}/{self.degrees_of_freedom}"
            tests.append(("χ²/freedom", f"{ratio}, p = {self.p_value:.2g}"))
        if not math.isnan(self.runs_p_value):
            tests.append(("runs of one sign", f"p = {self.runs_p_value:.2g}"))
        estimates = estimates_table(fields, self.standard_errors, self.converged)
        return [head, estimates, Table(tests, has_header=False), "\n".join(self.notes)]
