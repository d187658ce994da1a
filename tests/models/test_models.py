import dataclasses
import subprocess
import sys

import jax
import numpy as np
import pytest
from support import Hertz

import rsajax as rsa

POWER_LAW = rsa.PowerLaw(4, 1, 1.4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rsa.PowerLaw(4, 1.5, 1.4), "reach must be at least core"),
        (lambda: rsa.PowerLaw(4, -1, 1.4), "core must be finite and not negative, got -1"),
        (lambda: rsa.PowerLaw(4, np.nan, 1.4), "core must"),
        (lambda: rsa.PowerLaw(4, 1, np.inf), "reach must"),
        (lambda: rsa.PowerLaw(0, 1, 1.4), "mu must be positive"),
        (lambda: rsa.PowerLaw([1, 2], 1, 1.4), "mu must be a single number"),
        (lambda: rsa.PowerLaw("4", 1, 1.4), "mu must be numeric"),
        (lambda: rsa.PowerLaw(np.float32(4), 1, 1.4), "mu is float32"),
        (lambda: rsa.Hard(0), "size must be positive"),
        (lambda: rsa.Exponential(np.nan, 1, 2), "stiffness must be finite"),
        (lambda: rsa.Yukawa(np.nan, 0.2, 1, 2), "strength must be finite"),
        (lambda: rsa.Yukawa(6, 0, 1, 2), "screening must be positive"),
        (lambda: rsa.Yukawa(6, 0.2, 0, 2), "core must be positive"),
        (lambda: rsa.Yukawa(6, 0.2, 2, 1), "reach must be at least core"),
        (lambda: rsa.Nucleosome(-1), "stiffness must be positive"),
        (lambda: rsa.Staircase([3, 2, 1], [1.3, 1.2], 1, 1.4), "edges must be sorted"),
        (lambda: rsa.Staircase([3, 2], [1.5], 1, 1.4), "edges must lie between"),
        (lambda: rsa.Staircase([3, 2], [], 1, 1.4), "edges must have one entry fewer"),
        (lambda: rsa.Staircase([], [], 1, 1.4), "energies must hold"),
        (lambda: rsa.PiecewiseLinear([1, 2], [1]), "energies must have as many"),
        (lambda: rsa.PiecewiseLinear([2, 1], [1, 0]), "x must be sorted"),
        (lambda: rsa.PowerLawSizes(1, 2, 1), "largest must be at least smallest"),
        (lambda: rsa.Mixture([1, 0], [1, 1]), "sizes must be positive .* at index 1"),
        (lambda: rsa.Mixture([1, 2], [0, 0]), "weights must have a positive sum"),
        (lambda: rsa.Histogram([1, 2], [-1]), "weights must"),
        (lambda: Hertz(1, 2, 1), "reach must be at least core"),
        (lambda: rsa.coverage(POWER_LAW, [1, -1]), "t must be 0 or more"),
        (lambda: rsa.coverage(POWER_LAW, np.nan), "t must be 0 or more"),
        (lambda: rsa.coverage(POWER_LAW, np.float32(1)), "t is float32"),
        (lambda: rsa.coverage(POWER_LAW, 1, size=0), "size must be positive"),
        (lambda: rsa.coverage(POWER_LAW, 1, resolution=0), "resolution must"),
        (lambda: rsa.coverage(jax.tree.map(np.negative, POWER_LAW), 1), "mu must"),
        (lambda: rsa.coverage(rsa.Mixture([1], [1]), 1, size=1), "size applies to potentials"),
        (lambda: rsa.coverage(rsa.Staircase([-3], [], 1, 1.4), 1), "effective size is negative"),
        (lambda: rsa.time_to_coverage(POWER_LAW, 1.2), "target must"),
        (lambda: rsa.solve(POWER_LAW, []), "times must"),
        (lambda: rsa.solve(POWER_LAW, 1, tolerance=0), "tolerance must"),
        (lambda: rsa.optimal_coverage(2, 1), "reach must be at least core"),
    ],
)
def test_a_bad_value_is_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    "model",
    [rsa.Staircase([2, 1], (2,), 1, 3), Hertz(3, 1, 2), rsa.Hard(1), rsa.Yukawa(6, 1, 1, 2)],
)
def test_models_are_immutable_trees_of_float64(model):
    assert {leaf.dtype for leaf in jax.tree.leaves(model)} == {np.dtype("float64")}
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.reach = 5


def test_weight_is_the_boltzmann_factor_or_the_cumulative_distribution():
    x = [0.5, 1.1, 1.3, 2.5]
    np.testing.assert_allclose(POWER_LAW.weight(x), [0, 0.25**4, 0.75**4, 1])
    np.testing.assert_allclose(
        rsa.Staircase([2, 1], [1.2], 1, 2).weight(x), np.exp([-np.inf, -2, -1, 0])
    )
    screened = np.array([np.inf, 3 / (1.1 * np.e), 3 / (1.3 * np.e**3), 0])
    np.testing.assert_allclose(rsa.Yukawa(3, 0.1, 1, 2).weight(x), np.exp(-screened))
    np.testing.assert_allclose(rsa.Mixture([2, 1.2, 1], [2, 1, 1]).weight(x), [0, 0.25, 0.5, 1])
    np.testing.assert_allclose(rsa.Histogram([1, 1.2, 2], [1, 4]).weight(x), [0, 0.1, 0.3, 1])


def test_the_power_laws_logarithm_is_right_to_rounding():
    random = np.random.default_rng(0)
    x = np.hstack([10 ** random.uniform(-300, 0, 999), 1 - 10 ** random.uniform(-15, 0, 999), 0, 1])
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(rsa.PowerLaw(1, 0, 1).energy(x), -np.log(x), rtol=6e-16)


def test_import_has_no_side_effects_and_float32_fails_with_the_line_to_add():
    script = """
import sys, jax, rsajax as rsa
model = rsa.PowerLaw(4, 1, 1.4)
rsa.optimize, rsa.simulate, rsa.load, rsa.RENYI
assert "matplotlib" not in sys.modules and not jax.config.jax_enable_x64
rsa.coverage(model, 1.0)
"""
    error = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert 'jax.config.update("jax_enable_x64", True)' in error.splitlines()[-1]
