"""`simulate`: checks the request, fills the rings, and takes means and standard errors."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rsajax import _checks
from rsajax.models import Model, Process
from rsajax.models.process import as_process, checked_process
from rsajax.models.sampling import Sampled
from rsajax.simulation import census
from rsajax.simulation.deposition import deposit
from rsajax.simulation.kernels import KernelLanding
from rsajax.simulation.landing import Landing, PotentialLanding, SizeLanding
from rsajax.simulation.lattice import LatticeLanding, LatticeSizeLanding
from rsajax.simulation.result import Simulation
from rsajax.simulation.rings import Rings

MOST_PARTICLES = 100_000_000  # over all rings: 1.6 GB, and three times that once sorted
_MOST_TALLIES = 50_000_000  # replicas × times
_DEFAULT_REACHES = 20_000  # with 32 rings, a standard error near 2e-4
# On a lattice, or for a kernel, the default ring shrinks to hold about this many particles, but
# keeps this many reaches. Without a core, 20,000 reaches can hold a hundred times more.
_DEFAULT_PARTICLES, _FEWEST_REACHES = 100_000, 200
# Fewer rings than this give a poor standard error, so they are cut into blocks. Correlations
# die faster than exponentially; at this many mean spacings a block's ends add under 5%.
_ENOUGH_SAMPLES, _BLOCK_SPACINGS = 32, 200


def simulate(
    model: Model | Process,
    times: ArrayLike,
    *,
    length: float | None = None,
    replicas: int = 32,
    seed: int = 0,
) -> Simulation:
    """Monte Carlo of the particles themselves, on rings. It shares only the model with `solve`.

    No attempt is rejected, so the cost is that of the particles that land, at any time.

    Args:
        model: a model or a `Process`, with concrete values.
        times: one time or a list, from 0 to `inf`, in any order. On the line with a core of 0, or
            sizes that reach 0, particles never stop landing, so the times must be finite.
        length: of each ring, whole on a lattice. The default is 20,000 reaches; on a lattice or
            for a kernel, less if that would hold over 100,000 particles. The standard error of φ
            is about 0.2 √(σ / (length × replicas)).
        replicas: the number of independent rings. All may hold 1e8 particles together.
        seed: the same seed and arguments give the same result.
    """
    process = as_process(model)
    if process.desorption is not None:
        raise ValueError("desorption cannot be simulated")
    omega = Sampled(process.model)
    checked_process(process)  # it may have been changed since it was built
    times = _checks.as_times("times", times)
    replicas, seed = _checks.as_count("replicas", replicas), _checks.as_count("seed", seed, 0)
    if length is not None:
        length = _checked_length(length, omega.reach, process.lattice)
    distinct, index = np.unique(times, return_inverse=True)
    if replicas * distinct.size > _MOST_TALLIES:
        raise ValueError(f"replicas × times must be at most {_MOST_TALLIES:,}")
    landing = _landing_for(omega, process.lattice)
    landing.require_an_end(distinct[-1])
    landing.require_true_waits(distinct)
    if landing.size <= 0:
        raise ValueError("model attracts so strongly that its effective size is negative")
    if length is None:
        length = _default_length(omega, process.lattice, landing, distinct[-1])
    # The ceiling costs nothing, and spares most requests the trial run.
    if replicas * length * census.density_ceiling(landing, distinct[-1]) > MOST_PARTICLES:
        _require_few(replicas * census.particles_on_a_ring(landing, distinct[-1], length))

    rings = Rings(length, replicas, None if omega.leaves_gaps else landing.size, process.lattice)
    covered, counts = np.zeros(distinct.size * replicas), np.zeros(distinct.size)
    for batch in deposit(landing, rings, distinct[-1], np.random.default_rng(seed)):
        rings.batches.append(batch[: 3 if omega.leaves_gaps else 2])
        epoch = np.searchsorted(distinct[:-1], batch.arrival)
        np.add.at(covered, epoch * replicas + rings.ring_of(batch.place), batch.gain)
        counts += np.bincount(epoch, minlength=distinct.size)
        _require_few(counts.sum())
    by_ring = np.minimum(covered.reshape(-1, replicas).cumsum(axis=0) / length, 1)
    number_density = counts.cumsum() / (length * replicas)
    columns = zip(by_ring, distinct, number_density, strict=True)
    error = np.array([_standard_error(rings, landing, *column) for column in columns])
    return Simulation(
        model=process.model,
        times=times,
        coverage=by_ring.mean(axis=1)[index],
        error=error[index],
        number_density=number_density[index],
        length=length,
        replicas=replicas,
        seed=seed,
        _rings=rings,
        process=process,
    )


def _landing_for(omega: Sampled, lattice: bool) -> Landing:
    if omega.leaves_gaps:
        return LatticeSizeLanding(omega) if lattice else SizeLanding(omega)
    if lattice:
        return LatticeLanding(omega)
    return PotentialLanding(omega) if omega.is_product else KernelLanding(omega)


def _checked_length(length: float, reach: float, lattice: bool) -> float:
    ring = _checks.as_number("length", length)
    roomy = _checks.Rule("length", "be at least twice the reach", ring, ring >= 2 * reach)
    _checks.enforce([_checks.positive("length", ring), roomy])
    if lattice:
        _checks.enforce([_checks.Rule("length", "be whole on a lattice", ring, ring % 1 == 0)])
    return float(ring)


def _default_length(omega: Sampled, lattice: bool, landing: Landing, until: float) -> float:
    reach = float(math.ceil(omega.reach)) if lattice else omega.reach
    if omega.is_product and not lattice:
        return _DEFAULT_REACHES * reach
    particles = census.particles_on_a_ring(landing, until, _DEFAULT_REACHES * reach)
    reaches = min(_DEFAULT_REACHES * _DEFAULT_PARTICLES / particles, _DEFAULT_REACHES)
    return max(round(reaches, -2), _FEWEST_REACHES) * reach


def _require_few(particles: float) -> None:
    if particles > MOST_PARTICLES:
        raise ValueError(
            f"length × replicas would hold about {particles:.1e} particles, over the limit of "
            f"{MOST_PARTICLES:.0e}: lower either, or the latest time"
        )


def _standard_error(
    rings: Rings, landing: Landing, by_ring: np.ndarray, time: float, number_density: float
) -> float:
    if time == 0:
        return 0.0
    fitting = rings.length / max(landing.reach, 1 / max(number_density, 1e-300)) / _BLOCK_SPACINGS
    blocks = min(int(fitting), 4 * _ENOUGH_SAMPLES // rings.replicas)
    samples = by_ring
    if rings.replicas < _ENOUGH_SAMPLES and blocks > 1:
        samples = np.concatenate(
            [_by_block(rings, landing, ring, time, blocks) for ring in range(rings.replicas)]
        )
    if samples.size == 1 or number_density == 0:
        # With no scatter to go by: particles that land independently, which scatter the most.
        total = rings.length * rings.replicas
        return landing.size * float(np.sqrt(max(number_density * total, 1))) / total
    error = float(samples.std(ddof=1) / np.sqrt(samples.size))
    if rings.lattice and not (time == np.inf and number_density == 1):
        # Rings can agree exactly, where an empty site is too rare to have shown up in any.
        return max(error, 1 / (rings.length * rings.replicas))
    return error


def _by_block(rings: Rings, landing: Landing, ring: int, time: float, blocks: int) -> np.ndarray:
    """The coverage of equal arcs of one ring, from its running total of uncovered length."""
    centres, intervals = rings.at(ring, time)
    if centres.size == 0:
        return np.zeros(blocks)
    uncovered = np.append(0, np.maximum(intervals - landing.footprint, 0).cumsum())
    arcs = centres[0] + np.linspace(0, rings.length, blocks + 1)
    running = np.interp(arcs, np.append(centres, arcs[-1]), uncovered)
    return 1 - np.diff(running) * blocks / rings.length
