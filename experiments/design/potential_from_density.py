"""From a target p(x), the potential that gives it, by the derivative of `rsa.density`."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

import rsajax as rsa
from experiments.common import panels, save

CORE, REACH, TIME = 1.0, 1.4, 10.0
knots = np.linspace(CORE, REACH, 9)
x = np.linspace(CORE, REACH, 81)[:-1] + 0.0025  # the middles of 80 bins


def log_density(energies: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Twice: once to be differentiated, and once to be returned beside the derivative."""
    values = jnp.log(rsa.density(rsa.PiecewiseLinear(knots, energies), TIME, x))
    return values, values


slopes_and_values = jax.jit(jax.jacfwd(log_density, has_aux=True))


@functools.cache
def linearised(energies: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    return jax.device_get(slopes_and_values(np.array(energies)))


def potential_for(target: np.ndarray) -> tuple[rsa.PiecewiseLinear, np.ndarray]:
    """Least squares on log p, from V = 0. Returns the potential and its density."""
    found = scipy.optimize.least_squares(
        lambda energies: linearised(tuple(energies))[1] - np.log(target),
        np.zeros(knots.size),
        jac=lambda energies: linearised(tuple(energies))[0],
    )
    print(f"{found.nfev} evaluations: {found.message}")
    return rsa.PiecewiseLinear(knots, found.x), target * np.exp(found.fun)


known = rsa.Yukawa(4, 0.25, CORE, REACH)
targets = {
    "Yukawa": np.asarray(rsa.density(known, TIME, x)),
    "drawn peak": 0.1 + 2 * np.exp(-(((x - 1.2) / 0.08) ** 2) / 2),
}
figure, (left, right) = panels(2)
rows = []
for seed, (name, target) in enumerate(targets.items()):
    model, density = potential_for(target)
    simulation = rsa.simulate(model, TIME, length=1e5, seed=seed)
    counts, _ = np.histogram(simulation.spacings(), x.size, (CORE, REACH))
    simulated = counts / (simulation.length * simulation.replicas * (x[1] - x[0]))
    left.plot(x, density, color=f"C{seed}", label=f"found for the {name}")
    left.plot(x[::3], simulated[::3], "o", color=f"C{seed}", markersize=4, fillstyle="none")
    left.plot(x, target, "k:")
    right.plot(knots, model.energies, "s-", markersize=4, label=f"found for the {name}")
    truth = known.energy(x) if name == "Yukawa" else [""] * x.size
    columns = x, target, density, simulated, np.interp(x, knots, model.energies), truth
    rows += [(name, *row) for row in zip(*columns, strict=True)]

left.plot([], [], "k:", label="target")
left.plot([], [], "ko", markersize=4, fillstyle="none", label="simulated")
right.plot(x, known.energy(x), "k:", label="the true Yukawa")
left.set(xlabel=r"distance $x/\Delta$", ylabel=r"density $p(x, t)\,\Delta^2$", ylim=(0, 3.2))
right.set(xlabel=r"distance $x/\Delta$", ylabel="$V(x)$ (kT)")
for ax in (left, right):
    ax.legend(fontsize=8)
save(figure, ["case", "x", "target", "density", "simulate", "energy", "true_energy"], rows)
