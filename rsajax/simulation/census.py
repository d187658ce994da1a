"""How many particles a run will hold, found before it starts."""

from collections.abc import Sequence

import numpy as np

from rsajax.simulation.course import Stage

# The trial run follows this many intervals at once, which counts to within some 15%.
_FOLLOWED = 16384
# Intervals are cut up in some 4 log N generations, under half of this. Only a deep well takes more,
# as it adds one particle at a time to an interval's end. Then the rest is estimated.
_MOST_GENERATIONS = 256


def density_ceiling(stages: Sequence[Stage], time: float) -> float:
    """Roughly the most particles per length, from the interval y with ψ(y) t = 1 in any stage.

    Longer intervals have mostly been split, so the particles of a potential lie about y apart.
    Particles with sizes of their own take up most of the line themselves, and where those sizes
    reach 0 the ceiling is too high by a power of the time.
    """
    shortest, excess = np.inf, np.geomspace(1e-14, 1e14, 600)
    for landing, end in stages:
        y = landing.least + excess * landing.reach
        acted = landing.mean_wait(y) <= min(time, end, np.finfo(float).max)
        shortest = y.min(where=acted, initial=shortest)
    return 1.5 / shortest


def particles_on_a_ring(stages: Sequence[Stage], time: float, length: float) -> float:
    """The mean count at `time`, from a trial run whose cost does not grow with that count.

    Each split adds one particle and makes two intervals, which form the next generation. When
    a generation is too large, a random sample of it goes on, and stands for the whole. So does a
    sample of the intervals that outlast a stage.
    """
    random, time = np.random.default_rng(0), min(time, np.finfo(float).max)
    y, start = np.full(_FOLLOWED, length), 0.0
    particles, weight = 1.0, 1 / _FOLLOWED
    for landing, end in stages:
        made, lasting, weights = np.full(y.size, start), [], []
        for _ in range(_MOST_GENERATIONS):
            if not y.size:
                break
            is_open = y > landing.least
            waits = random.standard_exponential(is_open.sum()) * landing.mean_wait(y[is_open])
            arrival = np.full(y.size, np.inf)
            arrival[is_open] = made[is_open] + waits
            splits = arrival <= min(time, end)
            lasting.append(y[~splits])
            weights.append(np.full(lasting[-1].size, weight))
            y, arrival = y[splits], arrival[splits]
            particles += weight * y.size
            left, size = landing.split(y, random)
            y, made = np.append(left, y - left - size), np.tile(arrival, 2)
            if y.size > _FOLLOWED:
                weight *= y.size / _FOLLOWED
                kept = random.choice(y.size, _FOLLOWED, replace=False)
                y, made = y[kept], made[kept]
        else:
            filled = landing.growth.filled(y, time) if end >= time else y
            particles += weight * filled.sum() * density_ceiling(stages, time)
        if end >= time or not any(part.size for part in lasting):
            break
        # Even steps through the summed weights lose no variety, however many stages follow.
        sums = np.concatenate(weights).cumsum()
        weight, start = sums[-1] / _FOLLOWED, end
        steps = weight * (np.arange(_FOLLOWED) + random.random())
        y = np.concatenate(lasting)[np.searchsorted(sums[:-1], steps)]
    return particles
