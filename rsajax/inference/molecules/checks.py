"""What a fit expects of the histogram and of the correlations, from molecules made to its recipe.

They are as long as the real ones, and are called one linker at a time. So what is expected allows
for the ends, and owes nothing to the approximations of the likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from rsajax.inference.molecules.calling import Calling, CellLaw, caller
from rsajax.inference.molecules.footprints import Footprints

# So many spacings are made for each real one, but from the second figure to the third.
_COPIES, _FEWEST_MADE, _MOST_MADE = 10, 300_000, 1_000_000
# Molecules are cut from an array this many times as long as all of them, so that few overlap.
_ROOM = 3
# In median spacings. Longer molecules are made this long, so that there are hundreds.
_LONGEST = 500
# A span counts as met within this share of a median spacing. About one cut in twenty then does.
_SPAN_TOLERANCE = 0.025
# A span that so many cuts have missed is all but impossible, and its molecule is left out.
_MOST_CUTS = 400


class Made(NamedTuple):
    spacings: np.ndarray  # in cells
    owners: np.ndarray  # the molecule of each


def made_like(data: Footprints, law: CellLaw, calling: Calling) -> Made:
    random, cells = np.random.default_rng(0), data.cells
    wanted = np.clip(_COPIES * data.spacings.size, _FEWEST_MADE, _MOST_MADE)
    longest = round(_LONGEST * cells.median)
    counts, spans = np.minimum(data.counts, _LONGEST), np.minimum(data.spans, longest)
    originals = np.resize(random.permutation(counts.size), math.ceil(wanted / counts.mean()))
    found = caller(law, calling, cells.median)
    efficiencies = random.choice(found.share.size, originals.size, p=found.share)
    spacings, lengths = [], []
    for index in np.unique(efficiencies):
        own = originals[efficiencies == index]
        hidden, missed = calling["merged"] * found.hiding[index], found.missed[index]
        particles = _ROOM * int(counts[own].sum() + 4 * _LONGEST)
        centres = _called(
            np.asarray(law.chances), np.asarray(hidden), float(missed), particles, random
        )
        if data.has_spans:
            firsts, held = _with_spans(centres, spans[own], _SPAN_TOLERANCE * cells.median, random)
        else:
            firsts, held = random.integers(centres.size - _LONGEST, size=own.size), counts[own]
        places = np.arange(held.sum()) + np.repeat(firsts - (held.cumsum() - held), held)
        spacings.append(np.diff(centres)[places])
        lengths.append(held)
    held = np.concatenate(lengths)
    return Made(np.concatenate(spacings), np.repeat(np.arange(held.size), held))


def _called(
    chances: np.ndarray, hidden: np.ndarray, missed: float, count: int, random: np.random.Generator
) -> np.ndarray:
    """The centres of the footprints of so many particles."""
    true = np.searchsorted(chances.cumsum(), random.random(count)).clip(max=chances.size - 1)
    places = np.append(0, true.cumsum())
    is_seen = random.random(count) >= hidden[true]
    firsts, lasts = places[np.append(True, is_seen)], places[np.append(is_seen, True)]
    centres = (firsts + lasts + random.integers(2, size=firsts.size)) // 2
    return centres[random.random(centres.size) >= missed]


def _with_spans(
    centres: np.ndarray, spans: np.ndarray, tolerance: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For each span a run of footprints that has it: its first one, and its count of spacings."""
    firsts, counts = [], []
    for _ in range(_MOST_CUTS):
        first = random.integers(centres.size, size=spans.size)
        last = np.searchsorted(centres, centres[first] + spans - tolerance)
        last = last.clip(max=centres.size - 1)
        is_met = (abs(centres[last] - centres[first] - spans) <= tolerance) & (last > first)
        firsts.append(first[is_met])
        counts.append((last - first)[is_met])
        spans = spans[~is_met]
    return np.concatenate(firsts), np.concatenate(counts)


def histogram_test(observed: np.ndarray, by_molecule: np.ndarray) -> tuple[np.ndarray, float]:
    """The expected counts and a χ², from the counts of each molecule that was made.

    The classes' covariance is that between molecules, and includes the noise of making them.
    """
    ratio = observed.sum() / max(by_molecule.sum(), 1)
    expected = ratio * by_molecule.sum(axis=0)
    excess = by_molecule - np.outer(by_molecule.sum(axis=1), expected / observed.sum())
    count, size = excess.shape
    covariance = ratio * (1 + ratio * (1 + 1 / _ROOM)) * excess.T @ excess
    # A class in which nothing was made might still expect about one spacing of those made.
    covariance = covariance * count / max(count - size - 1, 1) + ratio * np.eye(size)
    residuals = observed - expected
    return expected, float(residuals @ np.linalg.solve(covariance, residuals))
