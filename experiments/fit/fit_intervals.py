"""Do two standard errors hold the truth 95 times in 100? For every kind of fit.

    python -m experiments.fit.fit_intervals                             # all at once
    python -m experiments.fit.fit_intervals --keep fits/ --minutes 10  # repeat until done

Deposition's data come from `simulate`. A gas's spacings are independent, and are drawn here from
ω(x) exp(−Px). So no data set owes anything to the solver. Every fit starts 20 to 40% off.
"""

import argparse
import functools
import json
import math
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import scipy.ndimage

import rsajax as rsa
from experiments.common import save

Random = np.random.Generator
# Far more than the particles in a profile's range, which are under ten.
IN_A_ROW = 16


class Source(NamedTuple):
    """A process that makes data: by deposition until a `time`, or at rest under a `pressure`."""

    model: Any
    start: Any
    lattice: bool = False
    time: float | None = None
    pressure: float | None = None

    def gas(self) -> tuple[np.ndarray, np.ndarray]:
        """Spacings, and their weights, which add up to k."""
        model = self.model
        core, reach = (
            (model.size,) * 2 if isinstance(model, rsa.Hard) else (model.core, model.reach)
        )
        step = 1.0 if self.lattice else reach / 20_000
        x = np.arange(core + step / 2 * (not self.lattice), reach + 30 / self.pressure, step)
        return x, step * np.asarray(model.weight(x)) * np.exp(-self.pressure * x)

    def truth(self) -> dict[str, float]:
        if self.pressure is None:
            density = rsa.number_density(rsa.Process(self.model, self.lattice), self.time)
            return {"time": self.time, "mean_spacing": 1 / float(density)}
        x, weights = self.gas()
        return {"desorption": weights.sum(), "mean_spacing": np.average(x, weights=weights)}

    def spacings(self, random: Random, count: int) -> np.ndarray:
        if self.pressure is None:
            length = round(count * self.truth()["mean_spacing"])
            return self.simulated(random, None, length=length, replicas=1).spacings()
        x, weights = self.gas()
        jitter = 0 if self.lattice else (x[1] - x[0]) * (random.random(count) - 0.5)
        return random.choice(x, count, p=weights / weights.sum()) + jitter

    def behind_barriers(self, random: Random, count: int) -> np.ndarray:
        """The centres on `count` molecules, all in one list."""
        if self.pressure is None:
            segment = round(IN_A_ROW * self.truth()["mean_spacing"])
            return np.concatenate(self.simulated(random, segment, replicas=count).positions)
        return self.spacings(random, count * IN_A_ROW).reshape(count, -1).cumsum(axis=1).ravel()

    def simulated(self, random: Random, segment: int | None, **options: Any) -> Any:
        process = rsa.Process(self.model, self.lattice, segment=segment)
        return rsa.simulate(process, self.time, seed=int(random.integers(2**31)), **options)

    def fit(self, function: Callable[..., Any], *data: Any, **options: Any) -> Any:
        start = rsa.Process(self.start, self.lattice)
        return function(start, *data, equilibrium=self.pressure is not None, **options)


class Measurement(NamedTuple):
    """How a profile is counted. What is None is not in the data, and held at 0 in the fit."""

    edges: np.ndarray
    scale: int
    blur: float | None = None
    shift: float | None = None
    background: float = 0.0

    def counted(self, random: Random, distances: np.ndarray) -> np.ndarray:
        background = random.poisson(self.background * np.diff(self.edges))
        return np.histogram(distances + (self.shift or 0), self.edges)[0] + background

    def fit(self, source: Source, values: np.ndarray, **options: Any) -> tuple[Any, dict]:
        truth, x = self._asdict(), (self.edges[1:] + self.edges[:-1]) / 2
        options |= {"fixed": [name for name in truth if truth[name] is None], "rival": False}
        return source.fit(rsa.fit_profile, x, values, range=(x[0], x[-1] + 1), **options), truth


def spacings(source: Source, random: Random) -> tuple[Any, dict]:
    return source.fit(rsa.fit, source.spacings(random, 20_000)), {}


