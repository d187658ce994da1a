"""A landscape that puts particles where a target says, by the gradient of `rsa.profile`.

The target is a row of peaks that drift apart, each with 0.9 of a particle. The first are closer
than the reach, so each one's particle hinders the next.
"""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

import rsajax as rsa
from experiments.common import panels, save

MODEL, TIME, MOLECULES = rsa.Exponential(stiffness=0.5, core=0, reach=12), 1.0, 20_000
PEAKS, WIDTH, FILLING = np.array([9, 18, 28, 40, 54, 70, 89]), 1.2, 0.9
ENERGIES = -3.0, 8.0  # the range that is allowed, in kT
sites = np.arange(1, 101)
bumps = np.exp(-(((sites - PEAKS[:, None]) / WIDTH) ** 2) / 2)
target = FILLING * np.sum(bumps / bumps.sum(axis=1, keepdims=True), axis=0)


def process(energies: jax.Array) -> rsa.Process:
    return rsa.Process(MODEL, lattice=True, landscape=energies)


def distance(energies: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Hellinger's, squared, which also minds the sites that should stay bare; and the profile."""
    profile = rsa.profile(process(energies), TIME, sites, resolution=0.5)
    return jnp.sum((jnp.sqrt(profile) - np.sqrt(target)) ** 2), profile


mismatch = jax.jit(jax.value_and_grad(distance, has_aux=True))


def objective(energies: np.ndarray) -> tuple[float, np.ndarray]:
    (value, _), slopes = jax.device_get(mismatch(energies))
    return value, slopes


def shortcut(level: float) -> np.ndarray:
    """The landscape that would do, but for a constant, if the particles ignored each other."""
    return np.clip(level - np.log(target), *ENERGIES)


level = scipy.optimize.minimize_scalar(lambda level: objective(shortcut(level))[0], bounds=(-6, 3))
found = scipy.optimize.minimize(
    objective,
    shortcut(level.x),
    jac=True,
    method="L-BFGS-B",
    bounds=scipy.optimize.Bounds(*ENERGIES),
    options={"maxiter": 100, "maxcor": 40},
)
print(f"{found.nfev} gradients: {found.message}")
landscapes = {"designed": found.x, "minus the log of the target": shortcut(level.x)}
profiles = {name: np.asarray(mismatch(energies)[0][1]) for name, energies in landscapes.items()}
simulation = rsa.simulate(process(found.x), TIME, replicas=MOLECULES, seed=1)

figure, (left, right) = panels(2)
figure.set_figwidth(11)
left.fill_between(sites, target, color="0.85", label="target")
for (name, energies), style in zip(landscapes.items(), ("C0-", "C1--"), strict=True):
    print(f"{name}: {abs(profiles[name] - target).sum() / target.sum():.1%} from the target")
    left.plot(sites, profiles[name], style, linewidth=1.2, label=name)
    right.plot(sites, energies, style, linewidth=1.2, label=name)
left.plot(sites, simulation.profile[0], "C0.", markersize=4, label="designed, simulated")
left.set(xlabel="site $i$", ylabel="chance of a particle", ylim=(0, 0.46))
right.set(xlabel="site $i$", ylabel="energy $U_i$ (kT)", ylim=(-3.5, 9.5))
for ax in (left, right):
    ax.legend(fontsize=8, ncols=2, loc="upper center")
header = [
    "site",
    "target",
    "energy",
    "shortcut_energy",
    "profile",
    "shortcut_profile",
    "simulated",
    "error",
]
columns = sites, target, *landscapes.values(), *profiles.values()
save(figure, header, zip(*columns, *simulation.profile, *simulation.profile_error, strict=True))
