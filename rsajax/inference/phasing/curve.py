"""A measured profile: checked, cut to a range, and put into bins."""

from typing import Any, NamedTuple

import numpy as np

from rsajax import _checks
from rsajax.inference.phasing.peaks import period_of

# Seven numbers are fitted to a two-parameter potential, and some bins must be left to judge them.
_FEWEST_BINS = 12
# The share of a step by which a row may be off the even grid, as when x was printed short.
_UNEVEN = 0.05
# The default range, in periods. It starts in the trough behind the anchor's own peak, and ends
# where phasing has usually faded, and the ends of genes or molecules begin to tell.
_FIRST_PERIOD, _LAST_PERIOD = 0.5, 8.5
# The solver is asked for over a hundred points in each.
_MOST_PERIODS = 250


class Curve(NamedTuple):
    """Each row of the data stands for one step around its x, and a bin is a run of rows."""

    edges: np.ndarray
    observed: np.ndarray  # the sum of a bin's counts, or the mean of an averaged curve
    is_counts: bool
    period: float  # of the strongest oscillation; rough, and only for starts and units
    range: tuple[float, float]

    @property
    def x(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def width(self) -> float:
        return float(self.edges[1] - self.edges[0])

    @property
    def exposure(self) -> float:
        """What a density is multiplied by to give a bin's value."""
        return self.width if self.is_counts else 1.0


def curve_of(x: Any, values: Any, span: Any, width: Any, averaged: bool = False) -> Curve:
    """The arguments are `fit_profile`'s, with its `range` as `span` and its `bin` as `width`."""
    x, values, step = _rows(x, values)
    is_counts = not averaged and bool(np.all((values >= 0) & (values % 1 == 0)))
    slack = _UNEVEN * step
    start, stop = (0.0, x[-1] + step) if span is None else _span(span, x, step)
    inside = (x > start - slack) & (x < stop - slack)
    _require_bins(int(inside.sum()))
    if np.ptp(values[inside]) == 0:
        raise ValueError("values must vary within the range: a flat profile has no phasing to fit")
    period = period_of(x[inside], values[inside])
    if span is None:
        start = x[np.searchsorted(x, _FIRST_PERIOD * period)]
        stop = min(stop, start + step * max(_LAST_PERIOD * period // step, 2 * _FEWEST_BINS))
    elif stop > _MOST_PERIODS * period:
        raise ValueError(
            f"range must end within {_MOST_PERIODS} periods of the barrier, and the data's period "
            f"seems to be {period:.3g}"
        )

    rows = 1 if width is None else _rows_in_bin(width, step)
    first = int(np.searchsorted(x, start - slack))
    count = int(np.searchsorted(x, stop - slack) - first) // rows
    _require_bins(count)
    binned = values[first : first + count * rows].reshape(count, rows)
    return Curve(
        edges=x[first] + step * (rows * np.arange(count + 1) - 0.5),
        observed=binned.sum(axis=1) if is_counts else binned.mean(axis=1),
        is_counts=is_counts,
        period=period,
        range=(float(start), float(start + count * rows * step)),
    )


def _rows(x: Any, values: Any) -> tuple[np.ndarray, np.ndarray, float]:
    """The rows in order, and their step."""
    x, values = _checks.as_float("x", x), _checks.as_float("values", values)
    if x.ndim != 1 or x.shape != values.shape:
        raise ValueError(
            f"x and values must be flat lists of one length, got shapes {x.shape} and "
            f"{values.shape}"
        )
    _checks.enforce([_checks.finite("x", x), _checks.finite("values", values)])
    _require_bins(x.size)
    order = np.argsort(x)
    x, values = x[order], values[order]
    steps = np.diff(x)
    worst = int(np.argmax(abs(steps - np.median(steps))))
    step = float(np.ptp(x)) / steps.size
    if not np.all(abs(steps - np.median(steps)) < 2 * _UNEVEN * step):
        raise ValueError(
            f"the profile's x must run in equal steps, with rows of 0 too, but {x[worst]:g} is "
            f"followed by {x[worst + 1]:g}"
        )
    return x, values, step


def _span(span: Any, x: np.ndarray, step: float) -> tuple[float, float]:
    ends = _checks.as_float("range", span)
    if ends.shape != (2,) or not 0 <= ends[0] < ends[1] < np.inf:
        raise ValueError(
            "range must be a start from 0 on and a finite end above it, as nothing lands before "
            f"the barrier; got {span!r}"
        )
    slack = (1 + _UNEVEN) * step
    if ends[0] < x[0] - slack or ends[1] > x[-1] + slack:
        raise ValueError(
            f"range must lie within the data, which run from {x[0]:g} to {x[-1]:g}; got "
            f"{ends[0]:g} to {ends[1]:g}"
        )
    return float(ends[0]), float(ends[1])


def _rows_in_bin(width: Any, step: float) -> int:
    width = _checks.as_number("bin", width)
    _checks.enforce([_checks.positive("bin", width)])
    rows = round(width / step)
    if rows < 1 or abs(width / step - rows) > _UNEVEN:
        raise ValueError(f"bin must be a multiple of the data's step, {step:g}; got {width:g}")
    return rows


def _require_bins(count: int) -> None:
    if count < _FEWEST_BINS:
        raise ValueError(
            f"the profile must have at least {_FEWEST_BINS} bins behind the barrier and in the "
            f"range, got {count}"
        )
