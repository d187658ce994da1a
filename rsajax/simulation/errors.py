"""The standard errors of the coverage and of the number density."""

from typing import NamedTuple

import numpy as np

from rsajax.simulation.course import Course
from rsajax.simulation.rings import Rings, Snapshot, Snapshots

# Fewer rings than this give a poor standard error, so they are cut into blocks. Correlations
# die faster than exponentially, or with desorption exponentially; at this many mean spacings a
# block's ends add under 5%.
_ENOUGH_SAMPLES, _BLOCK_SPACINGS = 32, 200
# Under a well, it takes this many of the distances that a domain's front can move.
_BLOCK_DISTANCES = 5
# Domains, or the gaps between them, can be too rare for their scatter to show. An error allows for
# this many more, by the rule of three.
_UNSEEN_LUMPS = 3


class Errors(NamedTuple):
    coverage: float
    number_density: float


def standard_errors(
    rings: Rings | Snapshots,
    course: Course,
    time: float,
    coverages: np.ndarray,
    densities: np.ndarray,
) -> Errors:
    """At one time, from the coverage and the number density of each ring."""
    if time == 0:
        return Errors(0.0, 0.0)
    density, total = densities.mean(), rings.length * rings.replicas
    growth, spacing = course.growth, max(course.reach, 1 / max(density, 1e-300))
    block = max(_BLOCK_SPACINGS * spacing, _BLOCK_DISTANCES * growth.distance(time))
    blocks = min(int(rings.length / block), 4 * _ENOUGH_SAMPLES // rings.replicas)
    samples = np.stack([coverages, densities])
    if rings.replicas < _ENOUGH_SAMPLES and blocks > 1:
        snapshots = (rings.at(ring, time) for ring in range(rings.replicas))
        samples = np.hstack([_by_block(one, rings.length, course, blocks) for one in snapshots])
    lump = growth.lump(time) / growth.step  # in particles
    if samples.shape[1] == 1 or density == 0:
        # With no scatter to go by: particles, or domains, that land independently scatter the most.
        lump = max(lump, 1)
        error = float(np.sqrt(max(density * total, lump) * lump)) / total
        return Errors(course.size * error, error)
    errors = samples.std(axis=1, ddof=1) / np.sqrt(samples.shape[1])
    unseen = _UNSEEN_LUMPS * lump / total
    errors = np.hypot(errors, [unseen * min(course.size, growth.step), unseen])
    if rings.lattice and not (time == np.inf and density == 1):
        # Rings can agree exactly, where an empty site is too rare to have shown up in any.
        errors = np.maximum(errors, 1 / total)
    return Errors(*errors.tolist())


def _by_block(ring: Snapshot, length: float, course: Course, blocks: int) -> np.ndarray:
    """The coverage and the number density of equal arcs of one ring, from running totals."""
    if ring.centres.size == 0:
        return np.zeros((2, blocks))
    arcs = ring.centres[0] + np.linspace(0, length, blocks + 1)

    def per_length(of_intervals: np.ndarray) -> np.ndarray:
        totals = np.append(0, of_intervals.cumsum())
        return np.diff(np.interp(arcs, np.append(ring.centres, arcs[-1]), totals)) * blocks / length

    uncovered = np.maximum(ring.intervals - course.footprint, 0)
    return np.stack([1 - per_length(uncovered), per_length(np.ones(uncovered.size))])
