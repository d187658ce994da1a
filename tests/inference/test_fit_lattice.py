"""Fits on a lattice, and fits of kernels."""

import json

import numpy as np
import pytest
from support import approx, command, on_lattice

import rsajax as rsa
from rsajax.inference import laws, noise

pytestmark = pytest.mark.optimised
SOFT = rsa.Exponential(0.8, core=3, reach=8.4)
RYDBERG = rsa.Rydberg(4, 6, 16)


def drawn(model, time, count=20_000):
    sites = np.arange(1.0, 3000)
    p = np.asarray(rsa.density(on_lattice(model), time, sites))
    return np.random.default_rng(1).choice(sites, count, p=p / p.sum())


def assert_recovers(result, **truth):
    for name, value in truth.items():
        found, error = (
            getattr(result if name == "time" else result.model, name),
            result.standard_errors[name],
        )
        assert np.all(abs(found - value) < 3 * error), (name, result)
        assert np.all(error < 0.3 * np.abs(value)), (name, result)


@pytest.fixture(scope="module")
def spacings():
    return drawn(SOFT, 1.0)


@pytest.mark.slow
def test_whole_spacings_are_exact_and_a_core_is_searched(spacings, tmp_path):
    result = rsa.fit(on_lattice(rsa.Exponential(0.3, 1, 6)), spacings)
    assert_recovers(result, stiffness=0.8, reach=8.4, time=1.0)
    assert result.model.core == 3
    assert [note.split(",")[0] for note in result.notes] == ["core: searched over whole numbers"]
    p = rsa.density(result.process, result.time, spacings)
    exact = np.log(p / rsa.number_density(result.process, result.time)).sum()
    assert result.log_likelihood == approx(exact, abs=1e-2)
    assert result.quality["fit"].aic == approx(2 * 4 - 2 * exact, abs=0.1)
    rsa.save(result, tmp_path)
    assert rsa.load(tmp_path).lattice


@pytest.mark.slow
def test_a_coarse_record_and_blur_are_allowed_for(spacings):
    positions, random = spacings.cumsum(), np.random.default_rng(2)
    start = on_lattice(rsa.Exponential(0.5, 3, 6))
    coarse = rsa.fit(start, np.diff(2 * (positions // 2)), fixed="core")
    assert "grid of step 2" in coarse.notes[0]
    blurred = np.round(positions + random.normal(0, 0.4, positions.size))
    for result in coarse, rsa.fit(start, np.diff(blurred), fixed="core", blur=0.4):
        assert_recovers(result, stiffness=0.8, reach=8.4, time=1.0)


@pytest.mark.parametrize("stray", [3.3, 3.5])
def test_a_spacing_between_two_sites_is_refused(stray):
    with pytest.raises(ValueError, match=rf"spacings must be whole on a lattice.*{stray}"):
        rsa.fit(on_lattice(SOFT), np.append(np.arange(3.0, 60), stray))


@pytest.mark.slow
def test_k_mers_tie_with_their_own_null_model():
    result = rsa.fit(on_lattice(rsa.Hard(9)), drawn(rsa.Hard(4), 0.7))
    null = result.quality["hard-rod RSA"]
    assert result.model.size == null.args["size"] == 4
    assert null.aic == approx(result.quality["fit"].aic, abs=0.01)
    assert not any("null model" in note for note in result.notes)
    assert_recovers(result, time=0.7)


@pytest.mark.slow
def test_no_k_mer_is_longer_than_the_shortest_spacing():
    result = rsa.fit(on_lattice(rsa.Hard(9)), np.append(drawn(rsa.Hard(4), 0.7), 3))
    assert result.model.size == result.quality["hard-rod RSA"].args["size"] == 3


@pytest.mark.slow
def test_the_jumps_of_a_staircase_are_found(no_rival):
    truth = rsa.Staircase([3, 1], [6], 3, 10)
    result = rsa.fit(on_lattice(rsa.Staircase([2, 2], [4.5], 1, 8)), drawn(truth, 0.5))
    assert (result.model.core, *result.model.edges, result.model.reach) == (3, 6, 10)
    assert_recovers(result, energies=np.array([3, 1]), time=0.5)


@pytest.mark.slow
def test_a_well_that_leaves_no_effective_size_is_fitted_without_a_footprint(no_rival):
    truth = rsa.Staircase([-2, -1], [5], 3, 8)
    spacings = rsa.simulate(on_lattice(truth), 0.1, length=1e5, replicas=1, size=1).spacings()
    result = rsa.fit(on_lattice(rsa.Staircase([-1, 0], [4.5], 1, 8)), spacings)
    assert_recovers(result, energies=np.array([-2, -1]), time=0.1)
    assert "agrees with deposition" in result.correlation.note.replace("disagrees", "")
    assert "footprint" not in str(result)


@pytest.mark.slow
def test_a_reach_that_runs_out_of_room_is_noted(no_rival):
    spacings = drawn(rsa.Exponential(0.1, 1, 60), 3e3)
    start = on_lattice(rsa.Exponential(0.1, 1, 8))
    result = rsa.fit(start, spacings, fixed=["core", "time"], time=3e3)
    assert any("made room for" in note for note in result.notes), result


@pytest.mark.slow
def test_the_command_fits_rydberg_atoms_on_a_lattice(tmp_path, capsys):
    np.savetxt(tmp_path / "sites.txt", drawn(RYDBERG, 2.0))
    words = ["fit", "rydberg", "--lattice", "--spacings", tmp_path / "sites.txt"]
    assert command(capsys, *words, "--out", tmp_path / "fit")[0] == 0
    record = json.loads((tmp_path / "fit" / "result.json").read_text())
    assert (record["process"], record["fixed"]) == ({"lattice": True}, ["reach"])
    found = record["args"] | {"time": record["time"]}
    for name, value in {"radius": 4, "power": 6, "time": 2}.items():
        assert abs(found[name] - value) < 3 * record["standard_errors"][name] < 0.3 * value


@pytest.mark.slow
def test_rydberg_atoms_are_recovered_in_the_continuum():
    spacings = rsa.simulate(RYDBERG, 2.0, length=8e4, replicas=1).spacings()
    result = rsa.fit(rsa.Rydberg(2, 4, 16), spacings)
    assert_recovers(result, radius=4, power=6, time=2.0)


@pytest.mark.parametrize("time", [1e-3, 0.7, 1e3])
def test_the_k_mer_null_model_is_the_solver_s_law(time):
    process, sites = on_lattice(rsa.Hard(4)), np.arange(1.0, 9)
    exact = rsa.density(process, time, sites) / rsa.number_density(process, time)
    law = laws.k_mer_law(4, time)
    first_in_tail = np.exp(law.log_tail) * -np.expm1(-law.decay)
    assert [*np.diff(law.below(sites - 0.5)), first_in_tail] == approx(np.asarray(exact), abs=1e-6)


def test_rounding_to_single_sites_adds_no_noise():
    assert noise.lattice_noise(0.0, 1.0).offsets.tolist() == [0]
