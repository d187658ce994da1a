"""Families of admissible designs, as maps from unconstrained parameters to models.

Admissible means repulsive, as in the paper: V ≥ 0 and never rising with x, and at most `cap`
if there is one. A quantity that must not be negative is the square of a parameter. Unlike a
logarithm, that reaches 0 at a finite point, and a parameter that starts at 0 stays there.
"""

import abc
import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from rsajax import models
from rsajax._meaning import meanings_of
from rsajax.models import Model, Potential
from rsajax.models.base import is_built_in, validity
from rsajax.models.interface import ends_of, marks_of, weight_in_piece

# A start on the boundary of its family is moved inside by this share, or it could not leave.
_NUDGE = 1e-6
# With its edges fixed, a staircase can change shape only by growing a drop that was 0. From this
# many kT it does; from `_NUDGE`, the ascent would settle first.
_OPEN_DROP = 0.02
# A potential with free fields is checked for repulsion and for the cap in these places. They
# stay off the ends, where V may be infinite or undefined.
_SAMPLED_PLACES = np.clip(np.linspace(0, 1, 257), 1e-9, 1 - 1e-9)
# Energies this close, in kT or as a share of the cap, differ by rounding only.
_ROUNDING = 1e-12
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


class Family(eqx.Module):
    @abc.abstractmethod
    def build(self, point: Float[Array, " parameter"]) -> Model: ...

    def admits(self, point: Float[Array, " parameter"]) -> Any:
        return True


@eqx.filter_jit
def built(family: Family, point: Any) -> Model:
    """`family.build(point)`, compiled whole; run eagerly, each operation would compile alone."""
    return family.build(point)


def falling_energies(roots: Array, cap: Any) -> Array:
    """Energies from the roots of their drops. The last root is the room left under `cap`."""
    squares = roots**2
    drops = squares[:-1] if cap is None else cap * squares[:-1] / jnp.sum(squares)
    energies = drops[::-1].cumsum()[::-1]
    # Rounding must not carry the top over the cap.
    return energies if cap is None else energies * (1 - 1e-15)


def roots_of_drops(drops: np.ndarray, cap: Any) -> np.ndarray:
    """The inverse of `falling_energies`; drops that pass the cap are scaled to fit under it."""
    if cap is None:
        return np.sqrt(np.append(drops, 0.0))
    drops = drops * min(1.0, (1 - _NUDGE**2) * cap / max(drops.sum(), 1e-300))
    return np.sqrt(np.append(drops, max(cap - drops.sum(), _NUDGE**2 * cap)))


def spread(roots: Array, start: Any, end: Any) -> Array:
    """Both ends, and the points between that cut the range in proportion to the squares."""
    rest = (roots**2)[::-1].cumsum()[::-1]
    inner = end - (end - start) * rest[1:] / rest[0]
    return jnp.hstack([start, jnp.where(inner < start, start, inner), end])


def roots_of_widths(widths: np.ndarray) -> np.ndarray:
    return np.sqrt(widths / max(widths.sum(), 1e-300))


def stepped_model(marks: Any, energies: Any, as_sizes: bool) -> Model:
    """The staircase of falling `energies` between `marks`, or the mixture with that −log ω.

    With an energy for every mark, V is straight between them.
    """
    if len(energies) == len(marks):
        return models.PiecewiseLinear(marks, energies)
    if not as_sizes:
        return models.Staircase(energies, marks[1:-1], marks[0], marks[-1])
    below = jnp.exp(-jnp.append(energies, 0.0))
    rises = jnp.diff(energies, append=0.0)
    # Rounding may leave a rise above 0. It is taken out of the value alone, so that a size of no
    # weight keeps its derivative.
    rises -= jax.lax.stop_gradient(jnp.maximum(rises, 0.0))
    return models.Mixture(marks, below * jnp.append(1.0, 0.0 - jnp.expm1(rises)))


