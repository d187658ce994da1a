"""A user's class is stored with all its numbers, and read back into a model like it."""

import json

import equinox as eqx
import jax
import numpy as np
import pytest
from support import DATA, Crowding, Hertz, Neural, approx

import rsajax as rsa
from rsajax.files.results import describe, stamped
from rsajax.files.writing import to_json

SAMPLE = DATA / "format-4" / "network"


@pytest.fixture
def stored(tmp_path):
    def store(model, **changes):
        (tmp_path / "result.json").write_bytes(to_json(stamped(describe(model)) | changes))
        return tmp_path

    return store


@pytest.mark.parametrize(
    ("model", "like"),
    [
        (Neural.of(key=0), Neural.of(key=1)),
        (Hertz(3, 1, 2), Hertz(1, 0, 1)),
        (Crowding(3, 1, 2), Crowding(1, 0, 1)),
        (rsa.Process(Hertz(3, 1, 4), lattice=True), rsa.Process(Hertz(1, 0, 1))),
        (rsa.Schedule([Neural.of(0), rsa.Hard(10), Neural.of(2)], [1, 2]), Neural.of(key=1)),
    ],
    ids=["a network", "a potential", "a kernel", "a process", "a schedule"],
)
def test_every_number_comes_back(model, like, stored):
    assert json.loads((stored(model) / "result.json").read_text())["format"] == 4
    assert eqx.tree_equal(rsa.load(stored(model), like=like), model)


@pytest.mark.parametrize(
    ("like", "message"),
    [
        (None, r"load\(path, like="),
        (Hertz(1, 0, 1), r"load\(path, like="),
        (Neural.of(0, width=9), r"stored shape \(8, 1\) in net.layers.0.weight"),
        (Neural.of(0, activation=jax.nn.relu), "its potential differs"),
        (Neural.of(0, use_final_bias=False), "has no net.layers.1.bias"),
    ],
    ids=["none", "another class", "wider", "another function", "fewer parts"],
)
def test_a_model_that_is_not_like_the_stored_one_is_refused(like, message, stored):
    with pytest.raises(ValueError, match=message):
        rsa.load(stored(Neural.of(key=0)), like=like)


def test_numbers_keep_their_digits_whatever_types_the_like_model_has(stored):
    class Ragged(rsa.Potential):
        named: dict
        parts: tuple
        core, reach = 1.0, 2.0

        def energy(self, x):
            return (self.named["height"] * self.parts[1].sum() * (2 - x)).astype(np.float32)

    model = Ragged({"height": 2.5}, (np.full((2, 2), 0.1), np.full(3, 0.1)))
    like = Ragged({"height": 1}, (np.ones((2, 2), np.float32), np.ones(3, np.float32)))
    loaded = rsa.load(stored(model), like=like)
    assert (loaded.named["height"], loaded.parts[1].tolist()) == (2.5, [0.1] * 3)


def test_a_class_with_a_built_in_name_is_not_taken_for_ours(stored):
    class Exponential(rsa.Exponential):
        def energy(self, x):
            return 2 * super().energy(x)

    with pytest.raises(ValueError, match="like="):
        rsa.load(stored(Exponential(1, 1, 2)))
    with pytest.raises(ValueError, match="stored class, PowerLaw, but is a Hertz"):
        rsa.load(stored(rsa.PowerLaw(1, 1, 2)), like=Hertz(1, 0, 1))


def test_an_earlier_file_gives_its_fields_but_never_a_network_that_it_lacks(tmp_path):
    file = tmp_path / "result.json"
    args = {"strength": 3, "core": 1, "reach": 2}
    file.write_text(json.dumps({"format": 1, "model": "Hertz", "args": args}))
    assert rsa.load(file, like=Hertz(1, 0, 1)) == Hertz(3, 1, 2)
    file.write_text(json.dumps({"format": 1, "model": "Neural", "args": {"height": 4}}))
    with pytest.raises(ValueError, match="weight, which was not stored"):
        rsa.load(file, like=Neural.of(key=0))


@pytest.mark.parametrize(
    "changes", [{"leaves": 3}, {"args": {"height": "x"}}, {"log_weights": [1]}], ids=str
)
def test_a_damaged_file_is_refused_by_name(changes, stored):
    with pytest.raises(ValueError, match=r"result\.json"):
        rsa.load(stored(Neural.of(key=0), **changes), like=Neural.of(key=0))


def test_the_sample_of_format_4_opens():
    process = rsa.load(SAMPLE, like=Neural.of(key=5))
    record = json.loads((SAMPLE / "result.json").read_text())
    assert (record["format"], process.lattice) == (4, True)
    x, energies = np.loadtxt(SAMPLE / "potential.csv", delimiter=",", skiprows=1)[1:-2].T
    assert process.model.energy(x) == approx(energies, abs=1e-9)
