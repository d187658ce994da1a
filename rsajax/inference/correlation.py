"""The correlation of neighbouring spacings, which tells deposition from equilibrium.

With V free, either process can give the same law of single spacings. But at equilibrium spacings
are independent, while deposition makes each pair of them by splitting one interval. Measuring
adds a correlation of its own: the error of a position lengthens one spacing and shortens the next.
So each process is made to yield spacings, and those are measured as the data were.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rsajax.inference.binning import Binned, Window
from rsajax.inference.laws import deposited_spacings
from rsajax.inference.spacings import Spacings
from rsajax.inference.units import error_of_sum, units_of

# With fewer pairs, the standard error is itself too uncertain, and far above any prediction.
_FEWEST_PAIRS = 100
# A prediction comes from this many spacings for each of the data's, which adds 5% to the error of
# their difference. The limits keep it under 0.005, and its cost under about a second.
_MADE_PER_MEASURED, _FEWEST_MADE, _MOST_MADE = 10, 50_000, 400_000
# A law is tabulated in even steps for this many medians, and then in steps that grow, to the
# second number of medians. Each part has this many bins.
_EVEN_MEDIANS, _LAST_MEDIANS, _BINS = 4, 1e4, 1024
# A law with a smaller share in the fitted range gives next to no pairs there.
_LEAST_SHARE = 0.02
# In standard errors of the difference: a prediction that is further off disagrees with the data.
_DISAGREEMENT = 3.0
# A spacing is set beside the one that is this many further on.
LAGS = (1, 2, 10)
_PAIRS = "A pair is two spacings in a row, both in the range"
_ACROSS = (
    ". These spacings came as one list, so the last of one chromosome or molecule and the first "
    "of the next count as a pair too."
)


class Uncertain(NamedTuple):
    value: float
    error: float


class Correlation(NamedTuple):
    """Pearson's correlation of each spacing with the next.

    Attributes:
        measured: its `value` in the data, and the standard `error` of that.
        pairs: how many pairs of neighbours lie in the fitted range.
        predicted: the same under "deposition" and "equilibrium", each at its own fitted values,
            and with the data's range, blur and rounding. These errors are those of sampling, and
            leave out those of the fitted values.
        note: which predictions agree with the data, and what was assumed.
    """

    measured: Uncertain
    pairs: int
    predicted: dict[str, Uncertain]
    note: str


class Correlations(NamedTuple):
    """Pearson's correlation of spacings on one molecule, at each of the `lags`.

    It is NaN at a lag with under 100 pairs. `expected` is from simulated molecules.
    """

    lags: tuple[int, ...]
    observed: np.ndarray
    error: np.ndarray
    expected: np.ndarray
    expected_error: np.ndarray

    @classmethod
    def of(cls, observed: Sequence[Uncertain], expected: Sequence[Uncertain]) -> "Correlations":
        return cls(LAGS, *np.transpose(observed), *np.transpose(expected))


class Sampled(NamedTuple):
    """A correlation, and the share of each spacing in its error."""

    value: float
    influence: np.ndarray
    molecules: np.ndarray
    pairs: int

    def with_error(self) -> Uncertain:
        """Pairs share spacings and molecules, so the shares are summed over units first."""
        return Uncertain(
            self.value, error_of_sum(np.bincount(units_of(self.molecules), self.influence))
        )


def correlation(
    estimates: Mapping[str, tuple[Spacings, np.ndarray]],
) -> tuple[Correlation | None, Correlations | None, list[str]]:
    """The data's beside that of each dataset at its point, and notes on any that is missing.

    The other lags are given for the first estimate, if the molecules are known.
    """
    own, data = next(iter(estimates)), next(iter(estimates.values()))[0].data
    spacings = np.zeros(data.is_kept.size)
    spacings[data.is_kept] = data.kept
    try:
        pairs = pearson(spacings, data.is_kept, data.owners).pairs
    except ValueError as error:
        return None, None, [f"Neighbouring spacings have no correlation to report: {error}."]
    measured, expected, notes = lagged(spacings, data.is_kept, data.owners), {}, []
    for name, estimate in estimates.items():
        try:
            expected[name] = _predicted(*estimate)
        except Exception as error:  # as for the rival: the fit stands without it
            notes.append(f"The correlation under {name} could not be predicted: {error}.")
    predicted = {name: found[0] for name, found in expected.items()}
    is_known = data.molecules is not None
    note = _verdict(measured[0], predicted) + _PAIRS
    note += " and on one molecule or chromosome." if is_known else _ACROSS
    others = Correlations.of(measured, expected[own]) if is_known and own in expected else None
    return Correlation(measured[0], pairs, predicted, note), others, notes


def lagged(spacings: np.ndarray, is_kept: np.ndarray, molecules: np.ndarray) -> list[Uncertain]:
    """At each of the `LAGS`; NaN where there is none."""

    def at(lag: int) -> Uncertain:
        try:
            return pearson(spacings, is_kept, molecules, lag).with_error()
        except ValueError:
            return Uncertain(math.nan, math.nan)

    return [at(lag) for lag in LAGS]


def pearson(
    spacings: np.ndarray, is_kept: np.ndarray, molecules: np.ndarray | None = None, lag: int = 1
) -> Sampled:
    """Over the pairs on one molecule of which both are kept. By default, all are on one."""
    molecules = np.zeros(spacings.size, int) if molecules is None else molecules
    is_pair = is_kept[lag:] & is_kept[:-lag] & (molecules[lag:] == molecules[:-lag])
    first, second = spacings[:-lag][is_pair], spacings[lag:][is_pair]
    if first.size < _FEWEST_PAIRS:
        raise ValueError(f"it takes {_FEWEST_PAIRS} pairs in the range, and there are {first.size}")
    if np.all(first <= second) or np.all(first >= second):
        raise ValueError("the spacings are sorted, and not in their order along the line")
    if np.ptp(first) == 0 or np.ptp(second) == 0:
        raise ValueError("the spacings in pairs do not vary")
    first, second = ((each - each.mean()) / each.std() for each in (first, second))
    value, influence = float(np.mean(first * second)), np.zeros(spacings.size)
    # The delta method; the squares allow for the two deviations being estimates too.
    influence[:-lag][is_pair] = (first * second - value * (first**2 + second**2) / 2) / first.size
    return Sampled(value, influence, molecules, first.size)


def _verdict(measured: Uncertain, predicted: dict[str, Uncertain]) -> str:
    sentences = []
    for name, (value, error) in predicted.items():
        distance = abs(value - measured.value) / math.hypot(error, measured.error)
        verb = "disagrees" if distance > _DISAGREEMENT else "agrees"
        sentences.append(f"{verb} with {name} ({distance:.1f} standard errors off)")
    return f"The measured correlation {', and '.join(sentences)}.\n" if sentences else ""


def _predicted(fitted: Spacings, point: np.ndarray) -> list[Uncertain]:
    """At each of the `LAGS`, on an endless line."""
    data, random = fitted.data, np.random.default_rng(0)
    count = int(np.clip(_MADE_PER_MEASURED * data.kept.size, _FEWEST_MADE, _MOST_MADE))
    if fitted.parameters.at_rest and fitted.added.largest == 0:
        return [Uncertain(0.0, 0.0)] * len(LAGS)  # to cut or to round each leaves them independent
    if fitted.parameters.at_rest:
        true = _resting_spacings(fitted, point, count, random)
    else:
        true = _deposited_spacings(fitted, point, count)
    seen = _as_measured(true, data, fitted.rounded, fitted.blur, random)
    predicted = []
    for lag in LAGS:
        found = pearson(seen, _in_range(seen, data), lag=lag)
        if fitted.parameters.at_rest:
            # What the true spacings show is chance alone, and most of it is in the measured ones.
            chance = pearson(true, _in_range(true, data), lag=lag)
            found = found._replace(
                value=found.value - chance.value, influence=found.influence - chance.influence
            )
        predicted.append(found.with_error())
    return predicted


def _in_range(spacings: np.ndarray, data: Binned) -> np.ndarray:
    return (spacings >= data.window.start) & (spacings < data.window.end)


def _as_measured(
    true: np.ndarray, data: Binned, rounded: str, blur: float, random: np.random.Generator
) -> np.ndarray:
    spacings = true + np.diff(random.normal(0, blur, true.size + 1))
    if data.grid is None:
        return spacings
    steps = data.grid.in_steps(spacings)
    if rounded == "spacings":
        return data.grid.offset + data.grid.step * np.floor(steps + 0.5)
    # On a lattice a position may lie exactly between two points. A nudge sends all those one way.
    positions = np.floor(np.cumsum(steps) + 0.5 + 1e-4)
    return data.grid.offset + data.grid.step * np.diff(positions, prepend=0.0)


def _deposited_spacings(fitted: Spacings, point: np.ndarray, count: int) -> np.ndarray:
    process, time = fitted.process_and_time(point)
    edges, chances = _tabulated(fitted, point, 0.0, np.inf)
    middles = (edges[1:] + edges[:-1]) / 2
    if chances @ _in_range(middles, fitted.data) < _LEAST_SHARE:
        raise ValueError("nearly all of its spacings lie outside the range")
    return deposited_spacings(process, time, count * (chances @ middles))


def _resting_spacings(
    fitted: Spacings, point: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    """Independent draws. Those that no noise could take into the range would be wasted."""
    data, noise = fitted.data, fitted.added
    margin = noise.largest + (data.grid.step if data.grid else 0.0)
    start, end = max(float(data.window.start) - margin, 0.0), float(data.window.end) + margin
    edges, chances = _tabulated(fitted, point, start, end)
    drawn = np.interp(random.random(count), np.append(0.0, chances.cumsum()), edges)
    return np.round(drawn) if fitted.lattice else drawn


def _tabulated(
    fitted: Spacings, point: np.ndarray, start: float, end: float
) -> tuple[np.ndarray, np.ndarray]:
    """Edges from `start` to `end`, and the chance of a true spacing between each two of them.

    The likelihood's own program gives these, a window of bins at a time, so nothing compiles.
    """
    data, located = fitted.data, fitted.parameters.at(point)
    even = np.linspace(0, _EVEN_MEDIANS, _BINS, endpoint=False)
    medians = np.append(even, np.geomspace(_EVEN_MEDIANS, _LAST_MEDIANS, _BINS))
    edges = np.minimum(start + data.median * medians, end)
    edges = np.unique(np.floor(edges) + 0.5 if fitted.lattice else edges)
    silence = fitted.added._replace(offsets=np.zeros_like(fitted.added.offsets))
    whole = Window(data.window.lower, data.window.upper, np.array(edges[0]), np.array(edges[-1]))
    size, logs = whole.lower.size, []
    for first in range(0, edges.size - 1, size):
        part = edges[first : first + size + 1]
        found = fitted.log_chances(*located, whole.with_edges(part), silence)
        logs.append(found.values[: part.size - 1])
    chances = np.exp(np.concatenate(logs))
    if not np.isfinite(chances).all():
        raise ValueError("its law of spacings is not defined everywhere")
    return edges, chances / chances.sum()
