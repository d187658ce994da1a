"""How well a law fits, and the two null models that a fitted potential has to beat."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.special

from rsajax.inference.binning import Binned
from rsajax.inference.laws import Law, hard_rod_law, log_chances, tonks_law
from rsajax.inference.noise import Noise

# Classes of about equal counts: enough to show a misfit, with this many spacings each at least.
_FEWEST_CLASSES, _MOST_CLASSES, _LEAST_COUNT = 6, 40, 10
# Fewer spacings fill so few classes that nearly any law passes.
FEWEST_TO_JUDGE = 100
# A class is taken to expect at least this count, so that χ² stays finite.
_LEAST_EXPECTED = 1e-3
# How far the expected counts may miss the observed total, as a share of it. They are differences
# of one cumulative distribution, and so agree to rounding error unless something is wrong.
TOTAL_TOLERANCE = 1e-4


class Quality(NamedTuple):
    """One law against the data.

    Attributes:
        log_likelihood: of the spacings, taken as independent.
        aic: Akaike's criterion; lower is better.
        chi_squared, degrees_of_freedom, p_value: Pearson's test on `Fit.edges`. With too few
            spacings or classes to judge there is no test, and they are NaN, 0 and NaN.
        distance: the largest gap between the cumulative distributions, at those edges.
        expected: the law's count in each class.
        args: the fitted parameters of a null model.
    """

    log_likelihood: float
    aic: float
    chi_squared: float
    degrees_of_freedom: int
    p_value: float
    distance: float
    expected: np.ndarray
    args: dict[str, float]


class Classes(NamedTuple):
    """Runs of whole bins that cover the whole range, and the spacings in each."""

    edges: np.ndarray
    counts: np.ndarray


class _NullModel(NamedTuple):
    """A law of a size and of one more parameter, whose unit is length to the power `dimension`."""

    law: Callable[[float, float], Law]
    parameter: str
    dimension: int


_NULL_MODELS = {
    "hard-rod RSA": _NullModel(hard_rod_law, "time", dimension=-1),
    "Tonks gas": _NullModel(tonks_law, "mean_gap", dimension=1),
}
# A null model's search moves the size over the longest one possible, and the logarithm of the
# other parameter in units of the median spacing. It starts from the best of these.
_NULL_STARTS = [(size, other) for size in (0.6, 0.8, 0.97) for other in (-3, -1, 1, 4)]
_NULL_BOUNDS = [(1e-3, 1), (-12, 20)]


def classes(data: Binned) -> Classes:
    count = int(np.clip(data.kept.size // _LEAST_COUNT, _FEWEST_CLASSES, _MOST_CLASSES))
    # Half of the cuts are even in x, so that the sparse flanks show too.
    by_count = np.quantile(data.kept, np.linspace(0, 1, count // 2 + 1)[1:-1])
    low, high = np.quantile(data.kept, [0.002, 0.99])
    by_length = np.linspace(low, high, count // 2)
    running, total = data.counts.cumsum(), data.kept.size
    edges, below = [data.window.start], [0]
    for last_bin in np.unique(np.searchsorted(data.window.upper[:-1], [*by_count, *by_length])):
        if below[-1] + _LEAST_COUNT <= running[last_bin] <= total - _LEAST_COUNT:
            edges.append(data.window.upper[last_bin])
            below.append(running[last_bin])
    return Classes(np.array([*edges, data.window.end]), np.diff([*below, total]))


def judge(
    data: Binned, logs: np.ndarray, class_logs: np.ndarray, fitted: int, args: dict[str, float]
) -> Quality:
    """From the log chances of the bins and of the classes, and the count of fitted parameters."""
    observed, total = classes(data).counts, data.kept.size
    expected = total * np.exp(class_logs[: observed.size])
    if not abs(expected.sum() - total) <= TOTAL_TOLERANCE * total:
        raise ValueError(
            f"the fit failed: its law expects {expected.sum():.6g} spacings in the range, where "
            f"there are {total}; try another start, or a wider range"
        )
    chi_squared = float(np.sum((observed - expected) ** 2 / np.maximum(expected, _LEAST_EXPECTED)))
    freedom = observed.size - 1 - fitted
    is_testable = total >= FEWEST_TO_JUDGE and freedom > 0
    log_likelihood = float(data.counts @ logs) - data.log_widths
    return Quality(
        log_likelihood=log_likelihood,
        aic=2 * fitted - 2 * log_likelihood,
        chi_squared=chi_squared if is_testable else math.nan,
        degrees_of_freedom=freedom if is_testable else 0,
        p_value=float(scipy.special.chdtrc(freedom, chi_squared)) if is_testable else math.nan,
        distance=float(abs(np.cumsum(observed - expected)).max() / total),
        expected=expected,
        args=args,
    )


def null_models(data: Binned, noise: Noise) -> dict[str, Quality]:
    return {name: _fit_null(null, data, noise) for name, null in _NULL_MODELS.items()}


def _fit_null(null: _NullModel, data: Binned, noise: Noise) -> Quality:
    median, filled = data.median, data.counts > 0
    window = data.window._replace(lower=data.window.lower[filled], upper=data.window.upper[filled])
    # A longer rod would make the shortest spacing impossible, not just unlikely.
    first_bin_end = window.upper[0] - 1e-3 * (window.upper[0] - window.lower[0])
    longest = float(first_bin_end) + noise.largest

    def arguments(point: np.ndarray) -> dict[str, float]:
        size, other = longest * point[0], np.exp(point[1]) * median**null.dimension
        return {"size": float(size), null.parameter: float(other)}

    def loss(point: np.ndarray) -> float:
        logs = log_chances(np, null.law(*arguments(point).values()), window, noise)
        return float(np.nan_to_num(-data.counts[filled] @ logs, nan=np.inf))

    best = scipy.optimize.minimize(
        loss,
        min(np.array(_NULL_STARTS), key=loss),
        method="Nelder-Mead",
        bounds=_NULL_BOUNDS,
        options={"xatol": 1e-5, "fatol": 1e-3},
    )
    args = arguments(best.x)
    law, coarse = null.law(*args.values()), data.window.with_edges(classes(data).edges)
    logs, class_logs = (log_chances(np, law, bins, noise) for bins in (data.window, coarse))
    return judge(data, logs, class_logs, len(args), args)
