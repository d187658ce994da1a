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
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from rsajax import models
from rsajax.models import Model, Potential
from rsajax.models.base import validity
from rsajax.models.interface import ends_of, is_product, marks_of, weight_in_piece

# A start on the boundary of its family is moved inside by this share, or it could not leave.
_NUDGE = 1e-6
# With its edges fixed, a staircase can change shape only by growing a drop that was 0. From this
# many kT it does; from `_NUDGE`, the ascent would settle first.
_OPEN_DROP = 0.02
# A user's potential is checked for repulsion and for the cap in these places on its range. They
# stay off the ends, where V may be infinite or undefined.
_SAMPLED_PLACES = np.clip(np.linspace(0, 1, 257), 1e-9, 1 - 1e-9)
# Energies this close, in kT or as a share of the cap, differ by rounding only.
_ROUNDING = 1e-12
# A start's weight of 0 has no logarithm, so a point mass and a bin start with at least these.
_LEAST_MASS, _LEAST_BIN = 1e-100, 1e-12
# An attractive exponential or Yukawa starts as a repulsive one of this height, in kT.
_GENTLE_HEIGHT = 0.1
# A Yukawa above this many kT all the way to its reach is a hard rod, whose coverage has next to
# no gradient, so it starts lowered to this. Starts at 14 kT still found their way; at 19, not all.
_WALL_HEIGHT = 10.0
# A field starts at no more than this share of its limit, where its logit still has a slope.
_NEAREST_TO_LIMIT = 0.99
# The iteration for that limit rises to it from below, so a stop after this many steps is safe.
_MOST_LIMIT_STEPS = 200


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
    """The staircase of falling `energies` between `marks`, or the mixture with that −log ω."""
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

    The parameters are the roots of the drops, of the room under the cap, and of the widths.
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


class _Knots(Family):
    """Piecewise-linear potentials, with the parameters of `Steps` less one width."""

    start: Any
    end: Any
    cap: Any

    def build(self, point: Array) -> Model:
        count = point.size // 2
        x = spread(point[count + 1 :], self.start, self.end)
        return models.PiecewiseLinear(x, falling_energies(point[: count + 1], self.cap))


class Levels(Family):
    """For a lattice, where marks have no gradient: the roots of the drops, with `marks` fixed."""

    kind: type[Model]
    marks: Any
    cap: Any

    def build(self, point: Array) -> Model:
        energies = falling_energies(point, self.cap)
        if self.kind is models.PiecewiseLinear:
            return models.PiecewiseLinear(self.marks, energies)
        return stepped_model(self.marks, energies, self.kind is models.Mixture)


class _Bins(Family):
    """Histograms: the logarithms of the weights, and the roots of the widths."""

    start: Any
    end: Any

    def build(self, point: Array) -> Model:
        logs, roots = jnp.split(point, 2)
        return models.Histogram(spread(roots, self.start, self.end), jax.nn.softmax(logs))


class _PositiveFields(Family):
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
    """A user's model: every number that does not move its ends, in units of its start."""

    template: Model
    free: Any
    cap: Any
    keep_repulsive: bool

    def build(self, point: Array) -> Model:
        numbers, rest = eqx.partition(self.template, eqx.is_inexact_array)
        flat, rebuild = ravel_pytree(numbers)
        moved = flat + self.free * point * jnp.where(flat == 0, 1.0, abs(flat))
        return eqx.combine(rebuild(moved), rest)

    def admits(self, point: Array) -> Any:
        model = self.build(point)
        if not isinstance(model, Potential):
            return validity(model)
        energies = _sampled_energies(model)
        capped = True if self.cap is None else jnp.max(energies) <= self.cap
        return validity(model) & capped & (_is_repulsive(energies) | (not self.keep_repulsive))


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
    if lattice and kind in (models.PiecewiseLinear, models.Staircase, models.Mixture):
        drops = np.maximum(_drops(_levels(model)), _OPEN_DROP)
        return Levels(kind, np.asarray(marks_of(model)), cap), roots_of_drops(drops, cap)
    if kind is models.PiecewiseLinear:
        roots = roots_of_drops(_drops(model.energies), cap)  # type: ignore[attr-defined]
        return _Knots(start, end, cap), np.concatenate([roots, roots_of_widths(widths)])
    widths = np.maximum(widths, _NUDGE * (end - start))
    if kind in (models.Staircase, models.Mixture):
        family = Steps(start, end, cap, kind is models.Mixture)
        return family, family.point(_drops(_levels(model)), widths)
    if kind is models.Histogram:
        weights = np.asarray(model.weights)  # type: ignore[attr-defined]
        logs = np.log(np.maximum(weights / weights.sum(), _LEAST_BIN))
        return _Bins(start, end), np.concatenate([logs, roots_of_widths(widths)])
    if kind in (models.PowerLaw, models.PowerLawSizes, models.Exponential, models.Nucleosome):
        return _one_field(model, cap, end - start)
    if type(model) is models.Yukawa:
        return _yukawa(model, cap)
    if type(model) is models.Rydberg:
        starts = {"radius": float(model.radius), "power": float(model.power)}
        return _positive_fields(model, starts, None)
    return _leaves(model, cap)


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


