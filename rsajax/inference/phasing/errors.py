"""Standard errors that allow for noise that is larger than Poisson's, uneven, or correlated.

The estimate moves with the noise e as (JᵀJ)⁻¹ Jᵀ e, where J holds the slopes of the expected
values, and both are divided by Poisson's deviation for counts. So all depends on the covariance of
e, and one curve cannot give that freely. It is chosen from a few kinds that real profiles have:

- bins that are independent, with a variance that may grow with their level;
- *chains*: one molecule or gene gives a particle to every peak, and a spacing that is long by
  chance moves all the later ones. That can double the error of the mean spacing;
- *drift*: neighbouring bins err alike, as where the model is wrong;
- *smoothing*, which leaves far less noise from one bin to the next than drift does.

Each kind is weighed by the likelihood of the residuals under it. That is the restricted likelihood,
which allows for the part of the noise that the fit has absorbed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from rsajax.inference.phasing.curve import Curve
from rsajax.inference.phasing.prediction import SCALE, Prediction

# More bins than this are pooled, as the cost grows like the cube of their number.
_MOST_BINS = 500
# A variance is 1 + this × level/mean level, times Poisson's for counts.
_GROWTHS = (0, 0.3, 1, 3, 10, 100)
# In deviance, as for two standard errors: a growth that gains less is taken for chance.
_WORTH_A_GROWTH = 4.0
# The chance that a particle's neighbours on its molecule are in the data too.
_CHAIN_SHARES = (0.5, 0.8, 0.95, 1.0)
# Drift has these shares of the variance, and lasts for these shares of a period.
_DRIFT_SHARES, _DRIFT_LENGTHS = (0.1, 0.3, 0.6, 0.9, 0.99), (1 / 64, 1 / 16, 1 / 4, 1)
# Smoothing leaves a Gaussian correlation, which falls by e over so many bins, in these shares.
_SMOOTHED_BINS, _SMOOTHED_SHARES = 2 ** np.arange(0, 5.5, 0.5), (0.9, 0.99)
# The odds of these four kinds beforehand. Chance often looks like a little drift.
_ODDS = 1.0, 1.0, 0.2, 0.2
# No coordinate is taken to be looser than this, so that a flat direction spoils no other error.
_LOOSEST = 100.0
# One stray count in a bin that expects next to none must not set the noise of all the others.
_LEAST_VARIANCE = 0.1


class Uncertainty(NamedTuple):
    covariance: np.ndarray  # of the point
    independent: np.ndarray  # the same, if bins were independent


def uncertainty(prediction: Prediction, point: np.ndarray) -> Uncertainty:
    curve = prediction.curve
    pooled = -(-curve.x.size // _MOST_BINS)
    edges = curve.edges[::pooled]

    def pool(values: np.ndarray) -> np.ndarray:
        kept = values[: (edges.size - 1) * pooled]
        return kept.reshape(-1, pooled, *values.shape[1:]).sum(axis=1)

    expected = pool(prediction.expected(point))
    deviation = _deviation(curve, expected)
    slopes = pool(prediction.slopes(prediction.expected, point)) / deviation[:, None]
    misfit = (pool(curve.observed) - expected) / deviation
    least = 1.0 if curve.is_counts else (1e-9 * np.mean(abs(expected))) ** 2
    spread = _spread(misfit, abs(expected), least)

    weighed = [
        (np.log(odds) + found[0], found[1])
        for odds, correlation in _correlations(prediction, point, edges, expected)
        if (found := _under(spread * correlation * spread[:, None], slopes, misfit, least))
    ]
    logs, covariances = map(np.array, zip(*weighed, strict=True))
    both = np.tensordot(scipy.special.softmax(logs), covariances, 1), covariances[0]
    if prediction.systematic is None:
        return Uncertainty(*both)
    shifts, gain = prediction.systematic
    return Uncertainty(*(gain @ (each + shifts.T @ shifts) @ gain.T for each in both))


def plain_response(prediction: Prediction, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix from a change of the bins to one of the point; and errors for independent bins."""
    deviation = _deviation(prediction.curve, prediction.expected(point))
    deviation *= np.sqrt(prediction.noise(point))
    response = _response(prediction.slopes(prediction.expected, point) / deviation[:, None])
    return response[:, : deviation.size] / deviation, np.linalg.norm(response, axis=1)


def _deviation(curve: Curve, expected: np.ndarray) -> np.ndarray:
    if not curve.is_counts:
        return np.ones(expected.size)
    return np.sqrt(np.maximum(expected, _LEAST_VARIANCE))


def _response(slopes: np.ndarray) -> np.ndarray:
    """Of the point to each bin's noise of variance 1, and then to the prior on each coordinate."""
    return np.linalg.pinv(np.vstack([slopes, np.eye(slopes.shape[1]) / _LOOSEST]))


