import json

import pytest
from support import command

import rsajax as rsa

RODS = "simulate", "hard", "--size", 147, "--segment", 3000, "--time", 1, "--replicas", 7


def test_simulate_writes_its_molecules_and_overwrites_only_when_forced(capsys, tmp_path):
    bed = tmp_path / "new" / "run.bed"
    status, out, _ = command(capsys, *RODS, "--bed", bed, "--json")
    assert (status, json.loads(out)["replicas"], len(rsa.read_molecules(bed))) == (0, 7, 7)
    before = bed.read_bytes()
    status, out, err = command(capsys, *RODS, "--bed", bed, "--seed", 1)
    assert (status, out, bed.read_bytes()) == (2, "", before) and "--force" in err
    assert command(capsys, *RODS, "--bed", bed, "--seed", 1, "--force")[0] == 0
    assert bed.read_bytes() != before


@pytest.mark.parametrize(
    ("size", "name", "message"),
    [(1, "a.bed", "too small"), (147, "a.bed.gz", "plain text"), (147, "result.json", "uses")],
)
def test_a_bad_bed_is_refused_before_the_work(size, name, message, capsys, tmp_path):
    words = "simulate", "hard", "--size", size, "--time", 1, "--out", tmp_path
    status, out, err = command(capsys, *words, "--bed", tmp_path / name)
    assert (status, out, list(tmp_path.iterdir())) == (2, "", []) and message in err


def test_inspect_tells_of_pooled_conditions_and_splits_them(capsys, tmp_path):
    path = tmp_path / "dyads.csv"
    path.write_text("condition,read,dyad\nx,a,100\nx,a,300\ny,a,130\ny,a,310\ny,b,70\n")
    status, _, err = command(capsys, "inspect", "molecules", path)
    assert (status, err.count("\n")) == (0, 1) and "--by condition" in err
    status, out, err = command(capsys, "inspect", "molecules", path, "--by", "condition", "--json")
    assert (status, err, json.loads(out)["conditions"]) == (0, "", {"x": 1, "y": 2})
