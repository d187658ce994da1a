import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from support import DATA, approx, command, refusal, spawn

import rsajax as rsa
from rsajax._meaning import meanings_of
from rsajax.cli.catalogue import FLAGS, MODELS
from rsajax.cli.models import model_class
from rsajax.models import BUILT_IN

POWER_LAW = ("power-law", "--mu", 4, "--core", 1, "--reach", 1.4)
DEMO = ("optimize", "--core", 1, "--reach", 1.4, "--horizon", "1e6")


def test_the_main_job_runs_outside_the_checkout(tmp_path):
    out, err = (process := spawn(*DEMO, "--out", "best/", cwd=tmp_path)).communicate()
    assert (process.returncode, err) == (0, "")
    assert all(text in out for text in ("0.908521", "±", "0.7475979", "0.9193977"))
    assert sorted(os.listdir(tmp_path / "best")) == ["plot.png", "potential.csv", "result.json"]
    record = json.loads((tmp_path / "best/result.json").read_text())
    assert (record["format"], record["seed"], record["finished"]) == (1, 0, True)
    assert rsa.coverage(rsa.load(tmp_path / "best"), 1e6) == approx(record["coverage"], 1e-7)
    x, _ = np.loadtxt(tmp_path / "best/potential.csv", delimiter=",", skiprows=1).T
    assert (x[0], *x[-2:]) == (1, 1.4, 1.4)


@pytest.mark.optimised
@pytest.mark.slow
def test_ctrl_c_stores_an_unfinished_design(tmp_path, capsys, ctrl_c):
    status, out, _ = command(capsys, *DEMO, "--out", tmp_path)
    assert status == 130
    assert "Unfinished" in out
    assert json.loads((tmp_path / "result.json").read_text())["finished"] is False
    assert rsa.coverage(rsa.load(tmp_path), 1e6) > 0.9


def test_solve_prints_one_strict_json_object(capsys):
    status, out, err = command(
        capsys, "solve", *POWER_LAW, "--time", "1e6", "--time", "inf", "--json"
    )
    record = json.loads(out, parse_constant=pytest.fail)
    assert (status, err, record["times"]) == (0, "", [1e6, "inf"])
    assert (record["model"], record["args"]) == ("PowerLaw", {"mu": 4, "core": 1, "reach": 1.4})
    assert record["coverage"] == approx([0.85208929881, record["jamming"]], abs=1e-9)
    assert len(record["error"]) == len(record["number_density"]) == 2
    assert record["effective_size"] == approx(1.32)


@pytest.mark.parametrize("words", [("solve",), ("simulate", "--length", 500)], ids=lambda w: w[0])
def test_results_are_stored_plotted_and_overwritten_only_by_force(words, tmp_path, capsys):
    line = (*words, *POWER_LAW, "--time", 10, "--out", tmp_path / "a", "--plot", tmp_path / "b.svg")
    assert command(capsys, *line)[0] == 0
    assert rsa.load(tmp_path / "a") == rsa.PowerLaw(4, 1, 1.4)
    assert (tmp_path / "a/plot.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (tmp_path / "b.svg").read_text()
    assert np.loadtxt(tmp_path / "a/coverage.csv", delimiter=",", skiprows=1)[1] == approx(
        0.73, 0.01
    )
    assert "--force" in refusal(capsys, *line)
    assert command(capsys, *line, "--force")[0] == 0


def test_a_design_of_format_1_opens(capsys):
    folder = DATA / "format-1" / "design"
    assert rsa.load(folder) == rsa.load(folder / "result.json")
    record = json.loads(command(capsys, "solve", "--from", folder, "--json")[1])
    assert record["coverage"] == approx([0.90852124], abs=1e-8)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"format": 5}', "upgrade rsajax"),
        (b'{"format": 1,\n"model"', "line 2"),
        (b"\xff\x00\xfe", "not JSON"),
        (b"[1]", "not a file that rsajax wrote"),
        (b'{"model": "os", "args": {}}', "model must be one of"),
        (b'{"model": "Hard", "args": {"mu": 1}}', "args of Hard must be size"),
        (b'{"model": "Hard", "args": {"size": {"a": 1}}}', "size must be numeric"),
        (b'{"format": 1, "model": null}', "holds no model"),
    ],
)
def test_a_damaged_result_is_refused_by_name(content, message, tmp_path):
    (tmp_path / "result.json").write_bytes(content)
    with pytest.raises(ValueError, match=rf"result\.json.*{message}"):
        rsa.load(tmp_path)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve power-law --mu 4 --core 2 --reach 1 --time 1", "reach must be at least core"),
        ("solve power-law --mu nan --core 1 --reach 2 --time 1", "mu must"),
        ("solve power-law --mu four --core 1 --reach 2 --time 1", "--mu must be a number"),
        ("solve power-law --core 1 --time 1", "needs --mu and --reach"),
        ("solve hard --size 1 --time -1e3", "--time must be 0 or more"),
        ("solve hard --size 1 --mu 2 --time 1", "--mu does not apply to hard"),
        ("solve hard --size 1", "--time"),
        ("solve soft --time 1", "MODEL must be one of"),
        ("solve --from nowhere --time 1", "nowhere: No such file"),
        ("solve staircase --energies 3,2 1 --edges 1.3,1.2 --core 1 --reach 2 --time 1", "sorted"),
        ("solve hard --size 1 --time 1 --plot a.txt", "--plot must end in"),
        ("simulate nucleosome --time inf", "never stop landing"),
        ("optimize --core 1 --reach 1.4", "horizon"),
        ("optimize --core 1 --reach 1.4 --mu 3 --horizon 1", "--mu does not apply"),
        ("optimize --core 1 --reach 1.4 --horizon 1 --out /dev/null/best", "cannot be written"),
        ("optimise", "invalid choice"),
        ("", "required"),
    ],
)
def test_bad_input_gets_one_line(words, message, capsys):
    assert message in refusal(capsys, *words.split())


