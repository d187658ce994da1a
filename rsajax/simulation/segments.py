"""Fill molecules: how many, how long, and by which of the two methods.

Where nothing leaves and all sites are alike, intervals are split in NumPy, as on a ring. Otherwise
the event loop runs. A fixed particle hides its two sides from each other, so a ring with one at
every L is a chain of independent molecules, and short ones cost no more than their events.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsajax.models.interface import stages_of
from rsajax.models.sampling import Sampled
from rsajax.simulation import census, limits
from rsajax.simulation.deposition import gathered, split_all
from rsajax.simulation.molecules import Molecules, Placed
from rsajax.simulation.request import Request
from rsajax.simulation.rings import Snapshots
from rsajax.simulation.tables import Walls

# By default there are as many molecules as take a few seconds: up to this many particles, particles
# summed over the times, and events. But their number stays between the last two figures.
_DEFAULT_PARTICLES, _DEFAULT_SEEN, _DEFAULT_EVENTS = 2e6, 1e7, 2e7
_FEWEST_MOLECULES, _MOST_MOLECULES = 32, 100_000
_MOST_SEEN = 5e9  # particles summed over the times, each of which is measured: five minutes

# A half-line's molecule, in reaches: by default, and at least. What is measured lies a quarter of
# it from an end, and without desorption an end's effect dies faster than exponentially.
_HALF_LINE_REACHES, _FEWEST_REACHES = 100, 40
# With desorption it dies exponentially, and that quarter must hold this many decay lengths.
_DECAY_LENGTHS = 8
_ENOUGH_SPACINGS = 20  # to tell a decay length from

# A chain holds about this many particles, which stay in the processor's cache. There are at least
# as many chains as the second figure, to share among the cores.
_CHAIN_PARTICLES, _FEWEST_CHAINS = 2048, 32
_TRIAL_REACHES = 200  # in the chain that foresees the load
# On a landscape an event sums over its interval, and this many sites cost as much as a plain event.
# Cutting up the empty molecule passes over it as often as the second figure says.
_SITES_PER_EVENT, _FIRST_PASSES = 25, 8
# The event loop takes rates as they are, so under e^−690 they are lost. Even on the lowest
# landscape, that shows only after the time that follows.
_LOG_SLOWEST, _LATEST_TIME = -690.0, 1e200


class _Plan(NamedTuple):
    """What one molecule takes, and how to fill any number of them."""

    particles: float  # at the latest time, or with desorption summed over the times
    events: float  # or on a landscape, as many plain ones as would cost the same
    fill: Callable[[int], list[Placed]]


def fill_molecules(request: Request) -> Molecules:
    segment = float(request.process.segment)
    if segment < np.inf:
        if request.length is not None and request.length != segment:
            raise ValueError(
                f"length must be left out on a finite segment, or be its {segment:,.10g}, got "
                f"{request.length:,.10g}: each replica is one molecule, so raise replicas instead"
            )
        return _filled(request, segment)

    reach = request.course.reach
    # The domain that grows from an end must stop short of the bulk.
    grown = np.ceil(4 * request.course.growth.distance(request.times[-1]) / reach)
    needed = max(_FEWEST_REACHES, grown) * reach
    length = request.length or float(max(_HALF_LINE_REACHES * reach, needed))
    while length >= needed:
        molecules = _filled(request, length)
        if request.process.desorption is not None:
            needed = 4 * _DECAY_LENGTHS * max(_decay_length(molecules, t) for t in request.times)
        if length >= needed:
            return molecules
        if request.length is None:  # with room to spare, as the next estimate will differ
            length = float(math.ceil(1.5 * needed / reach) * reach)
    raise ValueError(
        f"length must be at least {math.ceil(needed):,} behind this barrier, got {length:,.10g}: "
        "the far end of a shorter molecule would be felt"
    )


def _decay_length(molecules: Molecules, time: float) -> float:
    """How far order reaches, if spacings are independent: each one blurs the phase a little."""
    placed = molecules.placed(time)
    spacings = np.diff(placed.position)[np.diff(placed.molecule) == 0]
    # Particles on nearly every site have no phase to keep.
    if spacings.size < _ENOUGH_SPACINGS or (molecules.lattice and spacings.mean() < 1.5):
        return 0.0
    kept = abs(np.exp(2j * np.pi * spacings / spacings.mean()).mean())
    return -spacings.mean() / np.log(np.clip(kept, 1e-300, 1 - 1 / spacings.size))


def _filled(request: Request, length: float) -> Molecules:
    process, times = request.process, request.times
    limits.require_resolved(length, request.replicas or _FEWEST_MOLECULES, request.course.reach)
    stays = process.desorption is None
    plan = (_by_splitting if stays and process.landscape is None else _by_events)(request, length)
    seen = (plan.particles + 1) * times.size if stays else plan.particles + times.size
    replicas = request.replicas or _default_replicas(plan, seen)
    (limits.require_few if stays else limits.require_few_kept)(replicas * plan.particles)
    if stays and replicas * plan.events > limits.MOST_EVENTS:
        raise ValueError(
            f"replicas must be at most about {limits.MOST_EVENTS / plan.events:.1e} on a landscape "
            f"of this length, got {replicas:,}: more would take over ten minutes"
        )
    limits.require_few_events(replicas * plan.events)
    if replicas * seen > _MOST_SEEN:
        raise ValueError(
            f"replicas × times would measure about {replicas * seen:.1e} particles, over the limit "
            f"of {_MOST_SEEN:.0e}: lower either"
        )
    is_half_line, kept = bool(process.segment == np.inf), plan.fill(replicas)
    kept_at = None if stays else times
    return Molecules(request.course, process.lattice, length, replicas, is_half_line, kept, kept_at)


def _default_replicas(plan: _Plan, seen: float) -> int:
    shares = plan.particles / _DEFAULT_PARTICLES, plan.events / _DEFAULT_EVENTS
    affordable = 1 / max(*shares, seen / _DEFAULT_SEEN, 1 / _MOST_MOLECULES)
    return max(int(float(f"{affordable:.1g}")), _FEWEST_MOLECULES)


def _by_splitting(request: Request, length: float) -> _Plan:
    course, lattice, until = request.course, request.process.lattice, request.times[-1]
    has_sizes = course.has_sizes

    def fill(replicas: int) -> list[Placed]:
        # The molecules lie along one axis, a length apart, so that a place names its molecule.
        starts = 2 * length * np.arange(replicas)
        empty = np.stack([starts, np.full(replicas, length), np.zeros(replicas)])
        random, batches, landed = np.random.default_rng(request.seed), [np.zeros((3, 0))], 0
        for batch in gathered(split_all(course, empty, until, lattice, random)):
            batches.append(np.stack([batch.place, batch.arrival, batch.size]))
            landed += batch.place.size
            limits.require_few(landed)
        place, arrival, size = np.hstack(batches)
        order = np.argsort(place)
        place = place[order]
        molecule = (place / (2 * length) + 0.25).astype(np.intp)
        position = np.clip(place - starts[molecule], 0, length)
        if has_sizes and lattice:
            position += 1  # rods have the sites 1 … L
        return [Placed(molecule, position, arrival[order], size[order] if has_sizes else None)]

    return _Plan(census.particles_on_a_ring(course.stages, until, length) - 1, 0.0, fill)


def _by_events(request: Request, length: float) -> _Plan:
    from rsajax.simulation import turnover  # loads Numba

    process, course = request.process, request.course
    stays = process.desorption is None
    desorption, times = (0.0, request.times[-1:]) if stays else (process.desorption, request.times)
    laws, walls = turnover.laws_of(course), Walls(segment=length)
    if process.landscape is not None:
        energies = np.asarray(process.landscape)
        walls = walls._replace(boosts=np.append(0, np.exp(-energies)))
        laws = [
            law._replace(pairs=_pair_rates(Sampled(model), energies, min(law.end, times[-1])))
            for law, model in zip(laws, stages_of(process.model), strict=False)
        ]
    rules = laws, float(desorption)

    tried = min(math.ceil(_TRIAL_REACHES * course.reach / length), _CHAIN_PARTICLES)
    load = turnover.foresee(*rules, tried * length, times, walls._replace(number=tried))
    events, particles = load.events * length, load.particles * length
    intervals = particles / times.size + 1
    work = events
    if process.landscape is not None:
        work += (events / intervals + _FIRST_PASSES) * length / _SITES_PER_EVENT

    def fill(replicas: int) -> list[Placed]:
        each = max(min(int(_CHAIN_PARTICLES / intervals), replicas // _FEWEST_CHAINS), 1)
        chains = Snapshots(each * length, -(-replicas // each), course.size, process.lattice, times)
        turnover.fill(*rules, chains, request.seed, events * replicas, walls._replace(number=each))

        def cut(time: float) -> Placed:
            centres = [chains.centres(chain, time) for chain in range(chains.replicas)]
            chain = np.repeat(np.arange(chains.replicas), [one.size for one in centres])
            along, position = np.divmod(np.concatenate(centres), length)
            arrival = np.concatenate(chains.sorted.arrivals) if time == times[-1] else None
            molecule = chain * each + np.minimum(along.astype(np.intp), each - 1)
            return Placed(molecule, position, arrival, None).only(molecule < replicas)

        return [cut(time) for time in times]

    return _Plan(particles, work, fill)


def _pair_rates(omega: Sampled, energies: np.ndarray, until: float) -> np.ndarray:
    logs = omega.at_sites()
    if omega.is_product:
        pairs = np.add.outer(logs, logs)
    else:
        pairs, sites = np.full((logs.size, logs.size), -np.inf), np.arange(1.0, logs.size)
        pairs[1:, 1:] = omega.pair(*np.meshgrid(sites, sites))
    highest = energies.max(where=energies < np.inf, initial=0)
    if (
        until > _LATEST_TIME
        and pairs.min(where=pairs > -np.inf, initial=0) - highest < _LOG_SLOWEST
    ):
        raise ValueError(
            f"times must be at most {_LATEST_TIME:g} on this landscape, as some rates of landing "
            f"are under exp({_LOG_SLOWEST:g}); an energy of inf closes a site for good"
        )
    return np.exp(pairs)
