"""The Monte Carlo against a plain Python event loop with a heap, and its growth with size."""

import bisect
import heapq
import json
import math
import random
import sys

from measure import in_fresh_process, once, peak_megabytes

import rsajax as rsa
from rsajax.models.sampling import Sampled
from rsajax.simulation.landing import PotentialLanding

MODEL, TIME = rsa.PowerLaw(4, 1, 1.4), 1e6


def event_loop(length: float) -> list[float]:
    """The positions on one ring, an event at a time, from the same tables as `simulate` uses."""
    law = PotentialLanding(Sampled(MODEL))
    rows, rates, cumulative, shapes = (
        table.tolist() for table in (law._rows, law._log_rates, law._cumulative, law._shapes)
    )
    edges, levels, slopes = (
        a.tolist() for a in (law.cells.edges, law.cells.level, law.cells.slope)
    )
    below = [math.exp(log) for log in law.cells.log_below]

    def locate(y: float) -> tuple[int, float]:
        row = bisect.bisect_left(rows, y) - 1
        return row, (y - rows[row]) / (rows[row + 1] - rows[row])

    def schedule(now: float, start: float, y: float) -> None:
        if y <= law.least:
            return
        rate = y - law.excluded
        if y < law.free:
            row, along = locate(y)
            rate = math.exp((1 - along) * rates[row] + along * rates[row + 1])
        if (arrival := now + random.expovariate(rate)) <= TIME:
            heapq.heappush(events, (arrival, start, y))

    def shorter_child(y: float) -> float:
        if y < law.free:
            row, along = locate(y)
            key = row + (random.random() < along) + random.random()
            start, width, rise = shapes[bisect.bisect(cumulative, key)]
            along = math.log1p(random.random() * math.expm1(rise)) / rise
            return law.core + (start + along * width) * (y / 2 - law.core)
        mass = random.random() * (y / 2 - law.size)
        if mass >= below[-1]:
            return law.size + mass
        cell = bisect.bisect(below, mass) - 1
        rest = (mass - below[cell]) * math.exp(-levels[cell])
        return edges[cell] + math.log1p(slopes[cell] * rest) / slopes[cell]

    events: list[tuple[float, float, float]] = []
    positions = [0.0]
    schedule(0.0, 0.0, length)
    while events:
        now, start, y = heapq.heappop(events)
        left = shorter_child(y)
        left = left if random.random() < 0.5 else y - left
        positions.append(start + left)
        schedule(now, start, left)
        schedule(now, start + left, y - left)
    return positions


def ours(length: float) -> dict[str, float]:
    rsa.simulate(MODEL, TIME, length=100)
    before = peak_megabytes()
    seconds, result = once(lambda: rsa.simulate(MODEL, TIME, length=length / 32))
    particles = result.number_density[0] * length
    return {"particles": particles, "seconds": seconds, "megabytes": peak_megabytes() - before}


if sys.argv[1:]:
    print(json.dumps(ours(float(sys.argv[1]))))
else:
    small, large = in_fresh_process(4e6), in_fresh_process(4e7)
    event_loop(100)
    seconds, positions = once(lambda: len(event_loop(4e6)))
    assert abs(positions / small["particles"] - 1) < 1e-3, "the two simulate different models"
    print(f"{positions:,} particles: event loop {seconds:.1f} s, rsajax {small['seconds']:.2f} s")
    print(f"event loop / rsajax: {seconds / small['seconds']:.1f}")
    for name in ("seconds", "megabytes"):
        print(f"ten times the particles: {large[name] / small[name]:.1f} times the {name}")
