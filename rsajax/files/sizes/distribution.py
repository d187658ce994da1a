"""From the chosen columns to a distribution of sizes by number."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rsajax.files.reading import Caution
from rsajax.files.sizes import names, stated
from rsajax.files.sizes.exports import Found
from rsajax.files.sizes.options import WEIGHTINGS, Options, Question
from rsajax.files.sizes.roles import Roles, name_of
from rsajax.files.table import Table
from rsajax.models import Histogram, Mixture

# Beyond this many distinct sizes, neighbours are pooled at their mean, which moves φ by under 1e-7.
_MOST_SIZES = 4000
_ROUNDING = 0.005  # a cumulative curve of rounded percentages may miss its total by this share
_TO_DIAMETER = {
    "radius": ("twice the radius", lambda radius: 2 * radius),
    "area": ("the diameter of a circle of that area", lambda area: np.sqrt(4 * area / np.pi)),
    "volume": ("the diameter of a sphere of that volume", lambda size: np.cbrt(6 * size / np.pi)),
}


class Bins(NamedTuple):
    """Rows of a file, each with its line. Single sizes are bins with equal edges."""

    lines: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    amounts: np.ndarray

    def where(self, chosen: np.ndarray | slice) -> "Bins":
        return Bins(*(column[chosen] for column in self))


def build(found: Found, roles: Roles, options: Options, notes: list[str]) -> Mixture | Histogram:
    table = found.table
    bins, has_pan = _read(table, roles, options, notes)
    side = _side(found, roles, bins)
    if roles.cumulative or side in ("lower", "upper"):
        bins = bins.where(np.argsort(bins.lower, kind="stable"))
    bins = _without_blank_ends(table, bins, roles, side, notes)
    if roles.cumulative:
        bins = _differences(table, bins, roles, has_pan, notes)
        bins = bins if side == "both" else _between_edges(table, bins, "upper", options, notes)
    elif side in ("lower", "upper"):
        bins = _between_edges(table, bins, side, options, notes)
    elif side == "centre" and roles.weight is not None:
        notes += map(Caution, _doubts(name_of(table, roles.weight), bins))
    if not bins.amounts.any():
        raise table.error("all weights are 0")
    bins = bins.where(bins.amounts > 0)
    table.require(bins.upper > 0, bins.lines, bins.upper, "a size must be positive and finite")
    if bins.amounts.max() > 1e100 or bins.upper.max() > 1e40 * bins.upper.min():
        raise table.error("its sizes or weights span more than can be computed with")
    notes += stated.disagreements(found, roles, bins.lower, bins.upper, bins.amounts)
    if roles.measure in _TO_DIAMETER:
        meaning, convert = _TO_DIAMETER[roles.measure]
        notes.append(f"the size is {meaning}; --measure diameter takes the values as they are")
        bins = bins._replace(lower=convert(bins.lower), upper=convert(bins.upper))
    power = WEIGHTINGS[roles.weighting]
    if side == "centre" and not roles.cumulative:
        return _mixture(bins.upper, bins.amounts / (bins.upper / bins.upper.max()) ** power, notes)
    return _histogram(table, bins, power)


def _read(table: Table, roles: Roles, options: Options, notes: list[str]) -> tuple[Bins, bool]:
    """The rows as numbers, with NaN for an empty weight, and whether one is a sieve's pan."""
    columns = roles.places + ([] if roles.weight is None else [roles.weight])
    blocks, has_pan = [], False
    for lines, cells in table.blocks(columns, pad=True):
        kept, amounts, pans = np.ones(lines.size, bool), np.ones(lines.size), []
        if roles.weight is not None:
            # Under the last bin, its closing edge may stand in a column that is not read.
            kept[-1] = any(column[-1] for column in cells)
            written = ["nan" if cell in ("", "NA") else cell for cell in cells.pop()]
            amounts = table.numbers(lines, written, roles.weight)
            pans = [
                i
                for i in {0, lines.size - 1}
                if len(cells) == 1 and names.PAN.fullmatch(cells[0][i])
            ]
        for column, index in itertools.product(cells, [*pans, *np.flatnonzero(~kept)]):
            column[index] = "0"
        sizes = [table.numbers(lines, *pair) for pair in zip(cells, roles.places, strict=True)]
        for index in pans:
            if roles.cumulative and not np.isnan(amounts[index]):
                has_pan = True  # its own weight is known only from the differences
                continue
            size = _pan(amounts[index], sizes[0], options, notes)
            kept[index], sizes[0][index] = size is not None, size or 0.0
        blocks.append(Bins(lines, sizes[0], sizes[-1], amounts).where(kept))
    bins = Bins(*map(np.concatenate, zip(*blocks, strict=True)))
    if not bins.lines.size:
        raise table.error("it holds no sizes")
    for edges in (bins.lower, bins.upper):
        is_fine = (edges >= 0) & (edges < np.inf)
        table.require(is_fine, bins.lines, edges, "a size must be positive and finite")
    source = " and ".join(map(table.title, roles.places))
    counted = "each counted once"
    if roles.weight is not None:
        counted = f"weighted by {roles.weighting} in {table.title(roles.weight)}"
    notes.insert(0, f"{bins.lines.size} rows of sizes from {source}, {counted}")
    return bins, has_pan


