"""What a reader made of a file: the value, and everything that it decided on the way."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

Report = Callable[[str], None]
"""Is told each thing that a reader has assumed."""


class Caution(str):
    """A note that can change a number, as one on rows left out, or samples pooled.

    Where no `report` listens, it is a warning.
    """


class Reading(NamedTuple):
    """`rsajax inspect` shows all of this; the `read_` functions return the value alone.

    Attributes:
        value: a model, or an array of spacings.
        format: the name that `--format` takes for this kind of file.
        columns: for each role, such as "size" or "weight", the column that plays it.
        units: for each quantity whose unit the file states, that unit.
        notes: what was assumed, converted or left out.
    """

    value: Any
    format: str
    columns: Mapping[str, str]
    units: Mapping[str, str]
    notes: Sequence[str]

    def reported(self, report: Report | None) -> Any:
        """The value, once `report` has been told the notes."""
        for note in self.notes:
            if report is not None:
                report(note)
            elif isinstance(note, Caution):
                # Past this, the `read_` function, and its `waiting`.
                warnings.warn(str(note), UserWarning, stacklevel=4)
        return self.value
