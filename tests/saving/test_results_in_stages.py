"""Feeds and schedules in files, figures, sweeps and the command."""

import csv
import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import DATA, Hertz, approx, command, on_lattice, refusal

import rsajax as rsa
from rsajax.design import Design
from rsajax.saving import contents_of, write_numbers

STORED = DATA / "format-3"
FEED = rsa.Feed([1.4, 0.6], [60])
# With a footprint of 4, processes.json gives these coverages at these times.
SALT = on_lattice(rsa.Schedule([rsa.Hard(7), rsa.Staircase([1], [], 4, 7), rsa.Hard(4)], [2, 30]))
TIMES, COVERAGES = [1, 10, 1000], [0.4279333666, 0.74073250798, 0.79055207614]


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def stored_without_a_figure(result, folder):
    write_numbers(folder, contents_of(result))
    return json.loads((folder / "result.json").read_text())


def test_the_stored_samples_open():
    assert rsa.load(STORED / "schedule") == SALT
    feed = rsa.Feed([1.4, 1, 0.6], [40, 70])
    assert rsa.load(STORED / "feed") == rsa.read_feed(STORED / "feed" / "feed.csv") == feed


def test_a_designed_feed_comes_back_exactly_and_ends_at_its_horizon(tmp_path):
    random = np.random.default_rng(0)
    feed = rsa.Feed(random.uniform(0.6, 1.4, 8), np.sort(10 ** random.uniform(-6, 4, 7)))
    design = Design(feed, 1e4, 0.9, 1e-9, 0.92, np.zeros(1), stages=8)
    record = stored_without_a_figure(design, tmp_path)
    assert (record["format"], record["stages"]) == (3, 8)
    assert rsa.load(tmp_path) == rsa.read_feed(tmp_path / "feed.csv") == feed
    assert sum(float(row["duration"]) for row in rows_of(tmp_path / "feed.csv")) == approx(1e4)


def test_a_schedule_is_stored_with_its_stages_and_its_footprint(tmp_path, capsys):
    run = rsa.simulate(SALT, TIMES, length=700, size=4)
    record = stored_without_a_figure(run, tmp_path)
    assert record["args"]["models"][0] == {"model": "Hard", "args": {"size": 7}}
    assert rsa.load(tmp_path) == SALT
    second = rows_of(tmp_path / "stages.csv")[1]
    cells = [second[name] for name in ("model", "duration", "size", "energies")]
    assert cells == ["Staircase", "28.0", "", "[1.0]"]
    line = ("simulate", "--from", tmp_path, "--length", 700, "--json")
    assert json.loads(command(capsys, *line)[1])["coverage"] == run.coverage.tolist()
    assert json.loads(command(capsys, *line, "--size", 2)[1])["coverage"] == approx(
        run.coverage / 2
    )


def test_a_designed_schedule_passes_its_footprint_on(tmp_path, capsys):
    design = Design(SALT.model, 10, 0.7, 1e-9, 0.9, np.zeros(1), size=4.0, lattice=True)
    record = stored_without_a_figure(design, tmp_path)
    line = ("simulate", "--from", tmp_path, "--length", 700)
    assert "footprint 4" in command(capsys, *line)[1]
    (tmp_path / "result.json").write_text(json.dumps(record | {"size": None}))
    assert "--size is needed" in refusal(capsys, *line)


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ([{"model": "Hard", "args": {"size": -1}}], r"models\[0\]: size must"),
        ([{"model": "Feed", "args": {}}], r"models\[0\]: model must be one of"),
        ([3], r"models\[0\]: model must be one of"),
        ("Hard", "models must be a list"),
    ],
)
def test_a_damaged_stage_is_refused_by_its_place(models, message, tmp_path):
    record = {"format": 3, "model": "Schedule", "args": {"models": models, "switches": []}}
    (tmp_path / "result.json").write_text(json.dumps(record))
    with pytest.raises(ValueError, match=rf"result\.json: {message}"):
        rsa.load(tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "size,duration\n1.4,60\n0.6,\n",
        "Start time\tSize\n0\t1.4\n60\t0.6\n",
        "stage;size;end;duration\r\n1;1,4;60;60,00000001\r\n2;0,6;100;40\r\n",
    ],
)
def test_any_column_of_time_gives_the_switches(text, tmp_path):
    (tmp_path / "feed.csv").write_text(text)
    assert rsa.read_feed(tmp_path / "feed.csv") == FEED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.4,60\n0.6,40\n", ": its header must name"),
        ("size,start,duration\n3,0,5\n2,5,7\n1,10,1\n", ", line 3: by its duration .* at 12"),
        ("stage,size,end\n1,3,5\n3,1,9\n", ", line 3: each stage must follow"),
        ("size,start\n2,1\n1,5\n", ", line 2: the first stage must start at 0"),
        ("size,start\n3,0\n2,5\n1,5\n", ", line 4: start must be finite, and rise"),
        ("size,duration\n3,1\n2,\n1,1\n", ", line 3: in column 'duration'"),
        ("size,duration\n3,1\n2,-1\n1,1\n", ", line 3: duration must be positive"),
        ("size,duration\n3,1\n0,1\n", ", line 3: size must be positive"),
    ],
)
def test_a_bad_feed_is_refused_by_its_line(text, message, tmp_path):
    (tmp_path / "feed.csv").write_text(text)
    with pytest.raises(ValueError, match=rf"feed\.csv{message}"):
        rsa.read_feed(tmp_path / "feed.csv")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("feed",), "feed needs --sizes"),
        (("feed", "--sizes", "2,1"), "--switches must have one entry fewer"),
        (("feed", "--sizes", "3,2,1", "--switches", "2,1"), "--switches must rise"),
        (("feed", "--sizes", 1, "--size", 1), "--size applies to potentials only"),
        (("feed", "--sizes", 1, "--file", STORED / "feed/feed.csv"), "--sizes does not apply"),
        (("hard", "--size", 1, "--switches", 1), "--switches does not apply"),
        (("--from", STORED / "feed", "--segment", 9), "simulate takes those too"),
    ],
)
def test_the_command_refuses_with_the_reason(words, message, capsys):
    assert message in refusal(capsys, "solve", *words, "--time", 1)


