"""What `fit` returns."""

import dataclasses
from typing import Any

import numpy as np

from rsajax._text import table
from rsajax.inference.quality import Quality
from rsajax.models import Potential
from rsajax.models.base import numbers


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """The potential and time under which the spacings are likeliest.

    Attributes:
        model, time: the estimate.
        standard_errors: by name, `time` too, each shaped like its field. It is inf for a
            parameter that is not identified or sits on a bound; a fixed one is left out.
        spacings, median_spacing: the count and the median of those that were fitted.
        log_likelihood: of a density, or of bins for whole numbers; without any penalty.
        quality: of the fit, under "fit", and of the null models, under their names.
        edges, counts: the classes on which the quality is judged, and the spacings in each.
        notes: everything that a reader of these numbers should know. Do read them.
    """

    model: Potential
    time: float
    standard_errors: dict[str, Any]
    spacings: int
    median_spacing: float
    log_likelihood: float
    quality: dict[str, Quality]
    edges: np.ndarray
    counts: np.ndarray
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        rows = [("parameter", "estimate", "standard error")]
        for name, value in (numbers(self.model) | {"time": np.asarray(self.time)}).items():
            errors = np.ravel(self.standard_errors.get(name, np.full(value.size, np.nan)))
            for index, (entry, error) in enumerate(zip(np.ravel(value), errors, strict=True)):
                shown = (
                    "fixed"
                    if np.isnan(error)
                    else "see below"
                    if np.isinf(error)
                    else f"{error:.2g}"
                )
                rows.append((f"{name}[{index}]" if value.ndim else name, f"{entry:.6g}", shown))
        laws = [("law", "log-likelihood", "AIC", "χ²/freedom", "p", "distance")]
        for name, q in self.quality.items():
            test = f"{q.chi_squared:.0f}/{q.degrees_of_freedom}", f"{q.p_value:.1g}"
            laws.append(
                (name, f"{q.log_likelihood:.1f}", f"{q.aic:.1f}", *test, f"{q.distance:.3f}")
            )
        head = f"{type(self.model).__name__}, from {self.spacings} spacings"
        head += f" of median {self.median_spacing:g}"
        return "\n\n".join(filter(None, [head, table(rows), table(laws), "\n".join(self.notes)]))
