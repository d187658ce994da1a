"""The likelihood of binned spacings, its maximum, and the uncertainty of that maximum."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
import scipy.optimize
from jaxtyping import Array

from rsajax.inference.binning import Binned, Window
from rsajax.inference.laws import deposition_law, log_chances
from rsajax.inference.parameters import Parameters, model_and_time, unflatten
from rsajax.models import Potential

# Good to 1e-6 in the density, where a hundred million spacings would resolve 1e-4.
_RESOLUTION = 1.0
_MOST_EVALUATIONS = 120
_DIFFERENCE = 1e-5  # for the curvature, from exact gradients
# A curvature this many times the expected one is a corner of the likelihood, which would make
# the standard errors far too small. There the expected one stands in.
_CORNER = 30


@eqx.filter_jit
def _logs_and_slopes(
    template: Potential, shapes: Any, values: Any, directions: Any, window: Window, blur: Any
) -> tuple[Array, Array]:
    """Parameters are few and bins many, so forward mode gives every bin's score at once."""

    def logs(values: Array) -> Array:
        law = deposition_law(*model_and_time(template, unflatten(shapes, values)), _RESOLUTION)
        return log_chances(jax.numpy, law, window, blur)

    return jax.vmap(lambda d: jax.jvp(logs, (values,), (d,)), out_axes=(None, 1))(directions)


class Likelihood:
    def __init__(
        self, parameters: Parameters, data: Binned, blur: Any, penalty: np.ndarray
    ) -> None:
        """Half the square of `penalty @ values` is taken off the log-likelihood."""
        self.parameters, self.data, self.blur, self.penalty = parameters, data, blur, penalty
        self._last: tuple[bytes, Any] = b"", None

    def bins(
        self, point: np.ndarray, window: Window | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The log chance of each bin, and its derivatives in the point."""
        if window is None and self._last[0] == point.tobytes() and self._last[1] is not None:
            return self._last[1]
        values, slopes = self.parameters.at(point)
        directions = np.eye(values.size)[self.parameters.free] * slopes[:, None]
        arguments = self.parameters.template, self.parameters.shapes, values, directions
        logs, scores = _logs_and_slopes(*arguments, window or self.data.window, self.blur)
        found = np.asarray(logs), np.asarray(scores)
        if window is None:
            self._last = point.tobytes(), found
        return found

    def value(self, point: np.ndarray) -> float:
        """The penalised log-likelihood; −inf where the model is not valid."""
        rough, _ = self._roughness(point)
        total = self.data.counts @ self.bins(point)[0] - rough @ rough / 2
        return (
            float(total)
            if np.isfinite(total) and np.isfinite(self.bins(point)[1]).all()
            else -np.inf
        )

    def maximise(self, start: np.ndarray) -> tuple[np.ndarray, bool]:
        """The maximum, and whether the search converged.

        Half the sum of the squared deviance residuals is the log-likelihood up to a constant,
        so Gauss–Newton applies, and with it SciPy's bounded trust region.
        """
        if start.size == 0:
            return start, True
        result = scipy.optimize.least_squares(
            lambda point: self._residuals(point)[0],
            start,
            lambda point: self._residuals(point)[1],
            (self.parameters.lower, self.parameters.upper),
            x_scale=0.1,
            ftol=1e-9,
            max_nfev=_MOST_EVALUATIONS,
        )
        if result.status > 0:
            return result.x, True
        # With a spacing or two in each bin, Gauss–Newton overrates the curvature and crawls.
        bounds = scipy.optimize.Bounds(self.parameters.lower, self.parameters.upper)
        last = scipy.optimize.minimize(
            lambda point: (-self.value(point), -self._gradient(point)),
            result.x,
            method="SLSQP",
            jac=True,
            bounds=bounds,
            options={"maxiter": _MOST_EVALUATIONS, "ftol": 1e-6},
        )
        gained = -last.fun >= self.value(result.x)
        return (last.x, last.success) if gained else (result.x, False)

    def covariance(self, point: np.ndarray, movable: np.ndarray) -> np.ndarray:
        """The sandwich estimate for the `movable` coordinates; inf along flat directions.

        Scores are summed over blocks of neighbours, which allows for their correlation and
        for a model that is wrong.
        """
        scores = self.bins(point)[1][:, movable]
        index, size = self.data.bin_of, self.data.bin_of.size
        starts = np.arange(0, size, max(2, round(size ** (1 / 3))))
        centred = scores - self.data.counts @ scores / size
        blocks = np.transpose([np.add.reduceat(column[index], starts) for column in centred.T])
        bending = self._roughness(point)[1][:, movable]
        # The penalty is a prior, whose own spread belongs in the band.
        meat = blocks.T @ blocks * starts.size / (starts.size - 1) + bending.T @ bending

        steps = _DIFFERENCE * np.eye(point.size)[movable]
        changes = np.array(
            [self._gradient(point - step) - self._gradient(point + step) for step in steps]
        )
        curvature = changes[:, movable] / (2 * _DIFFERENCE)
        curvature = (curvature + curvature.T) / 2
        expected = (self.data.counts * scores.T) @ scores + bending.T @ bending
        corner = ~(abs(np.diag(curvature)) < _CORNER * np.diag(expected))
        curvature = np.where(corner | corner[:, None], expected, curvature)
        if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature).min() <= 0:
            curvature = expected
        strengths, axes = np.linalg.eigh(curvature)
        firm = strengths > 1e-11 * max(strengths.max(), 1.0)
        inverse = axes[:, firm] / strengths[firm] @ axes[:, firm].T
        covariance = inverse @ meat @ inverse
        loose = np.flatnonzero((abs(axes[:, ~firm]) > 1e-3).any(axis=1))
        covariance[loose, loose] = np.inf
        return covariance

    def _roughness(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = self.parameters.at(point)
        return self.penalty @ values, self.penalty[:, self.parameters.free] * slopes

    def _gradient(self, point: np.ndarray) -> np.ndarray:
        rough, bending = self._roughness(point)
        return self.data.counts @ self.bins(point)[1] - rough @ bending

    def _residuals(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        filled, total = self.data.counts > 0, self.data.bin_of.size
        counts, (logs, scores) = (
            self.data.counts[filled],
            (part[filled] for part in self.bins(point)),
        )
        # Not a number, wherever a derivative is not, makes the trust region step back.
        excess = np.minimum(logs + np.log(total / counts), 100) + 0 * scores.sum(axis=1)
        deviance = np.sqrt(2 * counts * np.maximum(np.expm1(excess) - excess, 0)) * np.sign(excess)
        small = abs(excess) < 1e-4
        slope = np.where(
            small, np.sqrt(counts), counts * np.expm1(excess) / np.where(small, 1, deviance)
        )
        # One more residual stands for the empty bins. The constant keeps its root smooth.
        expected = counts * np.exp(excess)
        empty = np.sqrt(2 * np.maximum(total - expected.sum(), -total / 2) + 2 * total)
        rough, bending = self._roughness(point)
        residuals = np.concatenate([deviance, [empty], rough])
        return residuals, np.vstack([slope[:, None] * scores, -expected @ scores / empty, bending])
