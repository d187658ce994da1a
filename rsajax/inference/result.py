"""What `fit` returns."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from rsajax._results import Result, ResultKind
from rsajax._text import Shown, Table
from rsajax.inference.correlation import Correlation
from rsajax.inference.parameters import fields_of
from rsajax.inference.quality import Quality
from rsajax.models import Kernel, Potential, Process
from rsajax.models.outdating import note_revision


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit(Result, Shown):
    """The model, and the time or the desorption, under which the spacings are likeliest.

    Attributes:
        model, time: the estimate. At equilibrium the time is inf, and `process` holds k.
        standard_errors: by name, `time` or `desorption` too, each shaped like its field. It is
            inf for a parameter that is not identified, sits on a bound, or was searched over a
            lattice's whole numbers; a fixed one is left out.
        spacings, median_spacing: the count and the median of those that were fitted.
        log_likelihood: of a density, or of bins for data on a grid; without any penalty.
        quality: of the fit, under "fit", and of the null models, under their names. Last comes the
            rival, if there is one: the same potential at "equilibrium", or under "deposition".
        edges, counts: the classes on which the quality is judged, and the spacings in each.
        notes: everything that a reader of these numbers should know. Do read them.
        process: the estimate in the process that was fitted.
        spacings_read, fixed, options: how many spacings were given, what was held, and the other
            arguments that were not at their defaults.
        correlation: of neighbouring spacings, measured and predicted; None if the notes say why.
        converged: whether the search arrived at a maximum. If not, every standard error is inf.
    """

    _kind = ResultKind.FIT

    model: Potential | Kernel
    time: float
    standard_errors: dict[str, Any]
    spacings: int
    median_spacing: float
    log_likelihood: float
    quality: dict[str, Quality]
    edges: np.ndarray
    counts: np.ndarray
    notes: tuple[str, ...]
    process: Process = None  # type: ignore[assignment]
    spacings_read: int | None = None
    fixed: tuple[str, ...] = ()
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    correlation: Correlation | None = None
    converged: bool = True
    _gap: ClassVar[str] = "\n\n"

    def __post_init__(self) -> None:
        object.__setattr__(self, "process", self.process or Process(self.model))
        note_revision(self)

    def _parts(self) -> list[Table | str]:
        fields = fields_of(self.process, self.time)
        estimates = estimates_table(fields, self.standard_errors, self.converged)
        where = " on a lattice" if self.process.lattice else ""
        where += "" if self.process.desorption is None else " at equilibrium"
        head = f"{type(self.model).__name__}{where}, from {self.spacings} spacings"
        head += f" of median {self.median_spacing:g}"
        neighbours = _correlation_parts(self.correlation) if self.correlation else []
        return [head, estimates, self._laws(), *neighbours, "\n".join(self.notes)]

    def _laws(self) -> Table:
        """The table of quality, with Pearson's test only if the fit has one."""
        has_test = self.quality["fit"].degrees_of_freedom > 0
        test_heads = ["χ²/freedom", "p"] if has_test else []
        rows = [["law", "log-likelihood", "AIC", *test_heads, "distance"]]
        for name, law in self.quality.items():
            scores = f"{law.log_likelihood:.1f}", f"{law.aic:.1f}"
            test = _test_cells(law) if has_test else []
            rows.append([name, *scores, *test, f"{law.distance:.3f}"])
        return Table(rows)


def estimates_table(
    fields: Mapping[str, np.ndarray], standard_errors: Mapping[str, Any], converged: bool
) -> Table:
    rows = [("parameter", "estimate", "standard error")]
    for name, value in fields.items():
        errors = np.ravel(standard_errors.get(name, np.full(value.size, np.nan)))
        for index, (entry, error) in enumerate(zip(np.ravel(value), errors, strict=True)):
            label = f"{name}[{index}]" if value.ndim else name
            rows.append((label, f"{entry:.6g}", _error_cell(error, converged)))
    return Table(rows)


def _correlation_parts(correlation: Correlation) -> list[Table | str]:
    rows = [("neighbouring spacings", "correlation", "standard error")]
    measured = {f"measured, in {correlation.pairs} pairs": correlation.measured}
    for name, (value, error) in (measured | correlation.predicted).items():
        rows.append((name, f"{value:z.4f}", f"{error:.2g}" if error else "exact"))
    return [Table(rows), correlation.note]


def _error_cell(error: float, converged: bool) -> str:
    if np.isnan(error):
        return "fixed"
    if not converged:
        return "not converged"
    return "see below" if np.isinf(error) else f"{error:.2g}"


def _test_cells(law: Quality) -> list[str]:
    if law.degrees_of_freedom == 0:
        return ["too few classes", ""]
    return [f"{law.chi_squared:.0f}/{law.degrees_of_freedom}", f"{law.p_value:.1g}"]
