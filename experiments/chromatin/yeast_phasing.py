"""The phasing behind yeast's +1 nucleosomes, as a gas, as deposition, and as regular arrays."""

import tempfile
from pathlib import Path

import numpy as np
import scipy.optimize
import scipy.special

import rsajax as rsa
from experiments.common import panels, real_file, save

DYADS = real_file("brogaard2012_unique_chrI-IV.txt")
GENES = real_file("yeast_plus1_chrI-IV.csv")
RANGE = 80, 1080


def gas(anchors: Path, rival: bool) -> rsa.ProfileFit:
    data = rsa.read_profile(DYADS, anchors=anchors, range=RANGE, report=print)
    return rsa.fit_profile(
        rsa.Nucleosome(), *data, equilibrium=True, range=RANGE, bin=10, rival=rival
    )


def on_chromosome(name: str) -> rsa.ProfileFit:
    header, *genes = GENES.read_text(encoding="utf-8").splitlines()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "genes.csv")
        kept = [header, *(gene for gene in genes if gene.split(",")[1] == name)]
        path.write_text("\n".join(kept), encoding="utf-8")
        return gas(path, rival=False)


def regular_arrays(fit: rsa.ProfileFit) -> tuple[np.ndarray, float, int]:
    """The best expected counts if each gene's nucleosomes are perfectly regular.

    Only the repeat differs from gene to gene, so the nth peak is as wide as n times its spread.
    """
    number = np.arange(1, 12)[:, None]
    edges = np.append(fit.x - fit.bin / 2, fit.x[-1] + fit.bin / 2)

    def expected(values: np.ndarray) -> np.ndarray:
        repeat, spread, blur, shift, genes, background = values
        widths = np.hypot(blur, number * spread)
        below = scipy.special.ndtr((edges - shift - number * repeat) / widths)
        return genes * np.diff(below).sum(axis=0) + background * fit.bin

    best = scipy.optimize.minimize(
        lambda values: 2 * scipy.special.kl_div(fit.observed, expected(values)).sum(),
        [fit.mean_spacing, 8, 15, fit.shift, fit.scale, fit.background],
        method="Nelder-Mead",
        bounds=[(1, None), (0, None), (0.1, None), (None, None), (0, None), (0.01, None)],
        options={"maxfev": 5000},
    )
    print("regular arrays:", best.fun, best.x)
    return expected(best.x), best.fun, fit.x.size - best.x.size


def row_of(name: str, fit: rsa.ProfileFit) -> tuple:
    values = {"stiffness": fit.model.stiffness, "reach": fit.model.reach}
    values["mean_spacing"] = fit.mean_spacing
    pairs = (each for key, value in values.items() for each in (value, fit.standard_errors[key]))
    return name, "equilibrium", fit.observed.sum(), fit.deviance, fit.degrees_of_freedom, *pairs


pooled = gas(GENES, rival=True)
print(pooled)
fits = {"I to IV": pooled} | {
    name: on_chromosome(f"chr{name}") for name in ("I", "II", "III", "IV")
}
arrays, *of_arrays = regular_arrays(pooled)

figure, (left, middle, right) = panels(3)
rsa.plots.fit(pooled, left)
rsa.plots.fit(pooled, middle, residuals=True)
left.plot(pooled.x, arrays, "-.", color="black", linewidth=0.8, label="regular arrays")
left.legend(fontsize=8, ncols=2)
for ax in (left, middle):
    ax.set_xlabel("offset from the +1 nucleosome (bp)")
errors = [2 * fit.standard_errors["mean_spacing"] for fit in fits.values()]
right.errorbar(list(fits), [fit.mean_spacing for fit in fits.values()], errors, fmt="o", capsize=3)
right.set(xlabel="chromosomes", ylabel="mean spacing ± 2 errors (bp)")

others = {name: (law.deviance, law.degrees_of_freedom) for name, law in pooled.quality.items()}
others = {name: others[name] for name in ("deposition", "no phasing")} | {"arrays": of_arrays}
rows = [row_of(name, fit) for name, fit in fits.items()]
rows += [("I to IV", law, pooled.observed.sum(), *each, *[""] * 6) for law, each in others.items()]
header = ["chromosomes", "law", "dyads", "deviance", "degrees_of_freedom"]
header += [name + end for name in ("stiffness", "reach", "mean_spacing") for end in ("", "_error")]
save(figure, header, rows)
