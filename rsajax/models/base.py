"""What every model is: a pytree of float64 numbers that defines a weight ω(x)."""

import abc
import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from rsajax import _checks
from rsajax._checks import Rule
from rsajax._compiling.frames import is_ours
from rsajax._meaning import meanings_of

# Stands for log 0 where −inf would turn a difference or a derivative into NaN.
LOG_ZERO = -1e200
# How sharp a change of parameters can make a mark that is smooth now, from 0 to 1: it can make a
# step jump, but a smooth ω only bend. Both were tuned on the accuracy of gradients.
STEP_SHARPNESS, BEND_SHARPNESS = 0.3, 0.01
# Densities and variances go like the square of a length, which must stay far from float64's ends.
_REACH_RANGE = 1e-100, 1e100


class Weight(NamedTuple):
    """ω as factor · exp(exponent).

    The exponent carries weights that span hundreds of decades; the factor carries those that
    may be exactly 0 and still have a derivative.
    """

    exponent: Any
    factor: Any = 1.0

    @property
    def value(self) -> Array:
        return self.factor * jnp.exp(self.exponent)

    def times(self, other: "Weight") -> "Weight":
        return Weight(self.exponent + other.exponent, self.factor * other.factor)


class Model(eqx.Module):
    """A weight ω(x) that is 0 below its first mark, 1 beyond its last, and smooth between marks.

    A class defines the underscored members. Other folders reach them through `interface`.
    """

    # True where ω is constant between marks, which one quadrature cell a piece resolves.
    _is_stepped: ClassVar[bool] = False
    # True where intervals are the empty gaps between hard particles.
    _leaves_gaps: ClassVar[bool] = False
    # False where no value of the fields can make ω exceed 1.
    _may_attract: ClassVar[bool] = True
    # False for a kernel, whose rate of landing is no product of one weight for each neighbour.
    _is_product: ClassVar[bool] = True

    def __check_init__(self) -> None:
        values = numbers(self)
        for name, value in values.items():
            if _checks.has_float64() and not _checks.is_traced(value):
                # Stay concrete inside jit too: the solver is faster on known geometry.
                with jax.ensure_compile_time_eval():
                    value = jax.device_put(np.array(value))  # or it may share the caller's memory
            object.__setattr__(self, name, value)
        _enforce_rules(self, values)

    def __repr__(self) -> str:
        return self._describe(17)

    def _describe(self, digits: int) -> str:
        names = (field.name for field in dataclasses.fields(self))
        fields = (f"{name}={self._show(getattr(self, name), digits)}" for name in names)
        return f"{type(self).__name__}({', '.join(fields)})"

    @staticmethod
    def _show(value: Any, digits: int) -> str:
        if isinstance(value, list | tuple) and any(isinstance(v, eqx.Module) for v in value):
            return f"[{', '.join(Model._show(part, digits) for part in value)}]"
        if isinstance(value, eqx.Module) and not isinstance(value, Model):
            count = sum(leaf.size for leaf in jax.tree.leaves(value) if eqx.is_inexact_array(leaf))
            return f"<{type(value).__name__} of {count} numbers>"
        if not eqx.is_inexact_array(value) or _checks.is_traced(value):
            return repr(value)
        rounded = np.vectorize(lambda number: float(f"{number:.{digits}g}"), otypes=[float])
        return repr(rounded(np.asarray(value)).tolist())

    def weight(self, x: ArrayLike) -> Float[Array, "..."]:
        """ω(x) at any x: exp(−V) for a potential, the cumulative distribution for sizes."""
        _checks.require_float64()
        x = jnp.asarray(x, float)
        marks = self._marks()
        inside = (x >= marks[0]) & (x < marks[-1])
        safe = jnp.where(inside, x, (marks[0] + marks[-1]) / 2)
        within = self._weight(safe, piece_of(marks, safe)).value
        outside = jnp.where(jnp.isnan(x), jnp.nan, jnp.where(x < marks[0], 0.0, 1.0))
        return jnp.where(inside, within, outside)

    def _is_opaque(self) -> bool:
        """True for a user's own potential, of whose smoothness nothing is known."""
        return not is_built_in(self)

    def _sample(self) -> Any:
        """Runs all that a user's class defines. Only its trace counts, which names its revision."""
        return self._marks(), self._weight(jnp.zeros(1), jnp.zeros(1, int))

    def _refitted(self) -> "Model":
        """The model, with static sizes that suit its present values."""
        return self

    def _sharpness(self) -> Any:
        """From 0 to 1, for all marks or each: how sharp a change of parameters can make it."""
        return STEP_SHARPNESS if self._is_stepped else BEND_SHARPNESS

    @abc.abstractmethod
    def _ends(self) -> tuple[Any, Any]:
        """The first and last mark, concrete wherever the fields behind them are."""

    @abc.abstractmethod
    def _marks(self) -> Float[Array, " marks"]:
        """Both ends and every kink or jump between them, in rising order. Marks may coincide."""

    @abc.abstractmethod
    def _weight(self, x: Float[Array, "..."], piece: Int[Array, "..."]) -> Weight:
        """ω at an x between marks `piece` and `piece + 1`; `piece` broadcasts against `x`.

        Naming the piece spares a search, and gives an empty piece its own weight, on which
        the derivative with respect to its ends depends.
        """

    @abc.abstractmethod
    def _rules(self, values: dict[str, Any]) -> Iterator[Rule]:
        """What the fields in `values` must satisfy."""


