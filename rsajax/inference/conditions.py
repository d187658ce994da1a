"""Several conditions in one fit: how they differ, and whether held-out data bear that out."""

import dataclasses
import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from rsajax._results import Result, ResultKind
from rsajax._text import Shown, Table, counted
from rsajax.inference.correlation import Uncertain
from rsajax.inference.dataset import Dataset
from rsajax.inference.descent import minimise
from rsajax.inference.errors import Errors
from rsajax.inference.estimate import sketches
from rsajax.inference.problem import Estimate
from rsajax.inference.result import error_cell, estimate_columns, estimate_rows
from rsajax.inference.units import error_of_sum
from rsajax.models import Model, Process
from rsajax.models.base import numbers
from rsajax.models.outdating import note_revision

# The label of all that describes the measurement, and is separate by default.
MEASUREMENT = "the measurement"
# In standard errors: a held-out gain that is smaller may be chance.
_CLEAR = 2.0


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class JointFit(Result, Shown):
    """One fit of several conditions.

    Attributes:
        conditions: by name, in the order given, what a single fit returns. Its values and errors
            are those of the joint fit.
        differences: by parameter and then by condition, the `value` and `error` of its difference
            from the first condition that has the parameter. A parameter that is fitted by its
            logarithm is there again, as in "log desorption".
        held_out: by parameter, the log-likelihood that separating it gains, with its error. Each
            half of the data is scored by a fit of the other half.
        model, process, standard_errors: those of the first condition.
    """

    _kind = ResultKind.JOINT_FIT

    conditions: dict[str, Any]
    differences: dict[str, dict[str, Uncertain]]
    held_out: dict[str, Uncertain]
    separate: tuple[str, ...]
    shared: tuple[str, ...]
    notes: tuple[str, ...]
    converged: bool
    _gap: ClassVar[str] = "\n\n"

    def __post_init__(self) -> None:
        note_revision(self)

    @property
    def _first(self) -> Any:
        return next(iter(self.conditions.values()))

    @property
    def model(self) -> Model:
        return self._first.model

    @property
    def process(self) -> Process:
        return self._first.process

    @property
    def standard_errors(self) -> dict[str, Any]:
        return self._first.standard_errors

    def _columns(self) -> dict[str, Any]:
        tables = {name: estimate_columns(fit) for name, fit in self.conditions.items()}
        rows = [
            (name, *row)
            for name, t in tables.items()
            for row in zip(t["parameter"], t["estimate"], t["standard_error"], strict=True)
        ]
        names = "condition", "parameter", "estimate", "standard_error"
        columns: dict[str, Any] = dict(zip(names, zip(*rows, strict=True), strict=True))
        is_approximate = any("approximate" in table for table in tables.values())
        return columns | ({"approximate": True} if is_approximate else {})

    def _parts(self) -> list[Table | str]:
        head = f"{type(self.model).__name__}, from {counted(len(self.conditions), 'condition')}"
        differences = [
            (parameter, name, f"{value:+.4g}", error_cell(error, self.converged))
            for parameter, found in self.differences.items()
            for name, (value, error) in found.items()
        ]
        gains = [
            (name, f"{gain.value:+.1f}", f"{gain.error:.2g}", _verdict(gain))
            for name, gain in self.held_out.items()
        ]
        heads = (
            ("parameter", "condition", "less the first", "standard error"),
            ("separating", "held-out gain in log-likelihood", "standard error", ""),
        )
        tables = [
            Table([h, *rows]) for h, rows in zip(heads, (differences, gains), strict=True) if rows
        ]
        return [head, self._estimates(), *tables, "\n".join(self.notes)]

    def _estimates(self) -> Table:
        """A parameter that is the same in all conditions stands once."""
        found: dict[str, dict[str, tuple[str, ...]]] = {}
        for name, fit in self.conditions.items():
            fields = numbers(fit.model) | fit.estimates
            for label, *cells in estimate_rows(fields, fit.standard_errors, fit.converged):
                found.setdefault(label, {})[name] = tuple(cells)
        rows = [("parameter", "condition", "estimate", "standard error")]
        for label, own in found.items():
            is_common = len(own) == len(self.conditions) > 1 and len({*own.values()}) == 1
            own = {"all": next(iter(own.values()))} if is_common else own
            rows += [(label, name, *cells) for name, cells in own.items()]  # type: ignore[misc]
        return Table(rows)


