"""The family of a user's own model: its ends and its fixed fields stay, and the rest moves."""

import dataclasses
import math
from collections.abc import Collection
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from rsajax import models
from rsajax._meaning import meanings_of
from rsajax.design.families import (
    NUDGE,
    Family,
    FreeLevels,
    FreeSteps,
    Levels,
    Steps,
    built,
    point_of_energies,
    roots_of_drops,
    roots_of_widths,
    spread,
)
from rsajax.design.shapes import ROUNDING, Shapes, asked_for, kept_from, sampled_energies
from rsajax.models import Model, Potential
from rsajax.models.base import is_built_in, numbers, validity
from rsajax.models.interface import ends_of, marks_of, weight_in_piece

# With its edges fixed, a staircase can change shape only by growing a drop that was 0. From this
# many kT it does; from `NUDGE`, the ascent would settle first.
_OPEN_DROP = 0.02
# A start's weight of 0 has no logarithm, so a point mass and a bin start with at least these.
_LEAST_MASS, _LEAST_BIN = 1e-100, 1e-12
# An attractive model starts as a repulsive one of this height, in kT.
_GENTLE_HEIGHT = 0.1
# A potential above this many kT all the way to its reach is a hard rod, whose coverage has next to
# no gradient, so it starts lowered to this. Yukawas at 14 kT still found their way; at 19, not all.
_WALL_HEIGHT = 10.0
# A field starts at no more than this share of its limit, where its logit still has a slope.
_NEAREST_TO_LIMIT = 0.99
# That limit is sought within this many e-folds of the value that would give the cap in a linear V.
_LIMIT_E_FOLDS = 30.0
# A field is multiplied by this to see what it moves: well above rounding, and still valid.
_PROBE = 1.001

# The field that holds the marks, of each class whose V is given by a list.
_MARKS = {models.PiecewiseLinear: "x", models.Staircase: "edges", models.Mixture: "sizes"}


class OwnFamily(Family):
    """The models of `inner`, with the fields that are `held`.

    Attributes:
        shapes: the class in which the ascent stays; None for a model with no V.
        is_checked: nothing says how V follows the parameters, so each model is checked.
    """

    inner: Family
    held: dict[str, Any]
    cap: Any
    shapes: Shapes | None
    is_checked: bool

    def build(self, point: Array) -> Model:
        return _with_fields(self.inner.build(point), self.held)

    def slack(self, point: Array) -> Array:
        if self.shapes is None or not self.is_checked:
            return super().slack(point)
        return self.shapes.slack(sampled_energies(self.build(point)), self.cap)  # type: ignore[arg-type]

    def admits(self, point: Array) -> Any:
        if not self.is_checked:
            return True
        # An infinite V on both sides of a drop makes NaN, which breaks no bound.
        return validity(self.build(point)) & ~jnp.any(self.slack(point) < -ROUNDING)


class _Bins(Family):
    """Histograms: the logarithms of the weights, and the roots of the widths."""

    start: Any
    end: Any

    def build(self, point: Array) -> Model:
        logs, roots = jnp.split(point, 2)
        return models.Histogram(spread(roots**2, self.start, self.end), jax.nn.softmax(logs))


class _Logarithms(Family):
    """The logarithms of some positive fields. If the first has a `limit`, its logit instead."""

    template: Model
    names: tuple[str, ...]
    limit: Any

    def build(self, point: Array) -> Model:
        values = [jnp.exp(logarithm) for logarithm in point]
        if self.limit is not None:
            values[0] = self.limit * jax.nn.sigmoid(point[0])
        return dataclasses.replace(self.template, **dict(zip(self.names, values, strict=True)))


class _Leaves(Family):
    """A user's model: the change of each of its numbers, in `units`. One with the unit 0 stays."""

    template: Model
    units: Any

    def build(self, point: Array) -> Model:
        arrays, rest = eqx.partition(self.template, eqx.is_inexact_array)
        flat, rebuild = ravel_pytree(arrays)
        return eqx.combine(rebuild(flat + self.units * point), rest)