def _pan(amount: float, sizes: np.ndarray, options: Options, notes: list[str]) -> float | None:
    """The least size of what lies below the smallest of `sizes`, or None to leave that out."""
    if not amount > 0:
        return None
    smallest = np.min(sizes[sizes > 0], initial=np.inf)
    if options.pan is None:
        raise Question(
            f"a weight of {amount:g} lies below the smallest size, {smallest:g}, as in a sieve's "
            "pan; give its least size with --pan SIZE, or leave it out with --pan drop",
            pan="SIZE",
        )
    if isinstance(options.pan, str):
        notes.append(f"a weight of {amount:g} below the size {smallest:g} is left out, as asked")
        return None
    if options.pan >= smallest:
        raise Question(f"--pan must be below the smallest size, {smallest:g}", pan="SIZE")
    notes.append(f"the weight of {amount:g} below the size {smallest:g} starts at {options.pan:g}")
    return options.pan


def _side(found: Found, roles: Roles, bins: Bins) -> str:
    """What the sizes are to their bins: "centre", "lower", "upper", or "both" edges."""
    if roles.size is None:
        return "both" if len(roles.places) == 2 else "lower" if roles.upper is None else "upper"
    # An instrument that writes one size more than it has weights has written edges.
    name = name_of(found.table, roles.size).lower()
    if "midpoint" not in name and (found.is_turned or re.search("class|channel|edge", name)):
        if np.isnan(bins.amounts[np.argmax(bins.lower)]):
            return "lower"
        if np.isnan(bins.amounts[np.argmin(bins.lower)]):
            return "upper"
    return "centre"


def _without_blank_ends(
    table: Table, bins: Bins, roles: Roles, side: str, notes: list[str]
) -> Bins:
    """An edge that only closes the last bin, or opens the first, needs no weight."""
    end = {"lower": -1, "upper": 0}.get(side)
    if end is not None and np.isnan(bins.amounts[end]):
        bins.amounts[end] = 0
    filled = np.flatnonzero(~np.isnan(bins.amounts))
    may_end_early = roles.cumulative or table.find("diametermidpoint") == 0
    if may_end_early and 0 < filled.size < bins.amounts.size:
        notes.append(Caution("the empty channels outside the measured range are left out"))
        bins = bins.where(slice(filled[0], filled[-1] + 1))
    if np.isnan(bins.amounts).any():
        advice = "; if its size closes the last bin, use --lower" * bool(np.isnan(bins.amounts[-1]))
        line = bins.lines[np.argmax(np.isnan(bins.amounts))]
        raise table.error(f"the weight is empty or not a number{advice}", line)
    is_fine = (bins.amounts >= 0) & (bins.amounts < np.inf)
    table.require(is_fine, bins.lines, bins.amounts, "a weight must be 0 or more")
    return bins


def _between_edges(table: Table, bins: Bins, side: str, options: Options, notes: list[str]) -> Bins:
    """Bins from one column of rising edges, where each weight is above its edge, or below it."""
    lines, edges, _, amounts = bins
    table.require(np.diff(edges) > 0, lines[1:], edges[1:], "an edge must not repeat")
    if side == "lower":
        if amounts[-1]:
            raise table.error(
                f"the last bin, from {edges[-1]:g}, has no upper edge; add a row with that edge "
                "and a weight of 0, or take the values as sizes with --column",
                lines[-1],
            )
        notes.append("each size is the lower edge of a bin, which ends at the next size")
        return Bins(lines[:-1], edges[:-1], edges[1:], amounts[:-1])
    notes.append("each size is the upper edge of a bin, which starts at the size before")
    start = _pan(amounts[0], edges, options, notes)
    whole = Bins(lines, np.append(start or 0.0, edges[:-1]), edges, amounts)
    return whole.where(slice(int(start is None), None))


