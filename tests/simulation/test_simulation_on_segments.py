"""Molecules, against separate programs, exact values and a master equation; and correlations."""

import itertools
import json

import numpy as np
import pytest
import scipy.linalg
import scipy.special
import scipy.stats
from support import DATA, approx, model_of

import rsajax as rsa

ROWS = json.loads((DATA / "processes.json").read_text())["cases"]
ROWS = [row for row in ROWS if "segment" in row.get("process", {})]
ROD, DIMER = rsa.Hard(1), rsa.Hard(2)
SOFT = rsa.Exponential(0.5, 0, 4)
RODS_JAM, RODS_VARIANCE = 0.7475979203, 0.0381563992


def assert_within_four_errors(values, errors, expected):
    assert np.all(abs(values - np.asarray(expected)) <= 4 * errors), (values, errors, expected)


def assert_shares_agree(run, expected):
    errors = np.sqrt((expected * (1 - expected) + 1 / run.replicas) / run.replicas)
    assert_within_four_errors(run.counts, errors, expected)


def process_of(row):
    settings = dict(row["process"])
    if isinstance(settings.get("landscape"), str):
        i = np.arange(1, settings["segment"])
        settings["landscape"] = 0.8 * np.sin(i / 7) + 0.5 * np.cos(i / 31)
    return rsa.Process(model_of(row), **settings)


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["model"])
def test_molecules_agree_with_separate_programs(row):
    at_rest = row["times"] == ["inf"]
    times, replicas = ([6000], 1500) if at_rest else (row["times"], 40_000)
    run = rsa.simulate(process_of(row), times, replicas=replicas)
    if "profile" in row:
        sites = np.searchsorted(run.x, row["x"])
        assert_within_four_errors(
            run.profile[:, sites], run.profile_error[:, sites], row["profile"]
        )
    if "counts" in row:
        assert_shares_agree(run, np.array(row["counts"]))
    if "mean_count" in row:
        mean, variance = np.array(row["mean_count"]), np.array(row["count_variance"])
        assert_within_four_errors(run.mean_count, run.number_density_error * run.length, mean)
        assert_within_four_errors(*run._moments.variance, variance)
        assert_within_four_errors(*run._moments.mandel_q, variance / mean - 1)


def master_equation(process, times):
    """The profile, the counts and the coverage, from every configuration of a few sites."""
    length = int(process.segment)
    weight = np.asarray(process.model.weight(np.arange(length + 1.0)))
    energies = np.zeros(length - 1) if process.landscape is None else process.landscape
    states = np.array(list(itertools.product([0, 1], repeat=length - 1)))
    rates, uncovered = np.zeros((len(states), len(states))), []
    size = 1 + (1 - weight[1:]).sum()
    for index, state in enumerate(states):
        taken = np.flatnonzero([1, *state, 1])
        uncovered.append(np.maximum(np.diff(taken) - size, 0).sum())
        for site in range(1, length):
            left, right = site - taken[taken < site][-1], taken[taken > site][0] - site
            landing = weight[left] * weight[right] * np.exp(-energies[site - 1])
            rate = process.desorption * weight[left + right] if state[site - 1] else landing
            rates[index, index ^ (1 << (length - 1 - site))] = rate
    rates -= np.diag(rates.sum(axis=1))
    chances = np.array([scipy.linalg.expm(rates * time)[0] for time in times])
    counts = chances @ (states.sum(axis=1)[:, None] == np.arange(length))
    return chances @ states, counts, 1 - chances @ uncovered / length


@pytest.mark.slow
@pytest.mark.parametrize("landscape", [None, [0.3, -1.0, np.inf, 2.0, 0.0, -0.5]])
def test_desorption_follows_the_master_equation(landscape):
    process = rsa.Process(SOFT, lattice=True, desorption=0.7, segment=7, landscape=landscape)
    run = rsa.simulate(process, [4.0, 0.5], replicas=50_001)
    profile, counts, coverage = master_equation(process, run.times)
    assert_within_four_errors(run.profile, run.profile_error, profile)
    assert_shares_agree(run, counts.clip(0))
    assert_within_four_errors(run.coverage, run.error, coverage)
    assert len(run.positions) == 50_001
    assert (run.profile[:, 2].max() == 0) == (landscape is not None)


@pytest.mark.slow
def test_rods_between_walls_come_to_rest_as_a_tonks_gas():
    run = rsa.simulate(rsa.Process(ROD, desorption=0.5, segment=4.5), 60, replicas=20_000)
    n = np.arange(run.counts.shape[1])
    weights = (np.maximum(3.5 - n, 0) / 0.5) ** n / scipy.special.factorial(n)
    assert_shares_agree(run, weights / weights.sum())
    assert run.spacings().min() > 1 - 1e-9