def family_of(
    model: Model,
    cap: Any,
    lattice: bool = False,
    *,
    monotone: bool = True,
    fixed: Collection[str] = (),
) -> tuple[OwnFamily, np.ndarray]:
    """The family of `model`, and the admissible point nearest to it."""
    kind = type(model)
    start, end = (np.asarray(value) for value in ends_of(model))
    if kind is models.Hard or start == end:
        raise ValueError(
            f"model has nothing to optimise: the ends of this {kind.__name__} coincide"
        )
    if kind is models.Mixture:  # as its family builds it, so that a held list keeps its partner
        order = np.argsort(model.sizes)  # type: ignore[attr-defined]
        model = jax.tree.map(lambda values: np.asarray(values)[order], model)
    held = {name: value for name, value in numbers(model).items() if name in fixed}
    is_listed = kind in _MARKS or kind is models.Histogram
    if is_listed:
        inner, point = _listed(model, cap, monotone, lattice or _MARKS.get(kind) in fixed)
    elif names := _positive_fields(model):
        inner, point = _logarithms(model, names, cap)
    else:
        (inner, point), held = _leaves(model, fixed), {}
    shapes = None
    if isinstance(model, Potential):
        is_lifted = is_listed and "energies" not in held
        first: Any = None if is_lifted else _with_fields(inner.build(point), held)  # type: ignore[arg-type]
        shapes = asked_for(monotone) if is_lifted else kept_from(first, cap, monotone)
    return OwnFamily(inner, held, cap, shapes, is_checked=not is_listed), point


def field_names(model: Model) -> list[str]:
    return list(meanings_of(type(model)))


def can_move(family: Family, point: np.ndarray) -> bool:
    """False if no parameter changes the model."""
    nearby = point + (_PROBE - 1) * np.random.default_rng(0).normal(size=point.size)
    return not eqx.tree_equal(built(family, point), built(family, nearby))


def _with_fields(model: Model, fields: dict[str, Any]) -> Model:
    return dataclasses.replace(model, **fields) if fields else model


def _listed(model: Any, cap: Any, monotone: bool, marks_stay: bool) -> tuple[Family, np.ndarray]:
    """For a model that lists its marks, and its energies or weights."""
    kind, marks = type(model), np.asarray(marks_of(model))
    start, end, widths = np.asarray(marks[0]), np.asarray(marks[-1]), np.diff(marks)
    if kind is not models.PiecewiseLinear:  # there a width of 0 is a jump, which must stay one
        widths = np.maximum(widths, NUDGE * (end - start))
    if kind is models.Histogram:
        weights = np.asarray(model.weights)
        logs = np.log(np.maximum(weights / weights.sum(), _LEAST_BIN))
        return _Bins(start, end), np.concatenate([logs, roots_of_widths(widths)])
    levels, as_sizes = np.asarray(_levels(model)), kind is models.Mixture
    if not monotone:
        if marks_stay:
            return FreeLevels(marks, cap), point_of_energies(levels, cap, _OPEN_DROP)
        free = FreeSteps(start, end, cap, live=widths > 0)
        return free, free.point(levels, widths, _OPEN_DROP)
    if marks_stay:
        drops = np.maximum(_drops(levels), _OPEN_DROP)
        return Levels(marks, cap, as_sizes), roots_of_drops(drops, cap)
    steps = Steps(start, end, cap, as_sizes)
    return steps, steps.point(_drops(levels), widths)


def _levels(model: Model) -> Any:
    """V at each knot of a piecewise-linear potential, or −log ω on each step of another model."""
    if isinstance(model, models.PiecewiseLinear):
        return model.energies
    starts = marks_of(model)[:-1]
    exponent, factor = weight_in_piece(model, starts, jnp.arange(starts.size))
    return -exponent - np.log(np.maximum(factor, _LEAST_MASS))


def _drops(energies: Any) -> np.ndarray:
    """The drops of the lowest falling potential that lies above `energies`.

    A wall further out does not lift all of V to its own height, from which no gradient leads back.
    """
    energies = np.minimum(energies, max(energies[0], _WALL_HEIGHT))
    falling = np.maximum.accumulate(np.append(energies, 0.0)[::-1])[::-1]
    return np.maximum(-np.diff(falling), NUDGE)


