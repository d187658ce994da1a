"""The paper's Fig. 1. Its comparison data are not public, so the histogram is our simulation."""

import numpy as np

import rsajax as rsa
from experiments.common import panels, save

model = rsa.Nucleosome()
onset = float(rsa.time_to_coverage(model, rsa.RENYI))
solution, simulation = rsa.solve(model, onset), rsa.simulate(model, onset)
x = np.linspace(0, 400, 201)
terms = rsa.theory.series_terms(model, x, onset, 3)

figure, ax = panels(1)
rsa.plots.density(solution, simulation, ax)
ax.set(xlim=(70, 370), ylim=(0, 1.05e-4), xlabel="spacing $x$ (bp)", ylabel="$p(x, t_c)$ (per bp²)")
ax.set_title(f"nucleosomes at the onset of cramming, $t_c$ = {onset:.6f}", fontsize=10)
ax.legend(["our simulation", "master equation"], loc="upper left", fontsize=8)
inset = ax.inset_axes((0.6, 0.52, 0.38, 0.45))
for term, label in zip(terms, ["$h$", r"$\mathcal{L}h$", r"$\mathcal{L}^2h$"], strict=True):
    inset.semilogy(x[x < 334], np.where(term > 0, term, np.nan)[x < 334], label=label)
inset.set(ylim=(1e-13, 3e-4), xlim=(50, 334))
inset.tick_params(labelsize=7)
inset.legend(fontsize=7, loc=(0.27, 0.17))
save(figure, ["x", "density", "h", "Lh", "LLh"], zip(x, *solution.density(x), *terms, strict=True))
