"""A process: where and how a model's particles land."""

import dataclasses
from typing import Any

import equinox as eqx

from rsajax.models.base import Model, checked


class Process(eqx.Module):
    """A model on a substrate. Every verb takes one; a bare model means `Process(model)`.

    With the defaults, particles land on an infinite, continuous line, and stay. A process is a
    pytree, so `jax.grad` returns a `Process` of derivatives.

    Attributes:
        model: how neighbours interact.
        lattice, desorption, segment, landscape: only their defaults can be solved so far.
    """

    model: Model
    lattice: bool = eqx.field(default=False, static=True)
    desorption: Any = None
    segment: Any = None
    landscape: Any = None

    def __check_init__(self) -> None:
        checked_process(self)

    def __repr__(self) -> str:
        settings = (f", {name}={value!r}" for name, value in settings_of(self).items())
        return f"Process({self.model!r}{''.join(settings)})"


def settings_of(process: Process) -> dict[str, Any]:
    """The fields besides the model that are not at their defaults."""
    fields = dataclasses.fields(Process)[1:]
    return {f.name: value for f in fields if (value := getattr(process, f.name)) is not f.default}


def as_process(subject: Model | Process) -> Process:
    return subject if isinstance(subject, Process) else Process(subject)


def with_model(process: Process, model: Model | None) -> Process:
    """The same process for another model, unchecked. With None, only its settings are left."""
    return eqx.tree_at(lambda old: old.model, process, model, is_leaf=lambda leaf: leaf is None)


def checked_process(subject: Any) -> tuple[Process, Any]:
    """`checked` for a model or a process: the process, and whether its traced values are good."""
    process = as_process(subject)
    model, valid = checked(process.model)
    for name in settings_of(process):
        raise ValueError(f"{name} must be left at its default: no solver takes it yet")
    return with_model(process, model), valid
