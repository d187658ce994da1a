"""The spacings of a yeast map, fitted on every other run of them and scored on the rest."""

import numpy as np

import rsajax as rsa
from experiments.common import panels, real_file, save

RUNS = np.array_split(rsa.read_positions(real_file("brogaard2012_unique_chrI-IV.txt")), 162)
SEEN, UNSEEN = np.concatenate(RUNS[::2]), np.concatenate(RUNS[1::2])
# None is shorter, because of how the centres were called. Longer ones span holes in the map.
RANGE = {"min_spacing": 107, "max_spacing": 400}
# Classes of 10 bp average over the ripple that DNA's twist makes, which no law here has.
EDGES, STEPS = np.arange(106.5, 400, 10), np.arange(0, 290, 10)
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
    counts = np.histogram(UNSEEN, EDGES)[0]
    shares = np.add.reduceat(
        np.array(rsa.density(fit.process, fit.time, np.arange(107.0, 397))), STEPS
    )
    expected = np.asarray(shares / shares.sum()) * counts.sum()
    centres, residuals = EDGES[:-1] + 5, (counts - expected) / expected**0.5
    rows.append((name, *fit.score(UNSEEN), residuals @ residuals, counts.size))
    left.plot(centres, expected / 10, label=name)
    right.plot(centres, residuals)
left.stairs(counts / 10, EDGES, fill=True, color="0.85", label="held out")
left.set(xlabel="spacing (bp)", ylabel="spacings a base pair")
left.legend()
right.axhspan(-2, 2, color="0.9")
right.set(xlabel="spacing (bp)", ylabel="(data − law)/√law; grey is ±2")
save(figure, ["law", "held_out_score", "error", "held_out_pearson", "classes"], rows)
