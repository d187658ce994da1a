"""What `optimize` returns."""

import dataclasses
import math
from typing import Any

import numpy as np

from rsajax._results import Result, ResultKind, entries
from rsajax._text import Shown, Table, with_error
from rsajax.design.confirmation import Confirmation
from rsajax.design.sensitivity import Optimality
from rsajax.models import Model, Process
from rsajax.models.base import numbers
from rsajax.models.interface import described, ends_of, marks_of, stages_of
from rsajax.models.outdating import note_revision
from rsajax.models.process import in_words
from rsajax.theory import RENYI, kmer_coverage

# The coverage that a report quotes is computed at this resolution, or at twice it if need be.
REPORT_RESOLUTION = 3.0
UNFINISHED = "Unfinished: the search was interrupted, and this is the best design so far."


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Design(Result, Shown):
    """The best design found: a local optimum, not a proven global one.

    Attributes:
        model: the design. None only for an infinite horizon, where no design is the best.
            With `stages`, it is a `Feed` or a `Schedule` of at most that many.
        horizon: the time at which it is judged; with a target, the time at which it is met.
        coverage: φ at the horizon, from a finer grid than the search used.
        error: an estimate of the absolute error of `coverage`.
        limit: φ_opt for these ends, which bounds φ when the footprint is σ, but not for a kernel,
            nor for a design in stages. NaN with desorption, where there is no such bound.
        history: the best value of the objective so far, after each update.
        optimality: the first-order check, `.gain` per kT at `.x`; None if it was not made.
        finished: False if the search was interrupted.
        note: what else the reader of these numbers should know, or "".
        among: in words, the class of designs of which this is the best found.
        objective: the value of your `objective` for this design; None without one.
        seed, size, max_energy, steps, stages, target, monotone, fixed: as they were given.
        process: the design in the process for which it was made.
        lattice: True if that is on a lattice, as `limit` then is, also where there is no model.
        confirmation: with desorption and a finite horizon, `coverage` is the closure's, which is
            approximate, and `error` covers its numerics only. This then holds the simulated
            `.coverage`, its standard `.error`, and a `.verdict`. Otherwise it is None.
    """

    _kind = ResultKind.DESIGN

    model: Model | None
    horizon: float
    coverage: float
    error: float
    limit: float
    history: np.ndarray
    optimality: Optimality | None = None
    finished: bool = True
    note: str = ""
    seed: int = 0
    size: float | None = None
    max_energy: float | None = None
    steps: int | None = None
    target: float | None = None
    process: Process | None = None
    lattice: bool = False
    confirmation: Confirmation | None = None
    stages: int | None = None
    monotone: bool = True
    fixed: tuple[str, ...] = ()
    among: str = ""
    objective: float | None = None

    def __post_init__(self) -> None:
        if self.process is None and self.model is not None:
            object.__setattr__(self, "process", Process(self.model, lattice=self.lattice))
        note_revision(self)

    @property
    def notes(self) -> tuple[str, ...]:
        """The lines of `note`, as every other result has them."""
        return tuple(self.note.splitlines())

    def _columns(self) -> dict[str, Any]:
        names = "horizon", "coverage", "error", "limit", "among"
        row = {name: getattr(self, name) for name in names}
        row |= {} if self.objective is None else {"objective": self.objective}
        row |= {} if self.confirmation is None else {"approximate": True}
        if self.model is not None:
            row |= entries(numbers(self.model))
            for index, stage in enumerate(getattr(self.model, "models", ())):
                row |= {f"models[{index}].{name}": value for name, value in entries(numbers(stage))}
        return {name: [value] for name, value in row.items()}

    def _parts(self) -> list[Table | str]:
        rows = [
            (
                "design",
                "none" if self.model is None else described(self.model, _digits(self.model)),
            ),
            *([("best among", self.among)] if self.among else []),
            ("horizon", f"{self.horizon:.8g}"),
            *([] if self.objective is None else [("objective", f"{self.objective:.10g}")]),
            *self._coverages(),
        ]
        if self.process is not None and self.process.desorption is not None:
            rows.insert(1, ("process", in_words(self.process)))
        else:
            rows += [*self._hard_rods(), ("φ_opt", f"{self.limit:.10f}")]
        if self.optimality is not None:
            gain, x = self.optimality
            where = f"{gain:.1e} per kT, at x = {x:.6g}" if gain else "nothing"
            rows.append(("best small change", f"gains {where}"))
        return [Table(rows, has_header=False), self.note]

    def _coverages(self) -> list[tuple[str, str]]:
        solved, checked = " ± ".join(with_error(self.coverage, self.error)), self.confirmation
        if checked is None:
            return [("coverage", solved)]
        simulated = "none"
        if checked.coverage is not None and checked.error is not None:
            simulated = " ± ".join(with_error(checked.coverage, checked.error))
        return [
            ("coverage", f"{solved} (closure, approximate)"),
            ("simulated", f"{simulated} ({checked.verdict})"),
        ]

    def _hard_rods(self) -> list[tuple[str, str]]:
        """The row that says where hard rods of the design's reach jam."""
        if not self.lattice:
            return [("Rényi's constant", f"{RENYI:.10f}")]
        if self.model is None:
            return []
        size = math.ceil(ends_of(self.model)[1])
        return [(f"{size}-mers jam at", f"{kmer_coverage(math.inf, size):.10f}")]


def _digits(model: Model) -> int:
    """Six, or enough to give the width of the thinnest step to two."""
    marks = [np.unique(marks_of(stage)) for stage in stages_of(model)]
    thinnest = min(np.min(np.diff(own) / own[-1], initial=1.0) for own in marks)
    return int(np.clip(2 - math.floor(math.log10(thinnest)), 6, 12))


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `optimize`. `design` is the best so far, with `finished` False."""

    def __init__(self, design: Design) -> None:
        super().__init__("the best design so far is this exception's .design")
        self.design = design
