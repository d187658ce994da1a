"""What the rest of the library may ask of a model.

These are functions and not methods, so that they stay out of the users' surface, and cannot
clash with the fields of a user's own class. A model answers by the underscored members of `Model`.

A *mark* is a place where ω may jump or have a corner; the two *ends* are the first and the last
mark. A *piece* is the stretch between two neighbouring marks, numbered from 0.
"""

from typing import Any

import numpy as np
from jaxtyping import Array, Float, Int

from rsajax._meaning import meanings_of
from rsajax.models.base import Model, Weight
from rsajax.models.interaction import is_plain as is_plain
from rsajax.models.schedules import Staged
from rsajax.models.schedules import is_within_variety as is_within_variety
from rsajax.models.schedules import require_footprint as require_footprint
from rsajax.models.schedules import variety_of as variety_of
from rsajax.models.stacks import Stacks


def ends_of(model: Model) -> tuple[Any, Any]:
    """Core and reach, or the smallest and the largest size; concrete wherever the fields are."""
    return model._ends()


def marks_of(model: Model) -> Float[Array, " marks"]:
    """The marks in rising order. They may coincide."""
    return model._marks()


def weight_in_piece(model: Model, x: Float[Array, "..."], piece: Int[Array, "..."]) -> Weight:
    """ω at an x that lies in `piece`, which broadcasts against `x`."""
    return model._weight(x, piece)


def sample_of(model: Model) -> Any:
    """The result of all that a user's class defines, for `revision_of`."""
    return model._sample()


def leaves_gaps(model: Model) -> bool:
    """True if an interval is the empty gap between two hard particles, each of its own size.

    Otherwise it is the distance between two centres, and all particles share one footprint.
    """
    return model._leaves_gaps


def is_product(model: Model) -> bool:
    """False for a kernel, which must be asked for its `pair_weight`."""
    return model._is_product


def pair_weight(kernel: Model, left: Array, right: Array) -> Weight:
    """A kernel's Ω, for distances from its core to its reach."""
    return kernel._pair_weight(left, right)  # type: ignore[attr-defined]


def is_stepped(model: Model) -> bool:
    """True if ω is constant on every piece."""
    return model._is_stepped


def may_attract(model: Model) -> bool:
    """False for a class whose ω never exceeds 1. A user's subclass of one may have changed that."""
    return model._may_attract or model._is_opaque()


def is_opaque(model: Model) -> bool:
    """True for a user's own model, of whose smoothness nothing is known."""
    return model._is_opaque()


def sharpness_of(model: Model) -> Any:
    """From 0 to 1, for all marks or each: how sharp a change of parameters can make it."""
    return model._sharpness()


def is_staged(model: Model) -> bool:
    """True for a `Schedule` or a `Feed`. It has ends, but its marks and ω are its stages'."""
    return isinstance(model, Staged)


def stages_of(model: Model) -> tuple[Model, ...]:
    """The model of each stage. One that does not change is its own only stage."""
    return model._stages() if isinstance(model, Staged) else (model,)


def switches_of(model: Model) -> Any:
    """The times between the `stages_of` the model."""
    return model.switches if isinstance(model, Staged) else np.zeros(0)


def stacks_of(model: Model) -> Stacks:
    """The stages of a `Schedule` or a `Feed`, for a compiled loop."""
    return model._stacks()  # type: ignore[attr-defined]


def list_fields(kind: type[Model]) -> tuple[str, ...]:
    """The fields that hold a list. Every other field of a built-in model is one number."""
    return tuple(name for name, meaning in meanings_of(kind).items() if meaning.many)


def described(model: Model, digits: int) -> str:
    """The model as a call of its class, with its numbers rounded."""
    return model._describe(digits)
