"""`save` writes what the command does, and results show as tables in a notebook."""

import json
import re
from xml.etree import ElementTree

import pytest
from support import approx, command

import rsajax as rsa

MODEL = rsa.PowerLaw(4, 1, 1.4)
FLAGS = ("power-law", "--mu", 4, "--core", 1, "--reach", 1.4, "--time", 10)
RESULTS = {
    "solve": (lambda: rsa.solve(MODEL, 10), FLAGS),
    "simulate": (lambda: rsa.simulate(MODEL, 10, length=50), (*FLAGS, "--length", 50)),
    "optimize": (
        lambda: rsa.optimize(core=1, reach=1.4, horizon=float("inf")),
        ("--core", 1, "--reach", 1.4, "--horizon", "inf"),
    ),
}


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def cells_of(result):
    page = ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")
    return [[cell.text for cell in row] for row in page.iter("tr")]


@pytest.mark.parametrize("verb", RESULTS)
def test_save_writes_what_out_does(verb, tmp_path, capsys):
    make, flags = RESULTS[verb]
    result = make()
    rsa.save(result, tmp_path / "python")
    assert command(capsys, verb, *flags, "--out", tmp_path / "command")[0] == 0
    saved, written = files_in(tmp_path / "python"), files_in(tmp_path / "command")
    assert saved.keys() == written.keys()
    # Two builds of a program may differ in their last bits.
    for name in saved.keys() - {"plot.png"}:
        ours, theirs = (
            re.split(rb"(\d+\.\d+(?:e-\d+)?)", files[name]) for files in (saved, written)
        )
        assert ours[::2] == theirs[::2]
        assert list(map(float, ours[1::2])) == approx(list(map(float, theirs[1::2])), 1e-12, 1e-15)
    assert all(cell in str(result) for row in cells_of(result) for cell in row)
    assert len(cells_of(result)) > 1


def test_save_replaces_a_result_only_by_force_and_then_wholly(tmp_path):
    rsa.save(rsa.solve(rsa.Process(MODEL), 10), tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["process"] == {}
    assert rsa.load(tmp_path) == MODEL
    simulation = rsa.simulate(MODEL, 10, length=50)
    with pytest.raises(ValueError, match="exists already"):
        rsa.save(simulation, tmp_path)
    rsa.save(simulation, tmp_path, force=True)
    assert "density.csv" not in files_in(tmp_path)
    with pytest.raises(TypeError, match=r"result must be a Solution.*got a PowerLaw"):
        rsa.save(MODEL, tmp_path)


@pytest.mark.slow
def test_a_saved_sweep_of_a_process_is_the_folder_of_its_class(tmp_path, monkeypatch):
    table = rsa.sweep(rsa.Process(MODEL), {"mu": [2, 4], "time": 10})
    assert cells_of(table)[2][:4] == ["4", "1", "1.4", "10"]
    rsa.save(table, tmp_path)
    assert (tmp_path / "plot.png").exists()
    monkeypatch.delattr("rsajax.sweeps.jobs.CoverageJob.compute")
    again = rsa.sweep(
        rsa.PowerLaw, {"mu": [2, 4], "core": 1, "reach": 1.4, "time": 10}, out=tmp_path
    )
    assert again["coverage"].tolist() == table["coverage"].tolist()
