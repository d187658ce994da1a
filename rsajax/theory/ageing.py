"""The paper's time integral, p(t) = ∫₀ᵗ exp(−ψ (t − s)) creation(s) ds, at given x."""

import numpy as np

from rsajax.theory.kernel import Kernel
from rsajax.theory.quadrature import composite

# Radau collocation on doubling steps. Ten stages hold every exp(−ψs) to 1e-10.
_STAGES = 10
_legendre = np.polynomial.legendre
# NumPy 2.5 returns even real roots as complex numbers.
_NODES = (_legendre.legroots([0] * (_STAGES - 1) + [-1, 1]).real + 1) / 2
_INTEGRATE = _legendre.legvander(2 * _NODES - 1, _STAGES) @ _legendre.legint(
    np.linalg.inv(_legendre.legvander(2 * _NODES - 1, _STAGES - 1)), lbnd=-1, scl=0.5
)


class History:
    """Functions of time on [0, t], held at the nodes `times`."""

    def __init__(self, kernel: Kernel, t: float) -> None:
        edges = kernel.time_edges(t)
        self.steps = np.diff(edges)
        self.times = (edges[:-1, None] + self.steps[:, None] * _NODES).ravel()
        self.weights = np.outer(self.steps, _INTEGRATE[-1]).ravel()

    def held(self, source: np.ndarray) -> np.ndarray:
        """A source sampled at `times`, in the form that `age` takes."""
        return source

    def total(self, rate: np.ndarray) -> np.ndarray:
        return rate @ self.weights

    def age(self, log_rate: np.ndarray, creation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ψp at all times, and p at the last, from the creation shaped (term, x, time)."""
        rate = np.exp(log_rate)
        z = np.multiply.outer(rate, self.steps)[..., None, None]
        inverse = np.linalg.inv(np.eye(_STAGES) + z * _INTEGRATE)
        made = creation.reshape(*creation.shape[:2], -1, _STAGES) @ _INTEGRATE.T
        p = (inverse @ (made * self.steps[:, None])[..., None])[..., 0]
        kept = inverse.sum(axis=-1)
        for step in range(1, self.steps.size):
            p[:, :, step] += kept[:, step] * p[:, :, step - 1, -1:]
        return rate[:, None] * p.reshape(creation.shape), p[:, :, -1, -1]


class Eternity(History):
    """At t = ∞ only totals matter: an interval is split if it can be, and stays if not."""

    def __init__(self, kernel: Kernel) -> None:
        self.times, self.weights = composite(kernel.time_edges(kernel.lifetime()))

    def held(self, source: np.ndarray) -> np.ndarray:
        return (source @ self.weights)[..., None]

    def total(self, rate: np.ndarray) -> np.ndarray:
        return rate[..., 0]

    def age(self, log_rate: np.ndarray, creation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        splits = log_rate > -np.inf
        return creation * splits[:, None], creation[..., 0] * ~splits
