"""What a profile's peaks say without any model: a rough period, and the repeat length."""

from typing import NamedTuple

import numpy as np
import scipy

# Each period that is tried is this much longer than the last, which is under the width of a fading
# wave's resonance. Around the best one, so many more are tried.
_PERIOD_RATIO, _CLOSER = 1.04, 9
# A wave fades by a factor e in the first number of periods, and is followed for the second.
_FADING, _FOLLOWED = 2.5, 10
# Rows are pooled to about this many in a period, which saves time and loses 0.2% of a wave.
_POINTS = 32
# Values above this quantile are cut to it. A phasogram's spike at 0 would outweigh all its peaks.
_HIGHEST = 0.98
# Peaks are read off a curve smoothed over this share of a period. That removes the 10 bp ripple
# of chromatin and most noise, and leaves four fifths of the oscillation.
_SMOOTHING = 0.1
# A peak stands this many deviations of the smoothed noise above the troughs beside it, and follows
# the one before by a period, give or take this share of one.
_PROMINENCE, _IRREGULAR = 3.0, 0.35
_MOST_DEGREE = 3  # of a smooth background
_FEWEST_PEAKS = 3  # a line through two has no error


class RepeatLength(NamedTuple):
    """The slope of the peaks' positions against their numbers, with the regression's error."""

    value: float
    error: float
    peaks: tuple[float, ...]


def smooth_terms(x: np.ndarray, period: float, least_degree: int = 1) -> np.ndarray:
    """The columns that a smooth background is a sum of: ones, and then some whose mean is 0.

    They are polynomials in log(x + a period), so they can follow a steep start. Past the least
    degree there is at most one for each period of the range, so they cannot follow the peaks.
    """
    logs = np.log(x + period)
    degree = int(np.clip(np.ptp(x) // period - 1, least_degree, _MOST_DEGREE))
    terms = np.polynomial.legendre.legvander(np.interp(logs, logs[[0, -1]], [-1, 1]), degree)
    terms[:, 1:] -= terms[:, 1:].mean(axis=0)
    return terms


def period_of(x: np.ndarray, values: np.ndarray) -> float:
    """The period of the fading wave that explains most of the values, at even x from 0 on.

    Each period is judged from half of itself on, which leaves out the anchor's own peak, and by
    what it adds to a smooth background. That may always bend, or a long wave would win by
    standing in for the bend.
    """
    step = x[1] - x[0]
    if (highest := np.quantile(values, _HIGHEST)) > values.min():
        values = np.minimum(values, highest)

    def explained(period: float) -> float:
        first = np.searchsorted(x, period / 2)
        rows = slice(first, first + round(_FOLLOWED * period / step))
        pooled = max(int(period / step / _POINTS), 1)
        at, level = (_means(each[rows], pooled) for each in (x, values))
        wave = np.exp((at - x[first]) / period * (2j * np.pi - 1 / _FADING))
        columns = np.column_stack([smooth_terms(at, period, 2), wave.real, wave.imag])
        return pooled * np.sum((level @ np.linalg.qr(columns).Q[:, -2:]) ** 2)

    logs = np.arange(np.log(2 * step), np.log(np.ptp(x) / 2), np.log(_PERIOD_RATIO))
    best = max(np.exp(logs), key=explained)
    return float(max(best * _PERIOD_RATIO ** np.linspace(-1, 1, _CLOSER), key=explained))


def _means(values: np.ndarray, pooled: int) -> np.ndarray:
    return values[: values.size // pooled * pooled].reshape(-1, pooled).mean(axis=1)


def repeat_length(
    x: np.ndarray, values: np.ndarray, period: float, noise: float, most: int | None = None
) -> RepeatLength | None:
    """From the first run of peaks, `most` at most, that stand out of a bin's `noise`."""
    step = x[1] - x[0]
    width = _SMOOTHING * period / step
    smooth = scipy.ndimage.gaussian_filter1d(values, width, mode="nearest")
    smoothed_noise = noise / np.sqrt(max(2 * np.sqrt(np.pi) * width, 1))
    tops, _ = scipy.signal.find_peaks(
        smooth,
        prominence=_PROMINENCE * smoothed_noise,
        distance=max((1 - _IRREGULAR) * period / step, 1),
    )
    # The top of the parabola through each highest bin and its two neighbours.
    before, top, after = smooth[tops - 1], smooth[tops], smooth[tops + 1]
    bend = np.minimum(before - 2 * top + after, -np.finfo(float).tiny)
    peaks = x[tops] + step * (before - after) / (2 * bend)
    gaps = np.flatnonzero(abs(np.diff(peaks) / period - 1) > _IRREGULAR)
    peaks = peaks[: gaps[0] + 1 if gaps.size else None][:most]
    if peaks.size < _FEWEST_PEAKS:
        return None
    line = scipy.stats.linregress(np.arange(peaks.size), peaks)
    return RepeatLength(float(line.slope), float(line.stderr), tuple(peaks.tolist()))
