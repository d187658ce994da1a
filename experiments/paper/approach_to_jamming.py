"""φ_J − φ(t) ∼ t^(−ν): fitted exponents beside the paper's 1/(2μ + 1) and 1/(μ + 1)."""

import numpy as np

import rsajax as rsa
from experiments.common import panels, save

figure, axes = panels(2)
rows = []
for ax, family, ends in zip(
    axes, (rsa.PowerLaw, rsa.PowerLawSizes), ((1, 1.4), (1, 2)), strict=True
):
    for mu in (0.5, 1, 2, 4):
        model = family(mu, *ends)
        times = np.geomspace(1, 1e40, 81)
        distance = np.asarray(
            rsa.jamming(model, resolution=2) - rsa.coverage(model, times, resolution=2)
        )
        # Late enough for the leading term, and far above the solver's error.
        window = (distance > 1e-7) & (distance < 1e-3)
        slope, offset = np.polyfit(np.log(times[window]), np.log(distance[window]), 1)
        predicted = rsa.theory.jamming_exponent(model)
        label = rf"$\mu$ = {mu}: {-slope:.4f}, predicted {predicted:.4f}"
        ax.loglog(times[distance > 1e-7], distance[distance > 1e-7], label=label)
        ax.loglog(times[window], np.exp(offset) * times[window] ** slope, "k:", linewidth=1)
        rows.append((family.__name__, mu, -slope, predicted))
    ax.set(xlabel="time $t$ (attempts per unit length)", ylabel=r"$\phi_\mathrm{J} - \phi(t)$")
    ax.set(title=family.__name__, ylim=(1e-7, 30))
    ax.legend(fontsize=8, loc="upper right")
save(figure, ["model", "mu", "fitted", "predicted"], rows)
