"""Simulated desorption against a plain Python event loop, and its growth with the events."""

import bisect
import heapq
import math
import random

import numpy as np
from measure import once

import rsajax as rsa
from rsajax.models.sampling import Sampled
from rsajax.simulation.landing import PotentialLanding
from rsajax.simulation.lattice import LatticeLanding

CASES = {
    "nucleosomes on the lattice": rsa.Process(rsa.Nucleosome(), lattice=True, desorption=1e-4),
    "a power law on the line": rsa.Process(rsa.PowerLaw(4, 1, 1.4), desorption=1e-3),
}
REACHES, TURNOVERS = 1000, 100  # the length of a ring, and kt
RINGS, REPEATS = 16, 3  # the Python loop runs one ring


class Law:
    """Rates and places in plain Python, from the same tables as `simulate` uses, as lists."""

    def __init__(self, process: rsa.Process) -> None:
        landing = (LatticeLanding if process.lattice else PotentialLanding)(Sampled(process.model))
        for name, table in landing.tables()._asdict().items():
            setattr(self, name, np.asarray(table).tolist())

    def locate(self, y: float) -> tuple[int, float]:
        row = bisect.bisect(self.rows, y) - 1
        return row, (y - self.rows[row]) / (self.rows[row + 1] - self.rows[row])

    def landing_rate(self, y: float) -> float:
        if y >= self.free:
            return y - self.excluded
        if self.lattice:
            return math.exp(self.log_rates[int(y)])
        row, along = self.locate(y)
        return math.exp((1 - along) * self.log_rates[row] + along * self.log_rates[row + 1])

    def weight(self, y: float) -> float:
        cell = bisect.bisect(self.edges, y) - 1
        return math.exp(self.level[cell] + self.slope[cell] * (y - self.edges[cell]))

    def shorter_child(self, y: float) -> float:
        if y >= self.free:
            mass = random.random() * (y - self.excluded) / 2
            cell = bisect.bisect(self.below, mass) - 1
            if mass >= self.below[-1]:
                return math.floor(self.size + mass) if self.lattice else self.size + mass
            if self.lattice:
                return cell
            rest = (mass - self.below[cell]) * math.exp(-self.level[cell])
            return self.edges[cell] + math.log1p(self.slope[cell] * rest) / self.slope[cell]
        if self.lattice:
            entry = bisect.bisect(self.cumulative, y + random.random())
            return self.nearest + entry - self.row_starts[int(y)]
        row, along = self.locate(y)
        key = row + (random.random() < along) + random.random()
        start, width, rise = self.shapes[bisect.bisect(self.cumulative, key)]
        along = math.log1p(random.random() * math.expm1(rise)) / rise
        return self.nearest + (start + along * width) * (y / 2 - self.nearest)


class Particle:
    __slots__ = ("departure", "interval", "landing", "left", "position", "right", "weight")


def event_loop(law: Law, k: float, length: float, until: float) -> tuple[int, int]:
    """The events and the final particles of one ring, by a heap of the times of next events.

    Nothing is rejected, and a time is drawn anew only if its rate has changed.
    """
    queue: list[tuple[float, bool, Particle]] = []
    reach = law.edges[-1]

    def join(left: Particle, right: Particle, y: float) -> None:
        left.right, right.left, left.interval, left.landing = right, left, y, None
        if y > law.least and (rate := law.landing_rate(y)):
            left.landing = now + random.expovariate(rate)
            if left.landing < until:
                heapq.heappush(queue, (left.landing, True, left))

    def plan_departure(particle: Particle) -> None:
        y = particle.left.interval + particle.interval
        weight = 1.0 if y >= reach else law.weight(y)
        if weight != particle.weight:
            particle.weight, particle.departure = weight, now + random.expovariate(k * weight)
            if particle.departure < until:
                heapq.heappush(queue, (particle.departure, False, particle))

    now, first, events, count = 0.0, Particle(), 1, 1
    first.position, first.weight = 0.0, None
    join(first, first, length)
    while queue:
        now, lands, particle = heapq.heappop(queue)
        if now != (particle.landing if lands else particle.departure):
            continue
        left, right, y = particle if lands else particle.left, particle.right, particle.interval
        if lands:
            before, new = law.shorter_child(y), Particle()
            before = before if random.random() < 0.5 else y - before
            new.position, new.weight = (left.position + before) % length, None
            join(left, new, before)
            join(new, right, y - before)
            plan_departure(new)
        else:
            particle.landing = None
            join(left, right, left.interval + y)
        plan_departure(left)
        plan_departure(right)
        events, count = events + 1, count + (1 if lands else -1)
    return events, count


def ours(
    process: rsa.Process, length: float, until: float, repeats: int = REPEATS
) -> tuple[float, rsa.Simulation]:
    """The quickest of a few whole calls, with their tables and trial runs."""
    runs = [
        once(lambda: rsa.simulate(process, until, length=length, replicas=RINGS))
        for _ in range(repeats)
    ]
    return min(runs, key=lambda run: run[0])


def compare(name: str, process: rsa.Process) -> None:
    k, law = float(process.desorption), Law(process)
    length, until = REACHES * law.edges[-1], TURNOVERS / k
    rsa.simulate(process, 1 / k, length=length, replicas=1)  # compiles, or loads the cache
    seconds, run = ours(process, length, until)
    rivals = [once(lambda: event_loop(law, k, length, until)) for _ in range(REPEATS)]
    rival_seconds, (events, count) = min(rivals)
    assert abs(count / length / run.number_density[0] - 1) < 0.03, "the two differ in their model"
    speed, rival_speed = run._rings.events / seconds, events / rival_seconds
    print(f"{name}: event loop {rival_speed:,.0f} events a second, rsajax {speed:,.0f}")
    print(f"  rsajax / event loop: {speed / rival_speed:.1f}")
    for what, larger in {"time": (length, 10 * until), "length": (10 * length, until)}.items():
        longer, large = ours(process, *larger, repeats=1)
        growth = f"{large._rings.events / run._rings.events:.1f} times the events"
        print(f"  ten times the {what}: {growth}, {longer / seconds:.1f} times the seconds")


random.seed(0)
for case in CASES.items():
    compare(*case)