def sites_of(model: Model) -> np.ndarray:
    """The whole distances at which a lattice feels V: from the core, or 1, to below the reach."""
    core, reach = map(float, ends_of(model))
    return np.arange(max(math.ceil(core), 1), math.ceil(reach), dtype=float)


class Steps(Family):
    """Staircases between `start` and `end`, or the mixtures whose −log ω is that staircase.

    The parameters are the roots of the drops, of the room under the cap, and of the widths. With
    one width fewer, they make a piecewise-linear potential.
    """

    start: Any
    end: Any
    cap: Any
    as_sizes: bool

    def __check_init__(self) -> None:
        if self.as_sizes and self.start == 0:
            raise ValueError(
                "smallest must be above 0 to search all sizes, as the search puts a point mass "
                "there: give a small size, or a Histogram from 0 as the model"
            )

    def build(self, point: Array) -> Model:
        count = point.size // 2
        energies = falling_energies(point[: count + 1], self.cap)
        marks = spread(point[count + 1 :], self.start, self.end)
        return stepped_model(marks, energies, self.as_sizes)

    def point(self, drops: np.ndarray, widths: np.ndarray) -> np.ndarray:
        return np.concatenate([roots_of_drops(drops, self.cap), roots_of_widths(widths)])


class Levels(Family):
    """For a lattice, where marks have no gradient: the roots of the drops, with `marks` fixed."""

    marks: Any
    cap: Any
    as_sizes: bool

    def build(self, point: Array) -> Model:
        return stepped_model(self.marks, falling_energies(point, self.cap), self.as_sizes)


class _Bins(Family):
    """Histograms: the logarithms of the weights, and the roots of the widths."""

    start: Any
    end: Any

    def build(self, point: Array) -> Model:
        logs, roots = jnp.split(point, 2)
        return models.Histogram(spread(roots, self.start, self.end), jax.nn.softmax(logs))


class _Fields(Family):
    """Models like `template`. Nothing says how V follows their numbers, so each one is checked."""

    template: Model
    cap: Any
    keep_repulsive: bool

    def admits(self, point: Array) -> Any:
        model = self.build(point)
        if not isinstance(model, Potential):
            return validity(model)
        energies = _sampled_energies(model)
        capped = True if self.cap is None else jnp.max(energies) <= self.cap
        return validity(model) & capped & (_is_repulsive(energies) | (not self.keep_repulsive))


class _Logarithms(_Fields):
    """The logarithms of some positive fields. If the first has a `limit`, its logit instead."""

    names: tuple[str, ...]
    limit: Any

    def build(self, point: Array) -> Model:
        values = [jnp.exp(logarithm) for logarithm in point]
        if self.limit is not None:
            values[0] = self.limit * jax.nn.sigmoid(point[0])
        return dataclasses.replace(self.template, **dict(zip(self.names, values, strict=True)))


class _Leaves(_Fields):
    """A user's model: every number that does not move its ends, in units of its start."""

    free: Any

    def build(self, point: Array) -> Model:
        numbers, rest = eqx.partition(self.template, eqx.is_inexact_array)
        flat, rebuild = ravel_pytree(numbers)
        moved = flat + self.free * point * jnp.where(flat == 0, 1.0, abs(flat))
        return eqx.combine(rebuild(moved), rest)


def _sampled_energies(model: Potential) -> Array:
    x = model.core + _SAMPLED_PLACES * (model.reach - model.core)
    return jnp.broadcast_to(model.energy(x), _SAMPLED_PLACES.shape)


def _is_repulsive(energies: Array) -> Array:
    return jnp.all(energies >= jnp.append(energies[1:], 0.0) - _ROUNDING)


