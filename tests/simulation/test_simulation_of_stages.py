"""The simulation of feeds and schedules, against stored values and the full master equation."""

import itertools
import json

import numpy as np
import pytest
import scipy.linalg
from support import DATA, approx, model_of, on_lattice, slow

import rsajax as rsa
from rsajax.simulation.census import particles_on_a_ring
from rsajax.simulation.course import course_of

ROWS = json.loads((DATA / "processes.json").read_text())["cases"]
RENYI = 0.7475979202534114
# The core grows at the second switch, past the distances of particles that have landed.
SALT = rsa.Schedule(
    [rsa.Staircase([1.5], [], 2, 5), rsa.Staircase([-0.3], [], 1, 3), rsa.Hard(4)], [0.7, 1.5]
)


def naive_feed(stages, horizon):
    return rsa.Feed(np.linspace(1.4, 0.6, stages), horizon * np.arange(1, stages) / stages)


@pytest.mark.parametrize(
    "row", [row for row in ROWS if row["model"] in ("Feed", "Schedule")], ids=lambda r: r["model"]
)
def test_the_stored_values_are_met(row):
    process = rsa.Process(model_of(row), **row["process"])
    run = rsa.simulate(process, row["times"], size=row.get("size"))
    assert run.error.max() < 3e-4
    assert np.all(abs(run.coverage - row["coverage"]) < 4 * run.error)
    if "number_density" in row:
        distance = abs(run.number_density - row["number_density"])
        assert np.all(distance < 4 * run.number_density_error)


@pytest.mark.parametrize(
    ("stages", "horizon", "expected", "error"),
    [(8, 1e4, 0.90902, 5e-5), slow(64, 1e4, 0.91608, 5e-5), slow(512, 1e6, 0.9193, 1e-4)],
)
def test_naive_feeds_cover_what_another_program_found(stages, horizon, expected, error):
    run = rsa.simulate(naive_feed(stages, horizon), horizon, replicas=64)
    assert run.error[0] < 1.5e-4
    assert abs(run.coverage[0] - expected) < 4 * np.hypot(run.error[0], error)


@pytest.mark.parametrize("lattice", [False, True])
def test_a_rod_keeps_the_size_of_its_stage(lattice):
    # The first switch comes while half of the rings are still empty.
    feed = rsa.Feed([3, 5, 2, 4, 1], [0.007, 0.2, 0.5, 3])
    run = rsa.simulate(rsa.Process(feed, lattice=lattice), [1, 3.5], length=100, replicas=200)
    arrivals, sizes = np.concatenate(run.arrivals), np.concatenate(run.sizes)
    assert np.array_equal(sizes, feed.sizes[np.searchsorted(feed.switches, arrivals)])
    assert run.coverage[1] == approx(sizes.sum() / 20_000)
    assert run.spacings().sum() == approx(20_000 - sizes.sum())


def test_equal_stages_are_the_plain_model():
    for model in rsa.Feed([1, 1, 1], [0.3, 2]), rsa.Schedule([rsa.Hard(1)] * 3, [0.3, 2]):
        run = rsa.simulate(model, np.inf)
        assert abs(run.coverage[0] - RENYI) < 4 * run.error[0]


def test_a_schedule_of_size_distributions_is_a_feed_where_each_has_one_size():
    stages = [rsa.Mixture([size], [1]) for size in (1.4, 0.6)]
    run = rsa.simulate(rsa.Schedule(stages, [60]), 100)
    assert abs(run.coverage[0] - 0.8537846577) < 4 * run.error[0]


def test_monomers_fill_what_dimers_left_on_a_segment_and_behind_a_barrier():
    feed, times = rsa.Feed([2, 1], [50]), [50, 50 + np.log(2), np.inf]
    for segment, jammed in (6, 37 / 45), (np.inf, 1 - np.exp(-2)):
        run = rsa.simulate(rsa.Process(feed, lattice=True, segment=segment), times, replicas=5000)
        assert np.all(abs(run.coverage - [jammed, (1 + jammed) / 2, 1]) <= 4 * run.error)


