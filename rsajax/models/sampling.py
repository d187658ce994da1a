"""A model's ω as a NumPy function, for the parts of the library that do not run in JAX."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rsajax import _checks
from rsajax.models.base import Model, checked, piece_of

# ω is evaluated on this many points at once, so that arrays of any size share a compilation.
_CHUNK = 8192


class Sampled:
    """log ω of a concrete model at any array of x, with its marks."""

    def __init__(self, model: Model) -> None:
        if _checks.is_traced(model):
            raise TypeError("this function is eager: it needs a model with concrete values")
        self.model = checked(model)[0]
        self.leaves_gaps = model._leaves_gaps
        self.is_stepped = model._is_stepped
        self.marks = np.unique(self.model._marks())
        self.core, self.reach = float(self.marks[0]), float(self.marks[-1])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        logs = np.where(x < self.reach, -np.inf, 0.0)
        inside = (x > self.core) & (x < self.reach)
        points = x[inside]
        if points.size:
            chunks = np.pad(points, (0, -points.size % _CHUNK), "edge").reshape(-1, _CHUNK)
            values = np.concatenate([_log_weight(self.model, chunk) for chunk in chunks])
            logs[inside] = values[: points.size]
            if not np.all(logs < 700):
                place = x[~(logs < 700)][0]
                name = type(self.model).__name__
                raise ValueError(f"the energy of {name} is NaN or below -700 at x = {place:.6g}")
        return logs


@eqx.filter_jit
def _log_weight(model: Model, x: Array) -> Array:
    exponent, factor = model._weight(x, piece_of(model._marks(), x))
    return exponent + jnp.log(factor)
