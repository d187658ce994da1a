"""From a profile, the landscape that gave it, by the gradient of `rsa.profile`."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

import rsajax as rsa
from experiments.common import panels, save

MODEL, TIME, MOLECULES = rsa.Exponential(stiffness=0.5, core=0, reach=12), 1.0, 50_000
sites = np.arange(1, 101)
truth = 0.8 * np.sin(sites / 5) + 0.5 * np.cos(sites / 1.6) - 1.5 * np.exp(-((sites - 40) ** 2) / 8)
# Next to a fixed particle hardly anything lands, so the data say little about these many sites.
MARGIN = 5
# Keeps the energy of a site finite where no molecule has a particle.
LARGEST_ENERGY = 5.0


def process(energies: jax.Array) -> rsa.Process:
    return rsa.Process(MODEL, lattice=True, landscape=energies)


def deviance(energies: jax.Array, observed: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Half of Poisson's deviance for each molecule, and the profile."""
    profile = rsa.profile(process(energies), TIME, sites, resolution=0.5)
    return jnp.sum(jax.scipy.special.kl_div(observed, profile)), profile


mismatch = jax.jit(jax.value_and_grad(deviance, has_aux=True))


def recover(observed: np.ndarray) -> np.ndarray:
    """From a flat start. A site's curvature is about its profile, so that scales its energy."""
    scale = np.sqrt(observed + 1 / MOLECULES)

    def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        (value, _), slopes = jax.device_get(mismatch(scaled / scale, observed))
        return value, slopes / scale

    bounds = scipy.optimize.Bounds(-LARGEST_ENERGY * scale, LARGEST_ENERGY * scale)
    options = {"ftol": 1e-14, "gtol": 1e-8, "maxiter": 200, "maxcor": 40}
    found = scipy.optimize.minimize(
        objective, np.zeros(sites.size), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    print(f"{found.nfev} gradients: {found.message}")
    return found.x / scale


exact = np.asarray(mismatch(truth, np.ones(sites.size))[0][1])
simulated = rsa.simulate(process(truth), TIME, replicas=MOLECULES, seed=1).profile[0]
inner = slice(MARGIN, -MARGIN)
# The usual shortcut ignores the neighbours. It gets the best constant.
shortcut = -np.log(exact)
shortcut += np.mean((truth - shortcut)[inner])
landscapes = {
    "from the exact profile": recover(exact),
    f"from {MOLECULES:,} molecules": recover(simulated),
    "minus the log of the profile": shortcut,
}

figure, (left, right) = panels(2)
figure.set_figwidth(11)
left.plot(sites, exact, color="k", linewidth=1, label="exact")
left.plot(sites, simulated, ".", color="C1", label=f"{MOLECULES:,} simulated molecules")
left.set(xlabel="site $i$", ylabel="chance of a particle")
right.plot(sites, truth, color="k", linewidth=1, label="truth")
styles = ({"marker": "o", "fillstyle": "none", "linestyle": ""}, {"marker": ".", "linestyle": ""})
for (name, energies), style in zip(landscapes.items(), (*styles, {"linestyle": ":"}), strict=True):
    error = np.sqrt(np.mean((energies - truth)[inner] ** 2))
    print(f"{name}: off by {error:.2g} kT, root mean square")
    right.plot(sites, energies, markersize=4, label=name, **style)
right.set(xlabel="site $i$", ylabel="energy $U_i$ (kT)", ylim=(-2.5, 3.5))
left.legend(fontsize=8)
right.legend(fontsize=8, ncols=2, loc="upper center")
header = ["site", "profile", "simulated", "energy", "from_exact", "from_simulated", "shortcut"]
save(figure, header, zip(sites, exact, simulated, truth, *landscapes.values(), strict=True))