def _spread(misfit: np.ndarray, level: np.ndarray, least: float) -> np.ndarray:
    """The likeliest deviation of each bin, but for a factor whose square is `least` or more.

    No deviation is under 1, so a few low bins that are quiet by chance stay as noisy as Poisson's.
    """
    variances = 1 + np.outer(_GROWTHS, level / level.mean())
    multiples = np.maximum(np.mean(misfit**2 / variances, axis=1, keepdims=True), least)
    deviances = np.sum(np.log(multiples * variances) + misfit**2 / (multiples * variances), axis=1)
    return np.sqrt(variances[np.argmin(deviances + _WORTH_A_GROWTH * (np.array(_GROWTHS) > 0))])


def _correlations(
    prediction: Prediction, point: np.ndarray, edges: np.ndarray, expected: np.ndarray
) -> Iterator[tuple[float, np.ndarray]]:
    """Each kind of noise, with its odds. Independent bins come first."""
    alone, (independent, chained, drifting, smoothed) = np.eye(expected.size), _ODDS
    yield independent, alone
    chain = _chain(prediction, point, edges, expected)
    for share in _CHAIN_SHARES:
        correlation = alone + share * chain
        # In a phasogram each particle is an anchor too, so a spacing acts through both ends.
        if prediction.phasogram:
            correlation = correlation @ correlation
        yield chained / len(_CHAIN_SHARES), correlation
    lags = (edges[:-1] - edges[0]) / prediction.curve.period
    for length in _DRIFT_LENGTHS:
        drift = scipy.linalg.toeplitz(np.exp(-lags / length))
        for share in _DRIFT_SHARES:
            odds = drifting / len(_DRIFT_LENGTHS) / len(_DRIFT_SHARES)
            yield odds, (1 - share) * alone + share * drift
    for bins in _SMOOTHED_BINS:
        smooth = scipy.linalg.toeplitz(np.exp(-((np.arange(expected.size) / bins) ** 2)))
        for share in _SMOOTHED_SHARES:
            odds = smoothed / len(_SMOOTHED_BINS) / len(_SMOOTHED_SHARES)
            yield odds, (1 - share) * alone + share * smooth


def _chain(
    prediction: Prediction, point: np.ndarray, edges: np.ndarray, expected: np.ndarray
) -> np.ndarray:
    """What whole molecules add to the correlation of two bins.

    In a gas, each particle is a barrier to those after it. So one molecule's counts at x < y have
    the covariance ρ(x) ρ(y − x) − ρ(x) ρ(y), for the profile ρ. Deposition is roughly alike.
    """
    particles, width = prediction.particles(point), edges[1] - edges[0]
    variance, shift, scale = prediction.measurement(point)[: SCALE + 1]
    first = prediction.in_bins(particles, variance, shift, edges)
    # The earlier particle is anywhere in its bin, which blurs the distance to the later one.
    lag_variance = max(width**2 - prediction.cell**2, 0) / 12
    later = prediction.in_bins(particles, lag_variance, 0.0, edges - edges[0] - width / 2)
    pairs = np.triu(first[:, None] * scipy.linalg.toeplitz(later))
    # The background's share of a bin is noise of its own, and dilutes the rest.
    signal = scale * prediction.curve.exposure / prediction.curve.width
    total = np.sqrt(np.maximum(abs(expected) / signal, first) + 1e-12)
    return (pairs + pairs.T - np.outer(first, first)) / np.outer(total, total)


def _under(
    noise: np.ndarray, slopes: np.ndarray, misfit: np.ndarray, least: float
) -> tuple[float, np.ndarray] | None:
    """The restricted log-likelihood, and the point's covariance, for a multiple of this `noise`.

    The multiple is the likeliest one from `least` up. None if `noise` is no covariance.
    """
    try:
        root = np.linalg.cholesky(noise)
    except np.linalg.LinAlgError:
        return None
    basis = np.linalg.qr(slopes).Q
    whitened = scipy.linalg.solve_triangular(root, np.column_stack([basis, misfit]), lower=True)
    *absorbed, left = abs(np.diag(np.linalg.qr(whitened, mode="r")))
    freedom = misfit.size - slopes.shape[1]
    multiple = max(left**2 / freedom, least)
    volume = np.log(np.diag(root)).sum() + np.log(absorbed).sum()
    log_likelihood = -volume - (freedom * np.log(multiple) + left**2 / multiple) / 2

    response = _response(slopes / np.sqrt(multiple))
    by_noise, by_prior = response[:, : misfit.size] @ root, response[:, misfit.size :]
    return float(log_likelihood), by_noise @ by_noise.T + by_prior @ by_prior.T
