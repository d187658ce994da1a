"""How well a law fits, and the two null models that a fitted potential has to beat."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from rsajax.inference.binning import Binned
from rsajax.inference.laws import (
    Law,
    hard_rod_law,
    k_mer_law,
    lattice_gas_law,
    log_chances,
    tonks_law,
)
from rsajax.inference.noise import Noise
from rsajax.inference.units import class_counts, has_enough_molecules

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
        log_likelihood: of the spacings, taken as independent; or of whole molecules.
        aic: Akaike's criterion; lower is better.
        chi_squared, degrees_of_freedom, p_value: the test on `Fit.edges`, which allows for the
            scatter between molecules if those are known. With too few spacings or classes to
            judge there is no test, and they are NaN, 0 and NaN.
        distance: the largest gap between the cumulative distributions, at those edges.
        expected: the law's count in each class.
        args: the fitted parameters of a null model or of the rival.
    """

    log_likelihood: float
    aic: float
    chi_squared: float
    degrees_of_freedom: int
    p_value: float
    distance: float
    expected: np.ndarray
    args: dict[str, Any]


class Classes(NamedTuple):
    """Runs of whole bins that cover the whole range, and the spacings in each."""

    edges: np.ndarray
    counts: np.ndarray


class _NullModel(NamedTuple):
    """A law of a size and of one more parameter, whose unit is length to the power `dimension`."""

    law: Callable[[float, float], Law]
    lattice_law: Callable[[float, float], Law]
    parameter: str
    dimension: int


_NULL_MODELS = {
    "hard-rod RSA": _NullModel(hard_rod_law, k_mer_law, "time", dimension=-1),
    "Tonks gas": _NullModel(tonks_law, lattice_gas_law, "mean_gap", dimension=1),
}
# A null model's search moves the size over the longest one possible, and the logarithm of the
# other parameter in units of the median spacing. It starts from the best of these.
_NULL_STARTS = [(size, other) for size in (0.6, 0.8, 0.97) for other in (-3, -1, 1, 4)]
_NULL_BOUNDS = [(1e-3, 1), (-12, 20)]
_NULL_TOLERANCE = 1e-3  # in log-likelihood
# On a lattice that logarithm is scanned in such steps first, as a jammed law is flat in the time.
_SCAN_STEP = 2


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
    data: Binned, logs: np.ndarray, class_logs: np.ndarray, fitted: int, args: dict[str, Any]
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
    chi_squared /= _overdispersion(data)
    log_likelihood = float(data.counts @ logs) - data.log_widths
    return tested(observed, expected, chi_squared, log_likelihood, fitted)._replace(args=args)


def tested(
    observed: np.ndarray,
    expected: np.ndarray,
    chi_squared: float,
    log_likelihood: float,
    fitted: int,
    unseen: int = 0,
) -> Quality:
    """Of the `fitted` parameters, the `unseen` ones have no bearing on the expected counts."""
    freedom = observed.size - 1 - fitted + unseen
    is_testable = observed.sum() >= FEWEST_TO_JUDGE and freedom > 0
    return Quality(
        log_likelihood=log_likelihood,
        aic=2 * fitted - 2 * log_likelihood,
        chi_squared=chi_squared if is_testable else math.nan,
        degrees_of_freedom=freedom if is_testable else 0,
        p_value=float(scipy.special.chdtrc(freedom, chi_squared)) if is_testable else math.nan,
        distance=float(abs(np.cumsum(observed - expected)).max() / observed.sum()),
        expected=expected,
        args={},
    )


def _overdispersion(data: Binned) -> float:
    """How much more the classes scatter between molecules than independent spacings would.

    To divide χ² by its mean is Rao and Scott's correction of first order.
    """
    if not has_enough_molecules(np.unique(data.owners[data.is_kept]).size):
        return 1.0
    centres = (data.window.lower + data.window.upper)[data.bin_of] / 2
    counts = class_counts(centres, data.units, classes(data).edges)
    (units, size), totals = counts.shape, counts.sum(axis=0)
    excess = counts - np.outer(counts.sum(axis=1), totals / totals.sum())
    ratio = np.sum(excess**2 / np.maximum(totals, 1)) / max(size - 1, 1) * units / (units - 1)
    return max(float(ratio), 1.0)


def null_models(data: Binned, noise: Noise, lattice: bool = False) -> dict[str, Quality]:
    """They live on the fit's own substrate, so that a lattice alone wins a fit nothing."""
    return {name: _fit_null(null, data, noise, lattice) for name, null in _NULL_MODELS.items()}


def _fit_null(null: _NullModel, data: Binned, noise: Noise, lattice: bool) -> Quality:
    median, filled = data.median, data.counts > 0
    window = data.window._replace(lower=data.window.lower[filled], upper=data.window.upper[filled])
    # A longer rod would make the shortest spacing impossible, not just unlikely.
    first_bin_end = window.upper[0] - 1e-3 * (window.upper[0] - window.lower[0])
    longest = float(first_bin_end) + noise.largest

    def arguments(point: np.ndarray) -> dict[str, float]:
        size, other = longest * point[0], np.exp(point[1]) * median**null.dimension
        return {"size": float(size), null.parameter: float(other)}

    def misfit(law: Law) -> float:
        logs = log_chances(np, law, window, noise)
        return float(np.nan_to_num(-data.counts[filled] @ logs, nan=np.inf))

    def loss(point: np.ndarray) -> float:
        return misfit(null.law(*arguments(point).values()))

    best = scipy.optimize.minimize(
        loss,
        min(np.array(_NULL_STARTS), key=loss),
        method="Nelder-Mead",
        bounds=_NULL_BOUNDS,
        options={"xatol": 1e-5, "fatol": _NULL_TOLERANCE},
    )
    args = arguments(best.x)
    if lattice:
        unit = median**null.dimension
        size, other = _best_whole_size(
            lambda size, other: misfit(null.lattice_law(size, np.exp(other) * unit)),
            start=round(args["size"]),
            longest=int(longest),
        )
        args = {"size": float(size), null.parameter: float(np.exp(other) * unit)}
    law = (null.lattice_law if lattice else null.law)(*args.values())
    coarse = data.window.with_edges(classes(data).edges)
    logs, class_logs = (log_chances(np, law, bins, noise) for bins in (data.window, coarse))
    return judge(data, logs, class_logs, len(args), args)


def _best_whole_size(
    loss: Callable[[int, float], float], start: int, longest: int
) -> tuple[int, float]:
    """Walk downhill from the size `start`, with the other coordinate at its best for each."""

    @functools.cache
    def best_at(size: int) -> Any:
        scan = np.arange(*_NULL_BOUNDS[1], _SCAN_STEP)
        near = min(scan, key=lambda other: loss(size, other))
        bounds = near - _SCAN_STEP, near + _SCAN_STEP
        return scipy.optimize.minimize_scalar(functools.partial(loss, size), bounds=bounds)

    longest = max(longest, 1)
    size = min(max(start, 1), longest)
    while True:
        nearby = max(size - 1, 1), min(size + 1, longest)
        better = min(nearby, key=lambda each: best_at(each).fun)
        if not best_at(better).fun < best_at(size).fun - _NULL_TOLERANCE:
            return size, float(best_at(size).x)
        size = better
