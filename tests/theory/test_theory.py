"""The paper's solutions against the solver, with which they share only the models."""

import numpy as np
import pytest
import scipy.integrate
from support import approx, slow

import rsajax as rsa
from rsajax import theory
from rsajax.models.interface import ends_of
from rsajax.theory.quadrature import composite, doubling


@pytest.mark.parametrize(
    ("model", "time"),
    [
        slow(rsa.PowerLaw(0.15, 1, 1.7), 30),
        slow(rsa.PowerLaw(40, 1, 1.8), 1e12),
        slow(rsa.PowerLaw(3, 1, 1.6), np.inf),
        (rsa.PowerLaw(2, 0.05, 1), 100),
        slow(rsa.Yukawa(6, 0.2, 1, 1.7), 1e4),
        slow(rsa.Yukawa(3, 0.3, 0.4, 1), 300),
        slow(rsa.Staircase([6, 3, 2], [1.2, 1.5], 1, 1.95), 1e4),
        slow(rsa.Staircase([3], [], 0.4, 1), 300),
        slow(rsa.PowerLawSizes(0.15, 0.1, 1), 1e3),
        (rsa.PowerLawSizes(40, 0.1, 1), 1e12),
        slow(rsa.Mixture([0.1, 1], [1, 5]), 50),
    ],
    ids=str,
)
def test_solver_and_bands_agree(model, time):
    solution = rsa.solve(model, time)
    x = float(ends_of(model)[1]) * np.random.default_rng(0).uniform(0, 2.2, 100)
    expected, coverage = theory.band_density(model, x, time), theory.coverage(model, time)
    assert solution.coverage[0] == approx(coverage, abs=1e-8)
    assert rsa.coverage(model, time) == approx(coverage, abs=1e-6)
    np.testing.assert_allclose(solution.density(x)[0], expected, atol=1e-5 * expected.max())


def test_the_series_for_nucleosomes_converges_after_two_terms():
    model, time, x = rsa.Nucleosome(), 0.14081230507, np.linspace(1, 400, 80)
    terms, (p,) = theory.series_terms(model, x, time, 6), rsa.solve(model, time).density(x)
    np.testing.assert_allclose(terms.sum(axis=0), p, atol=1e-6 * p.max())
    assert 1e-2 < terms[1].max() / p.max() < 1
    assert terms[2].max() / p.max() < 1e-4
    assert theory.coverage(model, time) == approx(rsa.RENYI, abs=1e-8)


def test_the_tail_is_exact():
    model, x = rsa.PowerLaw(4, 1, 1.4), np.array([2.8, 3.5, 9])
    tail = theory.tail_density(model, x, 2)
    np.testing.assert_allclose(tail, rsa.solve(model, 2).density(x)[0], rtol=1e-9)
    np.testing.assert_allclose(tail, 4 * theory.tail_factor(model, 2) * np.exp(-2 * (x - 2.64)))
    assert theory.tail_factor(model, 0) == 1


def test_the_polydisperse_tail_averages_the_exponential():
    exponent = scipy.integrate.quad(lambda s: (1 - (np.exp(-s) - np.exp(-2 * s)) / s) / s, 0, 10)[0]
    assert theory.tail_factor(rsa.PowerLawSizes(1, 1, 2), 10) == approx(np.exp(-2 * exponent), 1e-9)


def test_bands_are_a_core_wide():
    np.testing.assert_allclose(theory.band_edges(rsa.PowerLaw(1, 1, 1.9)), [3.8, 2.8, 2, 1])
    np.testing.assert_allclose(theory.band_edges(rsa.PowerLawSizes(1, 1, 2)), [2, 1, 0])


def test_hard_rods_jam_with_the_optimal_gap_density():
    z, dz = composite(doubling(1e-12, 1.4))
    gaps = theory.optimal_gap_density(z, 1.4)
    assert 1 - dz @ (z * gaps) == approx(rsa.RENYI, abs=1e-12)
    stationary = theory.stationary_density(rsa.Hard(1.4), 1.4 + z[-200::20])
    np.testing.assert_allclose(stationary, gaps[-200::20], rtol=1e-8)


@pytest.mark.slow
def test_the_one_band_formula_needs_its_factor_two():
    assert theory.polydisperse_jamming(rsa.PowerLawSizes(1, 1, 2)) == approx(
        0.8207248699, abs=1e-10
    )
    for model in (rsa.PowerLawSizes(0.3, 1, 1.5), rsa.Mixture([1, 1.7], [1, 3])):
        assert theory.polydisperse_jamming(model) == approx(rsa.jamming(model), abs=1e-7)


@pytest.mark.parametrize(
    ("model", "exponent"),
    [
        (rsa.PowerLaw(0.5, 1, 1.4), 1 / 2),
        (rsa.PowerLaw(4, 1, 1.4), 1 / 9),
        (rsa.PowerLawSizes(2, 1, 2), 1 / 3),
        slow(rsa.Staircase([1], [], 1, 1.4), 1),
    ],
    ids=str,
)
def test_jamming_is_approached_with_the_predicted_exponent(model, exponent):
    assert theory.jamming_exponent(model) == approx(exponent)
    times = np.array([1e3, 1e4]) ** (1 / exponent)
    solution = rsa.solve(model, times)
    slope = np.diff(np.log(solution.jamming - solution.coverage)) / np.diff(np.log(times))
    assert -slope[0] == approx(exponent, rel=0.01)


@pytest.mark.slow
def test_a_yukawa_jams_like_a_step_once_its_slope_at_contact_no_longer_counts():
    model = rsa.Yukawa(1, 0.2, 1, 1.4)
    assert theory.jamming_exponent(model) == 1
    solution = rsa.solve(model, [1e5, 1e6])
    early, late = solution.jamming - solution.coverage
    assert np.log10(early / late) == approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.band_density(rsa.Nucleosome(), 100, 1), "use series_terms"),
        (lambda: theory.tail_density(rsa.Hard(1), 1.5, 1), "x must be at least 2"),
        (lambda: theory.polydisperse_jamming(rsa.PowerLawSizes(1, 1, 3)), "at most 2"),
        (lambda: theory.jamming_exponent(rsa.Nucleosome()), "fills the line"),
    ],
)
def test_a_formula_is_refused_outside_its_range(call, message):
    with pytest.raises(ValueError, match=message):
        call()
