"""Input checks that serve concrete and traced values alike.

A rule is stated once. On concrete values a broken rule raises `ValueError`; on traced
values it becomes a flag, which the caller turns into NaN in that row of a batch.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

FLOAT64_ADVICE = 'add jax.config.update("jax_enable_x64", True) at the top of your program'


class Rule(NamedTuple):
    """`name` must satisfy `demand`; `holds` says where it does."""

    name: str
    demand: str
    value: Any
    holds: Any


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def concrete(value: Any) -> Any:
    """The value, which `grad` outside `jit` knows too; None if it is unknown."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
    return None if value is None else np.asarray(value)


def has_float64() -> bool:
    return jax.dtypes.canonicalize_dtype(np.float64) == np.float64


def require_float64() -> None:
    if not has_float64():
        raise ValueError(f"rsajax needs float64, not float32: {FLOAT64_ADVICE}")


def as_float(name: str, value: Any) -> Any:
    """`value` as a float64 array: NumPy's if it is concrete, so that checks compile nothing."""
    try:
        array = jnp.asarray(value) if is_traced(value) else np.asarray(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numbers of one shape, got {value!r}") from None
    if array.dtype == object and all(type(item) in (int, float) for item in array.ravel()):
        return array.astype(np.float64)  # an integer too large for int64, such as 10**24
    if jnp.issubdtype(array.dtype, jnp.floating):
        if array.dtype != np.float64:
            advice = "pass float64 values" if has_float64() else FLOAT64_ADVICE
            raise ValueError(f"{name} is {array.dtype}, but rsajax needs float64: {advice}")
        return array
    if not jnp.issubdtype(array.dtype, jnp.integer):
        raise ValueError(f"{name} must be numeric, got {value!r}")
    return array.astype(np.float64)


def as_number(name: str, value: Any) -> Any:
    """`value` as one float64 number."""
    number = as_float(name, value)
    require_number(name, number)
    return number


def require_number(name: str, array: Any) -> None:
    if array.ndim:
        raise ValueError(f"{name} must be a single number, got shape {array.shape}")


def as_times(name: str, value: Any) -> np.ndarray:
    """`value` as a concrete, flat list of at least one time."""
    times = np.array(as_float(name, value), ndmin=1)
    if times.ndim != 1 or times.size == 0:
        raise ValueError(f"{name} must be one time or a flat list, got shape {times.shape}")
    enforce([time_rule(name, times if times.size > 1 else times[0])])
    return times


def as_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, got {value!r}")
    return int(value)


def finite(name: str, value: Any) -> Rule:
    return Rule(name, "be finite", value, abs(value) < np.inf)


def positive(name: str, value: Any) -> Rule:
    return Rule(name, "be positive and finite", value, (value > 0) & (value < np.inf))


def non_negative(name: str, value: Any) -> Rule:
    return Rule(name, "be finite and not negative", value, (value >= 0) & (value < np.inf))


def time_rule(name: str, value: Any) -> Rule:
    return Rule(name, "be 0 or more (inf is allowed)", value, value >= 0)


def enforce(rules: Iterable[Rule]) -> Any:
    """Raise on the first concrete rule that is broken; return whether the traced ones hold."""
    valid: Any = True
    for rule in rules:
        if is_traced(rule.holds):
            valid = valid & jnp.all(rule.holds)
        elif not np.all(rule.holds):
            raise ValueError(f"{rule.name} must {rule.demand}{_culprit(rule)}")
    return valid


def _culprit(rule: Rule) -> str:
    if is_traced(rule.value):
        return ""
    value, holds = np.asarray(rule.value), np.asarray(rule.holds)
    if value.ndim and value.shape == holds.shape:
        index = int(np.argmin(holds))
        return f", got {value.flat[index]:.12g} at index {index}"
    return f", got {value:.12g}" if value.ndim == 0 else ""
