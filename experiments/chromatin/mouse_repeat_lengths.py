"""Why a phasogram's repeat length is shorter than its mean spacing, on five mouse curves."""

import numpy as np

import rsajax as rsa
from experiments.common import panels, real_file, save

LONG = 250  # bp: a spacing with a linker of over 100
SPACINGS = np.arange(0.5, 3000)
figure, (left, middle, right) = panels(3)
rows = []
for index, curve in enumerate(("q1", "q2", "q3", "q4", "q5")):
    data = rsa.read_profile(real_file("mouse_ctcf_phasograms.tsv"), column=curve)
    fit = rsa.fit_profile(
        rsa.Nucleosome(), *data, equilibrium=True, phasogram=True, range=(100, 1000), rival=False
    )
    law = np.asarray(
        rsa.density(rsa.Process(fit.model, desorption=fit.process.desorption), np.inf, SPACINGS)
    )
    law = law / law.sum()
    is_long = SPACINGS > LONG
    measured, fitted = fit.repeat_length, fit.fitted_repeat_length
    lengths = measured.value, measured.error, fitted.value, SPACINGS[law.argmax()]
    mean = fit.mean_spacing, fit.standard_errors["mean_spacing"]
    short_mean = np.average(SPACINGS[~is_long], weights=law[~is_long])
    rows.append((curve, fit.quality["fit"].misfit, *lengths, *mean, law[is_long].sum(), short_mean))
    colour, lift = f"C{index}", 0.15 * index
    left.plot(fit.x, fit.observed / fit.observed.mean() + lift, color=colour, linewidth=0.6)
    left.plot(fit.x, fit.expected / fit.observed.mean() + lift, color="black", linewidth=0.8)
    middle.plot(SPACINGS, law, color=colour, label=curve)

curves, _, repeat, repeat_error, of_fit, mode, mean, error, _, _ = zip(*rows, strict=True)
right.errorbar(curves, mean, error, fmt="s", label="mean spacing")
right.errorbar(curves, repeat, repeat_error, fmt="o", label="repeat length of the data")
right.plot(curves, of_fit, "x", color="black", label="repeat length of the fit")
right.plot(curves, mode, "v", label="commonest spacing")
left.set(xlabel="distance (bp)", ylabel="data and fit, over their mean, stacked")
middle.set(xlabel="spacing (bp)", ylabel="fitted share of spacings (per bp)", xlim=(120, 350))
right.set(ylabel="length (bp)", ylim=(155, 245))
middle.legend(fontsize=8)
right.legend(fontsize=8)
header = ["curve", "misfit", "repeat_length", "repeat_length_error", "fitted_repeat_length", "mode"]
save(figure, [*header, "mean_spacing", "mean_spacing_error", "share_long", "mean_of_rest"], rows)
