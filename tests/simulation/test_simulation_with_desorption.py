"""The event loop, against separate programs, the exact gas and the irreversible solver."""

import json

import numpy as np
import pytest
import scipy.special
from support import DATA, approx, command, model_of, slow

import rsajax as rsa
from rsajax.models.sampling import Sampled
from rsajax.simulation import turnover
from rsajax.simulation.landing import PotentialLanding
from rsajax.simulation.tables import Law

ROWS = json.loads((DATA / "processes.json").read_text())["cases"]
ROWS = [
    r
    for r in ROWS
    if "simulated_coverage" in r and r["process"].keys() == {"lattice", "desorption"}
]
RODS = rsa.Process(rsa.Hard(1), desorption=0.2)
DIMERS = rsa.Process(rsa.Hard(2), lattice=True, desorption=0.5)
# Without a core, so that an interval within reach can split, and ω(y) slows the leaving.
SOFT = rsa.Exponential(0.5, 0, 6)


def assert_within_four_errors(values, errors, expected):
    assert np.all(abs(values - np.asarray(expected)) < 4 * errors), (values, errors, expected)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["model"])
def test_the_simulation_agrees_with_a_separate_program(row):
    run = rsa.simulate(rsa.Process(model_of(row), **row["process"]), row["times"], length=20_000)
    errors = np.hypot(run.error, row["uncertainty"])
    assert_within_four_errors(run.coverage, errors, row["simulated_coverage"])


def test_hard_rods_come_to_rest_in_the_gas_of_tonks():
    run, pressure = rsa.simulate(RODS, 200, length=1000), scipy.special.lambertw(1 / 0.2).real
    assert_within_four_errors(run.coverage, run.error, pressure / (1 + pressure))
    gaps = run.spacings() - 1
    assert gaps.std() == approx(1 / pressure, rel=0.03)


@pytest.mark.parametrize(
    "process",
    [
        slow(rsa.Process(SOFT, lattice=True, desorption=0.1)),
        slow(rsa.Process(SOFT, desorption=0.1)),
        slow(rsa.Process(rsa.Exponential(-0.3, 1, 3), desorption=0.5)),
    ],
    ids=["lattice", "line", "attraction"],
)
def test_soft_particles_come_to_rest_in_the_gas_of_takahashi(process):
    run = rsa.simulate(process, 50 / process.desorption, length=4000)
    gas = rsa.solve(process, np.inf)
    assert_within_four_errors(run.coverage, run.error, gas.coverage)
    assert_within_four_errors(run.number_density, run.number_density_error, gas.number_density)


@pytest.mark.parametrize("lattice", [slow(True), slow(False)])
def test_slow_desorption_is_irreversible_at_first(lattice):
    model, times = rsa.Exponential(2.0, 1, 6), [0.1, 3, 1e3]
    run = rsa.simulate(rsa.Process(model, lattice=lattice, desorption=1e-12), times)
    exact = rsa.solve(rsa.Process(model, lattice=lattice), times)
    assert_within_four_errors(run.coverage, run.error, exact.coverage)
    assert_within_four_errors(run.number_density, run.number_density_error, exact.number_density)


def test_a_ring_that_often_empties_has_the_exact_mean_count():
    # Four sites hold no dimer in one way, one in four ways and two in two; each weighs 1/k = 2.
    run = rsa.simulate(DIMERS, 30, length=4, replicas=3000)
    assert_within_four_errors(4 * run.number_density, 4 * run.number_density_error, 24 / 17)


def test_soft_particles_on_a_small_ring_have_the_weights_of_boltzmann():
    sites, k = 12, 0.1
    weights, counts = [1.0], [0]
    omega = np.asarray(SOFT.weight(np.arange(sites + 1.0)))
    for state in range(1, 2**sites):
        centres = np.flatnonzero(state >> np.arange(sites) & 1)
        weights.append(np.prod(omega[np.diff(centres, append=centres[0] + sites)] / k))
        counts.append(centres.size)
    process = rsa.Process(SOFT, lattice=True, desorption=k)
    run = rsa.simulate(process, 300, length=sites, replicas=3000)
    exact = np.average(counts, weights=weights) / sites
    assert_within_four_errors(run.number_density, run.number_density_error, exact)


