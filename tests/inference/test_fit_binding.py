"""Fits of binding curves, against McGhee and von Hippel's formula and against simulation."""

import json
import math

import numpy as np
import pytest

import rsajax as rsa
from rsajax.inference.binding.dataset import BindingCurves
from rsajax.inference.binding.report import _runs_test
from rsajax.inference.errors import errors_of
from rsajax.inference.estimate import estimate

ENDS = ["core", "reach"]
TIMES = np.geomspace(2, 600, 12)
LEVELS = np.array([0.3, 1.0, 4.0])


def fitted(process, binding, fixed=(), **given):
    data = BindingCurves(binding, process, fixed, given)
    found = estimate(process, [data], fixed=[name for name in fixed if name != "off_rate"])
    return found.dataset.result(errors_of(found).parts[0])


def rods(size):
    return rsa.Process(rsa.Hard(size), lattice=True)


def sticky(size, energy=-1.0):
    return rsa.Process(rsa.Staircase([energy], [], size, size + 1), lattice=True)


def titration(size, omega, constant, points=30):
    """Free concentrations, and the ligands a site, v, by McGhee and von Hippel's formula."""
    v = np.linspace(0.02, 0.93, points) / size
    free = 1 - size * v
    if omega == 1:
        ratio = free * (free / (1 - (size - 1) * v)) ** (size - 1)
    else:
        root = np.sqrt((1 - (size + 1) * v) ** 2 + 4 * omega * v * free)
        ratio = free * (((2 * omega - 1) * free + v - root) / (2 * (omega - 1) * free)) ** (
            size - 1
        )
        ratio *= ((1 - (size + 1) * v + root) / (2 * free)) ** 2
    return constant * v / ratio, v


def simulated(off_rate, on_rate=0.01):
    """4-mers at three concentrations, read out as 100 n + 2 with a noise of 0.1."""
    curves = []
    for seed, level in enumerate(LEVELS):
        process = rsa.Process(rsa.Hard(4), lattice=True, desorption=off_rate / on_rate / level)
        run = rsa.simulate(process, on_rate * level * TIMES, length=400_000, replicas=2, seed=seed)
        curves.append(100 * np.asarray(run.coverage) / 4 + 2)
    signal = np.random.default_rng(0).normal(curves, 0.1)
    return rsa.Binding(signal, LEVELS[:, None], TIMES)


def assert_covers(result, **truth):
    assert result.converged
    for name, value in truth.items():
        assert abs(getattr(result, name) - value) < 3 * result.standard_errors[name], name


@pytest.mark.parametrize(("constant", "scale", "baseline"), [(3e-9, -4e6, 1e7), (250, 1e-5, 0)])
def test_the_cooperative_formula_is_recovered_in_any_units(constant, scale, baseline):
    concentration, v = titration(5, 40, constant)
    result = fitted(sticky(5), rsa.Binding(scale * v + baseline, concentration), ENDS)
    found = result.dissociation_constant, result.cooperativity, result.scale
    np.testing.assert_allclose(found, [constant, 40, scale], rtol=1e-5)
    assert result.site_size == 5
    assert result.on_rate is result.off_rate is None
    assert not result.approximate
    np.testing.assert_allclose(result.predict(concentration), result.observed, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "omega", "fixed"), [(rods, 1, []), (rods, 1, ["scale"]), (sticky, 20, ["scale"])]
)
def test_the_size_of_the_site_is_found(start, omega, fixed):
    concentration, v = titration(7, omega, 2.0)
    signal = np.random.default_rng(0).normal(v, 2e-5)
    result = fitted(start(3), rsa.Binding(signal, concentration), fixed)
    assert result.site_size == 7
    assert result.model.reach == (7 if omega == 1 else 8)
    assert_covers(result, dissociation_constant=2.0)
    assert any("both free" in note for note in result.notes) == (not fixed)


@pytest.mark.slow
@pytest.mark.parametrize(("start", "omega", "noise"), [(rods, 1, 2e-3), (sticky, 20, 2e-5)])
def test_a_size_that_hides_behind_a_free_scale_leaves_no_errors_to_quote(start, omega, noise):
    concentration, v = titration(12, omega, 2.0)
    signal = np.random.default_rng(0).normal(v, noise)
    result = fitted(start(3), rsa.Binding(signal, concentration))
    assert "NOT identified" in result.notes[0]
    assert result.standard_errors["dissociation_constant"] == np.inf


def test_error_bars_count_and_are_widened_by_a_larger_scatter():
    concentration, v = titration(5, 10, 1.0)
    signal = np.random.default_rng(0).normal(v, 1e-3)
    none, small, large = (
        fitted(sticky(5), rsa.Binding(signal, concentration, error=error), ENDS)
        for error in (None, 1e-4, 1e-2)
    )
    errors = [each.standard_errors["cooperativity"] for each in (none, small, large)]
    np.testing.assert_allclose(errors, errors[0] * np.array([1, 1, 1e-2 / none.noise]), rtol=1e-3)
    assert math.isnan(none.p_value)
    assert small.p_value < 1e-3 < large.p_value
    assert any("fits badly" in note for note in small.notes)


