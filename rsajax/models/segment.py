"""What a segment and its landscape demand, and how much room their arrays need."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rsajax import _checks
from rsajax._checks import Rule
from rsajax.models.base import Model

# Lower energies would overflow the rates.
_LOWEST_ENERGY = -200.0
# In the continuum, room comes in powers of two from the first, so that like lengths compile once.
# A length that is traced when the process is built gets the second.
_LEAST_REACHES, _TRACED_REACHES = 8, 32
# No verb takes a segment of so many reaches. Each refuses it in its own words.
_MOST_REACHES = 2.0**50
# With a small core or none, `counts` has room for this many particles a reach.
_MOST_PER_REACH = 16
# A landscape's `relief` counts spans of this many kT, up to the second figure.
_RELIEF_STEP, _MOST_RELIEF = 11.0, 3


class Room(NamedTuple):
    """The static sizes of a segment's arrays.

    Attributes:
        length: L on a lattice, and in the continuum the most reaches that L may have.
        counts: the entries of `counts`, for N = 0, 1, …
        relief: how widely the landscape's energies differ, from 0 for none.
    """

    length: int
    counts: int
    relief: int = 0


HALF_LINE = Room(length=0, counts=0)


def room_for(model: Model, lattice: bool, segment: Any, landscape: Any) -> Room:
    length = _checks.concrete(segment)
    if length is not None:
        _checks.enforce(_length_rules(lattice, length))
        if length == np.inf:
            return HALF_LINE
    if not lattice:
        return _room_in_continuum(model, length)
    if length is None:
        raise ValueError(
            "segment must be concrete on a lattice, as it sets the size of arrays: build the "
            "Process outside jit or vmap"
        )
    # Gaps may fill with monomers, while centres have the sites 1 … L − 1.
    return Room(int(length), int(length) + model._leaves_gaps, _relief(landscape))


def _room_in_continuum(model: Model, length: Any) -> Room:
    core, reach = map(_checks.concrete, model._ends())
    with np.errstate(over="ignore"):
        reaches = _TRACED_REACHES if length is None or reach is None else length / reach
        per_reach = _MOST_PER_REACH if not core or reach is None else reach / core
    reaches, per_reach = min(reaches, _MOST_REACHES), min(per_reach, _MOST_PER_REACH)
    return Room(_power_of_two(reaches), _power_of_two(reaches * per_reach + 1))


def _power_of_two(least: float) -> int:
    return 2 ** math.ceil(math.log2(max(least, _LEAST_REACHES)))


def _relief(landscape: Any) -> int:
    if landscape is None:
        return 0
    energies = _checks.concrete(landscape)
    spread = 0.0 if energies is None else np.ptp(np.append(energies[np.isfinite(energies)], 0.0))
    return int(np.clip(math.ceil(spread / _RELIEF_STEP), 1, _MOST_RELIEF))


def _length_rules(lattice: bool, length: Any) -> Iterator[Rule]:
    yield Rule("segment", "be positive (inf is allowed)", length, length > 0)
    if lattice and not _checks.is_traced(length) and length < np.inf:
        yield Rule("segment", "be whole on a lattice", length, length % 1 == 0)


def as_landscape(value: Any, model: Model, lattice: bool) -> Any:
    energies = _checks.as_float("landscape", value)
    if energies.ndim != 1 or energies.size == 0:
        raise ValueError(f"landscape must be a flat list of energies, got shape {energies.shape}")
    if not lattice:
        raise ValueError("landscape gives an energy to each site, so it needs lattice=True")
    if model._leaves_gaps:
        raise ValueError(
            f"landscape applies to potentials and kernels: the rods of a {type(model).__name__} "
            "differ in size, so no one site's energy is theirs"
        )
    return energies


def segment_rules(
    model: Model, lattice: bool, segment: Any, landscape: Any, room: Room
) -> Iterator[Rule]:
    yield from _length_rules(lattice, segment)
    if landscape is not None:
        if landscape.size != room.length - 1:
            sites = "no end of" if room == HALF_LINE else f"{room.length - 1:,}"
            raise ValueError(
                f"landscape has {landscape.size:,} energies, but the segment has {sites} sites "
                "between its two fixed particles; leave segment out, and the landscape sets it"
            )
        demand = f"be {_LOWEST_ENERGY:g} kT or more (inf is allowed)"
        yield Rule("landscape", demand, landscape, landscape >= _LOWEST_ENERGY)
    # Only a traced length can break these: a concrete one has been given its room.
    if room == HALF_LINE or lattice:
        yield Rule("segment", "keep its length", segment, segment == (room.length or np.inf))
    else:
        yield Rule("segment", "stay finite", segment, segment < np.inf)
    if not model._leaves_gaps:
        demand = "be at least the core, as the two fixed particles cannot come closer"
        yield Rule("segment", demand, segment, segment >= model._ends()[0])