def _verdict(gain: Uncertain) -> str:
    if gain.value > _CLEAR * gain.error:
        return "pays"
    return "may pay" if gain.value > 0 else "does not pay"


def joint_fit(
    found: Estimate,
    errors: Errors,
    conditions: dict[str, Any],
    separate: Sequence[str],
    shared: Sequence[str],
) -> JointFit:
    groups = {name: [name] for name in separate}
    groups[MEASUREMENT] = [name for name in found.problem.apart if name not in separate]
    held_out, notes = {}, list(_gathered(conditions))
    try:
        held_out = _held_out(found, groups) if found.converged else {}
    except ValueError as error:  # as for a half that is too small; the fit stands without it
        notes.append(f"The test on held-out data could not be made: {error}.")
    differences = _differences(found, errors, list(conditions))
    held = tuple(separate), tuple(shared)
    return JointFit(conditions, differences, held_out, *held, tuple(notes), found.converged)


def _gathered(conditions: dict[str, Any]) -> Iterator[str]:
    """The conditions' notes, each once, with the names of those that it is about."""
    about: dict[str, list[str]] = {}
    for name, fit in conditions.items():
        for note in fit.notes:
            about.setdefault(note, []).append(name)
    for note, names in about.items():
        yield note if len(names) == len(conditions) else f"In {', '.join(names)}: {note}"


def _differences(
    found: Estimate, errors: Errors, names: Sequence[str]
) -> dict[str, dict[str, Uncertain]]:
    """By the delta method, with the correlation that the shared parameters make."""
    entries: dict[str, list[tuple[str, int, float, float]]] = {}
    for name, (data, own, _) in zip(names, found.problem.parts(), strict=True):
        point, (fields, is_log, *_) = found.point[own], data.coordinates()
        values, slopes = data.located(point)
        for index, field in enumerate(fields.tolist()):
            is_used = data.uses_filling or field != data.parameters.filling
            if field in found.problem.apart and is_used:
                label = field + f"[{np.sum(fields[:index] == field)}]" * int(
                    np.sum(fields == field) > 1
                )
                entries.setdefault(label, []).append(
                    (name, own[index], values[index], slopes[index])
                )
                if is_log[index]:
                    entries.setdefault(f"log {label}", []).append(
                        (name, own[index], point[index], 1.0)
                    )

    def difference(column: int, value: float, slope: float, first: Any) -> Uncertain:
        _, first_column, first_value, first_slope = first
        one, other = slope * errors.spread[column], first_slope * errors.spread[first_column]
        if math.isinf(one + other):
            return Uncertain(float(value - first_value), math.inf)
        variance = one**2 + other**2 - 2 * errors.correlation[column, first_column] * one * other
        return Uncertain(float(value - first_value), math.sqrt(max(variance, 0)))

    return {
        label: {name: difference(*rest, first) for name, *rest in others}  # type: ignore[arg-type,call-arg]
        for label, (first, *others) in entries.items()
        if others
    }


def _held_out(found: Estimate, groups: dict[str, list[str]]) -> dict[str, Uncertain]:
    """Each group of separate parameters is shared in turn. Large data are tested on a sketch."""
    datasets, apart = found.problem.datasets, found.problem.apart
    without = {label: [n for n in apart if n not in names] for label, names in groups.items()}
    size = found.point.size
    without = {
        k: rest for k, rest in without.items() if found.restarted(datasets, rest).point.size < size
    }
    if not without:
        return {}
    halves = list(zip(*(data.halves() for data in sketches(datasets)[0]), strict=True))

    def log_likelihoods(apart: Collection[str]) -> np.ndarray:
        folds = (halves, halves[::-1])
        return np.concatenate([_scored(minimise(found.restarted(a, apart)), b) for a, b in folds])

    separated = log_likelihoods(apart)
    gains = {label: separated - log_likelihoods(rest) for label, rest in without.items()}
    return {label: Uncertain(float(g.sum()), error_of_sum(g)) for label, g in gains.items()}


def _scored(trained: Estimate, datasets: Sequence[Dataset]) -> np.ndarray:
    test = trained.restarted(datasets)
    parts = test.problem.parts()
    return np.concatenate([-w / 2 * data.unit_deviances(test.point[own]) for data, own, w in parts])
