"""What a model's field is, said once. Fits, designs, sweeps and the command's flags all read it.

This module imports no JAX, so that the command can use it for --help.
"""

import dataclasses
import functools
from typing import Any, Literal, NamedTuple

Kind = Literal[
    "core",  # the shortest distance, or the smallest size
    "reach",  # where the potential ends, or the largest size
    "size",  # of a hard rod, and so both of those
    "place",  # where ω jumps or bends
    "radius",  # a length near which the spacings gather
    "length",  # any other, such as one over which V decays
    "energy",  # V at a place, in kT
    "amplitude",  # V grows with it; in kT
    "slope",  # V grows with it; in kT per unit length
    "exponent",
    "number",  # anything else
]
LENGTHS = ("core", "reach", "size", "place", "radius", "length")


class Meaning(NamedTuple):
    """Of one field.

    Attributes:
        kind: gives the field its unit, and a search its starts and bounds.
        text: for the help of its flag.
        log: it is positive and may span decades, so searches move its logarithm.
        many: it is a flat list. Every other field of a built-in model is one number.
        bounds: beyond which no data can tell it, if its kind does not say.
        guess: where the command starts a fit, if its kind does not say. A length counts in median
            spacings. With (), the flag of a list may be left out of any command.
        whole: on a lattice it only says between which two sites V jumps. For a core, a reach or a
            size that does not say so, a fit finds out.
        held: why a fit leaves it at its start, if it does.
    """

    kind: Kind = "number"
    text: str = ""
    log: bool = False
    many: bool = False
    bounds: tuple[float, float] | None = None
    guess: Any = None
    whole: bool = False
    held: str = ""


CORE = Meaning("core", "Δ: no two centres come closer")
REACH = Meaning("reach", "a: the potential ends here", log=True)
# Every potential and kernel has these two, so a field of either name needs no declaration.
BY_NAME = {"core": CORE, "reach": REACH}


def parameter(
    kind: Kind, text: str = "", *, default: Any = dataclasses.MISSING, **more: Any
) -> Any:
    """A model's field. The other arguments are those of `Meaning`.

    The command reads them from the source, so they must be literals.
    """
    metadata = {"meaning": declared(kind, text, **more)}
    return dataclasses.field(default=default, metadata=metadata)


def declared(kind: Kind, text: str = "", **more: Any) -> Meaning:
    """A core or a reach differs from the usual one only in what is given."""
    usual = BY_NAME.get(kind, Meaning(kind))
    return usual._replace(text=text or usual.text, **more)


@functools.lru_cache(maxsize=256)
def meanings_of(kind: type) -> dict[str, Meaning]:
    """Of a model's class, by field. One that declares nothing is a plain real number."""
    meanings = dict(BY_NAME)
    # A subclass repeats a field to give it a default, which must not change what it is.
    for parent in filter(dataclasses.is_dataclass, reversed(kind.__mro__)):
        fields = dataclasses.fields(parent)
        meanings |= {f.name: f.metadata["meaning"] for f in fields if "meaning" in f.metadata}
    return {f.name: meanings.get(f.name, Meaning()) for f in dataclasses.fields(kind) if f.init}
