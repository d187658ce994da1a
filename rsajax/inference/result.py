"""What `fit` returns."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from rsajax._results import Result, ResultKind, entries
from rsajax._text import Shown, Table, counted
from rsajax.inference.correlation import Correlation, Correlations, Uncertain
from rsajax.inference.parameters import fields_of
from rsajax.inference.quality import Quality
from rsajax.inference.scoring import score
from rsajax.models import Kernel, Potential, Process
from rsajax.models.base import numbers
from rsajax.models.outdating import note_revision, require_current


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
        molecules: how many were given, if `Molecules` were.
        calling: for whole molecules, the caller's parameters by name. `merged` is the share of true
            linkers that are not seen, and `missed` that of particles. Their errors are in
            `standard_errors`.
        correlations: at the `lags` 1, 2 and 10, `observed` with its `error`, and `expected`; None
            where the molecules or chromosomes are not known.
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
    molecules: int | None = None
    calling: dict[str, float] | None = None
    correlations: Correlations | None = None
    _gap: ClassVar[str] = "\n\n"

    def __post_init__(self) -> None:
        object.__setattr__(self, "process", self.process or Process(self.model))
        note_revision(self)

    @property
    def estimates(self) -> dict[str, float]:
        """The numbers besides the model's fields, by name."""
        *_, (name, filling) = fields_of(self.process, self.time).items()
        return {name: float(filling), **(self.calling or {})}

    def score(self, data: Any) -> Uncertain:
        """The log-likelihood a spacing of other `Molecules` or spacings, and its standard error.

        It is that of a density, but spacings past the fit's `max_spacing`, or else past about 4.2
        medians, count as one class. If both the fit and the data have footprints' sizes, it is
        that of the spacings given the sizes.
        Scores of the same data can be compared between any fits with the same range.
        """
        require_current(self)
        return score(self.process, self.time, self.calling, data, self.options)

    def _columns(self) -> dict[str, Any]:
        return estimate_columns(self)

    def _parts(self) -> list[Table | str]:
        fields = numbers(self.model) | self.estimates
        estimates = estimates_table(fields, self.standard_errors, self.converged)
        where = " on a lattice" if self.process.lattice else ""
        where += "" if self.process.desorption is None else " at equilibrium"
        head = f"{type(self.model).__name__}{where}, from {self.spacings} spacings"
        head += f" of median {self.median_spacing:g}"
        checks = _correlation_parts(self.correlation) if self.correlation else []
        if self.molecules is not None:
            head += f" on {counted(self.molecules, 'molecule')}"
            lags = [_lags(self.correlations)] if self.correlations else []
            checks = [self._histogram(), *lags, *checks]
        return [head, estimates, self._laws(), *checks, "\n".join(self.notes)]

    def _histogram(self) -> Table:
        """In two columns."""
        found = zip(self.edges, self.counts, self.quality["fit"].expected, strict=False)
        cells = [(f"{edge:.5g}", str(count), f"{mean:.1f}") for edge, count, mean in found]
        half = -(-len(cells) // 2)
        pairs = itertools.zip_longest(cells[:half], cells[half:], fillvalue=("",) * 3)
        head = ("spacings from", "observed", "expected")
        return Table([(*left, "", *right) for left, right in ((head, head), *pairs)])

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
    fields: Mapping[str, Any], standard_errors: Mapping[str, Any], converged: bool
) -> Table:
    head = "parameter", "estimate", "standard error"
    return Table([head, *estimate_rows(fields, standard_errors, converged)])


def estimate_rows(
    fields: Mapping[str, Any], standard_errors: Mapping[str, Any], converged: bool
) -> Iterator[tuple[str, str, str]]:
    errors = dict(entries(standard_errors))
    for label, value in entries(fields):
        yield label, f"{value:.6g}", error_cell(errors.get(label, np.nan), converged)


def estimate_columns(fit: Any) -> dict[str, Any]:
    """Of any fit, for `to_pandas`. What was held has no error, which is NaN."""
    values, errors = (
        dict(entries(numbers(fit.model) | fit.estimates)),
        dict(entries(fit.standard_errors)),
    )
    columns = {"parameter": list(values), "estimate": list(values.values())}
    columns["standard_error"] = [errors.get(label, np.nan) for label in values]
    return columns | ({"approximate": True} if getattr(fit, "approximate", False) else {})


def _lags(found: Correlations) -> Table:
    rows = [("correlation at lag", "observed", "standard error", "expected")]
    for lag, observed, error, expected, _ in zip(*found, strict=True):
        cells = f"{observed:z.4f}", f"{error:.2g}", f"{expected:z.4f}"
        rows.append((str(lag), *(("too few pairs", "", "") if np.isnan(observed) else cells)))
    return Table(rows)


def _correlation_parts(correlation: Correlation) -> list[Table | str]:
    rows = [("neighbouring spacings", "correlation", "standard error")]
    measured = {f"measured, in {correlation.pairs} pairs": correlation.measured}
    for name, (value, error) in (measured | correlation.predicted).items():
        rows.append((name, f"{value:z.4f}", f"{error:.2g}" if error else "exact"))
    return [Table(rows), correlation.note]


def error_cell(error: float, converged: bool) -> str:
    if np.isnan(error):
        return "fixed"
    if not converged:
        return "not converged"
    return "see below" if np.isinf(error) else f"{error:.2g}"


def _test_cells(law: Quality) -> list[str]:
    if law.degrees_of_freedom == 0:
        return ["too few classes", ""]
    return [f"{law.chi_squared:.0f}/{law.degrees_of_freedom}", f"{law.p_value:.1g}"]
