"""Rydberg excitations: n ∼ t^(1/(2 power + 1)), the collapse of the spacings, and the full sum.

`Rydberg` counts the two nearest excitations only. To measure what that leaves out, this script
has a small simulation of its own, in which every excitation shifts the level.
"""

from typing import NamedTuple

import numpy as np
import scipy.stats

import rsajax as rsa
from experiments.common import panels, save

POWERS = (3, 6)
REACH = 8  # radii; there a dipole's shift is 0.002
TIMES = np.geomspace(1e-2, 1e12, 15)
# The exponent ripples about its limit for many decades, so it is also taken between these.
LATE_TIMES = (1e54, 1e60)
COLLAPSE_TIMES = {1e4: ":", 1e8: "--", 1e12: "-"}
FULL_SUM_TIMES = np.geomspace(1, 1e8, 5)
RINGS, EXCITATIONS = 100, 400  # of the small simulation; the second on each ring, in the end


class Ring(NamedTuple):
    counts: np.ndarray  # at each of FULL_SUM_TIMES
    spacings: np.ndarray  # at the last


def excite_ring(power: int, length: float, full_sum: bool, random: np.random.Generator) -> Ring:
    """One ring, exactly, by thinning. There is no reach, and the radius is 1.

    The shift in an interval is at least that which its two ends cause at its middle. That bounds
    the rate, so attempts are made at the bound, and succeed in proportion to the true rate.
    """
    time, counts = random.exponential(1 / length), np.zeros(FULL_SUM_TIMES.size)
    counts += time <= FULL_SUM_TIMES
    places = np.array([0, length])  # the first excitation, at both ends
    while True:
        spacings = np.diff(places)
        bounds = 1 / (1 + (2 * (2 / spacings) ** power) ** 2)
        running = np.cumsum(bounds * spacings)
        while True:
            time += random.exponential(1 / running[-1])
            if time > FULL_SUM_TIMES[-1]:
                return Ring(counts, spacings)
            i = np.searchsorted(running, random.random() * running[-1])
            place = places[i] + random.random() * spacings[i]
            distances = abs(place - (places[1:] if full_sum else places[i : i + 2]))
            shift = np.sum(np.minimum(distances, length - distances) ** -power)
            if random.random() * bounds[i] < 1 / (1 + shift**2):
                break
        places = np.insert(places, i + 1, place)
        counts += time <= FULL_SUM_TIMES


def spread(spacings: np.ndarray) -> float:
    return spacings.std() / spacings.mean()


figure, (growth, collapse, shortfall) = panels(3)
rows: list[tuple] = []
random = np.random.default_rng(0)
for power, colour in zip(POWERS, ("C0", "C1"), strict=True):
    model = rsa.Rydberg(1, power, REACH)
    solution = rsa.solve(model, TIMES, 1e-6)
    n = solution.number_density
    exponent = np.log10(n[-1] / n[-2])
    label = f"power {power}: exponent {exponent:.5f}; 1/{2 * power + 1} = {1 / (2 * power + 1):.5f}"
    growth.loglog(TIMES, n, color=colour, label=label)
    rows += [(power, "n, solver", *row, "") for row in zip(TIMES, n, strict=True)]
    rows.append((power, "exponent over the last decade, solver", TIMES[-1], exponent, ""))
    late = np.log(rsa.solve(model, LATE_TIMES, 1e-6).number_density)
    limit = np.diff(late)[0] / np.diff(np.log(LATE_TIMES))[0]
    rows.append((power, "exponent over the last six decades, solver", LATE_TIMES[-1], limit, ""))

    simulation = rsa.simulate(model, TIMES, length=1000)
    by_ring = [np.searchsorted(np.sort(ring), TIMES, "right") for ring in simulation.arrivals]
    columns = TIMES, simulation.number_density, scipy.stats.sem(by_ring) / simulation.length
    growth.errorbar(*columns, fmt="o", markersize=3, color=colour)
    rows += [(power, "n, simulate", *row) for row in zip(*columns, strict=True)]

    scaled, curves = np.linspace(0.3, 1.9, 161), []
    for time, dashes in COLLAPSE_TIMES.items():
        row = np.argmin(abs(TIMES - time))
        curves.append(solution.density(scaled / n[row])[row] / n[row] ** 2)
        label = f"$t = 10^{{{np.log10(time):.0f}}}$" if power == POWERS[0] else None
        collapse.plot(scaled, curves[-1], dashes, color=colour, label=label)
    for time, curve in zip(COLLAPSE_TIMES, curves[:-1], strict=False):
        distance = abs(curve - curves[-1]).max()
        rows.append((power, "largest distance from the last scaled density", time, distance, ""))

    solved = rsa.solve(model, FULL_SUM_TIMES, 1e-6).number_density
    length = EXCITATIONS / solved[-1]
    for name, full_sum, face in (("nearest two", False, "none"), ("full sum", True, colour)):
        rings = [excite_ring(power, length, full_sum, random) for _ in range(RINGS)]
        ratios = np.array([ring.counts for ring in rings]) / (length * solved)
        columns = FULL_SUM_TIMES, ratios.mean(axis=0), scipy.stats.sem(ratios)
        label = f"power {power}, {name}"
        shortfall.errorbar(*columns, fmt="o", color=colour, markerfacecolor=face, label=label)
        rows += [
            (power, f"n over the solver's, {name}", *row) for row in zip(*columns, strict=True)
        ]
        spreads = [spread(ring.spacings) for ring in rings]
        mean = FULL_SUM_TIMES[-1], np.mean(spreads), scipy.stats.sem(spreads)
        rows.append((power, f"deviation of the spacings over their mean, {name}", *mean))
        if full_sum:
            spacings = np.concatenate([ring.spacings for ring in rings])
            heights, edges = np.histogram(spacings / spacings.mean(), 24, density=True)
            label = "full sum, $t = 10^8$" if power == POWERS[0] else None
            collapse.plot((edges[1:] + edges[:-1]) / 2, heights, ".", color=colour, label=label)

time_label = "time $t$ (attempts per radius)"
growth.set(xlabel=time_label, ylabel="excitations $n$ (per radius)")
growth.set_title("nearest two: solver and simulation (dots)", fontsize=10)
collapse.set(xlabel="scaled spacing $n x$", ylabel="scaled density $p/n^2$", xlim=(0.3, 1.9))
collapse.set_title("the spacings collapse", fontsize=10)
shortfall.axhline(1, color="0.4", linewidth=1)
shortfall.set(xscale="log", xlabel=time_label, ylabel="$n$ over the solver's $n$")
shortfall.margins(y=0.25)
shortfall.set_title("what the farther excitations change", fontsize=10)
for ax in (growth, collapse, shortfall):
    ax.legend(fontsize=8, ncols=2 if ax is shortfall else 1)
save(figure, ["power", "quantity", "time", "value", "standard_error"], rows)