def test_a_dense_line_costs_its_departures_and_not_its_attempts():
    run = rsa.simulate(rsa.Process(rsa.Hard(1), desorption=1e-30), 1e31, length=200, replicas=4)
    assert run._rings.events == approx((2 * 10 + 1) * 0.77 * 800, rel=0.1)


@pytest.mark.parametrize("process", [RODS, DIMERS])
def test_each_snapshot_holds_the_particles_of_its_time(process):
    run, size = rsa.simulate(process, [50, 0, 0.3, 50], length=300, replicas=3), process.model.size
    for time, density, coverage in zip(run.times, run.number_density, run.coverage, strict=True):
        spacings = run.spacings(time)
        assert (spacings.size, size * spacings.size) == approx((900 * density, 900 * coverage))
        assert spacings.sum() == approx(900 * (time > 0))
        assert np.all(spacings >= size - 1e-9)
    centres = run.positions[0]
    assert 0 <= centres[0] < centres[-1] < 300
    assert np.diff(centres) == approx(run.spacings()[: centres.size - 1])
    with pytest.raises(ValueError, match="time must be one of the simulated times"):
        run.spacings(1)


def test_the_ages_of_hard_rods_are_exponential():
    run = rsa.simulate(RODS, 200, length=500)
    assert 200 - np.concatenate(run.arrivals).mean() == approx(1 / 0.2, rel=0.04)


def test_a_seed_means_one_run():
    first, again, other = (rsa.simulate(RODS, 9, length=50, seed=s).spacings() for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("process", [rsa.Hard(1), RODS])
@pytest.mark.parametrize("replicas", [1, 32])
def test_the_errors_of_n_and_of_the_coverage_agree_for_unit_rods(process, replicas):
    run = rsa.simulate(process, [0, 2], length=9000, replicas=replicas)
    assert run.number_density_error == approx(run.error, rel=0.02)
    assert run.number_density_error[1] > 0


def test_the_trial_foresees_the_events_of_a_longer_run():
    tables = PotentialLanding(Sampled(RODS.model)).tables()
    load = turnover.foresee([Law(tables)], 0.2, 200.0, np.array([1e9]))
    assert load.events == approx(2 * 0.2 * 1e9 * 0.5702, rel=0.02)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (np.inf, {}, "times must be finite with desorption.*`solve`"),
        (1e12, {}, r"events, over the limit of 2e\+09"),
        (1e308, {}, "events, over the limit"),
        (1, {"length": 1e7}, "particles, over the limit"),
        ([1, 2], {"replicas": 10**6}, "replicas × times must be at most 1,000,000"),
    ],
)
def test_a_run_without_an_end_in_sight_is_refused(times, options, message):
    with pytest.raises(ValueError, match=message):
        rsa.simulate(RODS, times, **options)


def test_a_ring_that_outgrows_its_slots_is_refused(monkeypatch):
    monkeypatch.setattr(turnover, "_MOST_SLOTS", 256)
    with pytest.raises(ValueError, match="at most 256 particles: lower length"):
        rsa.simulate(RODS, 9, length=1000)


def test_the_command_names_the_process(capsys):
    words = "simulate hard --size 2 --lattice --desorption 0.5 --time 1 --length 100"
    status, output, messages = command(capsys, *words.split())
    assert (status, messages) == (0, "")
    assert "on the lattice, with desorption 0.5" in output


def test_the_number_of_cores_changes_no_result(monkeypatch):
    process, runs = rsa.Process(rsa.Hard(3), lattice=True, desorption=0.5), []
    for cores in (1, 5):
        monkeypatch.setattr("rsajax.simulation.turnover._cores", lambda cores=cores: cores)
        runs.append(rsa.simulate(process, [1, 20], length=300, replicas=7))
    np.testing.assert_array_equal(*(np.concatenate(run.positions) for run in runs))
    assert len({tuple(ring) for ring in runs[0].positions}) == 7
