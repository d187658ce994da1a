"""The likelihood of binned spacings, its derivatives, and the uncertainty of its maximum."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from rsajax._compiling.programs import search_program
from rsajax.inference.binning import Binned, Window
from rsajax.inference.laws import log_chances, solved_law
from rsajax.inference.noise import Noise
from rsajax.inference.parameters import Parameters, Shapes, process_and_time, unflatten
from rsajax.inference.quality import TOTAL_TOLERANCE, Quality, classes, judge
from rsajax.models import Process

# Good to 1e-6 in the density, where a hundred million spacings would resolve 1e-4.
_RESOLUTION = 1.0
_DIFFERENCE = 1e-5  # for the curvature, from exact gradients
# A curvature this many times the expected one is a corner of the likelihood, which would make
# the standard errors far too small. There the expected one stands in.
_CORNER = 30
# A direction with less than this share of the greatest curvature is flat, and a coordinate with
# more than the second number's part in a flat direction is not identified.
_FLAT, _PART_IN_FLAT = 1e-11, 1e-3


class Terms(NamedTuple):
    """Numbers that add up to an objective, and their derivatives in the point, a row each."""

    values: np.ndarray
    slopes: np.ndarray


@search_program
def _logs_and_slopes(
    template: Process, shapes: Shapes, values: Any, directions: Any, window: Window, noise: Noise
) -> tuple[Array, Array]:
    """Parameters are few and bins many, so forward mode gives every bin's score at once."""

    def logs(values: Array) -> Array:
        law = solved_law(*process_and_time(template, unflatten(shapes, values)), _RESOLUTION)
        return log_chances(jax.numpy, law, window, noise)

    return jax.vmap(lambda d: jax.jvp(logs, (values,), (d,)), out_axes=(None, 1))(directions)


def block_starts(size: int) -> np.ndarray:
    """Cuts a series into runs of neighbours, so long that their sums are all but independent."""
    return np.arange(0, size, max(2, round(size ** (1 / 3))))


def _sandwich(curvature: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    strengths, axes = np.linalg.eigh(curvature)
    is_firm = strengths > _FLAT * max(strengths.max(), 1.0)
    inverse = axes[:, is_firm] / strengths[is_firm] @ axes[:, is_firm].T
    is_loose = (abs(axes[:, ~is_firm]) > _PART_IN_FLAT).any(axis=1)
    return np.where(is_loose, np.inf, np.diag(inverse @ scatter @ inverse))


class Likelihood:
    def __init__(
        self, parameters: Parameters, data: Binned, noise: Noise, penalty: np.ndarray
    ) -> None:
        """Half the square of `penalty @ values` is taken off the log-likelihood."""
        self.parameters, self.data, self.noise, self.penalty = parameters, data, noise, penalty
        self._latest: dict[bytes, Terms] = {}

    def log_chances(self, point: np.ndarray, window: Window) -> Terms:
        parameters = self.parameters
        values, slopes = parameters.at(point)
        directions = np.eye(values.size)[parameters.free] * slopes[:, None]
        found = _logs_and_slopes(
            parameters.template, parameters.shapes, values, directions, window, self.noise
        )
        return Terms(*map(np.asarray, found))

    def bins(self, point: np.ndarray) -> Terms:
        """The log chance of each of the data's bins; all NaN at a point that cannot be used.

        That is where the model is not valid, a derivative is not finite, or the chances add up
        to more than 1. A search would be drawn to the last, though it is only numerical error.
        """
        # SciPy asks for a value and for its derivative in separate calls.
        if (key := point.tobytes()) not in self._latest:
            logs, scores = self.log_chances(point, self.data.window)
            total = np.logaddexp.reduce(np.nan_to_num(logs[self.data.counts > 0], nan=0.0))
            is_usable = total < TOTAL_TOLERANCE and np.isfinite(logs + scores.T).all()
            self._latest = {key: Terms(logs if is_usable else np.full_like(logs, np.nan), scores)}
        return self._latest[key]

    def roughness(self, point: np.ndarray) -> Terms:
        """The terms whose squares make up the penalty."""
        values, slopes = self.parameters.at(point)
        return Terms(self.penalty @ values, self.penalty[:, self.parameters.free] * slopes)

    def value(self, point: np.ndarray) -> float:
        """The penalised log-likelihood; −inf at a point that cannot be used."""
        rough = self.roughness(point).values
        total = self.data.counts @ self.bins(point).values - rough @ rough / 2
        return float(total) if np.isfinite(total) else -np.inf

    def deviance(self, point: np.ndarray) -> float:
        """Up to a constant; inf also outside the bounds."""
        is_inside = np.all((self.parameters.lower <= point) & (point <= self.parameters.upper))
        return -2 * self.value(point) if is_inside else np.inf

    def gradient(self, point: np.ndarray) -> np.ndarray:
        rough = self.roughness(point)
        return self.data.counts @ self.bins(point).slopes - rough.values @ rough.slopes

    def quality(self, point: np.ndarray, args: dict[str, Any]) -> Quality:
        coarse = self.data.window.with_edges(classes(self.data).edges)
        logs, class_logs = self.bins(point).values, self.log_chances(point, coarse).values
        return judge(self.data, logs, class_logs, int(self.parameters.fitted.sum()), args)

    def variances(self, point: np.ndarray, movable: np.ndarray) -> np.ndarray:
        """The diagonal of the sandwich H⁻¹ S H⁻¹ for the `movable` coordinates; inf where flat.

        H is the curvature of the log-likelihood, and S the covariance of its gradient. S comes
        from the scores summed over blocks of neighbours, which allows for their correlation and
        for a model that is wrong.
        """
        scores = self.bins(point).slopes[:, movable]
        bin_of, size = self.data.bin_of, self.data.bin_of.size
        starts = block_starts(size)
        centred = scores - self.data.counts @ scores / size
        blocks = np.transpose([np.add.reduceat(column[bin_of], starts) for column in centred.T])
        # The penalty is a prior, whose own spread belongs in the band.
        bending = self.roughness(point).slopes[:, movable]
        scatter = blocks.T @ blocks * starts.size / (starts.size - 1) + bending.T @ bending

        expected = (self.data.counts * scores.T) @ scores + bending.T @ bending
        observed = _sandwich(self._curvature(point, movable, expected), scatter)
        if not self.parameters.at_rest:
            return observed
        # A gas has every corner of V in its density. The curvature in a corner's place follows the
        # count of the one bin that holds it, and by chance makes errors up to 3 times too small.
        return np.maximum(observed, _sandwich(expected, scatter))

    def _curvature(
        self, point: np.ndarray, movable: np.ndarray, expected: np.ndarray
    ) -> np.ndarray:
        """Minus the Hessian, or the `expected` one where that is not a smooth maximum's."""
        steps = _DIFFERENCE * np.eye(point.size)[movable]
        changes = [self.gradient(point - step) - self.gradient(point + step) for step in steps]
        curvature = np.array(changes)[:, movable] / (2 * _DIFFERENCE)
        curvature = (curvature + curvature.T) / 2
        is_corner = ~(abs(np.diag(curvature)) < _CORNER * np.diag(expected))
        curvature = np.where(is_corner | is_corner[:, None], expected, curvature)
        if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature).min() <= 0:
            return expected
        return curvature
