"""How well a law fits, and the two null models that a fitted potential has to beat."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.special

from rsajax.inference.binning import Binned, Window
from rsajax.inference.laws import Law, hard_rod_law, log_chances, tonks_law

# Classes of about equal counts: enough to show a misfit, with this many spacings each at least.
_CLASSES, _LEAST_COUNT = 40, 10
_NULL_LAWS: dict[str, tuple[Callable[[float, float], Law], str]] = {
    "hard-rod RSA": (hard_rod_law, "time"),
    "Tonks gas": (tonks_law, "mean_gap"),
}


class Quality(NamedTuple):
    """One law against the data.

    Attributes:
        log_likelihood: of the spacings, taken as independent.
        aic: Akaike's criterion; lower is better.
        chi_squared, degrees_of_freedom, p_value: Pearson's test on `Fit.edges`.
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


def classes(data: Binned) -> tuple[np.ndarray, np.ndarray]:
    """Edges that cover the whole window and never cut a bin, and the counts between them."""
    count = int(np.clip(data.bin_of.size // _LEAST_COUNT, 3, _CLASSES))
    # Half of them are even in x, so that the sparse flanks show too.
    by_count = np.quantile(data.kept, np.linspace(0, 1, count // 2 + 1)[1:-1])
    low, high = np.quantile(data.kept, [0.002, 0.99])
    by_length = np.linspace(low, high, count // 2)
    upper, below = data.window.upper, data.counts.cumsum()
    cuts = [0]
    for index in np.unique(np.searchsorted(upper, np.append(by_count, by_length))):
        if (
            min(below[index] - (below[cuts[-1]] if len(cuts) > 1 else 0), below[-1] - below[index])
            >= _LEAST_COUNT
        ):
            cuts.append(index)
    edges = np.hstack([data.window.start, upper[cuts[1:]], data.window.end])
    return edges, np.diff(np.hstack([0, below[cuts[1:]], below[-1]]))


def judge(
    data: Binned, logs: np.ndarray, class_logs: np.ndarray, fitted: int, args: dict[str, float]
) -> Quality:
    observed, total = classes(data)[1], data.bin_of.size
    expected = total * np.exp(class_logs)
    chi_squared = float(np.sum((observed - expected) ** 2 / np.maximum(expected, 1e-3)))
    freedom = max(observed.size - 1 - fitted, 1)
    p_value = float(scipy.special.chdtrc(freedom, chi_squared))
    distance = float(abs(np.cumsum(observed - expected)).max() / total)
    log_likelihood = float(data.counts @ logs) - data.log_widths
    aic = 2 * fitted - 2 * log_likelihood
    return Quality(log_likelihood, aic, chi_squared, freedom, p_value, distance, expected, args)


def null_models(data: Binned, blur: float | None) -> dict[str, Quality]:
    edges, _ = classes(data)
    coarse = data.window._replace(lower=edges[:-1], upper=edges[1:])
    return {name: _null_model(data, coarse, blur, *law) for name, law in _NULL_LAWS.items()}


def _null_model(
    data: Binned, coarse: Window, blur: float | None, law: Callable[[float, float], Law], name: str
) -> Quality:
    median = float(np.median(data.kept))
    # Without blur, a rod longer than the shortest spacing is impossible, not just unlikely.
    longest = (
        median
        if blur
        else float(data.window.upper[0] - 1e-3 * (data.window.upper - data.window.lower)[0])
    )

    def arguments(point: np.ndarray) -> tuple[float, float]:
        return longest * point[0], float(np.exp(point[1])) * (
            1 / median if name == "time" else median
        )

    def loss(point: np.ndarray) -> float:
        return -float(data.counts @ log_chances(np, law(*arguments(point)), data.window, blur))

    trials = [np.array([size, second]) for size in (0.6, 0.8, 0.97) for second in (-3, -1, 1, 4)]
    point = scipy.optimize.minimize(
        loss,
        min(trials, key=loss),
        method="Nelder-Mead",
        bounds=[(1e-3, 1), (-12, 20)],
        options={"xatol": 1e-5, "fatol": 1e-3},
    ).x
    found = law(*arguments(point))
    logs, class_logs = (log_chances(np, found, window, blur) for window in (data.window, coarse))
    return judge(
        data, logs, class_logs, 2, dict(zip(("size", name), arguments(point), strict=True))
    )
