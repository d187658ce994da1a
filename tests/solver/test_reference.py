"""The solver against data/reference.json, which a separate over-resolved solver computed."""

import numpy as np
import pytest
from support import CASES, QUICK_MODELS, REFERENCE, approx, case_id, model_of, slow

import rsajax as rsa
from rsajax import theory


@pytest.mark.parametrize(
    "case", [case if case["model"] in QUICK_MODELS else slow(case) for case in CASES], ids=case_id
)
def test_solver_matches_the_reference(case):
    model, times, slack = model_of(case), np.array(case["times"]), case["uncertainty"]
    expected = np.array(case["coverage"])
    np.testing.assert_allclose(rsa.coverage(model, times), expected, rtol=0, atol=1e-7)
    assert rsa.jamming(model) == approx(case["jamming"], abs=1e-7)

    solution = rsa.solve(model, times)
    miss = abs(solution.coverage - expected)
    assert np.all(solution.error <= 1e-8)
    assert np.all(miss <= np.minimum(1e-8, 3 * solution.error) + slack)
    assert solution.jamming == approx(case["jamming"], abs=1e-8 + slack)
    assert solution.effective_size == approx(case["effective_size"], rel=1e-10)
    number = np.array(case["number_density"])
    np.testing.assert_allclose(solution.number_density, number, 1e-8 + 2 * slack)
    if density := case.get("density"):
        row = solution.density(density["x"])[case["times"].index(density["time"])]
        np.testing.assert_allclose(row, density["p"], density["relative_uncertainty"])


def test_hard_rods_jam_at_renyis_constant():
    assert approx(REFERENCE["renyi"], abs=1e-14) == rsa.RENYI
    for size in (1, 3e-9, 147):
        assert rsa.jamming(rsa.Hard(size)) == approx(REFERENCE["renyi"], abs=1e-10)
    assert rsa.jamming(rsa.PowerLaw(2, 1, 1)) == approx(REFERENCE["renyi"], abs=1e-10)


def test_hard_rods_follow_renyis_curve():
    times = np.geomspace(1e-6, 1e9, 31)
    expected = theory.renyi_coverage(times, 2)
    np.testing.assert_allclose(rsa.coverage(rsa.Hard(2), times), expected, rtol=1e-10)


@pytest.mark.parametrize("row", REFERENCE["optimal_coverage"], ids=lambda row: str(row["reach"]))
def test_optimal_coverage_matches_the_reference(row):
    assert rsa.optimal_coverage(row["core"], row["reach"]) == approx(row["value"], abs=1e-11)


def test_steeper_power_laws_jam_closer_to_the_optimum():
    values = [rsa.jamming(rsa.PowerLaw(mu, 1, 1.4)) for mu in (1, 4, 16, 100, 1000)]
    expected = [0.848336, 0.893347, 0.912280, 0.918273, 0.919287]
    np.testing.assert_allclose(values, expected, atol=6e-7)


@pytest.mark.slow
def test_a_vanishing_constant_weight_jams_short_of_the_optimum():
    assert rsa.jamming(rsa.Staircase([40], [], 1, 1.4)) == approx(0.91230, abs=6e-6)


@pytest.mark.slow
def test_nucleosomes_begin_to_cram_at_the_known_time():
    assert rsa.time_to_coverage(rsa.Nucleosome(), rsa.RENYI) == approx(0.14081230507, 1e-7)