def profile(source: Source, how: Measurement, random: Random) -> tuple[Any, dict]:
    centres = source.behind_barriers(random, how.scale)
    return how.fit(source, how.counted(random, random.normal(centres, how.blur or 0)))


def phasogram(source: Source, how: Measurement, random: Random) -> tuple[Any, dict]:
    true = source.spacings(random, how.scale)
    errors = random.normal(0, (how.blur or 0) / math.sqrt(2), true.size)
    seen = true + np.roll(errors, -1) - errors
    distances = np.cumsum([np.roll(seen, -n) for n in range(IN_A_ROW)], axis=0)
    how = how._replace(scale=true.size, shift=None)
    return how.fit(source, how.counted(random, distances), phasogram=True)


@functools.cache
def mean_profile() -> np.ndarray:
    """Of the gas of nucleosomes, from a thousand times the molecules of one data set."""
    random = np.random.default_rng(0)
    draws = (GAS.behind_barriers(random, 100 * GENES.scale) for _ in range(10))
    counts = sum(
        np.histogram(random.normal(each + GENES.shift, GENES.blur), BP)[0] for each in draws
    )
    return counts / 1000 + GENES.background * np.diff(BP)


def overdispersed(random: Random) -> tuple[Any, dict]:
    return GENES.fit(GAS, random.poisson(mean_profile() * random.gamma(30, 1 / 30, BP.size - 1)))


def smoothed(random: Random) -> tuple[Any, dict]:
    noise = scipy.ndimage.gaussian_filter1d(random.normal(size=BP.size - 1), 1)
    return GENES.fit(GAS, mean_profile() / np.diff(BP) + noise)


NUCLEOSOME = rsa.Nucleosome(0.15, 167), rsa.Nucleosome(0.2, 120)
SOFT = rsa.Exponential(0.8, 3, 8.4), rsa.Exponential(0.5, 2, 6)
CORED = rsa.PowerLaw(2, 1, 1.4), rsa.PowerLaw(2.6, 0.7, 1.82)
STEP = rsa.Staircase([2], [], 1, 1.5), rsa.Staircase([1.4], [], 0.7, 1.9)
RODS = rsa.Hard(147.3), rsa.Hard(110)
DEPOSIT, GAS = Source(*NUCLEOSOME, time=0.14), Source(*NUCLEOSOME, pressure=0.05)
DEPOSIT_ON_SITES, GAS_ON_SITES = Source(*SOFT, True, time=1.0), Source(*SOFT, True, pressure=0.4)

BP = np.arange(80.0, 1081, 10)
GENES = Measurement(BP, 1200, blur=8.0, shift=3.0, background=0.5)
READS = Measurement(BP, 50_000, blur=8.0, shift=3.0, background=20.0)
EXACT = Measurement(np.arange(80.0, 1081, 5), 20_000, blur=0.0, shift=0.0)
SITES = Measurement(np.arange(2.5, 60), 20_000, background=100.0)

KINDS: dict[str, tuple] = {
    "spacings, deposition, line": (spacings, DEPOSIT),
    "spacings, deposition, lattice": (spacings, DEPOSIT_ON_SITES),
    "spacings, equilibrium, line": (spacings, GAS),
    "spacings, equilibrium, lattice": (spacings, GAS_ON_SITES),
    "profile, deposition, line": (profile, DEPOSIT, EXACT),
    "profile, deposition, lattice": (profile, DEPOSIT_ON_SITES, SITES),
    "profile, equilibrium, line": (profile, GAS, GENES),
    "profile, equilibrium, lattice": (profile, GAS_ON_SITES, SITES),
    "phasogram, deposition, line": (phasogram, DEPOSIT, READS),
    "phasogram, deposition, lattice": (phasogram, DEPOSIT_ON_SITES, SITES),
    "phasogram, equilibrium, line": (phasogram, GAS, GENES),
    "phasogram, equilibrium, lattice": (phasogram, GAS_ON_SITES, SITES),
    # Cores, jumps and other noise, all on the line.
    "spacings, deposition, power law": (spacings, Source(*CORED, time=10.0)),
    "spacings, deposition, step": (spacings, Source(*STEP, time=3.0)),
    "spacings, equilibrium, step": (spacings, Source(*STEP, pressure=2.0)),
    "profile, deposition, blurred rods": (profile, Source(*RODS, time=0.03), READS),
    "profile, equilibrium, sharp rods": (profile, Source(*RODS, pressure=0.03), EXACT),
    "profile, equilibrium, overdispersed": (overdispersed,),
    "profile, equilibrium, smoothed": (smoothed,),
}


