import numpy as np
import pytest
import scipy.stats
from support import Hertz, approx, slow

import rsajax as rsa
from rsajax.models.interface import ends_of

POWER_LAW = rsa.PowerLaw(4, 1, 1.4)


@pytest.mark.parametrize(
    "model",
    [
        slow(rsa.Hard(1)),
        POWER_LAW,
        slow(rsa.PowerLaw(0.15, 0.6, 1)),
        slow(rsa.Exponential(10, 1, 1.4)),
        slow(rsa.Nucleosome()),
        slow(rsa.Yukawa(6, 0.2, 0.6, 1.1)),
        slow(rsa.Staircase([10.5, 6, 4.3], [1.19, 1.23], 1, 1.4)),
        slow(rsa.PiecewiseLinear([1, 1.15, 1.3, 1.5], [6, 2.5, -0.2, 0.5])),
        slow(Hertz(300, 1, 1.6)),
        slow(rsa.PowerLawSizes(2, 0.3, 1)),
        slow(rsa.Mixture([1, 0.31, 0.57], [1, 2, 3])),
        slow(rsa.Histogram([0.4, 0.73, 1], [1, 2])),
    ],
    ids=str,
)
def test_simulation_and_solver_agree_within_four_standard_errors(model):
    core, reach = map(float, ends_of(model))
    times = [0.5 / reach, 1e12, np.inf] if core else [0.5 / reach, 1e4]
    result = rsa.simulate(model, times, length=3e5 * reach, replicas=64, seed=1)
    assert result.error.max() < 1e-4
    assert np.all(abs(result.coverage - rsa.coverage(model, times)) <= 4 * result.error + 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "replicas"), [(500, 32), (2e4, 1), (1e4, 4)])
def test_standard_errors_match_the_scatter_across_seeds(length, replicas):
    model, times = rsa.Staircase([2], [], 1, 1.4), [0.3, np.inf]
    runs = [
        rsa.simulate(model, times, length=length, replicas=replicas, seed=s) for s in range(150)
    ]
    scatter = np.std([run.coverage for run in runs], axis=0, ddof=1)
    np.testing.assert_allclose(np.mean([run.error for run in runs], axis=0), scatter, rtol=0.2)


def test_small_rings_hold_the_exact_mean_count():
    line = 3.6  # a ring is a line once its first rod has landed
    result = rsa.simulate(rsa.Hard(1), np.inf, length=line + 1, replicas=200_000)
    expected = 1 + (7 * line - 17 - 4 * np.log(line - 2)) / (line - 1)
    assert abs(result.coverage[0] - expected / (line + 1)) < 4 * result.error[0] < 2e-3


def test_the_count_of_hard_rods_has_the_known_variance():
    result = rsa.simulate(rsa.Hard(1), np.inf, length=200, replicas=20_000)
    assert result.error[0] ** 2 * 20_000 * 200 == approx(0.038156, rel=0.04)


@pytest.mark.parametrize("model", [POWER_LAW, rsa.PowerLawSizes(2, 0.3, 1)], ids=str)
def test_spacings_follow_the_density(model):
    result, solution = rsa.simulate(model, [10, 1e3]), rsa.solve(model, 10)
    x = np.linspace(0, 4, 8001)
    cumulative = np.cumsum(solution.density(x[1:] - 2.5e-4)[0]) * 5e-4 / solution.number_density
    test = scipy.stats.kstest(result.spacings(10), lambda s: np.interp(s, x[1:], cumulative))
    assert test.pvalue > 1e-3
    assert result.number_density[0] == approx(solution.number_density[0], rel=2e-3)


def test_positions_give_the_coverage_and_respect_the_core():
    result = rsa.simulate(POWER_LAW, [np.inf, 0, 1], length=300, replicas=3)
    spacings = np.concatenate([np.diff(p, append=p[0] + 300) for p in result.positions])
    assert 1 <= spacings.min() < spacings.max() <= 2
    assert 1 - np.maximum(spacings - 1.32, 0).sum() / 900 == approx(result.coverage[0], 1e-6)
    assert result.coverage[1] == 0
    assert sum((times <= 1).sum() for times in result.arrivals) == round(
        900 * result.number_density[2]
    )


def test_a_seed_fixes_the_result():
    runs = [rsa.simulate(POWER_LAW, 5, length=100, seed=seed).coverage for seed in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (rsa.Nucleosome(), {"times": np.inf}, "times must be finite when the core is 0"),
        (rsa.PowerLaw(0.2, 0, 1), {"times": 1e12}, "over the limit"),
        (POWER_LAW, {"times": 1, "length": 1e12}, "over the limit"),
        (POWER_LAW, {"times": 1, "length": 2}, "length must be at least twice the reach"),
        (POWER_LAW, {"times": 1, "replicas": 0}, "replicas must"),
        (POWER_LAW, {"times": -1}, "times must"),
    ],
)
def test_a_request_with_no_end_is_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        rsa.simulate(model, **options)
