"""Families of admissible designs, as maps from unconstrained parameters to models.

Admissible means V ≥ 0, and at most `cap` if there is one. In a *monotone* family V also never rises
with x, as in the paper. A quantity that must not be negative is the square of a parameter. Unlike a
logarithm, that reaches 0 at a finite point, and a parameter that starts at 0 stays there.
"""

import abc
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rsajax import models
from rsajax.models import Model
from rsajax.models.interface import ends_of

# A start on the boundary of its family is moved inside by this share, or it could not leave.
NUDGE = 1e-6
# A free V grows like the square of its parameter up to about this many kT, and then in proportion.
# So a dip that narrows as it deepens, at one weight, lies on a straight line of the parameters.
_KNEE = 2.0


class Family(eqx.Module):
    @abc.abstractmethod
    def build(self, point: Float[Array, " parameter"]) -> Model: ...

    def admits(self, point: Float[Array, " parameter"]) -> Any:
        return True

    def slack(self, point: Float[Array, " parameter"]) -> Float[Array, " bound"]:
        """How far the model keeps from each bound that `build` does not itself obey, in kT."""
        return jnp.zeros(0)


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
    drops = drops * min(1.0, (1 - NUDGE**2) * cap / max(drops.sum(), 1e-300))
    return np.sqrt(np.append(drops, max(cap - drops.sum(), NUDGE**2 * cap)))


def free_energies(point: Array, cap: Any) -> Array:
    """Energies from 0 to `cap`, each from a parameter of its own."""
    squares = point**2
    energies = _KNEE * squares / (1 + jnp.sqrt(1 + squares))
    return energies if cap is None else cap * jnp.sin(jnp.sqrt(energies / cap + 1e-300)) ** 2


def off_bounds(energies: np.ndarray, cap: Any, margin: float) -> np.ndarray:
    """At least `margin` kT from either bound, where a parameter of `free_energies` would stay."""
    if cap is None:
        return np.maximum(energies, margin)
    margin = min(margin, cap / 4)
    return np.clip(energies, margin, cap - margin)


def point_of_energies(energies: np.ndarray, cap: Any, margin: float) -> np.ndarray:
    """The inverse of `free_energies`, for energies that are first moved `off_bounds`."""
    energies = off_bounds(energies, cap, margin)
    knees = (energies if cap is None else cap * np.arcsin(np.sqrt(energies / cap)) ** 2) / _KNEE
    return np.sqrt(knees * (knees + 2))


def spread(shares: Array, start: Any, end: Any) -> Array:
    """Both ends, and the points between that cut the range in proportion to the `shares`."""
    rest = shares[::-1].cumsum()[::-1]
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
        marks = spread(point[count + 1 :] ** 2, self.start, self.end)
        return stepped_model(marks, energies, self.as_sizes)

    def point(self, drops: np.ndarray, widths: np.ndarray) -> np.ndarray:
        return np.concatenate([roots_of_drops(drops, self.cap), roots_of_widths(widths)])


class Levels(Family):
    """The roots of the drops, with `marks` fixed: as on a lattice, where they have no gradient."""

    marks: Any
    cap: Any
    as_sizes: bool

    def build(self, point: Array) -> Model:
        return stepped_model(self.marks, falling_energies(point, self.cap), self.as_sizes)


class FreeSteps(Family):
    """Staircases between `start` and `end` that may rise, or piecewise-linear potentials.

    The parameters are those of `free_energies`, and the logarithms of the widths, which span many
    decades. A width that is not `live` is 0.
    """

    start: Any
    end: Any
    cap: Any
    live: Any

    def build(self, point: Array) -> Model:
        levels, logs = jnp.split(point, [point.size - self.live.size])
        marks = spread(jax.nn.softmax(logs, where=self.live), self.start, self.end)
        return stepped_model(marks, free_energies(levels, self.cap), as_sizes=False)

    def point(self, energies: np.ndarray, widths: np.ndarray, margin: float) -> np.ndarray:
        logs = np.log(np.where(widths > 0, widths / widths.sum(), 1.0))
        return np.append(point_of_energies(energies, self.cap, margin), logs)


class FreeLevels(Family):
    """`FreeSteps` with its `marks` fixed."""

    marks: Any
    cap: Any

    def build(self, point: Array) -> Model:
        return stepped_model(self.marks, free_energies(point, self.cap), as_sizes=False)