def test_nothing_of_a_stage_is_seen_at_its_start_however_late():
    run = rsa.simulate(on_lattice(rsa.Feed([2, 1], [1e20])), [1e20, 2e20], length=2000)
    assert run.coverage == approx([1 - np.exp(-2), 1], abs=4 * run.error[0])


def exact_profile(process, time):
    """The chance that each site is taken, from the master equation over all configurations."""
    length, model = int(process.segment), process.model
    boosts = np.ones(length - 1) if process.landscape is None else np.exp(-process.landscape)
    taken = np.array(list(itertools.product([0, 1], repeat=length - 1)))[:, ::-1]
    chances = np.eye(len(taken))[0]
    durations = np.diff(np.minimum([0, *model.switches, np.inf], time))
    for stage, duration in zip(model.models, durations, strict=True):
        omega, rates = (
            np.asarray(stage.weight(np.arange(length + 1.0))),
            np.zeros((len(taken),) * 2),
        )
        for state, site in itertools.product(range(len(taken)), range(1, length)):
            others = np.array([0, *(np.flatnonzero(taken[state]) + 1), length])
            left, right = site - others[others < site].max(), others[others > site].min() - site
            landing = omega[left] * omega[right] * boosts[site - 1]
            leaving = (process.desorption or 0) * omega[left + right]
            rates[state, state ^ 1 << site - 1] = leaving if taken[state, site - 1] else landing
        chances = chances @ scipy.linalg.expm(duration * (rates - np.diag(rates.sum(axis=1))))
    return chances @ taken


@pytest.mark.slow
@pytest.mark.parametrize("desorption", [None, 0.8])
@pytest.mark.parametrize("landscape", [None, np.sin(np.arange(7.0))])
def test_a_schedule_on_a_segment_obeys_the_master_equation(desorption, landscape):
    process, times = rsa.Process(SALT, True, desorption, 8, landscape), [0.5, 1.5, 4]
    run = rsa.simulate(process, times, replicas=40_000, size=2)
    exact = [exact_profile(process, time) for time in times]
    assert np.all(abs(run.profile - exact) < 4 * run.profile_error)


def test_with_desorption_the_last_stage_sets_the_equilibrium():
    schedule = rsa.Schedule([rsa.Hard(1.5), rsa.Hard(1)], [5])
    run = rsa.simulate(rsa.Process(schedule, desorption=1), 30, length=1000, size=1)
    lambert = 0.5671432904097838
    assert abs(run.coverage[0] - lambert / (1 + lambert)) < 4 * run.error[0]


def test_a_particle_stays_whose_neighbours_are_within_a_core_that_has_grown():
    schedule = rsa.Schedule([rsa.Hard(1), rsa.Hard(50)], [10])
    run = rsa.simulate(rsa.Process(schedule, desorption=0.1), [10, 100], length=200, size=1)
    assert run.number_density[1] == run.number_density[0] > 0.5


def test_the_footprint_changes_the_coverage_alone():
    own, given = (rsa.simulate(rsa.Hard(2), 3, length=500, size=size) for size in (None, 0.5))
    assert np.array_equal(own.positions[0], given.positions[0])
    assert given.coverage == approx(own.coverage / 4)
    assert (own.size, given.size) == (None, 0.5)
    assert "footprint 0.5" in str(given)


def test_the_trial_run_follows_the_stages():
    process = rsa.Process(rsa.Feed([1, 0.2, 1e-3], [5, 100]))
    stages = course_of(process, np.array([101.0]), None).stages
    count = 1000 * rsa.simulate(process, 101, length=1000).number_density[0]
    assert particles_on_a_ring(stages, 101, 1000.0) == approx(count, rel=0.1)


@pytest.mark.parametrize(
    ("model", "size", "message"),
    [
        (SALT, None, "size is needed"),
        (rsa.Schedule([rsa.Hard(2), rsa.Hard(1)], [1]), None, "use Feed"),
        (rsa.Feed([2, 1], [1]), 1, "potentials only"),
        (SALT, -1, "size must be"),
    ],
)
def test_a_footprint_is_needed_where_potentials_change_and_only_for_potentials(
    model, size, message
):
    with pytest.raises(ValueError, match=message):
        rsa.simulate(model, 1, size=size)
