"""Several datasets in one fit, with shared and separate parameters."""

import json

import numpy as np
import pytest
from callers import called, nucleosome_law
from support import DATA, approx, command, on_lattice, refusal

import rsajax as rsa

pytestmark = pytest.mark.optimised
RODS = on_lattice(rsa.Hard(3))
EVEN = ["tilt", "merged_spread", "missed_spread"]


def rods(seed, q, count=4000):
    """A gas of rods of 4 sites, whose gaps are geometric, has k = q⁴/(1 − q)."""
    return 3 + np.random.default_rng(seed).geometric(1 - q, count)


def k_of(q):
    return q**4 / (1 - q)


@pytest.fixture(scope="module")
def joint():
    data = {"wild": rods(0, 0.7), "mutant": rods(1, 0.6), "control": rods(2, 0.7)}
    return data, rsa.fit(RODS, data, equilibrium=True, separate=["desorption"])


def test_conditions_that_share_only_a_whole_size_are_their_single_fits(joint, no_rival):
    data, fit = joint
    assert list(fit.conditions) == list(data) and fit.model.size == 4
    alone = [rsa.fit(RODS, data[name], equilibrium=True) for name in ("wild", "mutant")]
    errors = [each.standard_errors["desorption"] for each in alone]
    value, error = fit.differences["desorption"]["mutant"]
    assert value == approx(alone[1].process.desorption - alone[0].process.desorption, abs=1e-3)
    assert error == approx(np.hypot(*errors), rel=0.02)
    assert abs(value - (k_of(0.6) - k_of(0.7))) < 3 * error


def test_to_separate_pays_only_where_conditions_differ(joint):
    data, fit = joint
    assert fit.held_out["desorption"].value > 5 * fit.held_out["desorption"].error
    alike = {name: data[name] for name in ("wild", "control")}
    gain = rsa.fit(RODS, alike, equilibrium=True, separate="desorption").held_out["desorption"]
    assert gain.value < 2 * gain.error and "pays" in str(fit)


def test_a_joint_fit_is_stored_and_each_condition_loads(joint, tmp_path):
    rsa.save(joint[1], tmp_path)
    record = json.loads((tmp_path / "result.json").read_text())
    assert record["format"] == 4 and list(record["conditions"]) == list(joint[0])
    assert {"model", "args", "process", "standard_errors"} <= set(record["conditions"]["mutant"])
    loaded = rsa.load(tmp_path, condition="mutant")
    assert loaded.desorption == joint[1].conditions["mutant"].process.desorption
    assert (tmp_path / "histogram.csv").read_text().startswith("condition,lower")
    with pytest.raises(ValueError, match="its conditions differ"):
        rsa.load(tmp_path)


def test_stored_samples_of_format_4_load():
    assert float(rsa.load(DATA / "format-4" / "well").model.centre) == approx(170, abs=20)
    wild, mutant = (rsa.load(DATA / "format-4" / "conditions", condition=c) for c in ("a", "b"))
    assert wild.model.size == 4 and wild.desorption > mutant.desorption


@pytest.mark.slow
def test_the_error_of_a_difference_allows_for_what_is_shared():
    """With the reach shared, both values of k move with it, and their difference does not."""
    random = np.random.default_rng(3)
    data = {
        name: called(random, 80, 18_000, merged, law=nucleosome_law(desorption=k)).without_sizes()
        for name, merged, k in (("a", 0.02, 5), ("b", 0.08, 3))
    }
    fit = rsa.fit(rsa.Nucleosome(), data, equilibrium=True, separate=["desorption"], fixed=EVEN)
    for name, true in {"desorption": -2, "log desorption": np.log(0.6), "merged": 0.06}.items():
        value, error = fit.differences[name]["b"]
        assert abs(value - true) < 3 * error, name
    each = [part.standard_errors["desorption"] for part in fit.conditions.values()]
    assert fit.differences["desorption"]["b"].error < 0.98 * np.hypot(*each)
    assert fit.held_out["the measurement"].value > 0
    same = rsa.fit(rsa.Nucleosome(), data, equilibrium=True, shared=["merged"], fixed=EVEN)
    assert len({part.calling["merged"] for part in same.conditions.values()}) == 1


@pytest.mark.slow
def test_spacings_give_a_titration_the_size_that_it_lacks():
    free = np.geomspace(0.03, 30, 16)
    gases = (rsa.Process(rsa.Hard(4), lattice=True, desorption=2 / c) for c in free)
    n = np.array([rsa.number_density(gas, np.inf) for gas in gases])
    signal = np.random.default_rng(4).normal(300 * n, 0.5)
    data = {"curve": rsa.Binding(signal, concentration=free), "a": rods(5, 0.7), "b": rods(6, 0.6)}
    fit = rsa.fit(RODS, data, equilibrium=True, separate=["desorption"])
    curve = fit.conditions["curve"]
    assert fit.converged and curve.site_size == 4 and list(fit.differences["desorption"]) == ["b"]
    assert abs(curve.dissociation_constant - 2) < 3 * curve.standard_errors["dissociation_constant"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"separate": ["time"]}, "separate names 'time'"),
        ({"separate": ["size"]}, "searched over whole numbers"),
        ({"separate": ["desorption"], "shared": ["desorption"]}, "not both"),
        ({"min_spacing": 25}, "in 'a', "),
    ],
)
def test_a_bad_request_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        rsa.fit(RODS, {"a": rods(0, 0.7), "b": rods(1, 0.7)}, equilibrium=True, **options)


@pytest.mark.slow
def test_the_command_splits_a_file_and_names_files(tmp_path, capsys):
    rows = ["condition,molecule,dyad"]
    for name, q in ("wild", 0.7), ("mutant", 0.6):
        places = rods(7, q, (40, 50)).cumsum(axis=1)
        own = [f"{name},{name}{i},{x}" for i, row in enumerate(places) for x in row[row < 200]]
        (tmp_path / f"{name}.csv").write_text("\n".join([rows[0], *own]))
        rows += own
    (tmp_path / "both.csv").write_text("\n".join(rows))
    words = ["fit", "hard", "--lattice", "--equilibrium", "--json", "--fix", ",".join(EVEN)]
    split = ["--molecules", tmp_path / "both.csv", "--by", "condition"]
    files = ["--molecules", tmp_path / "wild.csv", "--molecules", tmp_path / "mutant.csv"]
    one, other = (
        json.loads(command(capsys, *words, *each, "--separate", "desorption")[1])
        for each in (split, files)
    )
    assert list(one["conditions"]) == ["wild", "mutant"] and one == other
    assert "--by" in command(capsys, *words, *split[:2])[2]
    assert "given twice" in refusal(capsys, *words, *files[:2], *files[:2])
