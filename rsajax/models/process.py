"""A process: where and how a model's particles land."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import numpy as np

from rsajax import _checks
from rsajax._checks import Rule
from rsajax.models.base import Model, checked
from rsajax.models.lattice import lattice_rules, span_for
from rsajax.models.segment import HALF_LINE, Room, as_landscape, room_for, segment_rules

# The fields besides the model, and their defaults.
DEFAULTS = {"lattice": False, "desorption": None, "segment": None, "landscape": None}
# k over the reach. The equilibrium's mesh resolves no higher pressure than the first one makes.
_DESORPTION_RANGE = 1e-104, 1e100
# A longer landscape is printed as its length.
_MOST_SHOWN = 20


class Process(eqx.Module):
    """A model on a substrate. Every verb takes one; a bare model means `Process(model)`.

    With the defaults, particles land on an infinite, continuous line, and stay. A process is a
    pytree, so `jax.grad` returns a `Process` of derivatives.

    Attributes:
        model: how neighbours interact.
        lattice: centres sit on whole numbers, and time is attempts per site. ω is the model's
            weight at 1, 2, …, so `Hard(k)` is the k-mer. The reach sets the size of arrays when
            the process is built; a traced reach that has grown past that gives NaN.
        desorption: k. A particle leaves at the rate k ω(y), where y is the distance between its two
            neighbours; k scales like a length, and 0 is the same as None. Finite times are then
            approximate in the solver, t = ∞ is exactly Takahashi's gas, and `simulate` is exact.
        segment: L. Fixed particles sit at 0 and at L, so rods of size s between hard walls W apart
            have L = W + s. For sizes, L is the empty length between two walls. `inf` is one
            barrier at 0, before a half-line. In the continuum L has a derivative; its first value
            sets the size of arrays, and a traced one that has outgrown them gives NaN.
        landscape: energies U in kT for the sites 1 … L − 1 of a lattice. Landing at i is exp(−Uᵢ)
            times as fast, and `inf` closes a site. It sets `segment` if that is left out.
    """

    model: Model
    lattice: bool = eqx.field(default=False, static=True)
    desorption: Any = None
    segment: Any = None
    landscape: Any = None
    _span: int = eqx.field(default=0, static=True, init=False, repr=False)
    _room: Room | None = eqx.field(default=None, static=True, init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.lattice, bool | np.bool_):
            raise ValueError(f"lattice must be True or False, got {self.lattice!r}")
        self.lattice = bool(self.lattice)
        model = checked(self.model)[0]
        self._span = span_for(model) if self.lattice else 0
        settled, _ = _checked_settings(self, model)
        self._room = settled._room
        for name in ("desorption", "segment", "landscape"):
            value = getattr(settled, name)
            # The caller may go on to change its array.
            setattr(self, name, value.copy() if isinstance(value, np.ndarray) else value)

    def __repr__(self) -> str:
        settings = (f", {name}={_shown(value)}" for name, value in settings_of(self).items())
        return f"Process({self.model!r}{''.join(settings)})"


def _shown(value: Any) -> str:
    if not eqx.is_array(value) or _checks.is_traced(value):
        return repr(value)
    return repr(value.tolist()) if value.size <= _MOST_SHOWN else f"<{value.size:,} energies>"


def _confinement(process: Process, model: Model) -> tuple[Any, Any, Room | None]:
    """The segment and the landscape as float64 leaves, and their room.

    Concrete values get the room that they need, and traced ones keep the room that they had.
    """
    segment, landscape, room = process.segment, process.landscape, process._room
    if landscape is not None:
        landscape = as_landscape(landscape, model, process.lattice)
        segment = landscape.size + 1 if segment is None else segment
    if segment is None:
        return None, None, None
    segment = _checks.as_number("segment", segment)
    if room is None or not _checks.is_traced(segment, landscape, model._ends()):
        room = room_for(model, process.lattice, segment, landscape)
    return segment, landscape, room


def _desorption(value: Any) -> Any:
    """k as a float64 leaf, or None for a concrete 0."""
    value = None if value is None else _checks.as_number("desorption", value)
    return None if not _checks.is_traced(value) and value == 0 else value


def _desorption_rules(model: Model, k: Any) -> Iterator[Rule]:
    if model._leaves_gaps or not model._is_product:
        lacks = "energy of its own" if model._leaves_gaps else "energy for one pair of neighbours"
        raise ValueError(
            f"desorption applies to potentials only: a {type(model).__name__} has no {lacks}, "
            "and so nothing that would set the rate of leaving, or the equilibrium"
        )
    yield _checks.non_negative("desorption", k)
    low, high = (bound * model._ends()[1] for bound in _DESORPTION_RANGE)
    demand = "be 0, or from {:g} to {:g} times the reach".format(*_DESORPTION_RANGE)
    yield Rule("desorption", demand, k, (k == 0) | ((k >= low) & (k <= high)))


def in_words(process: Process) -> str:
    """The settings, for a report; "" for the defaults."""
    words = ["on the lattice"] if process.lattice else []
    if process.segment is not None:
        length = float(process.segment)
        words.append(f"on a segment of {length:,.10g}" if length < np.inf else "behind a barrier")
    if process.landscape is not None:
        words.append("with a landscape")
    if process.desorption is not None:
        words.append(f"with desorption {float(process.desorption):.8g}")
    return ", ".join(words)


def settings_of(process: Process) -> dict[str, Any]:
    """The fields besides the model that are not at their defaults."""
    values = {name: getattr(process, name) for name in DEFAULTS}
    return {name: value for name, value in values.items() if value is not DEFAULTS[name]}


def span_of(process: Process) -> int:
    """On a lattice, the longest reach that the process has room for; a multiple of 4."""
    return process._span


def room_of(process: Process) -> Room:
    """On a segment, the sizes of its arrays."""
    assert process._room is not None
    return process._room


def is_bounded(process: Process) -> bool:
    """True on a finite segment."""
    return process._room not in (None, HALF_LINE)


def as_process(subject: Model | Process) -> Process:
    return subject if isinstance(subject, Process) else Process(subject)


def with_model(process: Process, model: Model | None) -> Process:
    """The same process for another model, unchecked. With None, only its settings are left."""
    return _with(process, model=model)


def with_desorption(process: Process, desorption: Any) -> Process:
    """The same process for another k, unchecked."""
    return _with(process, desorption=desorption)


def with_room(process: Process, model: Model) -> Process:
    """The same process, with room on a lattice for any reach up to that of `model`."""
    return _with(process, _span=span_for(model)) if process.lattice else process


def _with(process: Process, **fields: Any) -> Process:
    changed = object.__new__(Process)
    vars(changed).update(vars(process), **fields)
    return changed


def checked_process(subject: Any) -> tuple[Process, Any]:
    """`checked` for a model or a process: the process, and whether its traced values are good."""
    is_bare = not isinstance(subject, Process)
    model, valid = checked(subject if is_bare else subject.model)
    if is_bare:
        return _with(_PLAIN, model=model), valid
    process, are_valid = _checked_settings(subject, model)
    return process, valid & are_valid


def _checked_settings(process: Process, model: Model) -> tuple[Process, Any]:
    """The process around a checked `model`, and whether its own traced values are good."""
    process, valid = with_desorption(process, _desorption(process.desorption)), True
    if process.desorption is not None:
        valid = valid & _checks.enforce(_desorption_rules(model, process.desorption))
    if process.lattice:
        reach = model._ends()[1]
        if not _checks.is_traced(reach) and reach > span_of(process):
            process = with_room(process, model)  # as after an update by an optimiser
        valid = valid & _checks.enforce(lattice_rules(model, span_of(process)))
    segment, landscape, room = _confinement(process, model)
    if room is not None:
        rules = segment_rules(model, process.lattice, segment, landscape, room)
        valid = valid & _checks.enforce(rules)
    return _with(process, model=model, segment=segment, landscape=landscape, _room=room), valid


# The defaults, with no model yet.
_PLAIN = object.__new__(Process)
vars(_PLAIN).update(model=None, **DEFAULTS, _span=0, _room=None)
