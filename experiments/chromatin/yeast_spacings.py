"""The spacings of a yeast map, fitted on every other run of them and scored on the rest."""

import numpy as np

import rsajax as rsa
from experiments.common import panels, real_file, save

RUNS = np.array_split(rsa.read_positions(real_file("brogaard2012_unique_chrI-IV.txt")), 162)
SEEN, UNSEEN = np.concatenate(RUNS[::2]), np.concatenate(RUNS[1::2])
# None is shorter, because of how the centres were called. Longer ones span holes in the map.
RANGE = {"min_spacing": 107, "max_spacing": 400}
LAWS = {
    "deposition": (rsa.Nucleosome(), False),
    "the nucleosome gas": (rsa.Nucleosome(), True),
    "a gas with a well": (rsa.Well(), True),
}

figure, (left, right) = panels(2)
rows = []
for name, (model, equilibrium) in LAWS.items():
    fit = rsa.fit(model, SEEN, equilibrium=equilibrium, **RANGE)
    print(fit, flush=True)
    counts = np.histogram(UNSEEN, fit.edges)[0]
    expected = fit.quality["fit"].expected * counts.sum() / fit.counts.sum()
    centres, residuals = (fit.edges[1:] + fit.edges[:-1]) / 2, (counts - expected) / expected**0.5
    rows.append((name, *fit.score(UNSEEN), residuals @ residuals, counts.size))
    left.plot(centres, expected / np.diff(fit.edges), label=name)
    right.plot(centres, residuals)
left.stairs(counts / np.diff(fit.edges), fit.edges, fill=True, color="0.85", label="held out")
left.set(xlabel="spacing (bp)", ylabel="spacings a base pair")
left.legend()
right.axhspan(-2, 2, color="0.9")
right.set(xlabel="spacing (bp)", ylabel="(data − law)/√law; grey is ±2")
save(figure, ["law", "held_out_score", "error", "held_out_pearson", "classes"], rows)
