"""Checks the sizes that were read against the mean or median that the file states."""

import re
from collections.abc import Iterator

import numpy as np

from rsajax.files.reading import Caution
from rsajax.files.sizes import names, records
from rsajax.files.sizes.exports import Found
from rsajax.files.sizes.options import WEIGHTINGS
from rsajax.files.sizes.roles import Roles

# Above the rounding of three digits, and below the 6% of half a laser sizer's bin.
_TOLERANCE = 0.03
_KIND, _UNIT = r"((number|volume|intensity) )?", r"( size| diameter)? ?([(\[][^\d]*)?:?"
_LABELS = {
    "mean": re.compile(rf"({_KIND}mean|d ?\[4, ?3\]){_UNIT}"),
    "median": re.compile(rf"({_KIND}median|[dx][xvn]? ?\(?(50|0[.,]5)\)?){_UNIT}"),
}
_SYMBOLS = {"dv": "volume", "dn": "number", "d[": "volume"}


def disagreements(
    found: Found, roles: Roles, lower: np.ndarray, upper: np.ndarray, amounts: np.ndarray
) -> Iterator[Caution]:
    """One stated value that agrees is enough: an SMPS calls its impactor's cut D50 too."""
    for statistic, pattern in _LABELS.items():
        misses = []
        for row in found.beside:
            label = row.label.lower()
            if not pattern.fullmatch(label) or not (value := _value(found, roles, row)) > 0:
                continue
            kind = _SYMBOLS.get(label.replace(" ", "")[:2]) or names.weighting(f"by {label}")
            power = WEIGHTINGS[kind or roles.weighting] - WEIGHTINGS[roles.weighting]
            weights = amounts * ((lower + upper) / upper.max()) ** power
            ours = _estimates(statistic, lower, upper, weights / weights.sum())
            if min(ours) / (1 + _TOLERANCE) <= value <= max(ours) * (1 + _TOLERANCE):
                break
            misses.append(
                f"line {row.line} states {row.label} {value:g}, but what is read has the "
                f"{statistic} {ours[0]:.4g} by {kind or roles.weighting}; check the columns, "
                "and whether the sizes are centres (--column) or edges (--lower, --upper)"
            )
        else:
            yield from map(Caution, misses[-1:])


def _value(found: Found, roles: Roles, row: records.Row) -> float:
    """A row's only number, or else the one in the column that is read."""
    column = roles.places[0] if roles.weight is None else roles.weight
    column = row.shape.index(True) if sum(row.shape) == 1 else column
    return records.number(row.at([column])[0], found.table.decimal)


def _estimates(
    statistic: str, lower: np.ndarray, upper: np.ndarray, shares: np.ndarray
) -> list[float]:
    """As programs compute it: from the bins' arithmetic or geometric centres, or their edges."""
    order = np.argsort(upper)
    lower, upper, shares = lower[order], upper[order], shares[order]
    centres = (lower + upper) / 2, np.sqrt(lower) * np.sqrt(upper)
    if statistic == "mean":
        return [sizes @ shares for sizes in centres]
    below = np.cumsum(shares)
    middle = np.searchsorted(below, 0.5)
    at_edges = upper[middle] - (upper - lower)[middle] * (below[middle] - 0.5) / shares[middle]
    return [*(np.interp(0.5, below - shares / 2, sizes) for sizes in centres), at_edges]