def family_of(model: Model, cap: Any, lattice: bool = False) -> tuple[Family, np.ndarray]:
    """The family of `model` with its ends fixed, and the admissible point nearest to it."""
    kind = type(model)
    start, end = (np.asarray(value) for value in ends_of(model))
    widths = np.diff(np.asarray(marks_of(model)))
    if kind is models.Hard or start == end:
        raise ValueError(
            f"model has nothing to optimise: the ends of this {kind.__name__} coincide"
        )
    if kind is not models.PiecewiseLinear:  # there a width of 0 is a jump, which must stay one
        widths = np.maximum(widths, _NUDGE * (end - start))
    if kind in (models.PiecewiseLinear, models.Staircase, models.Mixture):
        drops, as_sizes = _drops(_levels(model)), kind is models.Mixture
        if lattice:
            levels = Levels(np.asarray(marks_of(model)), cap, as_sizes)
            return levels, roots_of_drops(np.maximum(drops, _OPEN_DROP), cap)
        steps = Steps(start, end, cap, as_sizes)
        return steps, steps.point(drops, widths)
    if kind is models.Histogram:
        weights = np.asarray(model.weights)  # type: ignore[attr-defined]
        logs = np.log(np.maximum(weights / weights.sum(), _LEAST_BIN))
        return _Bins(start, end), np.concatenate([logs, roots_of_widths(widths)])
    names = _positive_fields(model)
    return _logarithms(model, names, cap) if names else _leaves(model, cap)


def _levels(model: Model) -> Any:
    """V at each knot of a piecewise-linear potential, or −log ω on each step of another model."""
    if isinstance(model, models.PiecewiseLinear):
        return model.energies
    starts = marks_of(model)[:-1]
    exponent, factor = weight_in_piece(model, starts, jnp.arange(starts.size))
    return -exponent - np.log(np.maximum(factor, _LEAST_MASS))


def _drops(energies: Any) -> np.ndarray:
    """The drops of the lowest repulsive potential that lies above `energies`."""
    falling = np.maximum.accumulate(np.append(energies, 0.0)[::-1])[::-1]
    return np.maximum(-np.diff(falling), _NUDGE)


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
    return _Logarithms(model, cap, _starts_repulsive(model, cap), names, limit), np.log(values)


def _limit(model: Any, names: tuple[str, ...], cap: float, unit: float) -> np.ndarray | None:
    """The first field's value at which V at the core is `cap`, if no other field moves it."""

    def excess(e_folds: float, model: Any = model) -> float:
        trial = dataclasses.replace(model, **{names[0]: cap * unit * math.exp(e_folds)})
        return float(trial.energy(trial.core)) / cap - 1

    if any(abs(excess(0, _scaled(model, n, _PROBE)) - excess(0)) > _ROUNDING for n in names[1:]):
        return None
    if abs(excess(0)) < _ROUNDING:
        return np.asarray(cap * unit)
    root = scipy.optimize.brentq(excess, -_LIMIT_E_FOLDS, _LIMIT_E_FOLDS, xtol=_ROUNDING)
    return np.asarray(cap * unit * math.exp(root - _ROUNDING))


def _starts_repulsive(model: Model, cap: Any) -> bool:
    """False for a model with no V. A start that passes the cap is refused."""
    if not isinstance(model, Potential):
        return False
    energies = _sampled_energies(model)
    if cap is not None and energies.max() > cap:
        raise ValueError(f"model must start under max_energy, but reaches {energies.max():.6g}")
    return bool(_is_repulsive(energies))


def _leaves(model: Any, cap: Any) -> tuple[Family, np.ndarray]:
    numbers, rest = eqx.partition(model, eqx.is_inexact_array)
    flat, rebuild = ravel_pytree(numbers)
    ends = jax.jacfwd(lambda flat: jnp.hstack(ends_of(eqx.combine(rebuild(flat), rest))))(flat)
    free = np.all(np.asarray(ends) == 0, axis=0)
    if not free.any():
        raise ValueError("model has nothing to optimise: all its numbers set its core or reach")
    return _Leaves(model, cap, _starts_repulsive(model, cap), free), np.zeros(flat.size)
