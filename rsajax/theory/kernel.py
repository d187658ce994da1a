"""The paper's ingredients for one model: σ, ψ, F, the exact tail, and what the tail creates."""

import numpy as np
import scipy

from rsajax.models import Model, Process
from rsajax.models.interface import is_product
from rsajax.models.process import as_process, settings_of
from rsajax.models.sampling import Sampled
from rsajax.theory.hard_rods import ein
from rsajax.theory.quadrature import composite, doubling

# ω's cells: this many over its range, and a cascade of them towards its start, where it may
# be singular. Each cell of the cascade is two thirds of the last, down to 1e-12.
_EVEN_CELLS, _CASCADE = 48, (2 / 3) ** np.arange(3, 69)
# By these the tail has fallen far under rounding error.
_E_FOLDS = 50


class Kernel:
    """Ω(x, y) = A(x) ω(y − x), where A = ω for a potential and 1 for sizes."""

    def __init__(self, subject: Model | Process) -> None:
        process = as_process(subject)
        if settings := settings_of(process):
            raise ValueError(
                f"model must be a bare model or a default Process, but has {', '.join(settings)} "
                "set: the paper solves only the infinite, continuous line. Call rsajax.solve"
            )
        self.log_omega = omega = Sampled(process.model)
        if not is_product(process.model):
            raise ValueError("model must be a potential or sizes: the paper solves no other kernel")
        self.leaves_gaps, self.core, self.reach = omega.leaves_gaps, omega.core, omega.reach
        along = np.concatenate([np.linspace(0, 1, _EVEN_CELLS + 1)[1:-1], _CASCADE])
        extra = omega.marks if omega.is_stepped else self.core + (self.reach - self.core) * along
        self.edges = np.union1d(omega.marks, extra)
        # 1/u in F, and exp(−us) in the source, vary where ω does not.
        graded = self.reach * np.concatenate([np.arange(1, 8) / 8, 0.5 ** np.arange(4, 30)])
        self.u, du = composite(np.union1d(self.edges, graded[graded > self.core]))
        self.omega_du = du * np.exp(omega(self.u))
        self.size = self.reach - self.omega_du.sum()
        sides = 1 if self.leaves_gaps else 2
        self.shortest = 0.0 if self.leaves_gaps else self.core
        self.least_splittable, self.tail_start = sides * self.core, sides * self.reach
        self.tail_rate = sides * self.omega_du.sum()  # ψ at the tail's start
        self.footprint = 0.0 if self.leaves_gaps else self.size

    def log_own(self, x: np.ndarray) -> np.ndarray:
        return np.where(x >= 0, 0.0, -np.inf) if self.leaves_gaps else self.log_omega(x)

    def log_split_rate(self, y: np.ndarray) -> np.ndarray:
        """log ψ(y), for a flat array."""
        y = y[:, None]
        if self.leaves_gaps:
            # A steep ω peaks at the upper end.
            near_top = y - (y - self.core) * 0.5 ** np.arange(12)
            breaks, top = np.hstack([self.edges + 0 * y, near_top, y]), y
        else:
            breaks, top = np.hstack([np.minimum(self.edges, y - self.edges), y / 2]), y / 2
        v, dv = composite(np.sort(np.minimum(np.maximum(breaks, self.core), top)))
        logs = self.log_omega(v) + self.log_own(y - v)
        with np.errstate(divide="ignore"):
            total = scipy.special.logsumexp(logs + np.log(dv), axis=1)
        return total + (0.0 if self.leaves_gaps else np.log(2))

    def log_f(self, t: np.ndarray) -> np.ndarray:
        covered = -np.expm1(-np.multiply.outer(t, self.u)) @ (self.omega_du / self.u)
        return -2 * (ein(self.reach * t) - covered)

    def level(self, t: np.ndarray) -> np.ndarray:
        """p₀ at the tail's start, over t²."""
        return np.exp(self.log_f(t) - self.tail_rate * t)

    def lifetime(self) -> float:
        """When the tail is gone. In a well that takes far longer than 1/ψ(X), as F grows."""
        end = _E_FOLDS / max(self.tail_rate, 1e-15 * self.tail_start)
        while self.tail_rate > 0 and self.level(np.array(end)) > np.exp(-_E_FOLDS):
            end *= 2
        return end

    def time_edges(self, end: float) -> np.ndarray:
        """Steps that double. In a well the tail dies like exp(−s²), so they do so more slowly."""
        edges = doubling(0.25 / (self.tail_start + self.tail_rate), end)
        if self.size >= self.core:
            return edges
        return np.union1d(edges, np.linspace(edges[:-1], edges[1:], 4)[1:-1])

    def tail_reach(self, x: float, s: np.ndarray) -> np.ndarray:
        """s ∫ ω(y − x) exp(−(y − X) s) dy over the tail y > X, for a flat array of times."""
        nearest = self.tail_start - x
        if nearest >= self.reach or s.size == 0:
            return np.ones_like(s)
        start = max(nearest, self.core)
        layer = start + doubling(1 / s.max(), self.reach - start)
        v, dv = composite(np.union1d(layer, self.edges[self.edges > start]))
        inside = np.exp(-np.outer(s, v - nearest)) @ (dv * np.exp(self.log_omega(v)))
        return s * inside + np.exp(-(self.reach - nearest) * s)
