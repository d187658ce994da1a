"""Fits at equilibrium, each fit's rival, and the correlation that tells the two apart."""

import json
import math

import numpy as np
import pytest
from support import DATA, approx, command, refusal

import rsajax as rsa
import rsajax.inference.spacings
from rsajax.inference import binning, correlation

pytestmark = pytest.mark.optimised
START = rsa.Nucleosome(0.45, 56)


def resting(model, pressure, count=20_000, lattice=False):
    """Independent draws from ω(x) exp(−Px), with no help from the solver, and their k."""
    core, reach = float(model.core), float(model.reach)
    step = 1.0 if lattice else reach / 20_000
    x = np.arange(core if lattice else core + step / 2, reach + 30 / pressure, step)
    energy = np.where(x < reach, model.energy(np.minimum(x, reach)), 0.0)
    weights, random = step * np.exp(-energy - pressure * x), np.random.default_rng(1)
    spacings = random.choice(x, count, p=weights / weights.sum())
    return spacings + (0 if lattice else step * (random.random(count) - 0.5)), weights.sum()


def assert_recovers(result, **truth):
    for name, value in truth.items():
        found = getattr(result.process if name == "desorption" else result.model, name)
        error = result.standard_errors[name]
        assert abs(found - value) < 3 * error < value, (name, result)


def misses(result):
    """How many standard errors each predicted correlation is from the measured one."""
    value, error = result.correlation.measured
    return {
        name: abs(value - predicted.value) / math.hypot(error, predicted.error)
        for name, predicted in result.correlation.predicted.items()
    }


@pytest.fixture(scope="module")
def gas():
    return resting(rsa.Nucleosome(), 0.04)


@pytest.fixture(scope="module")
def at_rest(gas):
    return rsa.fit(START, gas[0], equilibrium=True)


@pytest.mark.slow
def test_resting_nucleosomes_are_recovered_from_a_start_far_off(gas, at_rest):
    assert_recovers(at_rest, stiffness=0.15, reach=167, desorption=gas[1])
    assert (at_rest.time, at_rest.notes) == (math.inf, ())
    assert list(at_rest.quality) == ["fit", "hard-rod RSA", "Tonks gas", "deposition"]
    assert at_rest.quality["fit"].p_value > 0.01
    assert at_rest.correlation.predicted["equilibrium"] == (0, 0)
    assert misses(at_rest)["equilibrium"] < 3


@pytest.mark.slow
def test_each_fit_is_the_rival_of_the_other(gas, at_rest):
    deposited = rsa.fit(START, gas[0])
    assert deposited.quality["equilibrium"].aic == approx(at_rest.quality["fit"].aic, abs=1e-6)
    assert at_rest.quality["deposition"].aic == approx(deposited.quality["fit"].aic, abs=1e-6)
    assert at_rest.quality["deposition"].args["time"] == approx(deposited.time)
    assert "the rival does better than this fit: equilibrium" in str(deposited)


@pytest.mark.slow
def test_the_correlation_tells_deposition_from_equilibrium():
    spacings = rsa.simulate(rsa.Nucleosome(), 0.14, length=2e7, replicas=1, seed=1).spacings()
    result = rsa.fit(rsa.Nucleosome(), spacings)
    assert result.correlation.measured.value == approx(
        np.corrcoef(spacings[1:], spacings[:-1])[0, 1]
    )
    assert misses(result)["deposition"] < 3 < misses(result)["equilibrium"]
    assert "disagrees with equilibrium" in str(result)


@pytest.mark.slow
def test_blur_and_rounding_anticorrelate_a_gas_as_predicted(gas):
    positions = gas[0].cumsum() + np.random.default_rng(0).normal(0, 5, gas[0].size)
    calls = np.diff(10 * np.round(positions / 10))
    result = rsa.fit(START, calls, blur=5, equilibrium=True)
    assert_recovers(result, stiffness=0.15, reach=167, desorption=gas[1])
    shared = 5**2 + 10**2 / 12  # the variance of the position between the two
    expected = -shared / (gas[0].var() + 2 * shared)
    assert result.correlation.predicted["equilibrium"].value == approx(expected, rel=0.08)
    assert misses(result)["equilibrium"] < 3


@pytest.mark.slow
def test_a_held_desorption_stays_and_the_rival_s_time_is_free(gas):
    result = rsa.fit(rsa.Process(START, desorption=gas[1]), gas[0], fixed="desorption")
    assert_recovers(result, stiffness=0.15, reach=167)
    assert result.process.desorption == gas[1]
    assert "desorption" not in result.standard_errors
    assert "has no desorption to hold. Its time was fitted" in result.notes[0]


@pytest.mark.slow
def test_a_failing_rival_leaves_the_fit_as_it_was(gas, at_rest, monkeypatch):
    solved_law = rsajax.inference.spacings._logs_and_slopes

    def only_at_rest(process, *arguments):
        if process.desorption is None:
            raise RuntimeError("out of memory")
        return solved_law(process, *arguments)

    monkeypatch.setattr("rsajax.inference.spacings._logs_and_slopes", only_at_rest)
    result = rsa.fit(START, gas[0], equilibrium=True)
    assert result.log_likelihood == at_rest.log_likelihood
    assert result.notes == ("The rival, deposition, could not be fitted: out of memory",)
    assert list(result.correlation.predicted) == ["equilibrium"]


