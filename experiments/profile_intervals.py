"""Do a profile fit's 95% intervals hold the truth? 100 profiles, with five kinds of noise.

An argument sets how many there are of each kind; a fit takes about two seconds.
"""

import sys

import numpy as np
import scipy.ndimage
from common import panels, save

import rsajax as rsa

REPEATS = int(sys.argv[1]) if len(sys.argv) > 1 else 20
GENES, BLUR, SHIFT, BACKGROUND = 1200, 8.0, 3.0, 0.5
GAS = rsa.Process(rsa.Nucleosome(0.17, 170), desorption=2e-4)
X, EDGES = np.arange(85.0, 1080, 10), np.arange(80.0, 1081, 10)
# Spacings at equilibrium are independent, so molecules are drawn from their law. No profile is
# solved here: even the mean that the independent noises scatter about comes from molecules.
SPACINGS = np.linspace(0, 1000, 100_001)
BELOW = np.cumsum(rsa.density(GAS, np.inf, SPACINGS))
TRUTH = {"stiffness": 0.17, "reach": 170, "log desorption": np.log(2e-4), "blur": BLUR}
TRUTH |= {"shift": SHIFT, "scale": GENES, "background": BACKGROUND}
TRUTH["mean_spacing"] = 1 / float(rsa.number_density(GAS, np.inf))


def chains(rng: np.random.Generator, shape: int | tuple[int, int]) -> np.ndarray:
    return np.interp(rng.random(shape), BELOW / BELOW[-1], SPACINGS).cumsum(axis=-1)


def behind_anchors(rng: np.random.Generator, genes: int) -> np.ndarray:
    """Each anchor is misplaced, and all of its gene's nucleosomes with it."""
    return np.histogram(chains(rng, (genes, 10)) + rng.normal(SHIFT, BLUR, (genes, 1)), EDGES)[0]


def phasogram(rng: np.random.Generator) -> np.ndarray:
    centres = chains(rng, GENES) + rng.normal(0, BLUR / np.sqrt(2), GENES)
    return np.histogram(centres - centres[:, None], EDGES)[0] + rng.poisson(10 * BACKGROUND, X.size)


MEAN = behind_anchors(np.random.default_rng(0), 1000 * GENES) / 1000 + 10 * BACKGROUND
NOISES = {
    "Poisson": lambda rng: rng.poisson(MEAN),
    "overdispersed": lambda rng: rng.poisson(MEAN * rng.gamma(30, 1 / 30, X.size)),
    "molecules": lambda rng: behind_anchors(rng, GENES) + rng.poisson(10 * BACKGROUND, X.size),
    "phasogram": phasogram,
    "smoothed curve": lambda rng: (
        MEAN / 10 + scipy.ndimage.gaussian_filter1d(rng.normal(size=X.size), 1)
    ),
}


def estimates(values: np.ndarray, noise: str) -> dict[str, tuple[float, float]]:
    """Each parameter's estimate and standard error."""
    options = {"equilibrium": True, "range": (80, 1080), "phasogram": noise == "phasogram"}
    fit = rsa.fit_profile(rsa.Nucleosome(), X, values, rival=False, **options)
    errors, k = dict(fit.standard_errors), float(fit.process.desorption)
    found = {"log desorption": (np.log(k), errors.pop("desorption") / k)}
    for name, error in errors.items():
        found[name] = getattr(fit.model if name in ("stiffness", "reach") else fit, name), error
    return found


def scores_of(values: np.ndarray, noise: str) -> dict[str, float]:
    """Each parameter's miss, in standard errors. One with no error counts as a miss."""
    return {
        name: (value - TRUTH[name]) / error if np.isfinite(error) else np.inf
        for name, (value, error) in estimates(values, noise).items()
    }


scores = [
    (noise, name, score)
    for kind, (noise, draw) in enumerate(NOISES.items())
    for seed in range(REPEATS)
    for name, score in scores_of(draw(np.random.default_rng([kind, seed])), noise).items()
]
figure, axes = panels(2)
rows = []
for ax, column, labels in zip(axes, (1, 0), (TRUTH, NOISES), strict=True):
    for place, label in enumerate(labels):
        found = np.array([each[2] for each in scores if each[column] == label])
        held, finite = np.sum(abs(found) < 1.96), found[np.isfinite(found)]
        rows.append(
            (label, found.size, held, found.size - finite.size, finite.mean(), finite.std())
        )
        ax.plot(finite, np.full(finite.size, place), "|", color="C0", alpha=0.5, markersize=10)
        ax.annotate(f"{held} of {found.size}", (6.8, place), ha="right", va="center", fontsize=8)
    ax.axvspan(-1.96, 1.96, color="0.9")
    ax.set(xlabel="(estimate − truth)/standard error", xlim=(-5, 7))
    ax.set_yticks(range(len(labels)), list(labels))
save(figure, ["group", "intervals", "held", "no_error", "mean_score", "score_deviation"], rows)
