"""The same cells, split by how well each molecule was labelled. Does the chromatin differ?"""

import csv
import gzip

import numpy as np

import rsajax as rsa
from experiments.common import panels, real_file, save
from rsajax.plots.conditions import differences

PATH = real_file("molecules/gm12878_pacbio_genome.tsv.gz")
fibers = rsa.read_molecules(PATH)
with gzip.open(PATH, "rt") as file:
    table = list(csv.DictReader(file, delimiter="\t"))
labelled = np.array([int(row["total_m6a_bp"]) / int(row["total_AT_bp"]) for row in table])
is_poor = labelled < np.median(labelled)
halves = {"poor": fibers[is_poor], "good": fibers[~is_poor]}

GAS, WELL = ["stiffness", "reach", "desorption"], ["depth", "centre", "width", "softness"]
FITS = {
    "pooled spacings": (rsa.Nucleosome(), GAS, {k: v.spacings() for k, v in halves.items()}),
    "molecules, gas": (rsa.Nucleosome(), GAS, {k: v.without_sizes() for k, v in halves.items()}),
    "molecules, well": (
        rsa.Well(),
        [*WELL, "desorption"],
        {k: v.without_sizes() for k, v in halves.items()},
    ),
}

figure, axes = panels(len(FITS))
rows = []
for ax, (name, (model, separate, data)) in zip(axes, FITS.items(), strict=True):
    most = 400 if name == "pooled spacings" else np.inf
    fit = rsa.fit(model, data, equilibrium=True, separate=separate, max_spacing=most)
    print(fit, flush=True)
    differences(fit, ax).set_title(f"{name}: good less poor")
    for parameter, found in fit.differences.items():
        gain = fit.held_out.get(parameter, (np.nan, np.nan))
        rows.append((name, parameter, *found["good"], *gain))
    if gain := fit.held_out.get("the measurement"):
        rows.append((name, "the measurement", np.nan, np.nan, *gain))
save(figure, ["fit", "parameter", "difference", "error", "held_out_gain", "gain_error"], rows)
