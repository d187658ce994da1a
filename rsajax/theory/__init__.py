"""The paper's closed forms, band solution and series, in NumPy.

Nothing here shares numerics with the solver or the simulation, so agreement is evidence.
Every function is eager, and none is differentiable.
"""

from rsajax.theory.hard_rods import RENYI, optimal_coverage, optimal_gap_density, renyi_coverage
from rsajax.theory.kmers import kmer_coverage
from rsajax.theory.solutions import (
    band_density,
    band_edges,
    coverage,
    jamming_exponent,
    polydisperse_jamming,
    series_terms,
    stationary_density,
    tail_density,
    tail_factor,
)

__all__ = [
    "RENYI",
    "band_density",
    "band_edges",
    "coverage",
    "jamming_exponent",
    "kmer_coverage",
    "optimal_coverage",
    "optimal_gap_density",
    "polydisperse_jamming",
    "renyi_coverage",
    "series_terms",
    "stationary_density",
    "tail_density",
    "tail_factor",
]
