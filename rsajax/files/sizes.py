"""Measured sizes, one a row, or a histogram of them."""

import os
import re

import numpy as np

from rsajax.files.table import Report, Table
from rsajax.models import Histogram, Mixture

# A weight of each kind is the number of particles times this power of their size.
WEIGHTINGS = {"number": 0, "length": 1, "area": 2, "volume": 3, "mass": 3, "intensity": 6}
# Beyond this many distinct sizes, neighbours are pooled at their mean, which moves φ by under 1e-7.
_MOST_SIZES = 4000
_SIZE = r"(particle|grain)?(sizes?|diam(eters?)?|lengths?)(class(es)?)?|d|sigma|(bin)?cent(re|er)"
_LOWER, _UPPER = (
    r"(bin|size)?(lower|low|from|min|left)(edge|size)?",
    r"(bin|size)?(upper|high|to|max|right)(edge|size)?",
)
_COUNT = (
    r"weights?|counts?|freq(uency)?|"
    r"number(percent|fraction|density)?|fraction|share|probability|percent"
)
_NOT_BY_NUMBER = re.compile(r"vol|intensit|\bmass|\bwt\b|\bq[123]\b|surface|by area", re.IGNORECASE)
_CUMULATIVE = re.compile(r"cum|undersize|oversize|passing|\bQ[0-3]\b|cdf")


def read_sizes(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    weights: str | int | None = None,
    weighting: str | None = None,
    decimal: str | None = None,
    report: Report | None = None,
) -> Mixture | Histogram:
    """A size distribution: a `Histogram` from columns `lower` and `upper`, else a `Mixture`.

    Args:
        column: the sizes' column, by name or by number from 1.
        weights: the weights' column, if it has no usual name such as "count" or "weight".
        weighting: what the weights measure: "number", "length", "area", "volume", "mass" or
            "intensity". They are converted to numbers of particles.
        decimal: "point" or "comma", where the file does not show which.
        report: is told each thing that was assumed; try `print`.
    """
    if weighting is not None and weighting not in WEIGHTINGS:
        raise ValueError(f"weighting must be one of {', '.join(WEIGHTINGS)}, got {weighting!r}")
    weighted = weights is not None or weighting not in (None, "number")
    table, say = (
        Table(path, decimal=decimal, least_columns=1 + weighted),
        report or (lambda _: None),
    )
    places = _size_columns(table, column, weighted or weighting is not None)
    shares = _weight_column(table, places, weights, weighting)
    power = WEIGHTINGS[weighting or "number"]

    lines, *sizes = table.read(*places, *([] if shares is None else [shares]))
    amounts = np.ones(lines.size) if shares is None else sizes.pop()
    table.require((amounts >= 0) & (amounts < np.inf), lines, amounts, "a weight must be 0 or more")
    if not amounts.any():
        raise table.error("all weights are 0")
    for values in sizes:
        fine = ((values > 0) | ((values == 0) & (amounts == 0))) & (values < np.inf)
        table.require(fine, lines, values, "a size must be positive and finite")
    source = " and ".join(map(table.title, places))
    counted = (
        "each counted once"
        if shares is None
        else f"weighted by {weighting or 'number'} in {table.title(shares)}"
    )
    say(f"{lines.size} rows of sizes from {source}, {counted}")
    kept = amounts > 0
    if len(sizes) == 2:
        return _histogram(table, lines[kept], sizes[0][kept], sizes[1][kept], amounts[kept], power)
    return _mixture(sizes[0][kept], amounts[kept] / (sizes[0][kept] / sizes[0].max()) ** power, say)


def _size_columns(table: Table, column: str | int | None, weighted: bool) -> list[int]:
    if column is not None:
        return [table.column(column, "--column")]
    lower, upper, size = table.find(_LOWER), table.find(_UPPER), table.find(_SIZE)
    if lower is not None and upper is not None and size is None:
        return [lower, upper]
    numeric = [index for index in range(table.width) if table.numeric[index]]
    if size is None and (len(numeric) == 1 or (weighted and len(numeric) == 2)):
        size = numeric[0]
    if size is None:
        raise table.error(
            f"say with --column which of the columns {table.choices()} holds the sizes, "
            "and with --weights which holds their weights, if any"
        )
    return [size]


