"""Composite Gauss rules, generous rather than fast. The theory checks; it does not race."""

import numpy as np
from numpy.typing import ArrayLike

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(14)


def composite(edges: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on the cells between `edges`, which run along the last axis."""
    edges = np.asarray(edges, float)
    half = np.diff(edges)[..., None] / 2
    shape = (*edges.shape[:-1], -1)
    return (edges[..., :-1, None] + half * (_NODES + 1)).reshape(shape), (half * _WEIGHTS).reshape(
        shape
    )


def doubling(first: float, last: float) -> np.ndarray:
    """Edges from 0 to `last` that at most double from `first` on."""
    if last <= first:
        return np.array([0.0, last])
    return np.append(0.0, np.geomspace(first, last, 1 + int(np.ceil(np.log2(last / first)))))
