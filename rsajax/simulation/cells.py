"""ω as a chain of exponentials, which can be integrated and sampled in closed form.

That is exact for staircases, exponentials, piecewise-linear potentials and mixtures.
"""

from typing import NamedTuple, NoReturn

import numpy as np

from rsajax.models.sampling import Sampled

# A cell's line passes through log ω at its two Gauss points, so a residual r leaves a bias of
# order r² only. Where ω is small the residual may grow, up to this depth in log ω.
RESIDUAL, _DEPTH = 1.5e-3, 20.0
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_CHECKS = np.array([0.02, 0.5, 0.98])
# The shares of a cell's width at which `fit_lines` needs the logarithm.
PROBES = np.append(_GAUSS, _CHECKS)[:, None]
_NARROWEST = 1e-10
# Besides those that the marks make. A power law takes some 20 √μ.
_MOST_CELLS = 50_000
# Stands for log 0 in sums and interpolation.
NEVER = -1e300


class Lines(NamedTuple):
    """A straight line through a logarithm, on each of many cells."""

    level: np.ndarray  # at the cell's start
    rise: np.ndarray  # across the cell
    residual: np.ndarray  # the largest distance from the logarithm


def fit_lines(logs: np.ndarray) -> Lines:
    """The lines through `logs`, which has a row for each of `PROBES` and a column for each cell."""
    first, second, *checks = np.maximum(logs, NEVER)
    rise = np.where(np.minimum(first, second) > NEVER, second - first, 0) * np.sqrt(3)
    level = first - _GAUSS[0] * rise
    return Lines(level, rise, abs(checks - level - _CHECKS[:, None] * rise).max(axis=0))


def refuse_as_rough(omega: Sampled) -> NoReturn:
    name, what = type(omega.model).__name__, "weight" if omega.is_product else "rate"
    raise ValueError(
        f"the {what} of {name} is too rough to be simulated: it is too steep, or has too many knots"
    )


class Cells:
    """On cell i, log ω(v) = `level[i]` + `slope[i]` (v − `edges[i]`). The last is unbounded."""

    def __init__(self, omega: Sampled) -> None:
        edges = omega.marks
        if not omega.is_stepped:
            edges = np.union1d(edges, np.linspace(omega.core, omega.reach, 17))
        while True:
            width = np.diff(edges)
            level, rise, residual = fit_lines(omega(edges[:-1] + PROBES * width))
            rough = residual > RESIDUAL * (1 + np.clip(-level / _DEPTH, 0, 8) ** 2)
            rough &= width > _NARROWEST * omega.reach
            if not rough.any():
                break
            edges = np.union1d(edges, (edges[:-1] + width / 2)[rough])
            if edges.size - omega.marks.size > _MOST_CELLS:
                refuse_as_rough(omega)
        self.edges = edges
        self.level, self.slope = np.append(level, 0.0), np.append(rise / width, 0.0)
        self.opening = float(edges[np.argmax(self.level > NEVER)])  # below it, ω = 0
        masses = np.maximum(level + np.log(width) + log_mean(rise), NEVER)
        self.log_below = np.logaddexp.accumulate(np.append(NEVER, masses))
        self.integral = float(np.exp(self.log_below[-1]))  # of ω up to the reach

    def index(self, v: np.ndarray) -> np.ndarray:
        return np.maximum(np.searchsorted(self.edges, v, "right") - 1, 0)

    def log_weight(self, v: np.ndarray, cell: np.ndarray) -> np.ndarray:
        return self.level[cell] + self.slope[cell] * (v - self.edges[cell])

    def log_integral(self, v: np.ndarray) -> np.ndarray:
        """log ∫ ω up to v, for v above the core."""
        cell = self.index(v)
        part = np.maximum(v - self.edges[cell], 1e-300)
        own = self.level[cell] + np.log(part) + log_mean(self.slope[cell] * part)
        return np.logaddexp(self.log_below[cell], own)

    def quantile(self, log_integral: np.ndarray) -> np.ndarray:
        """The inverse of `log_integral`."""
        cell = np.maximum(np.searchsorted(self.log_below, log_integral) - 1, 0)
        slope = self.slope[cell]
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            rest = log_integral + np.log1p(-np.exp(self.log_below[cell] - log_integral))
            rest -= self.level[cell]
            steep = rest + np.log(abs(slope))
            falling = np.log1p(-np.minimum(np.exp(steep), 1 - 1e-16))
            curved = np.where(slope > 0, np.logaddexp(0, steep), falling) / slope
            return self.edges[cell] + np.where(slope == 0, np.exp(rest), curved)


def log_mean(rise: np.ndarray) -> np.ndarray:
    """The logarithm of the mean of exp(rise · ξ) over ξ from 0 to 1."""
    steepness = np.maximum(abs(rise), 1e-300)
    return np.maximum(rise, 0) + np.log(-np.expm1(-steepness) / steepness)
