"""Simulation and design with sizes that reach down to 0."""

import numpy as np
import pytest
import scipy.optimize
import scipy.special
from support import approx

import rsajax as rsa
from rsajax.models.sampling import Sampled
from rsajax.simulation.census import particles_on_a_ring
from rsajax.simulation.course import Stage
from rsajax.simulation.landing import PotentialLanding, SizeLanding

UNIFORM = rsa.Histogram([0, 1], [1])


def scaling_exponent(mu):
    """ν in 1 − φ ∼ t^(−ν): gaps shrink as t^(−1/(μ + 1)), and splits conserve their s-th moment."""
    s = scipy.optimize.brentq(lambda s: 2 * (mu + 1) * scipy.special.beta(s + 1, mu + 1) - 1, 0, 1)
    return (1 - s) / (mu + 1)


@pytest.mark.parametrize(
    ("model", "times", "exponent"),
    [
        (UNIFORM, [1e3, 1e8], (5 - np.sqrt(17)) / 4),
        (rsa.PowerLawSizes(0.5, 0, 1), [1e2, 1e5], scaling_exponent(0.5)),
        (rsa.PowerLawSizes(4, 0, 1), [1e8, 1e28], scaling_exponent(4)),
    ],
    ids=str,
)
def test_the_uncovered_share_falls_with_the_scaling_exponent(model, times, exponent):
    uncovered = 1 - rsa.simulate(model, times, length=100).coverage
    assert -np.diff(np.log(uncovered))[0] / np.diff(np.log(times))[0] == approx(exponent, rel=0.01)


def test_a_late_run_that_fits_is_not_refused():
    result = rsa.simulate(UNIFORM, 1e15, length=10, replicas=2)
    assert 1e5 < result.number_density[0] * 20 < 1e6


@pytest.mark.parametrize(
    ("model", "kind", "time"),
    [(UNIFORM, SizeLanding, 1e6), (rsa.PowerLaw(1, 0, 1), PotentialLanding, 1e4)],
    ids=["sizes", "potential"],
)
def test_the_trial_run_foretells_the_count(model, kind, time):
    count = 1000 * rsa.simulate(model, time, length=1000, replicas=8).number_density[0]
    stages = [Stage(kind(Sampled(model)))]
    assert particles_on_a_ring(stages, time, 1000.0) == approx(count, rel=0.1)


def test_a_histogram_whose_first_bins_are_empty_jams():
    padded = rsa.simulate(rsa.Histogram([0, 0.1, 0.4, 1], [0, 0, 1]), np.inf, length=3000)
    plain = rsa.simulate(rsa.Histogram([0.4, 1], [1]), np.inf, length=3000)
    assert abs(padded.coverage - plain.coverage) < 4 * np.hypot(padded.error, plain.error)
    assert min(sizes.min() for sizes in padded.sizes) >= 0.4


@pytest.mark.parametrize(
    ("model", "time", "message"),
    [
        (UNIFORM, np.inf, "times must be finite when sizes reach 0"),
        (UNIFORM, 1e9, r"about [12]\.\de\+08 particles, over the limit"),
        (rsa.PowerLawSizes(4, 0, 1), 1e60, r"times must be at most 5\.0e\+40"),
    ],
    ids=str,
)
def test_a_run_that_cannot_be_followed_is_refused(model, time, message):
    with pytest.raises(ValueError, match=message):
        rsa.simulate(model, time)


def test_a_search_of_all_sizes_from_zero_is_refused_before_it_starts():
    with pytest.raises(ValueError, match="smallest must be above 0"):
        rsa.optimize(smallest=0, largest=1, horizon=100)


def test_the_papers_exponent_is_not_claimed_for_them():
    with pytest.raises(ValueError, match="needs a smallest size above 0"):
        rsa.theory.jamming_exponent(UNIFORM)
    assert rsa.theory.jamming_exponent(rsa.Histogram([0, 1, 2], [0, 1])) == 0.5


@pytest.mark.slow
def test_their_count_is_right_or_refused():
    scaled = rsa.number_density(UNIFORM, [1e12, 1e30]) / np.power([1e12, 1e30], (17**0.5 - 3) / 4)
    assert scaled[1] == approx(scaled[0], 1e-6)
    with pytest.raises(ValueError, match="too late"):
        rsa.number_density(UNIFORM, 1e40)
