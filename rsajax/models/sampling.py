"""A model's ω as a NumPy function, for the parts of the library that do not run in JAX."""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rsajax import _checks
from rsajax._compiling.programs import program
from rsajax.models.base import LOG_ZERO, Model, checked, piece_of
from rsajax.models.interface import pair_weight

# ω is evaluated on this many points at once, so that arrays of any size share a compilation.
_CHUNK = 8192
# A model is searched for a bad energy, or a well, at this many distances.
_PROBES = 2001


class Sampled:
    """log ω of a concrete model at any array of x, with its marks."""

    def __init__(self, model: Model) -> None:
        if _checks.is_traced(model):
            raise TypeError("this function is eager: it needs a model with concrete values")
        self.model = checked(model)[0]
        self.leaves_gaps = model._leaves_gaps
        self.is_product = model._is_product
        self.is_stepped = model._is_stepped
        self.marks = np.unique(self.model._marks())
        self.core, self.reach = float(self.marks[0]), float(self.marks[-1])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self._log_weights(x, x > self.core)

    def at_sites(self) -> np.ndarray:
        """log ω at 0, 1, 2, …, up to the first site that is out of reach.

        A site at the core is open, as for `Model.weight`. Site 0 is taken by the neighbour.
        """
        x = np.arange(math.ceil(self.reach) + 1.0)
        return self._log_weights(x, (x >= self.core) & (x > 0))

    def pair(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """log Ω of a kernel, for positive distances in two arrays of one shape."""
        logs = np.full(left.shape, -np.inf)
        is_open = (left >= self.core) & (right >= self.core)
        distances = (np.minimum(side[is_open], self.reach) for side in (left, right))
        logs[is_open] = self._evaluate(_log_pair_weight, *distances)
        return logs

    def _log_weights(self, x: np.ndarray, is_open: np.ndarray) -> np.ndarray:
        logs = np.where(x < self.reach, -np.inf, 0.0)
        inside = is_open & (x < self.reach)
        logs[inside] = self._evaluate(_log_weight, x[inside])
        return logs

    def _evaluate(self, function: Callable[..., Array], *distances: np.ndarray) -> np.ndarray:
        count = distances[0].size
        if count == 0:
            return np.zeros(0)
        chunks = (np.pad(x, (0, -count % _CHUNK), "edge").reshape(-1, _CHUNK) for x in distances)
        parts = [function(self.model, *chunk) for chunk in zip(*chunks, strict=True)]
        logs = np.concatenate(parts)[:count]
        if not np.all(logs < 700):
            name = type(self.model).__name__
            place = ", ".join(f"{x[np.argmin(logs < 700)]:.6g}" for x in distances)
            if self.is_product:
                raise ValueError(f"the energy of {name} is NaN or below -700 at x = {place}")
            raise ValueError(f"the rate of {name} is negative or not finite at x = {place}")
        return np.where(logs > LOG_ZERO / 2, logs, -np.inf)


@program
def _log_weight(model: Model, x: Array) -> Array:
    exponent, factor = model._weight(x, piece_of(model._marks(), x))
    return exponent + jnp.log(factor)


@program
def _log_pair_weight(kernel: Model, left: Array, right: Array) -> Array:
    return pair_weight(kernel, left, right).exponent


def largest_log_weight(model: Model, lattice: bool) -> float:
    """Above 0 if the model attracts. Raises where an energy is NaN or would overflow."""
    omega = Sampled(model)
    x = np.linspace(omega.core, omega.reach, _PROBES)
    middles = (omega.marks[1:] + omega.marks[:-1]) / 2
    return float(np.max(omega.at_sites() if lattice else omega(np.append(x, middles))))
