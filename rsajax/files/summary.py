"""A few numbers by which a person can tell that a file was read rightly. NumPy alone."""

from typing import Any

import numpy as np

from rsajax.files.landscape import Landscape
from rsajax.files.profiles import Measured
from rsajax.measurements.binding import Binding, columns_of
from rsajax.models import Feed, Histogram, Mixture, PiecewiseLinear


def summarise(value: Any) -> dict[str, float]:
    """`value` is what one of the readers returned."""
    if isinstance(value, PiecewiseLinear):
        return _of_potential(np.asarray(value.x), np.asarray(value.energies))
    if isinstance(value, Mixture | Histogram):
        return _of_sizes(*size_classes(value))
    if isinstance(value, Feed):
        return _of_feed(np.asarray(value.sizes), np.append(0, value.switches))
    if isinstance(value, Measured):
        return _of_profile(*value)
    if isinstance(value, Binding):
        columns = columns_of(value).items()
        ends = {
            f"{end.__name__}_{name}": end(it) for name, it in columns for end in (np.min, np.max)
        }
        return {"points": len(value), **ends}
    if isinstance(value, Landscape):
        return _of_landscape(value.energies)
    return {
        "spacings": value.size,
        "median": np.median(value),
        "mean": value.mean(),
        "shortest": value.min(),
        "longest": value.max(),
    }


def size_classes(model: Mixture | Histogram) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each class's lower and upper edge, in rising order, and its share by number."""
    shares = np.asarray(model.weights) / np.asarray(model.weights).sum()
    if isinstance(model, Histogram):
        edges = np.asarray(model.edges)
        return edges[:-1], edges[1:], shares
    sizes = np.asarray(model.sizes)
    order = np.argsort(sizes)
    return sizes[order], sizes[order], shares[order]


def _of_potential(x: np.ndarray, energies: np.ndarray) -> dict[str, float]:
    return {
        "rows": x.size,
        "core": x[0],
        "reach": x[-1],
        "energy_at_core": energies[0],
        "energy_at_reach": energies[-1],
        "lowest_energy": energies.min(),
        "lowest_at": x[energies.argmin()],
    }


def _of_feed(sizes: np.ndarray, starts: np.ndarray) -> dict[str, float]:
    return {
        "stages": sizes.size,
        "first_size": sizes[0],
        "last_size": sizes[-1],
        "last_start": starts[-1],
    }


def _of_profile(x: np.ndarray, values: np.ndarray) -> dict[str, float]:
    return {
        "offsets": x.size,
        "first": x[0],
        "last": x[-1],
        "total": values.sum(),
        "highest": values.max(),
        "highest_at": x[values.argmax()],
    }


def _of_landscape(energies: np.ndarray) -> dict[str, float]:
    finite = energies[energies < np.inf]
    return {
        "sites": energies.size,
        "segment": energies.size + 1,
        "closed_sites": energies.size - finite.size,
        "lowest_energy": energies.min(),
        "highest_open_energy": finite.max(initial=energies.min()),
    }


def _of_sizes(lower: np.ndarray, upper: np.ndarray, shares: np.ndarray) -> dict[str, float]:
    middles, widths, filled = (lower + upper) / 2, upper - lower, shares > 0
    mean = shares @ middles
    # Sizes are uniform within a class, which adds its width²/12 to the variance.
    variance = shares @ ((middles - mean) ** 2 + widths**2 / 12)
    below = np.cumsum(shares)
    half = np.searchsorted(below, 0.5)
    return {
        "classes": shares.size,
        "mean": mean,
        "median": upper[half] - widths[half] * (below[half] - 0.5) / shares[half],
        "standard_deviation": np.sqrt(variance),
        "smallest": lower[filled][0],
        "largest": upper[filled][-1],
    }