@pytest.mark.parametrize("model", [FEED, SALT.model], ids=["Feed", "Schedule"])
def test_what_needs_one_weight_refuses_stages(model):
    for call in (
        lambda: rsa.theory.coverage(model, 1.0),
        lambda: rsa.sensitivity(model, 1.0, 1.0, size=None if model is FEED else 4),
        lambda: rsa.plots.potential(model),
    ):
        with pytest.raises(ValueError, match="must not change in time"):
            call()
    with pytest.raises(ValueError, match="model must"):
        rsa.fit(model, np.linspace(7, 20, 200))


def test_a_schedule_is_drawn_against_time():
    (steps,) = rsa.plots.schedule(FEED, Figure().subplots(), until=100).lines
    assert steps.get_xydata().tolist() == [[0, 1.4], [60, 0.6], [100, 0.6]]
    (mesh,) = rsa.plots.schedule(SALT, Figure().subplots()).collections
    sites_3_to_7 = [[None, None, None], *[[None, 1, 0]] * 3, [0, 0, 0]]
    assert mesh.get_array().tolist() == sites_3_to_7


def test_a_curve_of_the_coverage_marks_the_switches_once():
    run, ax = rsa.simulate(FEED, [1, 100], length=50), Figure().subplots()
    rsa.plots.coverage(run, ax=rsa.plots.coverage(run, ax=ax))
    (marks,) = (lines for lines in ax.collections if lines.get_label() == "switches")
    assert [segment[0, 0] for segment in marks.get_segments()] == [60]


@pytest.mark.parametrize(
    ("model", "grid", "message"),
    [
        (SALT, {}, "size is needed"),
        (SALT, {"size": 4, "desorption": 1}, "simulate takes those too"),
        (SALT, {"size": 4, "reach": 8}, "reach is not one of switches, size"),
        (rsa.Schedule, {}, "not the class"),
        (rsa.Schedule([Hertz(1, 1, 2), rsa.Hard(1)], [1]), {"size": 1}, "built-in models"),
    ],
    ids=range(5),
)
def test_a_sweep_refuses_what_it_cannot_do(model, grid, message):
    with pytest.raises(ValueError, match=message):
        rsa.sweep(model, grid | {"time": 1})


@pytest.mark.slow
def test_a_sweep_of_a_schedule_knows_its_stages(tmp_path, capsys):
    line = ("sweep", "--from", STORED / "schedule", "--time", *TIMES, "--out", tmp_path)
    assert command(capsys, *line)[0] == 0
    grid = {"size": 4, "time": TIMES}
    assert rsa.sweep(SALT, grid, out=tmp_path)["coverage"] == approx(COVERAGES, abs=1e-6)
    other = rsa.Schedule([rsa.Hard(6), *SALT.model.models[1:]], [2, 30])
    with pytest.raises(ValueError, match=r"different sweep.*stages"):
        rsa.sweep(on_lattice(other), grid, out=tmp_path)


@pytest.mark.slow
def test_a_feed_is_solved_stored_and_solved_again(tmp_path, capsys):
    flags = ("--sizes", "1.4,0.6", "--switches", 60, "--out", tmp_path)
    for source in flags, ("--file", tmp_path / "feed.csv"):
        record = json.loads(command(capsys, "solve", "feed", *source, "--time", 100, "--json")[1])
        assert record["coverage"] == approx([0.8537846577], abs=1e-7)
    assert (tmp_path / "plot.png").stat().st_size > 10_000
