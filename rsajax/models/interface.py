"""What the rest of the library may ask of a model.

These are functions and not methods, so that they stay out of the users' surface, and cannot
clash with the fields of a user's own class. A model answers by the underscored members of `Model`.

A *mark* is a place where ω may jump or have a corner; the two *ends* are the first and the last
mark. A *piece* is the stretch between two neighbouring marks, numbered from 0.
"""

from typing import Any

from jaxtyping import Array, Float, Int

from rsajax.models.base import Model, Weight


def ends_of(model: Model) -> tuple[Any, Any]:
    """Core and reach, or the smallest and the largest size; concrete wherever the fields are."""
    return model._ends()


def marks_of(model: Model) -> Float[Array, " marks"]:
    """The marks in rising order. They may coincide."""
    return model._marks()


def weight_in_piece(model: Model, x: Float[Array, "..."], piece: Int[Array, "..."]) -> Weight:
    """ω at an x that lies in `piece`, which broadcasts against `x`."""
    return model._weight(x, piece)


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


def is_opaque(model: Model) -> bool:
    """True for a user's own model, of whose smoothness nothing is known."""
    return model._is_opaque()


def sharpness_of(model: Model) -> Any:
    """From 0 to 1, for all marks or each: how sharp a change of parameters can make it."""
    return model._sharpness()


def list_fields(kind: type[Model]) -> tuple[str, ...]:
    """The fields that hold a list. Every other field of a built-in model is one number."""
    return kind._lists


def described(model: Model, digits: int) -> str:
    """The model as a call of its class, with its numbers rounded."""
    return model._describe(digits)
