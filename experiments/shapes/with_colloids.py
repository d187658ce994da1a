"""How near charged colloids come to the best shape: screened repulsion, and van der Waals' pull.

The best shapes are those of shapes_by_horizon.py, which runs first.
"""

import jax
import jax.numpy as jnp
import numpy as np

import rsajax as rsa
from experiments.common import panels, save
from experiments.confirming import confirmed, model_of, stored_rows

HORIZONS = 10, 1e3, 1e6
# Two surfaces stay this many diameters apart: 0.3 nm for spheres of 150 nm.
CLOSEST = 0.002


class Colloid(rsa.Potential):
    """Spheres of diameter 1, by the theory of Derjaguin, Landau, Verwey and Overbeek.

    With `faded` 1, V is shifted to end at 0. With 0 it is cut off, and jumps at the reach.
    """

    log_strength: float  # of the double layers at contact, in kT
    log_screening: float  # of the Debye length
    log_hamaker: float  # of Hamaker's constant, in kT
    faded: float
    core, reach = 1.0, 1.4

    def unshifted(self, x: jax.Array) -> jax.Array:
        repulsion = jnp.exp(self.log_strength - (x - 1) / jnp.exp(self.log_screening)) / x
        return repulsion - jnp.exp(self.log_hamaker) / (24 * (x - 1 + CLOSEST))

    def energy(self, x: jax.Array) -> jax.Array:
        return self.unshifted(x) - self.faded * self.unshifted(self.reach)


stored = {(row["horizon"], row["monotone"]): row for row in stored_rows("shapes_by_horizon")}
figure, axes = panels(len(HORIZONS))
x = 1 + 0.4 * np.linspace(0, 1, 400) ** 2
rows = []
for ax, horizon in zip(axes, HORIZONS, strict=True):
    best = stored[horizon, False]
    shape = model_of(best)
    label = f"any shape: {best['coverage']:.4f}"
    ax.stairs(
        shape.energies, np.hstack([1, shape.edges, 1.4]), baseline=None, color="k", label=label
    )
    for faded, name in ((0, "cut off"), (1, "faded")):
        strength = (1 + 2 * faded) * np.log(horizon)
        start = Colloid(np.log(strength), 0.0, np.log(0.003 * strength), faded)
        design = rsa.optimize(start, horizon=horizon, monotone=False, fixed=["faded"])
        fields = np.exp(jax.tree.leaves(design.model)[:3])
        row = {"horizon": horizon, "faded": faded} | confirmed(design, len(rows))
        row["share_of_gain"] = (design.coverage - rsa.RENYI) / (best["coverage"] - rsa.RENYI)
        rows.append(row | dict(zip(("strength", "screening", "hamaker"), fields, strict=True)))
        ax.plot(x, design.model.energy(x), label=f"{name}: {design.coverage:.4f}")
    ax.set(
        xlabel=r"distance $x/\Delta$", ylabel="$V(x)$ ($kT$)", ylim=(-0.2, 1.6 * np.log(horizon))
    )
    ax.set_title(f"$T = 10^{{{np.log10(horizon):.0f}}}$")
    ax.legend(fontsize=8, loc="upper left")
save(figure, list(rows[0]), (row.values() for row in rows))
