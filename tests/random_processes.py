"""Seeded models of every shape, in processes and at times over their whole legal range.

A case draws its values freely, but its shapes from short lists, as each shape compiles anew.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import rsajax as rsa
from rsajax.models.interface import described, ends_of, leaves_gaps

DEEPEST_WELL = -12.0


class Bump(rsa.Potential):
    """A user's potential: a smooth well or barrier on a slope, with nothing declared."""

    height: float
    centre: float
    width: float
    slope: float
    core: float
    reach: float

    def energy(self, x):
        bump = self.height * jnp.exp(-(((x - self.centre) / self.width) ** 2))
        return bump + self.slope * (self.reach - x)


class Case(NamedTuple):
    process: rsa.Process
    times: np.ndarray
    size: Any  # the footprint; None for sizes

    def __str__(self):
        settings = repr(self.process).removeprefix(f"Process({self.process.model!r}")[:-1]
        model = described(self.process.model, 6)
        return f"{model}{settings[:300]}, t = {self.times.tolist()}, size = {self.size}"


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def energies(random, count):
    """Wells, barriers, both at once, or a V that rises or falls."""
    depth, height = random.uniform(DEEPEST_WELL, 0), log_uniform(random, 1, 40)
    low, high = [(depth, 0), (0, height), (depth, height)][random.integers(3)]
    values = random.uniform(low, high, count)
    values[random.integers(count)] = low if low < 0 else high
    return [values, np.sort(values), np.sort(values)[::-1]][random.choice(3, p=[0.6, 0.2, 0.2])]


def core_for(random, reach):
    """The paper's range half of the time, or else small, or none."""
    shares = [random.uniform(0.5, 0.98), random.uniform(0.1, 0.5), 0.0]
    return reach * random.choice(shares, p=[0.55, 0.35, 0.1])


def knots(random, core, reach, count):
    return np.sort(random.uniform(core, reach, count))


def well(random, core, reach):
    return rsa.Staircase(energies(random, 1), [], core, reach)


def steps(random, core, reach):
    return rsa.Staircase(energies(random, 3), knots(random, core, reach, 2), core, reach)


def ramps(random, core, reach):
    return rsa.PiecewiseLinear([core, *knots(random, core, reach, 2), reach], energies(random, 4))


def slope(random, core, reach):
    return rsa.Exponential(energies(random, 2)[0] / (reach - core), core, reach)


def yukawa(random, core, reach):
    screening = log_uniform(random, 0.03, 2) * reach
    return rsa.Yukawa(energies(random, 2)[0], screening, max(core, 0.1 * reach), reach)


def power_law(random, core, reach):
    return rsa.PowerLaw(log_uniform(random, 0.1, 100), core, reach)


def bump(random, core, reach):
    span, (height, tilt) = reach - core, energies(random, 2)
    width = log_uniform(random, 0.05, 0.5) * span
    return Bump(height, random.uniform(core, reach), width, abs(tilt) / span, core, reach)


def rydberg(random, core, reach):
    return rsa.Rydberg(random.uniform(0.1, 0.6) * reach, random.uniform(2, 8), reach)


def spread(random, core, reach):
    return rsa.PowerLawSizes(log_uniform(random, 0.2, 50), core, reach)


def mixture(random, core, reach):
    sizes = np.append(knots(random, max(core, 0.05 * reach), reach, 2), reach)
    return rsa.Mixture(sizes, random.dirichlet(np.ones(3)))


def whole_mixture(random, core, reach):
    return rsa.Mixture([*random.integers(1, reach + 1, 2), reach], random.dirichlet(np.ones(3)))


def switches(random, reach, stages):
    return np.sort([log_uniform(random, 1e-3, 1e4) for _ in range(stages - 1)]) / reach


def feed(random, core, reach):
    sizes = reach * np.array([1, *(log_uniform(random, 0.05, 1) for _ in range(4))])
    return rsa.Feed(random.permutation(sizes), switches(random, reach, 5))


def whole_feed(random, core, reach):
    return rsa.Feed([reach, *random.integers(1, reach + 1, 2)], switches(random, reach, 3))


def in_turn(stage):
    def schedule(random, core, reach):
        ends = [(core, reach), *((c := core_for(random, reach), (c + reach) / 2) for _ in range(2))]
        stages = [stage(random, *ends[index]) for index in random.permutation(3)]
        return rsa.Schedule(stages, switches(random, reach, 3))

    return schedule


POTENTIALS = [ramps, well, steps, slope, yukawa, power_law, bump]
# For each engine: its process, and its shapes of model. The first is the one that CI draws.
ENGINES = {
    "line": ({}, [*POTENTIALS, rydberg, spread, mixture]),
    "feed": ({}, [feed]),
    "schedule": ({}, [in_turn(well), in_turn(slope)]),
    "lattice": ({"lattice": True}, [ramps, steps, bump, whole_mixture, in_turn(well), whole_feed]),
    "closure": ({"desorption": True}, [well, ramps, power_law]),
    "closure on a lattice": ({"desorption": True, "lattice": True}, [ramps, steps]),
    "segment": ({"segment": True}, [well, ramps, slope, rydberg, spread]),
    "lattice segment": ({"segment": True, "lattice": True}, [ramps, steps, whole_mixture]),
    "landscape": ({"landscape": True, "lattice": True}, [ramps, steps]),
    "gas on a segment": ({"segment": True, "desorption": True}, [ramps, well, power_law]),
    "gas on a landscape": ({"landscape": True, "lattice": True, "desorption": True}, [ramps]),
}
# A shape's variants take these in turn: the reach on a lattice, and a segment's length.
LATTICE_REACHES = (8, 4, 24)
SEGMENT_SITES = (40, 15, 150)
SEGMENT_REACHES = ((2, 8), (8, 32))


def draw(engine, seed, shape=0, variant=0):
    random = np.random.default_rng([seed, shape, variant])
    settings, shapes = ENGINES[engine]
    lattice = settings.get("lattice", False)
    if lattice:
        reach = LATTICE_REACHES[variant % 3] - int(random.integers(3))
    else:
        reach = log_uniform(random, 1e-3, 1e3)
    core = core_for(random, reach)
    model = shapes[shape](random, np.floor(core) if lattice else core, reach)

    fields = {"lattice": lattice}
    if "desorption" in settings:
        fields["desorption"] = reach * log_uniform(random, 1e-6, 10)
    if "landscape" in settings:
        fields["landscape"] = landscape(random, SEGMENT_SITES[variant % 3] - 1)
    elif "segment" in settings and lattice:
        fields["segment"] = SEGMENT_SITES[variant % 3]
    elif "segment" in settings:
        fields["segment"] = reach * random.uniform(*SEGMENT_REACHES[variant % 2])
    process = rsa.Process(model, **fields)

    # Half of the times are early, as a deep well fills the line in under one attempt a reach.
    times = [log_uniform(random, 1e-4, 3), log_uniform(random, 1, 1e12), np.inf]
    times = np.sort(times) / reach
    if process.desorption is not None:
        times[1] = log_uniform(random, 0.01, 1e3) / fields["desorption"]
        times = np.sort(times) if process.segment is None else times[2:]
    least, most = map(float, ends_of(model))
    size = least if least > 0 and random.random() < 0.6 else most * random.uniform(0.3, 1.2)
    return Case(process, times, None if leaves_gaps(model) else size)


def landscape(random, sites):
    energies = random.normal(0, log_uniform(random, 0.1, 4), sites)
    return np.where(random.random(sites) < random.choice([0, 0.1, 0.7]), np.inf, energies)
