"""Landing and leaving on one ring, event by event: Gillespie's direct method, compiled by Numba.

Each particle has a slot. Its rate is that of its own leaving, plus that of a landing in the
interval to its right. A binary tree holds the sums of those rates: node i is the sum of the nodes
2i and 2i + 1, the root is node 1, and the second half of the array is the slots. An event changes
three slots, so it costs the logarithm of their number, and nothing is ever rejected. Sums are
added up afresh, never corrected by a difference, since rates span hundreds of decades.

The first slots may hold walls, particles that never leave. On a landscape, an interval's rate is a
sum over its sites, so an event also costs their number.

Importing this module loads Numba, so only a simulation with desorption or a landscape does.
"""

import math

import numba
import numpy as np

from rsajax.simulation.compiling import compiled
from rsajax.simulation.tables import Tables, Walls

PARTICLE = np.dtype(
    [
        ("position", float),
        ("arrival", float),
        ("interval", float),  # to its right neighbour
        ("landing", float),  # the rate ψ of that interval
        ("left", np.int32),  # the neighbours' slots; VACANT in a slot without a particle
        ("right", np.int32),  # in a vacant slot, the next vacant one
    ]
)
VACANT = -1
STATE = np.dtype(
    [
        ("clock", float),
        ("count", np.int64),
        ("departures", np.int64),
        ("vacant", np.int64),
        ("is_stale", np.int64),  # 1 after a switch, until all rates are those of the new stage
    ]
)
# The uniform numbers that one event may use: for its wait, its slot, and three for its place.
DRAWS = 5

# Inlining spares a count of references to every table at every call.
_inlined = numba.njit(inline="always", error_model="numpy")


@_inlined
def _first_above(rising: np.ndarray, value: float, low: int, high: int) -> int:
    """The first index from `low` whose entry exceeds `value`, or else `high`."""
    while low < high:
        middle = (low + high) >> 1
        is_above = rising[middle] > value
        low, high = (low if is_above else middle + 1), (middle if is_above else high)
    return low


@_inlined
def _weight(edges: np.ndarray, level: np.ndarray, slope: np.ndarray, y: float) -> float:
    """ω(y), for y within reach. It can be under the core only if that has grown at a switch."""
    if y < edges[0]:
        return 0.0
    cell = _first_above(edges, y, 1, edges.size) - 1
    return math.exp(level[cell] + slope[cell] * (y - edges[cell]))


@_inlined
def _locate(rows: np.ndarray, y: float) -> tuple[int, float]:
    """The row under y, and how far y lies towards the next."""
    row = _first_above(rows, y, 1, rows.size - 1) - 1
    return row, (y - rows[row]) / (rows[row + 1] - rows[row])


@_inlined
def _along(rise: float, uniform: float) -> float:
    """A share from 0 to 1, whose log density rises by `rise` over that range."""
    steepness = max(abs(rise), 1e-100)
    from_the_top = -math.log1p(uniform * math.expm1(-steepness)) / steepness
    return 1 - from_the_top if rise > 0 else from_the_top


