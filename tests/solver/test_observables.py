"""`number_density` and `density`, and a `Process` in place of a model."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import approx, slow

import rsajax as rsa
from rsajax import theory
from rsajax.models.interface import ends_of

POWER_LAW = rsa.PowerLaw(4, 1, 1.4)
SLOW = pytest.mark.slow
CASES = [
    (POWER_LAW, [0.3, 1e6, np.inf]),
    (rsa.PowerLaw(0.7, 0.15, 1), [2.0, 1e9]),
    slow(rsa.Exponential(3, 0.05, 1), [30, 1e10]),
    pytest.param(rsa.Staircase([4, 1.5], [0.6], 0.3, 1), [5, 1e5], marks=SLOW),
    pytest.param(rsa.Nucleosome(), [0.14, 100], marks=SLOW),
    pytest.param(rsa.Histogram([0, 1], [1]), [3, 1e6], marks=SLOW),
]


@pytest.mark.parametrize(("model", "times"), CASES, ids=lambda case: type(case).__name__)
def test_the_pure_functions_agree_with_solve(model, times):
    x = float(ends_of(model)[1]) * np.random.default_rng(0).uniform(0, 2.3, 200) ** 2 / 2.3
    solution = rsa.solve(model, times)
    np.testing.assert_allclose(rsa.number_density(model, times), solution.number_density, 1e-6)
    for found, expected in zip(rsa.density(model, times, x), solution.density(x), strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5 * expected.max())


@SLOW
def test_the_density_has_no_ripple_where_children_split_again():
    model, x = rsa.Exponential(3, 0.2, 1), np.linspace(0.205, 0.39, 40)
    expected = theory.band_density(model, x, 1e4)
    np.testing.assert_allclose(rsa.density(model, 1e4, x), expected, atol=3e-6 * expected.max())


@pytest.mark.parametrize(
    ("build", "start"),
    [
        pytest.param(lambda v: rsa.PowerLaw(*v), [2.5, 0.45, 1.0], marks=SLOW),
        pytest.param(lambda v: rsa.Staircase(v[:2], v[2:], 0.4, 1), [3, 1, 0.72], marks=SLOW),
        slow(lambda v: rsa.Nucleosome(v[0], v[1]), [3.0, 1.1]),
        slow(lambda v: rsa.Mixture(v[:2], v[2:]), [0.31, 1.0, 0.4, 0.6]),
        slow(lambda v: rsa.Yukawa(*v), [6, 0.2, 0.6, 1.1]),
    ],
    ids=["PowerLaw", "Staircase", "Nucleosome", "Mixture", "Yukawa"],
)
def test_gradients_agree_with_finite_differences(build, start):
    x = np.array([0.2, 0.53, 0.67, 0.93, 1.27, 1.63, 2.5])

    def observed(v):
        model, time = build(v[:-1]), v[-1]
        return jnp.append(rsa.density(model, time, x), rsa.number_density(model, time))

    point, mixture = np.append(start, 4.0), np.cos(np.arange(x.size + 1))
    program = jax.jit(jax.value_and_grad(lambda v: mixture @ observed(v)))
    steps = 3e-4 * np.diag(point)
    slopes = np.array([program(point + h)[0] - program(point - h)[0] for h in steps]) / 6e-4
    np.testing.assert_allclose(program(point)[1] * point, slopes, atol=1e-4 * abs(slopes).max())


@SLOW
def test_every_transformation_applies():
    def observed(v):
        model = rsa.PowerLaw(v[0], 1, 1.4)
        return rsa.density(model, v[1], v[2]) + rsa.number_density(model, v[1])

    point, gradient = np.array([3.0, 20.0, 1.27]), jax.jit(jax.grad(observed))
    np.testing.assert_allclose(jax.jit(jax.jacfwd(observed))(point), gradient(point), 1e-9)
    rows = [(gradient(point + h) - gradient(point - h)) / 2e-4 for h in 1e-4 * np.eye(3)]
    np.testing.assert_allclose(jax.jit(jax.hessian(observed))(point), rows, 1e-3, 1e-6)
    # An empty line and a jammed one have derivatives too.
    assert np.isfinite([gradient(np.array([3.0, t, 1.27])) for t in (0, np.inf)]).all()
    batch = np.array([point, [-1, 20, 1.27], [3, -1, 1.27], [3, 20, np.nan]])
    values = jax.jit(jax.vmap(observed))(batch)
    assert values[0] == approx(observed(point), 1e-10)
    assert np.isnan(values[1:]).all()


def test_the_density_is_shaped_by_time_and_then_distance():
    x = np.linspace(0, 3, 200)
    assert rsa.density(POWER_LAW, 10, x).shape == (200,)
    assert rsa.density(POWER_LAW, [[1], [10]], x.reshape(8, 25)).shape == (2, 1, 8, 25)
    assert rsa.density(POWER_LAW, [], x).shape == (0, 200)
    assert rsa.number_density(POWER_LAW, 10).shape == ()
    with pytest.raises(ValueError, match="x must be finite"):
        rsa.density(POWER_LAW, 10, [1, np.nan])


def test_a_front_that_has_outrun_the_grid_is_refused():
    coreless = rsa.PowerLaw(0.1, 0, 1)
    assert rsa.number_density(coreless, np.inf) == np.inf
    with pytest.raises(ValueError, match="too late for this resolution"):
        rsa.number_density(coreless, 1e200)


def test_a_process_with_its_defaults_is_its_model():
    process = rsa.Process(POWER_LAW)
    assert rsa.coverage(process, 10) == rsa.coverage(POWER_LAW, 10)
    assert rsa.number_density(process, 10) == rsa.number_density(POWER_LAW, 10)
    assert rsa.solve(process, 10).model == POWER_LAW
    assert rsa.solve(POWER_LAW, 10).process == process
    runs = [rsa.simulate(subject, 10, length=100) for subject in (process, POWER_LAW)]
    assert runs[0].coverage == runs[1].coverage
    assert jax.grad(rsa.coverage)(process, 1e6).model.mu == approx(-0.007713, abs=1e-6)
    with pytest.raises(TypeError, match="model must be an rsajax model"):
        rsa.Process(process)


@pytest.mark.slow
def test_uniform_sizes_from_zero_fill_the_line_with_the_known_exponent():
    model, exponent = rsa.Histogram([0, 1], [1]), (5 - np.sqrt(17)) / 4
    early, late, latest = 1 - np.asarray(rsa.coverage(model, [1e8, 1e12, 1e24]))
    assert np.log(early / late) / np.log(1e4) == approx(exponent, 1e-5)
    assert np.log(late / latest) / np.log(1e12) == approx(exponent, 1e-3)
    assert rsa.jamming(model) == 1
    simulation = rsa.simulate(model, [1e3, 1e6], length=300)
    miss = abs(simulation.coverage - rsa.coverage(model, simulation.times))
    assert np.all(miss < 4 * simulation.error)
    with pytest.raises(ValueError, match="weights must be 0 in a bin that ends at size 0"):
        rsa.Histogram([0, 0, 1], [1, 1])
