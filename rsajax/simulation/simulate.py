"""`simulate`: checks the request, fills the replicas, and takes means and standard errors."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rsajax import _checks
from rsajax._compiling.revisions import unchanging
from rsajax._waiting import waiting
from rsajax.models import Model, Process
from rsajax.models.interface import ends_of, is_product, leaves_gaps, require_footprint
from rsajax.models.process import as_process, checked_process
from rsajax.simulation import census, limits
from rsajax.simulation.course import Course, course_of
from rsajax.simulation.deposition import deposit
from rsajax.simulation.errors import standard_errors
from rsajax.simulation.molecules import Molecules
from rsajax.simulation.request import Request
from rsajax.simulation.result import Simulation
from rsajax.simulation.rings import Rings, Snapshots
from rsajax.simulation.segments import fill_molecules

_DEFAULT_REACHES = 20_000  # with 32 rings, a standard error near 2e-4
# On a lattice, or for a kernel, the default ring shrinks to hold about this many particles, but
# keeps this many reaches. Without a core, 20,000 reaches can hold a hundred times more.
_DEFAULT_PARTICLES, _FEWEST_REACHES = 100_000, 200

# A ring of fewer reaches than this differs from the line under any model, and is no news.
_SHORT_RING_REACHES = 20

_MOST_SNAPSHOTS = 1_000_000  # rings × times, with desorption
# With desorption the default ring shrinks to about this many events, or particles in its
# snapshots: a few seconds and 100 MB, with 32 rings.
_DEFAULT_EVENTS = 400_000


class _LeftOut(int):
    """A default that can be told from the same number given on purpose."""


_USUAL_REPLICAS = _LeftOut(32)


class _Run(NamedTuple):
    rings: Rings | Snapshots
    coverages: np.ndarray  # a row for each time, a column for each ring
    counts: np.ndarray  # of particles, likewise


class _Found(NamedTuple):
    """The replicas, and their means at the distinct times."""

    replicas: Rings | Snapshots | Molecules
    coverage: np.ndarray
    error: np.ndarray
    number_density: np.ndarray
    number_density_error: np.ndarray


@waiting("simulating")
@unchanging()
def simulate(
    model: Model | Process,
    times: ArrayLike,
    *,
    length: float | None = None,
    replicas: int = _USUAL_REPLICAS,
    seed: int = 0,
    size: float | None = None,
) -> Simulation:
    """Monte Carlo of the particles themselves. It shares only the model with `solve`.

    Each replica is a ring, or for a process with a `segment`, one molecule.

    No attempt is rejected, so the cost is that of the particles that land, at any time. With
    desorption it is that of the events, about two for each particle in each time 1/k; a run of
    over 2e9 events is refused, and a long one shows its progress on a terminal.

    Args:
        model: a model or a `Process`, with concrete values.
        times: one time or a list, from 0 to `inf`, in any order. On the line with a core of 0, or
            sizes that reach 0, and with desorption, particles never stop landing, so the times
            must be finite.
        length: of each ring, whole on a lattice. The default is 20,000 reaches; on a lattice or
            for a kernel, less if that would hold over 100,000 particles; with desorption,
            less if it would take over 400,000 events; but at least 200 reaches. A deep well
            makes it longer than its domains, and a shorter one brings a `RuntimeWarning`. With no
            well, the standard error of φ is about 0.2 √(σ / (length × replicas)). A finite segment
            has its own length. Behind a barrier it is that of the molecule: at least 40 reaches,
            and by default 100, or more where desorption or a well lets order reach further.
        replicas: the number of independent rings or molecules. Left out, it is 32 rings, or as
            many molecules as take a few seconds, from 32 to 100,000. All may hold 1e8 particles
            together; with desorption, each counts once for each of the times.
        seed: the same seed and arguments give the same result.
        size: a footprint to use in place of the effective size σ. For potentials only, and needed
            for a `Schedule` of them.
    """
    process = as_process(model)
    if _checks.is_traced(process, size):
        raise TypeError("this function is eager: it needs a model with concrete values")
    process = checked_process(process)[0]  # it may have been changed since it was built
    size = _checked_size(process.model, size)
    times = _checks.as_times("times", times)
    on_rings, is_left_out = process.segment is None, replicas is _USUAL_REPLICAS
    replicas, seed = _checks.as_count("replicas", replicas), _checks.as_count("seed", seed, 0)
    if length is not None:
        reach = float(ends_of(process.model)[1]) if on_rings else 0.0
        length = _checked_length(length, reach, process.lattice)
    distinct, index = np.unique(times, return_inverse=True)
    has_snapshots = on_rings and process.desorption is not None
    most_tallies = _MOST_SNAPSHOTS if has_snapshots else limits.MOST_TALLIES
    if replicas * distinct.size > most_tallies:
        raise ValueError(f"replicas × times must be at most {most_tallies:,}")
    if process.desorption is not None and distinct[-1] == np.inf:
        raise ValueError(
            "times must be finite with desorption: particles never stop leaving and landing. "
            "`solve` gives the equilibrium exactly, at the time inf"
        )

    request = Request(process, course_of(process, distinct, size), distinct, length, replicas, seed)
    room = length or (np.inf if on_rings else float(process.segment))
    limits.require_small_domains(request.course.growth, distinct[-1], room)
    if on_rings:
        found = _on_rings(request)
    else:
        found = _on_molecules(request._replace(replicas=0) if is_left_out else request)
    return Simulation(
        model=process.model,
        times=times,
        coverage=found.coverage[index],
        error=found.error[index],
        number_density=found.number_density[index],
        length=found.replicas.length,
        replicas=found.replicas.replicas,
        seed=seed,
        _rings=found.replicas,
        process=process,
        number_density_error=found.number_density_error[index],
        size=size,
    )


def _on_molecules(request: Request) -> _Found:
    molecules = fill_molecules(request)
    means = np.array([molecules.means(time) for time in request.times])
    return _Found(molecules, *means.reshape(-1, 4).T)


def _on_rings(request: Request) -> _Found:
    run = _irreversible if request.process.desorption is None else _with_desorption
    rings, coverages, counts = run(request)
    shortest = _shortest_ring(request)
    if shortest > max(rings.length, _SHORT_RING_REACHES * request.course.reach):
        message = (
            f"length is {rings.length:,.10g}, but under so deep a well domains grow round a ring "
            f"of less than {shortest:,.10g}: these numbers are not those of the infinite line"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=5)
    columns = zip(request.times, coverages, counts / rings.length, strict=True)
    errors = np.array([standard_errors(rings, request.course, *column) for column in columns])
    densities = counts.sum(axis=1) / (rings.length * rings.replicas)
    return _Found(rings, coverages.mean(axis=1), errors[:, 0], densities, errors[:, 1])


def _irreversible(request: Request) -> _Run:
    process, course, times, length, replicas, seed = request
    if length is None:
        length = max(_default_length(process, course, times[-1]), _shortest_ring(request))
    limits.require_resolved(length, replicas, course.reach)
    # The ceiling costs nothing, and spares most requests the trial run.
    if replicas * length * census.density_ceiling(course.stages, times[-1]) > limits.MOST_PARTICLES:
        limits.require_few(replicas * census.particles_on_a_ring(course.stages, times[-1], length))

    rings = Rings(length, replicas, None if course.has_sizes else course.size, process.lattice)
    covered, counts = np.zeros((2, times.size * replicas))
    particles = 0
    for batch in deposit(course, rings, times[-1], np.random.default_rng(seed)):
        rings.batches.append(batch[: 3 if course.has_sizes else 2])
        tally = np.searchsorted(times[:-1], batch.arrival) * replicas + rings.ring_of(batch.place)
        np.add.at(covered, tally, batch.gain)
        np.add.at(counts, tally, 1.0)
        particles += tally.size
        limits.require_few(particles)
    covered, counts = (gains.reshape(-1, replicas).cumsum(axis=0) for gains in (covered, counts))
    return _Run(rings, np.minimum(covered / length, 1), counts)


def _with_desorption(request: Request) -> _Run:
    from rsajax.simulation import turnover  # loads Numba

    process, course, times, length, replicas, seed = request
    laws, desorption = turnover.laws_of(course), float(process.desorption)
    shortest = max(
        float(_FEWEST_REACHES * course.reach), min(_shortest_ring(request), length or np.inf)
    )
    load = turnover.foresee(laws, desorption, shortest, times)
    if length is None:
        affordable = _DEFAULT_EVENTS / max(load.events, load.particles, 1e-300) / course.reach
        reaches = max(round(min(affordable, _DEFAULT_REACHES), -2), _FEWEST_REACHES)
        length = max(float(reaches * course.reach), shortest)
    limits.require_resolved(length, replicas, course.reach)
    extent = length * replicas
    limits.require_few_events(load.events * extent)
    limits.require_few_kept(load.particles * extent)

    rings = Snapshots(length, replicas, course.size, process.lattice, times)
    turnover.fill(laws, desorption, rings, seed, load.events * extent)
    coverages, counts = np.zeros((2, times.size, replicas))
    for row, ring in np.ndindex(counts.shape):
        intervals = rings.at(ring, times[row]).intervals
        coverages[row, ring] = min(np.minimum(intervals, course.footprint).sum() / length, 1)
        counts[row, ring] = intervals.size
    return _Run(rings, coverages, counts)


def _checked_size(model: Model, size: float | None) -> float | None:
    require_footprint(model, size)
    if size is None:
        return None
    if leaves_gaps(model):
        raise ValueError("size applies to potentials only: a hard particle covers its own size")
    footprint = _checks.as_number("size", size)
    _checks.enforce([_checks.positive("size", footprint)])
    return float(footprint)


def _checked_length(length: float, reach: float, lattice: bool) -> float:
    ring = _checks.as_number("length", length)
    roomy = _checks.Rule("length", "be at least twice the reach", ring, ring >= 2 * reach)
    _checks.enforce([_checks.positive("length", ring), roomy])
    if lattice:
        _checks.enforce([_checks.Rule("length", "be whole on a lattice", ring, ring % 1 == 0)])
    return float(ring)


def _shortest_ring(request: Request) -> float:
    """In whole reaches. On a shorter one, the two fronts of one domain could meet."""
    reach = request.course.reach
    return float(np.ceil(2 * request.course.growth.distance(request.times[-1]) / reach) * reach)


def _default_length(process: Process, course: Course, until: float) -> float:
    reach = float(course.reach)
    if is_product(process.model) and not process.lattice:
        return _DEFAULT_REACHES * reach
    particles = census.particles_on_a_ring(course.stages, until, _DEFAULT_REACHES * reach)
    reaches = min(_DEFAULT_REACHES * _DEFAULT_PARTICLES / particles, _DEFAULT_REACHES)
    return max(round(reaches, -2), _FEWEST_REACHES) * reach
