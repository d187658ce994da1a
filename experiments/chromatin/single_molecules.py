"""What each ingredient of the fit gains on single molecules that it has not seen."""

from typing import Any

import numpy as np

import rsajax as rsa
from experiments.common import panels, real_file, save
from rsajax.plots.fits import correlations

FILES = {
    "human, PacBio": "gm12878_pacbio_genome.tsv.gz",
    "human, nanopore": "ont_napa.tsv.gz",
    "human, one locus": "tags_ma.bam",
}
EVEN = ["tilt", "merged_spread", "missed_spread"]
# Each rung's potential, what it holds at 0, and whether it sees the footprints' sizes.
RUNGS: dict[str, tuple[Any, list[str], bool]] = {
    "the nucleosome gas": (rsa.Nucleosome(), ["merged", "missed", *EVEN], False),
    "a well": (rsa.Well(), ["merged", "missed", *EVEN], False),
    "merged footprints": (rsa.Well(), ["missed", *EVEN], False),
    "missed ones": (rsa.Well(), EVEN, False),
    "uneven labelling": (rsa.Well(), [], False),
    "footprints' sizes": (rsa.Well(), [], True),
}


def pearson_chi_squared(fit: rsa.Fit, unseen: rsa.Molecules) -> float:
    counts = np.histogram(unseen.spacings(), fit.edges)[0]
    expected = fit.quality["fit"].expected * counts.sum() / fit.counts.sum()
    return float(np.sum((counts - expected) ** 2 / np.maximum(expected, 1)))


figure, (left, middle, right) = panels(3)
rows = []
for name, file in FILES.items():
    fibers, scores = rsa.read_molecules(real_file(f"molecules/{file}")), []
    for rung, (model, fixed, has_sizes) in RUNGS.items():
        seen = fibers if has_sizes else fibers.without_sizes()
        fit = rsa.fit(model, seen[::2], equilibrium=True, fixed=fixed)
        scores.append(fit.score(seen[1::2]).value)
        own, lags = fit.quality["fit"], fit.correlations
        rows.append(
            (
                *(name, rung, scores[-1], pearson_chi_squared(fit, seen[1::2]), fit.counts.size),
                *(own.chi_squared, own.degrees_of_freedom, fit.calling["merged"]),
                *(fit.calling["missed"], *lags.observed, *lags.error, *lags.expected),
            )
        )
        print(*rows[-1][:2], np.round(rows[-1][2:], 4).tolist(), fit.converged, flush=True)
        if name == "human, PacBio" and rung == "uneven labelling":
            rsa.plots.fit(fit, middle).set_title(f"{name}, from spacings alone")
            correlations(fit, right)
    left.plot(np.subtract(scores, scores[0]), list(RUNGS), "o-", label=name)
left.set(xlabel="held-out gain in log-likelihood a spacing")
left.invert_yaxis()
left.legend()
header = ["molecules", "added", "held_out_score", "held_out_pearson", "classes", "chi_squared"]
header += ["degrees_of_freedom", "merged", "missed"]
header += [f"{what}_{lag}" for what in ("observed", "error", "expected") for lag in (1, 2, 10)]
save(figure, header, rows)
