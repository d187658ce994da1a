"""A process: where and how a model's particles land."""

import copy
from typing import Any

import equinox as eqx
import numpy as np

from rsajax import _checks
from rsajax.models.base import Model, checked
from rsajax.models.lattice import lattice_rules, span_for

# The fields besides the model, and their defaults.
DEFAULTS = {"lattice": False, "desorption": None, "segment": None, "landscape": None}


class Process(eqx.Module):
    """A model on a substrate. Every verb takes one; a bare model means `Process(model)`.

    With the defaults, particles land on an infinite, continuous line, and stay. A process is a
    pytree, so `jax.grad` returns a `Process` of derivatives.

    Attributes:
        model: how neighbours interact.
        lattice: centres sit on whole numbers, and time is attempts per site. ω is the model's
            weight at 1, 2, …, so `Hard(k)` is the k-mer. The reach sets the size of arrays when
            the process is built; a traced reach that has grown past that gives NaN.
        desorption, segment, landscape: only their defaults can be solved so far.
    """

    model: Model
    lattice: bool = eqx.field(default=False, static=True)
    desorption: Any = None
    segment: Any = None
    landscape: Any = None
    _span: int = eqx.field(default=0, static=True, init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.lattice, bool | np.bool_):
            raise ValueError(f"lattice must be True or False, got {self.lattice!r}")
        self.lattice = bool(self.lattice)
        self._span = span_for(checked(self.model)[0]) if self.lattice else 0

    def __check_init__(self) -> None:
        checked_process(self)

    def __repr__(self) -> str:
        settings = (f", {name}={value!r}" for name, value in settings_of(self).items())
        return f"Process({self.model!r}{''.join(settings)})"


def settings_of(process: Process) -> dict[str, Any]:
    """The fields besides the model that are not at their defaults."""
    values = {name: getattr(process, name) for name in DEFAULTS}
    return {name: value for name, value in values.items() if value is not DEFAULTS[name]}


def span_of(process: Process) -> int:
    """On a lattice, the longest reach that the process has room for; a multiple of 4."""
    return process._span


def as_process(subject: Model | Process) -> Process:
    return subject if isinstance(subject, Process) else Process(subject)


def with_model(process: Process, model: Model | None) -> Process:
    """The same process for another model, unchecked. With None, only its settings are left."""
    return _with(process, "model", model)


def with_room(process: Process, model: Model) -> Process:
    """The same process, with room on a lattice for any reach up to that of `model`."""
    return _with(process, "_span", span_for(model)) if process.lattice else process


def _with(process: Process, name: str, value: Any) -> Process:
    changed = copy.copy(process)
    object.__setattr__(changed, name, value)
    return changed


def checked_process(subject: Any) -> tuple[Process, Any]:
    """`checked` for a model or a process: the process, and whether its traced values are good."""
    process = as_process(subject)
    model, valid = checked(process.model)
    for name in set(settings_of(process)) - {"lattice"}:
        raise ValueError(f"{name} must be left at its default: no solver takes it yet")
    if process.lattice:
        reach = model._ends()[1]
        if not _checks.is_traced(reach) and reach > span_of(process):
            process = with_room(process, model)  # as after an update by an optimiser
        valid = valid & _checks.enforce(lattice_rules(model, span_of(process)))
    return with_model(process, model), valid