@pytest.mark.parametrize(("sites", "covered"), [(2, 1), (3, 2 / 3), (4, 5 / 6), (7, 52 / 63)])
def test_dimers_cover_the_known_share_of_a_few_sites(sites, covered):
    rods = rsa.Process(rsa.Mixture([2, 2], [1, 1]), lattice=True, segment=sites)
    run = rsa.simulate(rods, np.inf, replicas=20_000)
    assert_within_four_errors(run.coverage, run.error, covered)
    assert run.x.tolist() == list(range(1, sites + 1))
    assert_within_four_errors(run.profile, 2 * run.profile_error, run.profile[:, ::-1])
    centres = rsa.simulate(rsa.Process(DIMER, lattice=True, segment=sites + 2), np.inf)
    assert centres.replicas == 100_000
    assert 2 * centres.mean_count / sites == approx([covered], abs=3e-3)


@pytest.mark.parametrize(("model", "segment"), [(ROD, 5), (rsa.Mixture([1, 1], [1, 1]), 4)])
def test_unit_rods_between_walls_have_the_known_mean_count(model, segment):
    run = rsa.simulate(rsa.Process(model, segment=segment), np.inf, length=segment)
    assert_within_four_errors(run.number_density, run.number_density_error, 2.7424704259 / segment)


@pytest.mark.parametrize("lattice", [False, True])
@pytest.mark.parametrize("model", [SOFT, rsa.Mixture([2, 3], [1, 2])])
def test_the_measures_of_a_molecule_agree_with_each_other(model, lattice):
    run = rsa.simulate(rsa.Process(model, lattice, segment=17), [3, 0, 0.2], replicas=300)
    assert run.profile.sum(axis=1) * np.diff(run.x)[0] == approx(run.mean_count)
    assert run.counts @ np.arange(run.counts.shape[1]) == approx(run.mean_count)
    assert run.mean_count == approx(17 * run.number_density)
    assert run.mean_count[0] == approx(np.mean([one.size for one in run.positions]))
    assert (run.mandel_q[1], run.error[1], run.profile_error[1].max()) == (0, 0, 0)
    footprint = np.concatenate(run.sizes)[0] if model is SOFT else 0
    uncovered = np.maximum(run.spacings(0.2) - footprint, 0).sum()
    assert run.coverage[2] == approx(1 - uncovered / (17 * 300))
    if model is not SOFT:
        assert run.coverage[0] == approx(np.concatenate(run.sizes).sum() / (17 * 300))


def test_errors_match_the_scatter_between_seeds():
    process = rsa.Process(ROD, segment=6)
    runs = [rsa.simulate(process, 1, replicas=400, seed=seed) for seed in range(60)]
    for values, errors in [
        ([run.coverage for run in runs], [run.error for run in runs]),
        ([run.profile[0, 30:90] for run in runs], [run.profile_error[0, 30:90] for run in runs]),
        ([run.mandel_q for run in runs], [run._moments.mandel_q.error for run in runs]),
    ]:
        assert np.std(values, axis=0, ddof=1).mean() == approx(np.mean(errors), rel=0.3)


def test_molecules_that_all_agree_still_have_an_error():
    run = rsa.simulate(rsa.Process(DIMER, lattice=True, segment=4), 8, replicas=32)
    assert (run.replicas, run.count_variance[0]) == (32, 0)
    assert 0 < np.exp(-8) < run.profile_error[0, 1] < 0.1
    assert run.error[0] > 0


def test_behind_a_barrier_the_bulk_is_the_infinite_line():
    process = rsa.Process(DIMER, lattice=True, segment=np.inf)
    run = rsa.simulate(process, [1e-3, np.inf], replicas=8000)
    expected = 1 - np.exp(-2 * (1 - np.exp(-run.times)))
    assert_within_four_errors(run.coverage, run.error, expected)
    assert_within_four_errors(run.number_density, run.number_density_error, expected / 2)
    assert (run.x[-1], run.counts, run.mandel_q) == (run.length / 2, None, None)
    ends = np.s_[1, [0, 1, -1]]
    profile = [0, 1 - np.exp(-1), expected[1] / 2]
    assert_within_four_errors(run.profile[ends], run.profile_error[ends], profile)


@pytest.mark.slow
def test_the_molecule_behind_a_barrier_outgrows_the_order_of_a_dense_gas():
    process = rsa.Process(DIMER, lattice=True, desorption=1e-3, segment=np.inf)
    assert rsa.simulate(process, 3e5, replicas=4).length > 400
    with pytest.raises(ValueError, match="far end"):
        rsa.simulate(process, 3e5, replicas=4, length=100)