def _positive_fields(model: Model) -> tuple[str, ...]:
    """A built-in model's free fields, if all say that they are positive. Its height comes first."""
    meanings = meanings_of(type(model))
    if not is_built_in(model) or any(meaning.many for meaning in meanings.values()):
        return ()
    names = [name for name, meaning in meanings.items() if meaning.kind not in ("core", "reach")]
    names = [name for name in names if ends_of(_scaled(model, name, _PROBE)) == ends_of(model)]
    heights = [name for name in names if _unit_of_height(model, name)]
    if not all(meanings[name].log or name in heights for name in names):
        return ()
    return tuple(sorted(names, key=lambda name: name not in heights))


def _unit_of_height(model: Model, name: str) -> float | None:
    """The field's value for a V of about 1 kT at the core; None unless V grows with it."""
    core, reach = map(float, ends_of(model))
    return {"amplitude": 1.0, "slope": 1 / (reach - core)}.get(meanings_of(type(model))[name].kind)


def _scaled(model: Any, name: str, factor: float) -> Any:
    return dataclasses.replace(model, **{name: factor * getattr(model, name)})


def _logarithms(model: Any, names: tuple[str, ...], cap: Any) -> tuple[Family, np.ndarray]:
    for name in names:
        if (unit := _unit_of_height(model, name)) and getattr(model, name) <= 0:
            model = dataclasses.replace(model, **{name: _GENTLE_HEIGHT * unit})
    limit, first = None, names[0]
    if isinstance(model, Potential):
        if cap is not None and model.energy(model.core) == math.inf:
            kind = type(model).__name__
            raise ValueError(f"max_energy cannot be met by a {kind}, whose energy has no bound")
        if unit := _unit_of_height(model, first):
            lowest = float(model.energy(model.reach))
            model = _scaled(model, first, _WALL_HEIGHT / max(lowest, _WALL_HEIGHT))
            limit = None if cap is None else _limit(model, names, float(cap), unit)
    values = [float(getattr(model, name)) for name in names]
    if limit is not None:
        share = min(values[0] / limit, _NEAREST_TO_LIMIT)
        model = dataclasses.replace(model, **{first: share * limit})
        values[0] = share / (1 - share)
    return _Logarithms(model, names, limit), np.log(values)


def _limit(model: Any, names: tuple[str, ...], cap: float, unit: float) -> np.ndarray | None:
    """The first field's value at which V at the core is `cap`, if no other field moves it."""

    def excess(e_folds: float, model: Any = model) -> float:
        trial = dataclasses.replace(model, **{names[0]: cap * unit * math.exp(e_folds)})
        return float(trial.energy(trial.core)) / cap - 1

    if any(abs(excess(0, _scaled(model, n, _PROBE)) - excess(0)) > ROUNDING for n in names[1:]):
        return None
    if abs(excess(0)) < ROUNDING:
        return np.asarray(cap * unit)
    root = scipy.optimize.brentq(excess, -_LIMIT_E_FOLDS, _LIMIT_E_FOLDS, xtol=ROUNDING)
    return np.asarray(cap * unit * math.exp(root - ROUNDING))


def _is_network(part: Any) -> bool:
    return type(part).__module__.startswith("equinox.nn")


def _leaves(model: Any, fixed: Collection[str]) -> tuple[Family, np.ndarray]:
    """A number moves in units of its start, but a network's weight in units of 1."""
    arrays, rest = eqx.partition(model, eqx.is_inexact_array)
    flat, rebuild = ravel_pytree(arrays)
    ends = jax.jacrev(lambda flat: jnp.hstack(ends_of(eqx.combine(rebuild(flat), rest))))(flat)
    free = np.all(np.asarray(ends) == 0, axis=0)
    if not free.any():
        raise ValueError("model has nothing to optimise: all its numbers set its core or reach")

    def units_of(path: Any, part: Any) -> Any:
        is_free, is_relative = path[0].name not in fixed, not _is_network(part)
        return jax.tree.map(lambda v: is_free * np.where((v != 0) & is_relative, abs(v), 1.0), part)

    units = ravel_pytree(jax.tree.map_with_path(units_of, arrays, is_leaf=_is_network))[0]
    return _Leaves(model, free * np.asarray(units)), np.zeros(flat.size)
