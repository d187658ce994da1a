"""How often two standard errors of a fit of molecules hold the truth."""

import sys
from typing import Any

import numpy as np

import rsajax as rsa
from experiments.common import panels, save
from tests.callers import called

SETS = int(sys.argv[1]) if sys.argv[1:] else 40
TRUTH = {"stiffness": 0.15, "reach": 167.0, "desorption": 5.0}
ERRORS = {"merged": 0.05, "missed": 0.03}
LONG, SHORT = (100, 18_000), (1500, 1278)


def between_walls(random: np.random.Generator) -> rsa.Molecules:
    gas = rsa.Process(rsa.Nucleosome(), desorption=5, segment=SHORT[1])
    return rsa.simulate(gas, 10, replicas=SHORT[0], seed=int(random.integers(2**30))).molecules()


# How each kind is made, and its calling errors.
KINDS: dict[str, tuple[Any, dict[str, float]]] = {
    "long": (lambda r: called(r, *LONG, **ERRORS).without_sizes(), ERRORS),
    "long, with sizes": (lambda r: called(r, *LONG, **ERRORS), ERRORS),
    "long, uneven": (lambda r: called(r, *LONG, **ERRORS, spread=0.8).without_sizes(), ERRORS),
    "long, clean, with sizes": (lambda r: called(r, *LONG), {}),
    "short": (lambda r: called(r, *SHORT, **ERRORS).without_sizes(), ERRORS),
    "short, clean": (lambda r: called(r, *SHORT).without_sizes(), {}),
    "short, between walls": (between_walls, {}),
}


def scores(kind: str, seed: int) -> list[float]:
    """Each estimate's distance from the truth in its errors, and last the p of the test of fit."""
    make, errors = KINDS[kind]
    molecules = make(np.random.default_rng([seed, *kind.encode()]))
    fit = rsa.fit(rsa.Nucleosome(0.2, 130), molecules, equilibrium=True)
    found = {"stiffness": fit.model.stiffness, "reach": fit.model.reach} | fit.estimates
    truth = TRUTH | dict.fromkeys(ERRORS, 0.0) | errors
    off = [(found[name] - true) / fit.standard_errors[name] for name, true in truth.items()]
    return [*off, fit.quality["fit"].p_value] if fit.converged else [np.nan] * (len(off) + 1)


figure, (left, right) = panels(2)
rows, names = [], [*TRUTH, *ERRORS]
for place, kind in enumerate(KINDS):
    *columns, p_values = np.transpose([scores(kind, seed) for seed in range(SETS)])
    for index, (name, column) in enumerate(zip(names, columns, strict=True)):
        held = np.sum(abs(column) < 2)
        rows.append((kind, name, SETS, held, column.mean(), column.std(), np.sum(p_values < 0.05)))
        print(*rows[-1], flush=True)
        heights = np.full(SETS, place + 0.15 * (index - 2))
        left.plot(column, heights, "|", color=f"C{index}", markersize=4, label=name * (not place))
    right.plot(p_values, np.full(SETS, place), "|", color="C0")
left.axvspan(-2, 2, color="0.9")
left.set(xlabel="(estimate − truth)/standard error", yticks=range(len(KINDS)), yticklabels=KINDS)
right.set(xlabel="p of the test of fit", yticks=[], ylim=left.get_ylim())
figure.legend(loc="outside upper center", ncols=len(names))
header = ["kind", "parameter", "data_sets", "held", "mean_score", "score_deviation", "rejected"]
save(figure, header, rows)
