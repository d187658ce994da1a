"""Which potential fills fastest to a given resting density, and where is the nucleosome?

Every potential gets the k at which its gas has the same density. It has *filled* at the time from
which n(t) stays within 2% of that density, so an overshoot counts against it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

import rsajax as rsa
from experiments.common import level, panels, save

REACH, BAND = 20, 0.02
BASE_PAIRS = 167 / REACH  # in a site, so that the nucleosome's reach fits the small lattice
RESTING = BASE_PAIRS / 165  # particles a site: one in 165 bp, as in budding yeast
SITES = np.arange(1.0, REACH)
TIMES = np.geomspace(1e-2, 1e9, 441)
# The optimiser holds n within the band at these multiples of the filling time.
LATER = np.geomspace(1, 300, 16)
RINGS, RING = 16, 500_000


class Filling(NamedTuple):
    energies: np.ndarray
    size: float  # σ
    desorption: float
    time: float


def process_of(energies: Any, desorption: Any) -> rsa.Process:
    model = rsa.Staircase(energies, SITES[1:], 1.0, float(REACH))
    return rsa.Process(model, lattice=True, desorption=desorption)


def size_of(energies: Any) -> Any:
    return REACH - jnp.exp(-energies).sum()


@jax.jit
def excess(energies: Any, desorption: Any, times: Any) -> Any:
    """n over the resting density, less 1."""
    return rsa.number_density(process_of(energies, desorption), times) / RESTING - 1


def resting_excess(energies: Any, log_k: Any) -> Any:
    return rsa.number_density(process_of(energies, jnp.exp(log_k)), np.inf) / RESTING - 1


def filling(energies: np.ndarray) -> Filling:
    k = np.exp(scipy.optimize.brentq(lambda log_k: resting_excess(energies, log_k), -40, 5))
    outside = abs(np.asarray(excess(energies, k, TIMES))) - BAND
    last = np.flatnonzero(outside > 0)[-1]
    log_time = np.interp(0, outside[[last + 1, last]], np.log(TIMES[[last + 1, last]]))
    return Filling(energies, float(size_of(energies)), k, np.exp(log_time))


def unpacked(point: Any) -> tuple[Any, Any, Any]:
    """The energies, from their drops between sites; log k; and the log of the filling time."""
    return point[:-2][::-1].cumsum()[::-1], point[-2], point[-1]


def equalities(point: Any, size: float) -> Any:
    energies, log_k, _ = unpacked(point)
    return jnp.array([resting_excess(energies, log_k), size_of(energies) - size])


def room_in_band(point: Any) -> Any:
    energies, log_k, log_time = unpacked(point)
    process = process_of(energies, jnp.exp(log_k))
    n = rsa.number_density(process, jnp.exp(log_time) * LATER, resolution=0.5)
    # A tenth of the band is kept spare above, for a peak that falls between two of the times.
    return jnp.hstack([n / RESTING - 1 + BAND, 0.9 * BAND + 1 - n / RESTING]) / BAND


EQUAL = {"type": "eq", "fun": jax.jit(equalities), "jac": jax.jit(jax.jacfwd(equalities))}
WITHIN = {"type": "ineq", "fun": jax.jit(room_in_band), "jac": jax.jit(jax.jacfwd(room_in_band))}


def fastest(start: Filling) -> Filling:
    """A local optimum over all repulsive potentials of the same σ."""
    point = np.append(-np.diff(start.energies, append=0), np.log([start.desorption, start.time]))
    found = scipy.optimize.minimize(
        lambda point: (point[-1], np.eye(point.size)[-1]),
        point,
        jac=True,
        method="SLSQP",
        bounds=[(0, 8)] * SITES.size + [(-20, 5), (-4, 8)],
        constraints=[EQUAL | {"args": (start.size,)}, WITHIN],
        options={"maxiter": 60, "ftol": 1e-4},
    )
    print(f"σ = {start.size:.2f}: {found.message}, after {found.nit} iterations")
    return filling(unpacked(found.x)[0])


def nucleosome(stiffness: float) -> Filling:
    return filling(np.asarray(rsa.Nucleosome(stiffness).energy(SITES * BASE_PAIRS)))


def shoulder(size: float) -> Filling:
    return filling(np.full(SITES.size, np.log(SITES.size / (REACH - size))))


real = nucleosome(0.15)
sizes = [6, 12, 16, real.size, 19.5]
families = {
    "nucleosome, by stiffness": [nucleosome(s) for s in np.geomspace(0.01, 0.2, 12)],
    "square shoulder": [shoulder(size) for size in REACH - np.geomspace(19, 0.25, 24)],
    "fastest found": [fastest(shoulder(size)) for size in sizes],
}
simulated = {
    "nucleosome": real,
    "no interaction": shoulder(1),
    "fastest found": families["fastest found"][sizes.index(real.size)],
}

figure, (left, middle, right) = panels(3)
rows = []
for index, (name, family) in enumerate(families.items()):
    style = "o" if name == "fastest found" else "-"
    left.plot(
        *np.transpose([(f.size, f.time) for f in family]), style, color=f"C{index}", label=name
    )
    rows += [(name, f.size, f.desorption, f.time, "", "", "") for f in family]
left.plot(real.size, real.time, "*", color="C0", markersize=13, label="the nucleosome")
left.set(yscale="log", xlabel=r"effective size $\sigma$ (sites)", title="closure (approximate)")
left.set_ylabel("filling time (attempts per site)")

for (name, found), colour in zip(simulated.items(), ("C0", "C3", "C2"), strict=True):
    marked = found.time * np.array([0.1, 0.3, 1, 3, 10])
    process = process_of(found.energies, found.desorption)
    run = rsa.simulate(process, marked, length=RING, replicas=RINGS, seed=1)
    counted = run.number_density / RESTING
    closed = 1 + excess(found.energies, found.desorption, marked)
    columns = zip(marked, closed, counted, strict=True)
    rows += [(name, found.size, found.desorption, found.time, *column) for column in columns]
    middle.plot(TIMES, 1 + excess(found.energies, found.desorption, TIMES), color=colour)
    middle.plot(marked, counted, "o", color=colour, markersize=4, label=name)
    right.plot(SITES, found.energies, ".-", color=colour, label=name)
level(middle, 1 - BAND, "within 2%", ":")
level(middle, 1 + BAND, "", ":")
middle.set(xscale="log", xlim=(1e-2, 1e5), ylim=(0.6, 1.05), xlabel="time (attempts per site)")
middle.set(ylabel="$n$ over the resting density", title="lines: closure; points: simulation")
right.set(xlabel="distance $x$ (sites)", ylabel="$V$ ($kT$)", title="the potentials")
for ax in (left, middle, right):
    ax.legend(fontsize=8)
header = ["potential", "size", "desorption", "filling_time", "time", "closure", "simulation"]
save(figure, header, rows)