@pytest.mark.slow
def test_a_corner_of_the_potential_gives_no_tiny_error(no_rival):
    samples = resting(rsa.PowerLaw(2, 1, 1.4), 12, 3 * 20_000)[0].reshape(3, -1)
    for spacings in samples:
        result = rsa.fit(rsa.PowerLaw(6, 1, 4.2), spacings, fixed="core", equilibrium=True)
        # Over 25 samples the estimates scatter by 0.007.
        assert result.standard_errors["reach"] > 0.004


@pytest.mark.slow
def test_a_lattice_gas_is_recovered_by_the_command_and_solved_again(tmp_path, capsys):
    spacings, k = resting(rsa.Exponential(0.8, 3, 8.4), 0.4, lattice=True)
    np.savetxt(tmp_path / "sites.txt", spacings)
    words = ["fit", "exponential", "--lattice", "--spacings", tmp_path / "sites.txt"]
    words += ["--stiffness", 0.3, "--core", 1, "--reach", 6, "--desorption", 3 * k]
    record = json.loads(command(capsys, *words, "--json", "--out", tmp_path / "fit")[1])
    found = record["args"] | record["process"]
    for name, value in {"stiffness": 0.8, "reach": 8.4, "desorption": k}.items():
        assert abs(found[name] - value) < 3 * record["standard_errors"][name] < value
    assert record["quality"]["deposition"]["aic"] > record["quality"]["fit"]["aic"]
    assert record["correlation"]["predicted"]["equilibrium"] == {"value": 0, "error": 0}
    solved = json.loads(command(capsys, "solve", "--from", tmp_path / "fit", "--json")[1])
    assert solved["number_density"] == approx([1 / spacings.mean()], rel=1e-3)


def test_a_stored_fit_at_equilibrium_opens(capsys):
    folder = DATA / "format-2" / "fit"
    process, record = rsa.load(folder), json.loads((folder / "result.json").read_text())
    assert process.model == rsa.Nucleosome(**record["args"])
    assert process.desorption == record["process"]["desorption"] > 0
    solved = json.loads(command(capsys, "solve", "--from", folder, "--json")[1])
    assert solved["number_density"] == approx([1 / 174.495], rel=1e-3)  # the mean of its spacings


@pytest.mark.parametrize(
    ("model", "options", "reason"),
    [
        (rsa.Rydberg(4, 6, 16), {}, "potentials only: a Rydberg has no energy"),
        (START, {"time": 1.0}, "time must be neither given nor fixed"),
        (START, {"fixed": "time"}, "time must be neither given nor fixed"),
        (START, {"fixed": "desorption"}, "desorption must be given"),
        (START, {"equilibrium": "no"}, "equilibrium must be True or False"),
    ],
)
def test_what_has_no_equilibrium_is_refused(model, options, reason):
    with pytest.raises(ValueError, match=reason):
        rsa.fit(model, np.arange(1.0, 200), **{"equilibrium": True} | options)


def test_the_command_refuses_a_kernel_at_equilibrium(tmp_path, capsys):
    np.savetxt(tmp_path / "x.txt", np.random.default_rng(0).gamma(9, size=200))
    words = "fit", "rydberg", "--equilibrium", "--spacings", tmp_path / "x.txt"
    assert "--equilibrium applies to potentials only" in refusal(capsys, *words)


def test_no_pair_spans_a_spacing_that_was_left_out():
    # Neighbours are equal within each triple, and unrelated across the hole that ends it.
    twins = np.random.default_rng(0).uniform(1, 2, 500)
    spacings = np.column_stack([twins, twins, np.full(500, 9.0)]).ravel()
    spacings[::3] += np.random.default_rng(1).normal(0, 1e-6, 500)  # or they would seem sorted
    is_kept = binning.binned(spacings, 0, 5).is_kept
    assert correlation.pearson(spacings, is_kept).value == approx(1)


@pytest.mark.parametrize(
    ("spacings", "reason"),
    [(np.arange(1.0, 500), "sorted"), (np.random.default_rng(0).random(50), "there are 49")],
)
def test_sorted_or_few_spacings_have_no_correlation(spacings, reason):
    with pytest.raises(ValueError, match=reason):
        correlation.pearson(spacings, spacings >= 0)


@pytest.mark.parametrize("blur", [0, 2])
def test_the_error_of_the_correlation_is_its_scatter_over_samples(blur):
    rings = rsa.simulate(rsa.Hard(1), 2, length=4000, replicas=400).positions
    random = np.random.default_rng(0)
    samples = [np.diff(ring + random.normal(0, blur / 4, ring.size)) for ring in rings]
    found = [correlation.pearson(each, each < 3).with_error() for each in samples]
    values, errors = np.transpose(found)
    assert errors.mean() == approx(values.std(), rel=0.1)
    assert np.mean(abs(values - values.mean()) < 1.96 * errors) == approx(0.95, abs=0.03)
