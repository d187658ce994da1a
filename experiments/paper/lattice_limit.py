"""The paper's limit: the coverage on a lattice of M sites a unit length, against the continuum.

The unit is the core, or for the nucleosome, which has none, the base pair. Lengths grow by M, and
the time falls by M. Where ω has no jump, the lattice's σ = 1 + Σ (1 − ω) is half a site more than
the continuum's. So each lattice is solved again with the continuum's σ as the footprint.
"""

from pathlib import Path
from typing import Any

import equinox as eqx
import numpy as np

import rsajax as rsa
from experiments.common import panels, save

BEST = rsa.load(Path(__file__).parents[2] / "tests" / "data" / "format-1" / "design")
ONSET = float(rsa.time_to_coverage(rsa.Nucleosome(), rsa.RENYI))
# Each case: the model, the time, and the values of M. Multiples of 5 put a reach of 1.4 on a site.
CASES = {
    "power law": (rsa.PowerLaw(4, 1, 1.4), 1e6, 5 * 2.0 ** np.arange(1, 8)),
    "best staircase": (BEST, 1e6, 5 * 2.0 ** np.arange(1, 8)),
    "nucleosome": (rsa.Nucleosome(), ONSET, 2.0 ** np.arange(-3, 3)),
}
# The order is the slope over this many of the finest lattices.
FINEST = 3


def lattices(model: rsa.Potential, refinements: np.ndarray) -> list[rsa.Process]:
    """All are made from the finest, so they share its span and compile once."""

    class Stretched(rsa.Potential):
        sites: float

        @property
        def core(self) -> Any:
            return self.sites * model.core

        @property
        def reach(self) -> Any:
            return self.sites * model.reach

        def energy(self, x: Any) -> Any:
            return model.energy(x / self.sites)

    finest = rsa.Process(Stretched(refinements[-1]), lattice=True)
    return [eqx.tree_at(lambda p: p.model, finest, Stretched(sites)) for sites in refinements]


figure, axes = panels(3)
rows = []
for ax, (name, (model, time, refinements)) in zip(axes, CASES.items(), strict=True):
    continuum = rsa.solve(model, time)
    limit, size = continuum.coverage[0], float(continuum.effective_size)
    cases = list(zip(lattices(model, refinements), refinements, strict=True))
    own = np.array([rsa.coverage(p, time / m, resolution=2) for p, m in cases])
    same = np.array([rsa.coverage(p, time / m, size=size * m, resolution=2) for p, m in cases])
    miss = abs(own - limit)
    order = -np.polyfit(np.log(refinements[-FINEST:]), np.log(miss[-FINEST:]), 1)[0]
    print(f"{name}: order {order:.2f}, and M (φ_M − φ) = {miss[-1] * refinements[-1]:.3g}")
    ax.loglog(refinements, miss, "o-", label=rf"with its own $\sigma$: order {order:.2f}")
    ax.loglog(refinements, abs(same - limit), "x--", label=r"with the continuum's $\sigma$")
    ax.set_xticks(refinements, [f"{m:g}" for m in refinements])
    ax.set_xticks([], minor=True)
    ax.set_title(rf"{name}, $t$ = {time:.3g}, $\phi$ = {limit:.4f}", fontsize=10)
    ax.set(xlabel=f"sites per {'core' if model.core else 'base pair'}, $M$")
    ax.set(ylabel=r"$|\phi_M - \phi|$")
    ax.legend(fontsize=8, loc="lower left")
    rows += [(name, time, *row, limit) for row in zip(refinements, own, same, strict=True)]
save(figure, ["model", "time", "sites", "lattice", "with_continuum_size", "continuum"], rows)

line, dna = (
    rsa.solve(rsa.Process(rsa.Nucleosome(), lattice=lattice), ONSET) for lattice in (False, True)
)
excess = (dna.coverage - line.coverage)[0]
print(
    f"A nucleosome on base pairs, less the continuum: φ {excess:+.5f}, "
    f"or {excess / line.number_density[0]:+.3f} bp covered for each; "
    f"σ {dna.effective_size - line.effective_size:+.3f} bp; "
    f"mean spacing {(1 / dna.number_density - 1 / line.number_density)[0]:+.4f} bp"
)