def _weight_column(
    table: Table, places: list[int], weights: str | int | None, weighting: str | None
) -> int | None:
    names = table.names or [""] * table.width
    others = [i for i in range(table.width) if table.numeric[i] and i not in places]
    # In a wide table of particles, "Volume" is one more measurement; beside sizes alone, a weight.
    suspects = [i for i in others if _NOT_BY_NUMBER.search(names[i])]
    suspects = [i for i in suspects if len(others) <= 3 or re.search("%|frac|percent", names[i])]
    counts = table.find(_COUNT)
    if counts is not None and len(table.sample) > 5 and table.counts_rows(counts) and counts == 0:
        counts = None  # "Number" numbers the rows
    found: int | None
    if weights is not None:
        found = table.column(weights, "--weights")
    elif weighting in (None, "number"):
        alone = (
            others[0]
            if len(others) == 1 and (weighting or len(places) == 2 or "%" in names[others[0]])
            else None
        )
        found = next((i for i in (counts, *suspects, alone) if i is not None), None)
    else:
        matching = [i for i in others if weighting[:3] in names[i].lower()]
        candidates = matching or suspects or ([counts] if counts is not None else others)
        if len(candidates) != 1:
            raise table.error(f"say with --weights which of the columns {table.choices()} it is")
        found = candidates[0]
    if found is None:
        return None
    if found in places:
        raise table.error(f"{table.title(found)} cannot hold both sizes and weights")
    if _CUMULATIVE.search(names[found]) or _CUMULATIVE.search(names[found].lower()):
        raise table.error(f"{table.title(found)} is cumulative; give each bin's own weight")
    # A sizer may say what its weights measure only in the title.
    in_title = not re.search("numb|count", names[found].lower()) and re.search(
        r"(by|weighted).{0,3}(volume|intensity|mass)|(volume|intensity|mass).(weighted|distribution)",
        table.preamble.lower(),
    )
    if weighting is None and (_NOT_BY_NUMBER.search(names[found]) or in_title):
        raise table.error(
            f"{table.title(found)} does not seem to count particles; "
            f"say what it measures with --weighting {'|'.join(WEIGHTINGS)}"
        )
    return found


def _mixture(sizes: np.ndarray, amounts: np.ndarray, say: Report) -> Mixture:
    sizes, index = np.unique(sizes, return_inverse=True)
    amounts = np.bincount(index, amounts)
    if sizes.size > _MOST_SIZES:
        say(f"{sizes.size} distinct sizes are pooled into at most {_MOST_SIZES}, each at its mean")
        # The smallest sizes decide the late coverage, so pools are narrowest there.
        along = np.sqrt(np.log(sizes / sizes[0]) / np.log(sizes[-1] / sizes[0]))
        _, pool = np.unique((along * (_MOST_SIZES - 1)).astype(int), return_inverse=True)
        sizes, amounts = np.bincount(pool, amounts * sizes), np.bincount(pool, amounts)
        sizes = sizes / amounts
    return Mixture(sizes, amounts / amounts.sum())


def _histogram(
    table: Table,
    lines: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    amounts: np.ndarray,
    power: int,
) -> Histogram:
    if lines.size > _MOST_SIZES:
        raise table.error(f"it has {lines.size:,} bins, over the limit of {_MOST_SIZES:,}")
    order = np.lexsort((upper, lower))
    lines, lower, upper, amounts = lines[order], lower[order], upper[order], amounts[order]
    table.require(upper >= lower, lines, upper, "a bin must not end below its start")
    table.require(lower[1:] >= upper[:-1], lines[1:], lower[1:], "bins must not overlap")
    # The mean of size^power over a bin in which sizes are uniform.
    low, high = lower / upper[-1], upper / upper[-1]
    amounts = amounts * (power + 1) / sum(low**k * high ** (power - k) for k in range(power + 1))
    # An empty bin bridges each gap between two bins.
    gaps = np.flatnonzero(lower[1:] > upper[:-1]) + 1
    edges = np.append(np.insert(lower, gaps, upper[gaps - 1]), upper[-1])
    return Histogram(edges, np.insert(amounts / amounts.sum(), gaps, 0.0))
