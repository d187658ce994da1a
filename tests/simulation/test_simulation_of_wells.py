"""Under a deep well the line fills by growing domains, which may be longer than a usual replica."""

import json
import math
import tracemalloc

import numpy as np
import pytest
from support import DATA, case_id, model_of, on_lattice

import rsajax as rsa
from rsajax.simulation import census
from rsajax.simulation.course import course_of

WELLS = json.loads((DATA / "attraction.json").read_text())["cases"]


def monomers(depth, **settings):
    return rsa.Process(rsa.Staircase([-depth], [], 1, 2), lattice=True, **settings)


def exact(depth, t):
    """n of those monomers, but for lone empty sites, which fill at once at the rate ω²."""
    lost = -np.expm1(-t)
    empty_pairs = np.exp(-2 * (math.exp(depth) * (t - lost) + lost))
    return 1 - empty_pairs * (1 + lost)


def agrees(run, expected, uncertainty=0.0):
    return np.all(abs(run.number_density - expected) <= 4 * run.number_density_error + uncertainty)


@pytest.mark.parametrize("case", WELLS, ids=case_id)
def test_square_wells_have_their_known_values(case):
    process = rsa.Process(model_of(case), **case["process"])
    run = rsa.simulate(process, case["times"], size=case["size"], replicas=8)
    assert agrees(run, case["number_density"], case["uncertainty"])
    assert np.all(abs(run.coverage - case["coverage"]) <= 4 * run.error + case["uncertainty"])


@pytest.mark.parametrize(
    ("depth", "settings", "replicas"),
    [
        (12, {}, 32),
        (16, {}, 32),
        (12, {"segment": math.inf}, 200),
        (16, {"desorption": 1e-6}, 32),  # too slow to matter by then
    ],
)
def test_sticky_monomers_follow_their_closed_form(depth, settings, replicas):
    times = np.array([1e-3, 0.3, 0.8, 3.2]) * math.exp(-depth / 2)
    run = rsa.simulate(monomers(depth, **settings), times, size=1, replicas=replicas)
    assert agrees(run, exact(depth, times))
    assert run.number_density_error.max() < 0.04


def test_one_ring_knows_that_its_domains_scatter():
    time = math.exp(-5)
    runs = [
        rsa.simulate(monomers(10), time, size=1, length=60_000, replicas=1, seed=seed)
        for seed in range(24)
    ]
    scores = [(run.number_density - exact(10, time)) / run.number_density_error for run in runs]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_a_ring_that_one_domain_could_span_brings_a_warning():
    with pytest.warns(RuntimeWarning, match="not those of the infinite line"):
        rsa.simulate(monomers(12), 1, size=1, length=400)


def test_the_count_under_a_deep_well_is_foreseen_in_little_memory():
    stages = course_of(monomers(20), np.ones(1), 1.0).stages
    tracemalloc.start()
    foreseen = census.particles_on_a_ring(stages, 1.0, 2e5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 2e5 * 0.8 < foreseen < 2e5 * 2
    assert peak < 1e8


DEEP = rsa.Staircase([-40], [], 1, 1.4)


@pytest.mark.parametrize(
    ("process", "message"),
    [
        (DEEP, "one domain would grow"),
        (monomers(40), "one domain would grow"),
        (monomers(40, desorption=1.0), "one domain would grow"),
        (monomers(40, segment=math.inf), "one domain would grow"),
        (monomers(40, segment=10**7), "one domain would grow"),
        (on_lattice(rsa.Schedule([rsa.Hard(9), DEEP], [0.01])), "one domain would grow"),
        (monomers(400, segment=20, desorption=1.0), "no well below -200 kT"),
        (monomers(400, landscape=np.zeros(20)), "no well below -200 kT"),
    ],
)
def test_a_well_too_deep_to_follow_is_refused(process, message):
    with pytest.raises(ValueError, match=message):
        rsa.simulate(process, 1, size=1)


def test_any_well_fills_a_short_segment():
    assert rsa.simulate(monomers(600, segment=20), 1, size=1, replicas=5).mean_count == 19
