"""Is the nucleosome's potential near the best trade of coverage against time?

The reach is 167 bp, and every design is judged with the nucleosome's footprint. With no core
a softer potential always fills faster, so the question needs a floor on the effective size:
a design may overlap no more readily, in the sense of ∫ω, than a stated budget.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import rsajax as rsa
from experiments.common import PHI, panels, save

nucleosome = rsa.Nucleosome()
footprint = rsa.solve(nucleosome, 1).effective_size
times = np.array([0.03, 0.14, 1, 10, 100])


class Constrained(eqx.Module):
    """The coverage once V is raised to meet the floor. As a pytree, it compiles only once."""

    least_size: np.ndarray
    time: np.ndarray

    def raised(self, model: rsa.Staircase) -> rsa.Staircase:
        overlap = jnp.exp(-model.energies) @ jnp.diff(jnp.hstack([0.0, model.edges, 167.0]))
        excess = jnp.maximum(jnp.log(overlap / (167 - self.least_size)), 0)
        return rsa.Staircase(model.energies + excess, model.edges, 0, 167)

    def __call__(self, model: rsa.Staircase) -> jax.Array:
        return rsa.coverage(self.raised(model), self.time, size=footprint, resolution=0.5)


figure, (left, right) = panels(2)
own, rows = rsa.coverage(nucleosome, times), []
for colour, least_size in zip(("C0", "C1", "C3"), (140, footprint, 163), strict=True):
    front = []
    for time, reference in zip(times, own, strict=True):
        goal = Constrained(np.asarray(least_size, float), np.asarray(time))
        found = rsa.optimize(core=0, reach=167, horizon=time, steps=2, objective=goal)
        best = goal.raised(found.model)
        front.append(rsa.coverage(best, time, size=footprint))
        steps = (" ".join(f"{v:.6g}" for v in part) for part in (best.energies, best.edges))
        rows.append((least_size, time, front[-1], reference, *steps))
        if time == 0.14:
            rsa.plots.potential(best, right, color=colour)
    label = rf"best with $\sigma \geq$ {least_size:.0f} bp"
    left.semilogx(times, front, "o-", color=colour, label=label)
rsa.plots.coverage(nucleosome, np.geomspace(0.03, 100, 50), left, color="k", label="nucleosome")
rsa.plots.potential(nucleosome, right, color="k")
left.set(xlabel="time $t$ (attempts per bp)", ylabel=f"{PHI}, footprint {footprint:.0f} bp")
right.set(xlabel="distance $x$ (bp)", ylim=(-0.5, 12), title="the designs for $t$ = 0.14")
left.legend(fontsize=8)
save(figure, ["least_size", "time", "best", "nucleosome", "energies", "edges"], rows)