def _differences(table: Table, bins: Bins, roles: Roles, has_pan: bool, notes: list[str]) -> Bins:
    """From a cumulative curve over rising sizes, the weight in each bin or just below each size."""
    assert roles.weight is not None
    name, curve = name_of(table, roles.weight), bins.amounts
    trend = "undersize" if curve[-1] >= curve[0] else "oversize"
    if roles.cumulative not in (trend, "either"):
        raise Question(
            f"{table.title(roles.weight)} runs the wrong way for an {roles.cumulative} curve",
            cumulative="KIND",
        )
    steps = np.diff(curve) * (1 if trend == "undersize" else -1)
    table.require(steps >= 0, bins.lines[1:], curve[1:], "a cumulative curve must not turn back")
    notes.append(f"the weights are the differences of a cumulative {trend} curve")
    # Only a curve in per cent shows how much lies beyond its far end.
    is_percent = re.search("%|percent", name.lower()) and curve.max() > 1 + _ROUNDING
    total = 100.0 if is_percent else curve.max()
    beyond = total - curve.max() if total - curve.max() > _ROUNDING * total else 0.0
    if len(roles.places) == 2:
        amounts = (
            np.append(curve[0], steps) if trend == "undersize" else np.append(steps, curve[-1])
        )
        return bins._replace(amounts=amounts)
    below, above = (curve[0], beyond) if trend == "undersize" else (beyond, curve[-1])
    if above > _ROUNDING * total:
        raise table.error(
            f"a weight of {above:g} lies above the largest size; add a row with a size that "
            "nothing exceeds"
        )
    if has_pan:  # its row, at size 0, only closes the curve
        return bins.where(slice(1, None))._replace(amounts=steps)
    return bins._replace(amounts=np.append(below, steps))


def _doubts(name: str, bins: Bins) -> Iterator[str]:
    """About weights of this name at single sizes."""
    if "retain" in name.lower():
        yield (
            "what a sieve retains is given the size of its opening, which is too small; "
            "--lower in place of --column spreads it up to the next opening"
        )
    if re.search(r"density|/ ?d|1 ?/", name.lower()) and not names.cumulative(name):
        yield "a density is taken as each row's share, as for bins of equal width"
    if np.unique(bins.upper).size < bins.upper.size:
        yield (
            "sizes repeat, and their weights are added; if the rows are of several samples, "
            "choose one with --sample and --sample-column"
        )


def _mixture(sizes: np.ndarray, amounts: np.ndarray, notes: list[str]) -> Mixture:
    sizes, index = np.unique(sizes, return_inverse=True)
    amounts = np.bincount(index, amounts)
    if sizes.size > _MOST_SIZES:
        notes.append(
            f"{sizes.size} distinct sizes are pooled into at most {_MOST_SIZES}, each at its mean"
        )
        # The smallest sizes decide the late coverage, so pools are narrowest there.
        along = np.sqrt(np.log(sizes / sizes[0]) / np.log(sizes[-1] / sizes[0]))
        _, pool = np.unique((along * (_MOST_SIZES - 1)).astype(int), return_inverse=True)
        sizes, amounts = np.bincount(pool, amounts * sizes), np.bincount(pool, amounts)
        sizes = sizes / amounts
    return Mixture(sizes, amounts / amounts.sum())


def _histogram(table: Table, bins: Bins, power: int) -> Histogram:
    if bins.lines.size > _MOST_SIZES:
        raise table.error(f"it has {bins.lines.size:,} bins, over the limit of {_MOST_SIZES:,}")
    lines, lower, upper, amounts = bins.where(np.lexsort((bins.upper, bins.lower)))
    table.require(upper >= lower, lines, upper, "a bin must not end below its start")
    table.require(lower[1:] >= upper[:-1], lines[1:], lower[1:], "bins must not overlap")
    # The mean of size^power over a bin in which sizes are uniform.
    low, high = lower / upper[-1], upper / upper[-1]
    amounts = amounts * (power + 1) / sum(low**k * high ** (power - k) for k in range(power + 1))
    # An empty bin bridges each gap between two bins.
    gaps = np.flatnonzero(lower[1:] > upper[:-1]) + 1
    edges = np.append(np.insert(lower, gaps, upper[gaps - 1]), upper[-1])
    return Histogram(edges, np.insert(amounts / amounts.sum(), gaps, 0.0))