def _one_field(model: Model, cap: Any, width: Any) -> tuple[Family, np.ndarray]:
    name = dataclasses.fields(model)[0].name
    value, limit = float(getattr(model, name)), None
    if name == "stiffness" and value <= 0:
        value = _GENTLE_HEIGHT / width
    if cap is not None:
        if name == "mu":
            raise ValueError("max_energy cannot be met by a power law, whose energy has no bound")
        limit = np.asarray(_stiffness_limit(model, float(cap), float(width)))
    return _positive_fields(model, {name: value}, limit)


def _yukawa(model: models.Yukawa, cap: Any) -> tuple[Family, np.ndarray]:
    """The strength is the energy at the core, which is the highest, so the cap is its limit."""
    strength = float(model.strength) if model.strength > 0 else _GENTLE_HEIGHT
    screening, core, reach = float(model.screening), float(model.core), float(model.reach)
    lowest = strength * np.exp((core - reach) / screening) * core / reach
    if lowest > _WALL_HEIGHT:
        strength *= _WALL_HEIGHT / lowest
    return _positive_fields(model, {"strength": strength, "screening": screening}, cap)


def _positive_fields(
    model: Model, starts: dict[str, float], limit: Any
) -> tuple[Family, np.ndarray]:
    values = list(starts.values())
    if limit is not None:
        share = min(values[0] / limit, _NEAREST_TO_LIMIT)
        values[0] = share / (1 - share)
    return _PositiveFields(model, tuple(starts), limit), np.log(values)


def _stiffness_limit(model: Model, cap: float, width: float) -> float:
    """The stiffness at which the energy at the core is `cap`."""
    stiffness = cap / width
    for _ in range(_MOST_LIMIT_STEPS):
        trial = dataclasses.replace(model, stiffness=stiffness)  # type: ignore[call-arg]
        excess = float(trial.energy(trial.core)) - cap  # type: ignore[attr-defined]
        if excess > -_ROUNDING * cap:
            break
        # The energy grows no faster than stiffness times width, so this never overshoots.
        stiffness -= excess / width
    return stiffness


def _leaves(model: Any, cap: Any) -> tuple[Family, np.ndarray]:
    numbers, rest = eqx.partition(model, eqx.is_inexact_array)
    flat, rebuild = ravel_pytree(numbers)
    ends = jax.jacfwd(lambda flat: jnp.hstack(ends_of(eqx.combine(rebuild(flat), rest))))(flat)
    free = np.all(np.asarray(ends) == 0, axis=0)
    if not free.any():
        raise ValueError("model has nothing to optimise: all its numbers set its core or reach")
    if not is_product(model):
        return _Leaves(model, free, cap=None, keep_repulsive=False), np.zeros(flat.size)
    energies = _sampled_energies(model)
    if cap is not None and energies.max() > cap:
        raise ValueError(f"model must start under max_energy, but reaches {energies.max():.6g}")
    return _Leaves(model, free, cap, bool(_is_repulsive(energies))), np.zeros(flat.size)