@_inlined
def _set_rate(tree: np.ndarray, slot: int, rate: float) -> None:
    node = np.uint64(tree.size // 2 + slot)  # unsigned, so that no index is checked for its sign
    one = np.uint64(1)
    tree[node] = rate
    while node > one:
        rate += tree[node ^ one]
        node >>= one
        tree[node] = rate


@_inlined
def _pick(tree: np.ndarray, mass: float) -> tuple[int, float]:
    """The slot at which the running sum of rates passes `mass`, and what is left of that."""
    node = 1
    while node < tree.size // 2:
        first, second = tree[np.uint64(2 * node)], tree[np.uint64(2 * node + 1)]
        goes_right = (mass >= first) & (second > 0)  # rounding must not lead to a rate of 0
        mass -= first * goes_right
        node = 2 * node + goes_right
    return node - tree.size // 2, mass


@compiled
def _scan(
    boosts: np.ndarray, pairs: np.ndarray, start: float, y: float, enough: float
) -> tuple[float, float]:
    """Add up the rates of an interval's sites on a landscape, until they exceed `enough`.

    Returns the sum, and how far the last open site in it lies from the interval's `start`.
    """
    first, sites, reach = int(start) % boosts.size, int(y), pairs.shape[0] - 1
    total, last = 0.0, 0
    for v in range(1, sites):
        pair = pairs[np.uint64(min(v, reach)), np.uint64(min(sites - v, reach))]
        rate = boosts[np.uint64(first + v)] * pair
        total += rate
        last = v if rate > 0 else last
        if total > enough:
            break
    return total, float(last)


@compiled
def advance(
    tables: Tables,
    pairs: np.ndarray,
    walls: Walls,
    desorption: float,
    length: float,
    particles: np.ndarray,
    tree: np.ndarray,
    states: np.ndarray,
    draws: np.ndarray,
    until: float,
) -> int:
    """Go on, in place, until that time, or until the slots or the uniform `draws` run out.

    Returns the number of draws used. `states` holds one `STATE`.
    """
    state, reach = states[0], tables.edges[-1]
    edges, level, slope, below = tables.edges, tables.level, tables.slope, tables.below
    rows, log_rates, row_starts = tables.rows, tables.log_rates, tables.row_starts
    cumulative, shapes, lattice = tables.cumulative, tables.shapes, tables.lattice
    boosts, has_landscape = walls.boosts, walls.boosts.size > 0

    def landing_rate(start: float, y: float) -> float:
        if y <= tables.least:
            return 0.0
        if has_landscape:
            return _scan(boosts, pairs, start, y, np.inf)[0]
        if y >= tables.free:
            return y - tables.excluded
        if lattice:
            return math.exp(log_rates[int(y)])
        row, along = _locate(rows, y)
        return math.exp((1 - along) * log_rates[row] + along * log_rates[row + 1])

    def leaving_rate(slot: int) -> float:
        if slot < walls.number:
            return 0.0
        y = particles[particles[slot]["left"]]["interval"] + particles[slot]["interval"]
        if y >= reach:
            return desorption
        return desorption * (
            math.exp(level[int(y)]) if lattice else _weight(edges, level, slope, y)
        )

    def shorter_child(y: float, share: float, for_row: float, for_place: float) -> float:
        if y >= tables.free:
            mass = share * (y - tables.excluded) / 2
            if mass >= below[-1]:  # out of reach of both neighbours
                return np.floor(tables.size + mass) if lattice else tables.size + mass
            cell = _first_above(below, mass, 1, below.size - 1) - 1
            if lattice:
                return edges[cell]
            width = edges[cell + 1] - edges[cell]
            return edges[cell] + width * _along(slope[cell] * width, for_place)
        if lattice:
            row = int(y)
        else:
            row, along = _locate(rows, y)
            row += for_row < along  # mixing the two nearest rows interpolates their laws
        entry = _first_above(cumulative, row + share, row_starts[row], row_starts[row + 1] - 1)
        if lattice:
            return tables.nearest + entry - row_starts[row]
        place = shapes[entry, 0] + shapes[entry, 1] * _along(shapes[entry, 2], for_place)
        return tables.nearest + place * (y / 2 - tables.nearest)

    def join(left: int, right: int, interval: float) -> None:
        particles[left]["right"], particles[right]["left"] = right, left
        particles[left]["interval"] = interval
        particles[left]["landing"] = landing_rate(particles[left]["position"], interval)

    def refresh(slot: int) -> None:
        _set_rate(tree, slot, particles[slot]["landing"] + leaving_rate(slot))

    def occupy(position: float) -> int:
        slot = state["vacant"]
        state["vacant"] = particles[slot]["right"]
        state["count"] += 1
        particles[slot]["position"] = position - length if position >= length else position
        particles[slot]["arrival"] = state["clock"]
        return slot

    def vacate(slot: int) -> None:
        particles[slot]["left"], particles[slot]["right"] = VACANT, state["vacant"]
        state["vacant"] = slot
        state["count"] -= 1
        state["departures"] += 1
        _set_rate(tree, slot, 0.0)

    for wall in range(state["count"], walls.number):  # in the first call only
        occupy(wall * walls.segment)
        join(wall, (wall + 1) % walls.number, walls.segment)
        _set_rate(tree, wall, particles[wall]["landing"])

    if state["is_stale"]:
        state["is_stale"] = 0
        for slot in range(particles.size):
            if particles[slot]["left"] != VACANT:
                join(slot, particles[slot]["right"], particles[slot]["interval"])
                refresh(slot)

    used = 0
    while used + DRAWS <= draws.size and state["count"] < particles.size:
        for_wait, for_slot = draws[used], draws[used + 1]
        used += 2
        total = tree[1] if state["count"] else length
        moment = state["clock"] - math.log(1 - for_wait) / total
        if not moment < until:  # waits have no memory, so the next call may draw a new one
            state["clock"] = until
            break
        state["clock"] = moment

        if state["count"] == 0:
            position = for_slot * length
            first = occupy(np.floor(position) if lattice else position)
            join(first, first, length)
            refresh(first)
            continue
        slot, mass = _pick(tree, for_slot * total)
        chosen = particles[slot]
        left, right, y = chosen["left"], chosen["right"], chosen["interval"]
        # A rate of leaving that is lost in rounding beside that of landing is never chosen.
        if mass < chosen["landing"] or chosen["landing"] == tree[particles.size + slot]:
            if has_landscape:
                share = draws[used] * chosen["landing"]
                before = _scan(boosts, pairs, chosen["position"], y, share)[1]
                after = y - before
            else:
                signed = 2 * draws[used] - 1
                shorter = shorter_child(y, abs(signed), draws[used + 1], draws[used + 2])
                before, after = (shorter, y - shorter) if signed < 0 else (y - shorter, shorter)
            used += 1 if lattice else 3
            left, new = slot, occupy(chosen["position"] + before)
            join(left, new, before)
            join(new, right, after)
            refresh(new)
        else:
            vacate(slot)
            if state["count"] == 0:
                continue
            join(left, right, particles[left]["interval"] + y)
        refresh(left)
        refresh(right)
    return used
