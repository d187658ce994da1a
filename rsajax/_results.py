"""What every result has: its notes, and a kind, by which `saving` finds its `Contents`.

Those are its record, its tables and its figure. They are made further up, as they need the files
and the plots, which no result may import.
"""

import enum
import importlib
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np


class ResultKind(enum.Enum):
    SOLUTION = "Solution"
    SIMULATION = "Simulation"
    DESIGN = "Design"
    FIT = "Fit"
    PROFILE_FIT = "ProfileFit"
    BINDING_FIT = "BindingFit"
    JOINT_FIT = "JointFit"
    SWEEP = "Sweep"


class Result:
    _kind: ClassVar[ResultKind]

    def to_pandas(self) -> Any:
        """Its main table as a pandas DataFrame, with the `notes` in its `attrs`.

        A row is a time of a solution or a simulation, a point of a sweep, or a parameter of a fit.
        A design is one row. Approximate numbers come with a column that says so.
        """
        frame = optional("pandas").DataFrame(self._columns())
        frame.attrs["notes"] = list(self.notes)
        return frame

    def _columns(self) -> dict[str, Any]:
        raise NotImplementedError

    if TYPE_CHECKING:  # a field of some results, and a property of others

        @property
        def notes(self) -> tuple[str, ...]:
            """What a reader of its numbers should know besides."""


def optional(library: str) -> Any:
    try:
        return importlib.import_module(library)
    except ImportError:
        raise ImportError(f"this needs {library}: pip install 'rsajax[tables]'") from None


def entries(fields: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    """Each number of the fields, under a label such as reach or energies[2]."""
    for name, value in fields.items():
        for index, entry in enumerate(np.ravel(value).tolist()):
            yield f"{name}[{index}]" if np.ndim(value) else name, entry


def kind_of(result: object) -> ResultKind:
    if not isinstance(result, Result):
        *others, last = (kind.value for kind in ResultKind)
        raise TypeError(
            f"result must be a {', '.join(others)} or {last}, got a {type(result).__name__}"
        )
    return result._kind
