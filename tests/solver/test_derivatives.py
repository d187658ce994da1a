import os
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from support import CASES, Hertz, approx, case_id, model_of, slow

import rsajax as rsa

gradient = jax.jit(jax.grad(rsa.coverage, argnums=(0, 1)))


def differences(function, tree, step=1e-5):
    """Central differences in every number of `tree`, per unit of its logarithm."""
    flat, rebuild = ravel_pytree(tree)
    flat = np.asarray(flat)
    moves = step * np.diag(flat)
    changes = [function(rebuild(flat + move)) - function(rebuild(flat - move)) for move in moves]
    return np.array(changes) / (2 * step), flat


@pytest.mark.parametrize(
    "case",
    [case if case["model"] == "PowerLaw" else slow(case) for case in CASES if "gradient" in case],
    ids=case_id,
)
def test_gradients_match_the_reference(case):
    expected = dict(case["gradient"])
    slopes, _ = gradient(model_of(case), expected.pop("time"))
    assert {name: getattr(slopes, name) for name in expected} == approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("model", "time"),
    [
        (rsa.PowerLaw(0.1, 1, 1.4), 100.0),
        (rsa.PowerLaw(100, 1, 1.4), 1e12),
        (rsa.PowerLaw(2, 0.3, 1.3), 20.0),
        slow(rsa.Nucleosome(), 0.14),
        slow(rsa.Staircase([5, 3, 1], [1.21, 1.57], 1, 1.9), 1e3),
        slow(rsa.PowerLawSizes(0.5, 0.2, 1), 50.0),
        slow(rsa.Histogram([0.4, 0.73, 1], [1, 2]), 10.0),
        slow(rsa.Mixture([1, 0.31, 0.57], [1, 2, 3]), 10.0),
        slow(Hertz(300, 1, 1.6), 1e3),
    ],
    ids=str,
)
def test_gradients_in_every_leaf_and_time_match_finite_differences(model, time):
    # The search for a user's unnamed kinks moves φ by 1e-12, which differences would magnify.
    finer = 2 if isinstance(model, Hertz) else 1
    expected, values = differences(
        lambda pair: rsa.coverage(*pair, resolution=finer), (model, time)
    )
    found = ravel_pytree(gradient(model, time))[0] * values
    np.testing.assert_allclose(found, expected, rtol=2e-5, atol=2e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edges", "side"),
    [([1.2, 1.2], [0, 1]), ([1.0, 1.3], [1, 0]), ([1.1, 1.4], [0, -1]), ([1.2, 1.3], [1, 0])],
    ids=["empty step", "empty first step", "empty last step", "coinciding kinks"],
)
def test_the_gradient_at_a_degenerate_staircase_is_the_one_sided_one(edges, side):
    def stairs(shift):
        return rsa.Staircase([5, 3, 2], np.add(edges, shift * np.array(side)), 1, 1.4)

    slopes, _ = gradient(stairs(0), 1e3)
    # Opening the step changes the grid, and with it φ by 3e-11, so the shift cannot be tiny.
    expected = (rsa.coverage(stairs(1e-5), 1e3) - rsa.coverage(stairs(0), 1e3)) / 1e-5
    assert np.isfinite(ravel_pytree(slopes)[0]).all()
    assert slopes.edges @ np.array(side) == approx(expected, rel=1e-3, abs=1e-7)


@pytest.mark.slow
def test_a_size_that_is_never_tried_still_has_a_gradient():
    def mixture(weight):
        return rsa.Mixture([1, 0.31, 0.57], [1, weight, 3])

    expected = (rsa.coverage(mixture(1e-6), 10) - rsa.coverage(mixture(0), 10)) / 1e-6
    assert gradient(mixture(0), 10.0)[0].weights[1] == approx(expected, rel=1e-4)


def test_derivatives_hold_at_both_ends_of_time():
    model = rsa.PowerLaw(4, 1, 1.4)
    assert gradient(model, 0.0)[1] == approx(1.32, rel=1e-8)
    slopes, in_time = gradient(model, np.inf)
    expected, values = differences(rsa.jamming, model)
    np.testing.assert_allclose(ravel_pytree(slopes)[0] * values, expected, rtol=2e-5)
    assert in_time == 0
    for degenerate in (rsa.PowerLaw(4, 1, 1), rsa.PowerLaw(4, 0, 1), rsa.PowerLaw(1, 1, 2)):
        assert np.isfinite(ravel_pytree(gradient(degenerate, 10.0))[0]).all()


def test_a_traced_bad_value_gives_a_nan_gradient():
    bad = eqx.tree_at(lambda model: model.mu, rsa.PowerLaw(4, 1, 1.4), jnp.array(-0.5, float))
    assert np.isnan(gradient(bad, 10.0)[0].mu)


@pytest.mark.slow
def test_forward_mode_agrees_and_the_hessian_follows_moving_kinks():
    model = rsa.Staircase([5, 3, 1], [1.21, 1.57], 1, 1.9)
    flat, rebuild = ravel_pytree(model)
    # jax.hessian is jacfwd of this gradient; the value's own tangent comes with it.
    both = jax.value_and_grad(lambda flat: rsa.coverage(rebuild(flat), 1e3))
    forward, hessian = jax.jit(jax.jacfwd(both))(flat)
    np.testing.assert_allclose(forward, ravel_pytree(gradient(model, 1e3)[0])[0], rtol=1e-9)
    expected, values = differences(lambda m: ravel_pytree(gradient(m, 1e3)[0])[0], model)
    np.testing.assert_allclose(hessian, expected / values[:, None], rtol=1e-3, atol=1e-5)


@pytest.mark.slow
def test_the_second_derivative_moves_the_footprint_that_the_first_leaves_still():
    def covered(energy):
        return rsa.coverage(rsa.Staircase([energy], [], 1, 1.4), 30.0)

    found = jax.jit(jax.jacfwd(jax.value_and_grad(covered)))(0.7)
    low, middle, high = (covered(0.7 + step) for step in (-5e-3, 0, 5e-3))
    expected = (high - low) / 1e-2, (high - 2 * middle + low) / 25e-6
    np.testing.assert_allclose(found, expected, rtol=2e-4)


@pytest.mark.slow
def test_the_time_to_a_coverage_has_implicit_derivatives():
    def time(mu, target):
        return rsa.time_to_coverage(rsa.PowerLaw(mu, 1, 1.4), target)

    value, found = jax.jit(jax.value_and_grad(time, argnums=(0, 1)))(4.0, 0.85)
    slopes, rate = gradient(rsa.PowerLaw(4, 1, 1.4), float(value))
    np.testing.assert_allclose(found, [-slopes.mu / rate, 1 / rate], rtol=1e-6)


@pytest.mark.slow
def test_the_compilers_default_settings_give_the_same_gradient():
    """The other tests share the command's settings; a user's program has none."""
    script = """
import jax
jax.config.update("jax_enable_x64", True)
import rsajax as rsa
value, slopes = jax.value_and_grad(rsa.coverage)(rsa.PowerLaw(2, 1, 1.9), 1e6)
print(value, slopes.mu, slopes.core, slopes.reach)
"""
    plain = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    found = subprocess.check_output([sys.executable, "-c", script], env=plain).split()
    assert float(found[0]) == approx(0.9461678944, abs=1e-8)
    assert list(map(float, found[1:])) == approx([-0.0008139656, -0.2456194, 0.1311343], 1e-4)