def scores_of(kind: str, seed: int) -> dict[str, Any]:
    """How many standard errors each value of one fit is off; None where it has no error."""
    make, *arguments = KINDS[kind]
    source = arguments[0] if arguments else GAS
    fit, truth = make(*arguments, np.random.default_rng([seed, *kind.encode()]))
    truth, scores = truth | source.truth(), {}
    for name, error in fit.standard_errors.items():
        owner = next(each for each in (fit.model, fit.process, fit) if hasattr(each, name))
        value = np.asarray(getattr(owner, name)).item()
        true = np.asarray(truth[name] if name in truth else getattr(source.model, name)).item()
        miss, error = value - true, np.asarray(error).item()
        if any(note.startswith(f"{name}: its error is lopsided") for note in fit.notes):
            miss = value * math.log(value / true)  # as that note tells the reader to
        scores[name] = miss / error if error < math.inf else None
    return {"converged": fit.converged, "scores": scores}


def fits_of(kind: str, options: argparse.Namespace, deadline: float) -> list[dict[str, Any]]:
    """Those that the folder holds, and then new ones."""
    path = Path(options.keep, f"{kind}.jsonl")
    fits = list(map(json.loads, path.read_text().splitlines())) if path.exists() else []
    while len(fits) < options.sets:
        if time.monotonic() > deadline:
            sys.exit(f"Out of time at {kind}, with {len(fits)} done. Run it again to go on.")
        fits.append(scores_of(kind, len(fits)))
        with path.open("a") as file:
            print(json.dumps(fits[-1]), file=file)
    return fits[: options.sets]


def report(results: dict[str, list[dict[str, Any]]]) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 6), sharey=True)
    rows = []
    for place, (kind, fits) in enumerate(results.items()):
        counted = sum(fit["converged"] for fit in fits)
        columns = {name: [fit["scores"][name] for fit in fits] for name in fits[0]["scores"]}
        columns["all"] = [score for fit in fits for score in fit["scores"].values()]
        for name, column in columns.items():
            scores = np.array([score for score in column if score is not None])
            if not scores.size:  # a lattice's whole number, or a value that is always on a bound
                continue
            held = np.count_nonzero(abs(scores) < 2)
            rows.append(
                (kind, name, len(fits), counted, scores.size, held, scores.mean(), scores.std())
            )
            style = (
                {"marker": "o", "color": "C0"} if name == "all" else {"marker": "|", "color": "C1"}
            )
            left.plot(100 * held / scores.size, place, **style)
        right.plot(scores, np.full(scores.size, place), "|", color="C0", alpha=0.3, markersize=9)
    left.axvline(95.45, color="0.4", linestyle="--", linewidth=1)
    left.set(xlabel="intervals that hold the truth, %", title="each parameter, and all (dot)")
    left.set_yticks(range(len(results)), list(results))
    left.invert_yaxis()
    right.axvspan(-2, 2, color="0.9")
    right.set(xlabel="(estimate − truth)/standard error", title="every interval")
    header = ["kind", "parameter", "data_sets", "converged", "intervals", "held"]
    save(figure, [*header, "mean_score", "score_deviation"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sets", type=int, default=50, help="data sets of each kind")
    parser.add_argument("--keep", metavar="DIR", help="store each fit there, and go on from those")
    parser.add_argument("--minutes", type=float, default=math.inf, help="stop after so long")
    options = parser.parse_args()
    deadline = time.monotonic() + 60 * options.minutes
    with tempfile.TemporaryDirectory() as scratch:
        options.keep = options.keep or scratch
        Path(options.keep).mkdir(parents=True, exist_ok=True)
        report({kind: fits_of(kind, options, deadline) for kind in KINDS})
