"""What the density and the number density cost with a gradient, beside the coverage."""

import jax
import numpy as np
from entries import compiled, race

import rsajax as rsa
from rsajax.models.interface import ends_of

POINTS = 200
CASES = {
    "power law": (lambda v: rsa.PowerLaw(v[0], 1, 1.4), [4.0], 1e6),
    "power law, ends too": (lambda v: rsa.PowerLaw(*v), [4.0, 1.0, 1.4], 1e6),
    "three steps": (lambda v: rsa.Staircase(v, [1.1, 1.25], 1, 1.4), [9.0, 5.0, 2.0], 1e6),
    "nucleosome": (lambda v: rsa.Nucleosome(*v), [0.15, 167.0], 0.14),
    "sizes": (lambda v: rsa.PowerLawSizes(v[0], 0.3, 1), [2.0], 1e6),
}


def measure(name: str) -> None:
    build, start, time = CASES[name]
    start = np.array(start)
    x = np.linspace(0, 2.2 * ends_of(build(start))[1], POINTS)
    observables = {
        "coverage": lambda v: rsa.coverage(build(v), time),
        "number density": lambda v: rsa.number_density(build(v), time),
        "density": lambda v: rsa.density(build(v), time, x).sum(),
    }
    entries = [
        compiled(jax.value_and_grad(function), start)((name, label, None), 0.0)
        for label, function in observables.items()
    ]
    race(entries)
    coverage, *others = (entry.median_ms for entry in entries)
    print(f"{name:20} {coverage:12.2f}", *(f"{ms / coverage:16.1f}" for ms in others), flush=True)


print(f"{'case':20} {'coverage, ms':>12} {'n / coverage':>16} {'p / coverage':>16}")
for case in CASES:
    measure(case)
