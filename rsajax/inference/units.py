"""The independent units of a series of spacings, between which its scatter is measured."""

import numpy as np

# The scatter between fewer molecules would itself be uncertain by over 15%.
FEWEST_MOLECULES = 20


def has_enough_molecules(count: int) -> bool:
    return count >= FEWEST_MOLECULES


def units_of(molecules: np.ndarray) -> np.ndarray:
    """For each spacing, the number of its molecule, counted afresh from 0.

    Too few molecules are cut into runs of neighbours, whose sums are all but independent.
    """
    is_first = np.diff(molecules, prepend=-1) != 0
    if has_enough_molecules(int(is_first.sum())):
        return is_first.cumsum() - 1
    return np.arange(molecules.size) // max(2, round(molecules.size ** (1 / 3)))


def class_counts(spacings: np.ndarray, units: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """How many spacings each unit has between each two `edges`."""
    size, classes = edges.size - 1, np.searchsorted(edges, spacings, "right") - 1
    is_inside = (classes >= 0) & (classes < size)
    cells = (units * size + classes)[is_inside]
    return np.bincount(cells, minlength=(units.max(initial=0) + 1) * size).reshape(-1, size)


def error_of_sum(terms: np.ndarray) -> float:
    """The standard error of the sum of independent terms."""
    return float(np.sqrt(terms.size * np.var(terms, ddof=1))) if terms.size > 1 else np.inf