@pytest.mark.slow
def test_a_landscape_is_filled_in_the_order_of_its_rates():
    process = rsa.Process(DIMER, lattice=True, landscape=[0, 600, 500, np.inf, 0, -200, 0, 0])
    assert rsa.simulate(process, np.inf, replicas=50).profile[0].tolist() == [
        0,
        0,
        1,
        0,
        0,
        1,
        0,
        0,
    ]
    with pytest.raises(ValueError, match="times must be at most 1e"):
        rsa.simulate(rsa.Process(DIMER, lattice=True, landscape=[0, 800, 0]), np.inf)
    with pytest.raises(ValueError, match="replicas must be at most"):
        rsa.simulate(rsa.Process(DIMER, True, landscape=np.zeros(20_000)), 1e-4, replicas=10**6)


@pytest.mark.parametrize(
    ("segment", "options", "message"),
    [
        (10, {"length": 20}, "length must be left out"),
        (np.inf, {"length": 20}, "length must be at least 40"),
        (1e9, {}, "over the limit"),
        (10, {"replicas": 0}, "replicas must be"),
    ],
)
def test_bad_requests_are_refused(segment, options, message):
    with pytest.raises(ValueError, match=message):
        rsa.simulate(rsa.Process(ROD, segment=segment), 1, **options)


def test_rings_and_molecules_each_offer_what_applies_to_them():
    rings = rsa.simulate(ROD, [0, 1], length=50)
    assert (rings.replicas, rings.x, rings.profile, rings.counts) == (32, None, None, None)
    for edges in ([1], [2, 1], [0, np.nan], [0, 40]):
        with pytest.raises(ValueError, match="edges must"):
            rings.pair_correlation(edges=edges)
    with pytest.raises(ValueError, match="holds none"):
        rings.structure_factor(edges=[0, 0.1])
    with pytest.raises(ValueError, match="time must be late enough"):
        rings.structure_factor(0)
    molecules = rsa.simulate(rsa.Process(ROD, segment=5), 1, replicas=1000)
    assert "Mandel's Q" in repr(molecules)
    assert "1,000 molecules, on a segment of 5" in repr(molecules)
    for method in (molecules.pair_correlation, molecules.structure_factor):
        with pytest.raises(ValueError, match="needs rings"):
            method()


@pytest.mark.slow
@pytest.mark.parametrize(("length", "replicas"), [(500, 32), (16_000, 1)])
def test_the_pair_correlation_at_rest_is_the_renewal_sum(length, replicas):
    run = rsa.simulate(rsa.Process(ROD, desorption=0.5), 60, length=length, replicas=replicas)
    edges, pressure = np.linspace(0, 5, 21), scipy.special.lambertw(2).real
    neighbours = sum(scipy.stats.gamma.cdf(pressure * (edges - n), n) for n in range(1, 6))
    expected = np.diff(neighbours) / np.diff(edges) * (1 + 1 / pressure)
    r, g, error = run.pair_correlation(edges=edges)
    assert r == approx(edges[1:] - 0.125)
    assert_within_four_errors(g, error, expected)
    assert 0.5 < np.std(((g - expected) / error)[4:]) < 1.5


def test_monomers_are_uncorrelated():
    run = rsa.simulate(rsa.Process(ROD, lattice=True), [0.5, 2], length=1000)
    r, g, error = run.pair_correlation(0.5)
    assert r.tolist() == list(range(1, 11))
    assert_within_four_errors(g, error, 1)
    _, s, error = run.structure_factor(0.5, edges=[0, 1, 2, 4])
    assert_within_four_errors(s, error, np.exp(-0.5))


@pytest.mark.parametrize(("length", "replicas"), [(4000, 32), (64_000, 2)])
def test_long_waves_show_the_variance_of_the_count(length, replicas):
    run = rsa.simulate(ROD, np.inf, length=length, replicas=replicas)
    _, s, error = run.structure_factor(edges=[0, 0.15])
    assert_within_four_errors(s, error, RODS_VARIANCE / RODS_JAM)
    assert error < 0.03 * s


def test_the_structure_factor_is_the_sum_over_the_centres():
    run = rsa.simulate(ROD, 2, length=40.5, replicas=1)
    q, _, _ = run.structure_factor()
    centres = run.positions[0]
    assert q[:2] == approx(2 * np.pi / 40.5 * np.array([1.5, 3.5]))
    q, s, _ = run.structure_factor(edges=2 * np.pi / 40.5 * np.arange(1, 90))
    assert s == approx(abs(np.exp(1j * np.outer(q, centres)).sum(axis=1)) ** 2 / centres.size)
