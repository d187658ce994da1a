"""A sweep of a `Schedule` keeps its stages, and varies the switches, the footprint and the time."""

import dataclasses
from typing import Any

from rsajax.files.results import describe_model
from rsajax.files.writing import to_json
from rsajax.models import Model, Schedule
from rsajax.models.interface import is_opaque, leaves_gaps


@dataclasses.dataclass(frozen=True)
class FixedStages:
    """The stages of a schedule. Unlike that, they can be hashed, and so can key a program.

    Attributes:
        record: their part in the sweep's identity.
    """

    models: tuple[Model, ...] = dataclasses.field(compare=False)
    record: list[dict[str, Any]] = dataclasses.field(compare=False)
    _key: bytes

    @property
    def parameters(self) -> list[str]:
        """What can be swept, besides the time and the process."""
        return ["switches"] if leaves_gaps(self.models[0]) else ["switches", "size"]


def fixed_stages(schedule: Schedule) -> FixedStages:
    if is_opaque(schedule):
        raise ValueError(
            "model must be a Schedule of built-in models: a change in a class of yours would go "
            "unnoticed when the sweep is resumed. Use jax.vmap of coverage"
        )
    record = list(map(describe_model, schedule.models))
    return FixedStages(schedule.models, record, to_json({"models": record}))