@pytest.mark.parametrize(
    ("words", "times"),
    [
        ("hard --size 1 --time 1 10 100", [1, 10, 100]),
        ("hard --size 1 --time 1:100:3:log", [1, 10, 100]),
        ("hard --time 1, 10 --size 1 --time 100 inf", [1, 10, 100, np.inf]),
        ("--time 1 hard --size 1", [1]),
        ("--time 1 10 100 hard --size 1", [1, 10, 100]),
    ],
)
def test_times_are_listed_or_ranged_on_either_side_of_the_model(words, times, capsys):
    status, out, err = command(capsys, "solve", *words.split(), "--json")
    record = json.loads(out)
    assert (status, err, record["model"]) == (0, "", "Hard")
    assert list(map(float, record["times"])) == times
    assert record["coverage"] == approx(rsa.theory.renyi_coverage(times, 1), abs=1e-8)


@pytest.mark.parametrize("verb", ["solve", "optimize", "simulate", "sweep", "fit"])
def test_an_unknown_model_is_the_first_complaint(verb, capsys):
    message = refusal(capsys, verb, "soft", "--softness", 2)
    assert "MODEL must be one of hard, power-law" in message
    assert "got 'soft'" in message
    assert "--softness" not in message


def test_the_value_of_a_mistyped_flag_is_not_blamed_as_a_model(capsys):
    assert "10 belongs to no flag" in refusal(capsys, "solve", "--tme", 10, "hard")


@pytest.mark.parametrize(
    ("words", "flag"),
    [
        ("simulate hard --size 1 --time -1", "--time"),
        ("solve hard --size 0 --time 1", "--size"),
        ("solve hard --size 1 --time 1 --tolerance 0", "--tolerance"),
        ("solve yukawa --strength 1 --screening 0 --core 1 --reach 2 --time 1", "--screening"),
        ("simulate hard --size 1 --time 1 --replicas 0", "--replicas"),
        ("simulate hard --size 1 --time 1 --length 1", "--length"),
        ("optimize --core 1 --reach 1.4 --horizon 0", "--horizon"),
        ("optimize --core 1 --reach 1.4 --horizon 1 --max-energy -1", "--max-energy"),
    ],
)
def test_a_message_names_the_flag_and_not_the_librarys_argument(words, flag, capsys):
    assert refusal(capsys, *words.split()).startswith(f"rsajax: error: {flag} must")


def test_help_shows_an_example_without_loading_jax(capsys):
    for words in ([], ["solve"], ["optimize"], ["simulate"]):
        assert f"\n  rsajax {''.join(words)}" in command(capsys, *words, "--help")[1]
    script = "import sys, rsajax.cli; sys.exit('jax' in sys.modules or 'numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
    assert command(capsys, "--version")[1] == f"rsajax {rsa.__version__}\n"


def test_the_flags_follow_the_models_fields():
    assert {model_class(name) for name in MODELS} == {*BUILT_IN.values(), rsa.Feed}
    for name, entry in MODELS.items():
        assert list(entry.fields.items()) == list(meanings_of(model_class(name)).items())
        assert all(FLAGS[field].many == meaning.many for field, meaning in entry.fields.items())


@pytest.mark.slow
def test_a_cache_that_is_damaged_or_cannot_be_written_costs_only_time(tmp_path):
    def run(home):
        environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
        environment |= {"XDG_CACHE_HOME": str(home), "HOME": str(home)}
        words = ("solve", "hard", "--size", 1, "--time", 2)
        quick = {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
        return spawn(*words, env=environment | quick).communicate()

    first = run(tmp_path)
    entries = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {path.name.startswith("trace") for path in entries} == {True, False}
    assert "0.5934596" in first[0]
    assert first[1] == ""
    written = [path.stat().st_mtime_ns for path in entries]
    assert run(tmp_path) == first
    assert [path.stat().st_mtime_ns for path in entries] == written
    for path in entries:
        path.write_bytes(path.read_bytes()[:100])
    assert run(tmp_path) == first
    assert run(entries[0]) == first


@pytest.mark.parametrize("name", ["solve", "optimize", "simulate", "sweep", "fit", "inspect"])
def test_no_flag_drops_one_file_for_another(name, capsys):
    text = command(capsys, name, "--help")[1]
    flags = re.findall(r"^  (--[\w-]+) (?:FILE|DIR|PATH)\b", text, re.MULTILINE)
    assert len(flags) >= 2
    for flag in flags:
        message = refusal(capsys, name, flag, "first", f"{flag}=second")
        assert f"{flag} takes one path, but was given 'first' and then 'second'" in message