def test_a_wrong_model_is_noticed_without_error_bars():
    concentration, v = titration(5, 100, 1.0)
    result = fitted(rods(5), rsa.Binding(v, concentration), ["size"])
    assert any("runs of one sign" in note for note in result.notes)


def test_the_chance_of_few_runs_is_that_of_counting():
    assert _runs_test(np.array([1, 1, 1, -1, -1, -1])) == pytest.approx(2 / 20)
    assert _runs_test(np.array([1, -1, -1, -1, 1, 1])) == pytest.approx(6 / 20)


@pytest.mark.slow
def test_in_the_continuum_a_size_needs_a_known_scale():
    ratio = np.geomspace(0.02, 4, 20)  # Tonks: the pressure times the size, which is 2
    binding = rsa.Binding(ratio / (1 + ratio) / 2, concentration=3 * ratio / 2 * np.exp(ratio))
    result = fitted(rsa.Process(rsa.Hard(1.5)), binding, ["scale"])
    np.testing.assert_allclose([result.site_size, result.dissociation_constant], [2, 3], rtol=1e-5)
    loose = fitted(rsa.Process(rsa.Hard(1.5)), binding)
    assert loose.standard_errors["size"] == loose.standard_errors["dissociation_constant"] == np.inf


@pytest.mark.slow
def test_simulated_reversible_curves_give_both_rates(tmp_path):
    result = fitted(rods(4), simulated(off_rate=0.02), ["size"])
    assert_covers(result, on_rate=0.01, off_rate=0.02, dissociation_constant=2, scale=100)
    assert result.approximate
    assert "approximate" in repr(result)
    rsa.save(result, tmp_path / "fit")
    record = json.loads((tmp_path / "fit/result.json").read_text())
    assert record["approximate"]
    assert {"dissociation_constant", "on_rate", "off_rate"} <= {*record} & {
        *record["standard_errors"]
    }
    assert "approximate_expected" in (tmp_path / "fit/binding.csv").read_text()
    np.testing.assert_allclose(
        rsa.read_binding(tmp_path / "fit/binding.csv").signal, result.observed
    )
    assert rsa.load(tmp_path / "fit") is not None


@pytest.mark.slow
@pytest.mark.parametrize("fixed", [["size"], ["size", "off_rate"]])
def test_simulated_irreversible_curves_show_no_leaving(fixed):
    result = fitted(rods(4), simulated(off_rate=0), fixed)
    assert_covers(result, on_rate=0.01, scale=100, baseline=2)
    assert result.off_rate == result.dissociation_constant == 0
    assert not result.approximate
    assert any("no leaving" in note for note in result.notes) == ("off_rate" not in fixed)
    assert result.standard_errors.get("off_rate", 0) < 1e-3


@pytest.mark.slow
def test_monomers_follow_langmuir_with_the_concentration_taken_as_1():
    time = np.array([0, *np.linspace(0.1, 3, 12), np.inf])
    binding = rsa.Binding(0.75 * -np.expm1(-2 * time), time=time)
    result = fitted(rods(1), binding, ["size", "scale", "baseline"])
    np.testing.assert_allclose([result.on_rate, result.off_rate], [1.5, 0.5], rtol=1e-4)
    assert any("taken as 1" in note for note in result.notes)


def test_conditions_share_the_constant_and_keep_their_scales():
    concentration, v = titration(5, 10, 2.0)
    data = [BindingCurves(rsa.Binding(s * v, concentration), sticky(5), ENDS) for s in (1, -30)]
    found = estimate(sticky(5), data, fixed=ENDS)
    one, other = map(BindingCurves.result, found.problem.datasets, errors_of(found).parts)
    assert one.dissociation_constant == other.dissociation_constant == pytest.approx(2, rel=1e-5)
    assert other.scale == pytest.approx(-30, rel=1e-5)
    even, odd = data[0].halves()
    assert [*even.binding.signal, *odd.binding.signal] == [*v[::2], *v[1::2]]


@pytest.mark.parametrize(
    ("process", "points", "fixed", "message"),
    [
        (rods(3), 4, [], "more points than the 4 parameters"),
        (rods(3), 9, ["off_rate"], "off_rate needs times"),
        (rods(3), 9, ["dissociation_constant"], "must be given to be fixed"),
        (rsa.Process(rsa.Rydberg(1, 6, 3)), 9, [], "no equilibrium"),
    ],
)
def test_what_cannot_be_fitted_is_refused(process, points, fixed, message):
    concentration, v = titration(3, 1, 1.0, points)
    with pytest.raises(ValueError, match=message):
        fitted(process, rsa.Binding(v, concentration), fixed)