def piece_of(marks: Float[Array, " marks"], x: Float[Array, "..."]) -> Int[Array, "..."]:
    """The piece that holds x; at a mark, the one to its right."""
    return jnp.clip(jnp.searchsorted(marks, x, side="right") - 1, 0, marks.size - 2)


def is_built_in(model: Model) -> bool:
    return is_ours(type(model))


def numbers(model: Model) -> dict[str, Any]:
    """The model's numeric fields as float64 arrays, NumPy's where they are concrete."""
    values, has_only_numbers = {}, is_built_in(model)
    for field in dataclasses.fields(model):
        value = getattr(model, field.name)
        # A user's class may hold other things too: a network, a function, a label.
        parts = value if isinstance(value, tuple) else (value,)
        if any(isinstance(part, Model) for part in parts) or field.metadata.get("static"):
            continue
        if has_only_numbers or _is_numeric(value):
            values[field.name] = _checks.as_float(field.name, value)
    return values


def _is_numeric(value: Any) -> bool:
    """True for what makes one array: not for a list of layers, or of arrays of several shapes."""
    if isinstance(value, list | tuple):
        shapes = {np.shape(part) for part in value if eqx.is_array(part) and part.ndim}
        return len(shapes) <= 1 and all(map(_is_numeric, value))
    return eqx.is_array_like(value) and not isinstance(value, bool)


def validity(model: Model) -> Any:
    """Raise `ValueError` on a concrete bad field; return whether the traced ones are good."""
    return _enforce_rules(model, numbers(model))


def _enforce_rules(model: Model, values: dict[str, Any]) -> Any:
    for name, value in values.items() if is_built_in(model) else ():
        if not meanings_of(type(model))[name].many:
            _checks.require_number(name, value)
        elif value.ndim != 1:
            raise ValueError(f"{name} must be a flat list of numbers, got shape {value.shape}")
    return _checks.enforce(model._rules(values))


def checked(model: Any) -> tuple[Model, Any]:
    """The model with float64 leaves, and its `validity`.

    Every entry point calls this, as `tree_map` and `tree_at` build models unchecked.
    """
    _checks.require_float64()
    if not isinstance(model, Model):
        raise TypeError(f"model must be an rsajax model such as PowerLaw, got {model!r}")
    valid = validity(model) & _checks.enforce([_scale_rule(model)])
    # A Python float would be a constant to the compiler, and each value a compilation.
    leaves = jax.tree.map(lambda v: np.asarray(v, float) if isinstance(v, float) else v, model)
    return leaves._refitted(), valid


def _scale_rule(model: Model) -> Rule:
    (least, most), reach = _REACH_RANGE, model._ends()[1]
    demand = f"have a reach or a largest size from {least:g} to {most:g}, in a unit that suits it"
    return Rule("model", demand, reach, (reach >= least) & (reach <= most))


def require_length(name: str, values: Any, length: int, because: str) -> None:
    if values.size != length:
        raise ValueError(f"{name} must have {because} ({length}), got {values.size}")


def rising(name: str, values: Any) -> Rule:
    """Equal neighbours are allowed: they make an empty piece, or a jump."""
    previous = values[np.maximum(np.arange(values.size) - 1, 0)]
    return Rule(name, "be sorted in rising order", values, values >= previous)
