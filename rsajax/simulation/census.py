"""How many particles a run will hold, found before it starts."""

import numpy as np

from rsajax.simulation.landing import Landing

# The trial run follows this many intervals at once, which counts to within some 15%.
_FOLLOWED = 16384


def density_ceiling(landing: Landing, time: float) -> float:
    """Roughly the most particles per length, from the interval y with ψ(y) t = 1.

    Longer intervals have mostly been split, so the particles of a potential lie about y apart.
    Particles with sizes of their own take up most of the line themselves, and where those sizes
    reach 0 the ceiling is too high by a power of the time.
    """
    y = landing.least + np.geomspace(1e-14, 1e14, 600) * landing.reach
    acted = landing.mean_wait(y) <= min(time, np.finfo(float).max)
    return 1.5 / y[np.argmax(acted)] if acted.any() else 0.0


def particles_on_a_ring(landing: Landing, time: float, length: float) -> float:
    """The mean count at `time`, from a trial run whose cost does not grow with that count.

    Each split adds one particle and makes two intervals, which form the next generation. When
    a generation is too large, a random sample of it goes on, and stands for the whole.
    """
    random, time = np.random.default_rng(0), min(time, np.finfo(float).max)
    y, made = np.full(_FOLLOWED, length), np.zeros(_FOLLOWED)
    particles, weight = 1.0, 1 / _FOLLOWED
    while y.size:
        is_open = y > landing.least
        y, made = y[is_open], made[is_open]
        arrival = made + random.standard_exponential(y.size) * landing.mean_wait(y)
        y, arrival = y[arrival <= time], arrival[arrival <= time]
        particles += weight * y.size
        left, size = landing.split(y, random)
        y, made = np.append(left, y - left - size), np.tile(arrival, 2)
        if y.size > _FOLLOWED:
            weight *= y.size / _FOLLOWED
            kept = random.choice(y.size, _FOLLOWED, replace=False)
            y, made = y[kept], made[kept]
    return particles
