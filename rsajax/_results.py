"""What every result has: its notes, and a kind, by which `saving` finds its `Contents`.

Those are its record, its tables and its figure. They are made further up, as they need the files
and the plots, which no result may import.
"""

import enum
from typing import TYPE_CHECKING, ClassVar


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

    if TYPE_CHECKING:  # a field of some results, and a property of others

        @property
        def notes(self) -> tuple[str, ...]:
            """What a reader of its numbers should know besides."""


def kind_of(result: object) -> ResultKind:
    if not isinstance(result, Result):
        *others, last = (kind.value for kind in ResultKind)
        raise TypeError(
            f"result must be a {', '.join(others)} or {last}, got a {type(result).__name__}"
        )
    return result._kind
