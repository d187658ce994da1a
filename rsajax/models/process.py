"""A process: where and how a model's particles land."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import numpy as np

from rsajax import _checks
from rsajax._checks import Rule
from rsajax.models.base import Model, checked
from rsajax.models.lattice import lattice_rules, span_for

# The fields besides the model, and their defaults.
DEFAULTS = {"lattice": False, "desorption": None, "segment": None, "landscape": None}
# k over the reach. The equilibrium's mesh resolves no higher pressure than the first one makes.
_DESORPTION_RANGE = 1e-104, 1e100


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
        segment, landscape: only their defaults can be solved so far.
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
        self.desorption = _desorption(self.desorption)
        self._span = span_for(checked(self.model)[0]) if self.lattice else 0

    def __check_init__(self) -> None:
        checked_process(self)

    def __repr__(self) -> str:
        settings = (f", {name}={_shown(value)}" for name, value in settings_of(self).items())
        return f"Process({self.model!r}{''.join(settings)})"


def _shown(value: Any) -> str:
    return repr(value.tolist() if eqx.is_array(value) and not _checks.is_traced(value) else value)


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


def as_process(subject: Model | Process) -> Process:
    return subject if isinstance(subject, Process) else Process(subject)


def with_model(process: Process, model: Model | None) -> Process:
    """The same process for another model, unchecked. With None, only its settings are left."""
    return _with(process, "model", model)


def with_desorption(process: Process, desorption: Any) -> Process:
    """The same process for another k, unchecked."""
    return _with(process, "desorption", desorption)


def with_room(process: Process, model: Model) -> Process:
    """The same process, with room on a lattice for any reach up to that of `model`."""
    return _with(process, "_span", span_for(model)) if process.lattice else process


def _with(process: Process, name: str, value: Any) -> Process:
    changed = object.__new__(Process)
    vars(changed).update(vars(process), **{name: value})
    return changed


def checked_process(subject: Any) -> tuple[Process, Any]:
    """`checked` for a model or a process: the process, and whether its traced values are good."""
    if not isinstance(subject, Process):  # every call of a verb comes here, so check only once
        model, valid = checked(subject)
        return _with(_PLAIN, "model", model), valid
    process, (model, valid) = subject, checked(subject.model)
    for name in set(settings_of(process)) - {"lattice", "desorption"}:
        raise ValueError(f"{name} must be left at its default: no solver takes it yet")
    process = with_desorption(process, _desorption(process.desorption))
    if process.desorption is not None:
        valid = valid & _checks.enforce(_desorption_rules(model, process.desorption))
    if process.lattice:
        reach = model._ends()[1]
        if not _checks.is_traced(reach) and reach > span_of(process):
            process = with_room(process, model)  # as after an update by an optimiser
        valid = valid & _checks.enforce(lattice_rules(model, span_of(process)))
    return with_model(process, model), valid


# The defaults, with no model yet.
_PLAIN = object.__new__(Process)
vars(_PLAIN).update(model=None, **DEFAULTS, _span=0)
