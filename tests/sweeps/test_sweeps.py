import csv
import errno
import itertools
import json
import os
import shutil
import socket
import time

import numpy as np
import pytest
from support import DATA, approx, command, refusal, spawn

import rsajax as rsa
from rsajax.sweeps import folder
from rsajax.sweeps.jobs import CoverageJob

GRID = {"energies": [np.linspace(0.5, 8, 700)], "core": 1, "reach": [1.2, 1.4, 1.9], "time": 1e4}
# 20,480 rows, in 40 chunks.
WORDS = (
    *("sweep", "staircase", "--energies", "0.5:8:1280", "--core", 1),
    *("--reach", "1.1:1.4:16", "--time", "1e4"),
)


def rows_in(path):
    with (path / "results.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def assert_equal_to_single_calls(rows, count=25):
    for index in [0, len(rows) - 1, *np.random.default_rng(0).integers(len(rows), size=count)]:
        row = {name: float(value) for name, value in rows[index].items() if name != "status"}
        model = rsa.Staircase([row["energies_0"]], [], row["core"], row["reach"])
        assert row["coverage"] == approx(rsa.coverage(model, row["time"]), abs=1e-10)


def on_devices(count):
    return {"env": os.environ | {"JAX_NUM_CPU_DEVICES": str(count)}}


def chunks_in(path):
    return {file.name: file.stat().st_mtime_ns for file in path.glob("chunks/*.npz")}


def wait_for_chunks(path, count, process):
    deadline = time.monotonic() + 300
    while len(chunks_in(path)) < count:
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.005)


def assert_same_results(path, expected):
    found, expected = ([float(row["coverage"]) for row in rows_in(p)] for p in (path, expected))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    path = tmp_path_factory.mktemp("undisturbed")
    process = spawn(*WORDS, "--out", path, **on_devices(4))
    assert process.communicate() == (f"20,480 points in {path / 'results.csv'}\n", "")
    return path


@pytest.mark.slow
def test_rows_on_four_devices_equal_single_calls_in_grid_order(undisturbed):
    rows = rows_in(undisturbed)
    assert list(rows[0]) == ["energies_0", "core", "reach", "time", "coverage", "error", "status"]
    assert [row["reach"] for row in rows[:3]] == ["1.1", "1.12", "1.14"]
    assert len(rows) == 20480
    assert {row["status"] for row in rows} == {"ok"}
    assert max(float(row["error"]) for row in rows) < 1e-6
    assert_equal_to_single_calls(rows)
    assert (undisturbed / "plot.png").exists()


@pytest.mark.slow
@pytest.mark.optimised
def test_a_killed_sweep_resumes_on_any_devices_and_repeats_no_chunk(undisturbed, tmp_path, capsys):
    finished = {}
    for devices, moment in ((4, 1), (1, 9), (4, 21)):
        process = spawn(*WORDS, "--out", tmp_path, **on_devices(devices))
        wait_for_chunks(tmp_path, moment, process)
        if moment == 1:
            assert "still running" in refusal(capsys, *WORDS, "--out", tmp_path)
        process.kill()
        process.communicate()
        assert not (tmp_path / "results.csv").exists()
        assert finished.items() <= chunks_in(tmp_path).items()
        finished = chunks_in(tmp_path)
    assert command(capsys, *WORDS, "--out", tmp_path)[0] == 0
    assert finished.items() < chunks_in(tmp_path).items()
    assert_same_results(tmp_path, undisturbed)


@pytest.mark.slow
def test_when_one_of_two_processes_dies_the_other_says_so_and_both_resume(undisturbed, tmp_path):
    def start(slurm=False):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        if slurm:
            job = {"SLURM_JOB_ID": "1", "SLURM_STEP_NODELIST": "127.0.0.1", "SLURM_NTASKS": "2"}
            job |= {"JAX_COORDINATOR_PORT": str(port), **on_devices(1)["env"]}
            job |= {"JAX_COORDINATOR_BIND_ADDRESS": f"127.0.0.1:{port}"}
            tasks = (job | {"SLURM_PROCID": rank, "SLURM_LOCALID": rank} for rank in "01")
            return [spawn(*WORDS, "--out", tmp_path, "--slurm", env=task) for task in tasks]
        team = ("--out", tmp_path, "--coordinator", f"127.0.0.1:{port}", "--processes", 2)
        return [spawn(*WORDS, *team, "--rank", rank, **on_devices(1)) for rank in (0, 1)]

    processes = []
    try:
        for victim, moment in ((1, 4), (0, 14)):
            processes = start()
            wait_for_chunks(tmp_path, moment, processes[0])
            processes[victim].kill()
            processes[victim].communicate()
            _, message = processes[1 - victim].communicate(timeout=90)
            assert processes[1 - victim].returncode != 0
            assert "has died" in message or "Terminating process" in message
        finished, processes = chunks_in(tmp_path), start(slurm=True)
        outputs = [process.communicate(timeout=300) for process in processes]
        assert [process.returncode for process in processes] == [0, 0], outputs
    finally:
        for process in processes:
            process.kill()
    assert finished.items() < chunks_in(tmp_path).items()
    assert_same_results(tmp_path, undisturbed)


@pytest.mark.slow
@pytest.mark.optimised
def test_a_full_disk_or_a_damaged_chunk_loses_nothing_else(tmp_path, monkeypatch):
    calls, fsync, compute = itertools.count(), os.fsync, CoverageJob.compute

    def filling(descriptor):
        if next(calls) == 3:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", filling)
    with pytest.raises(OSError, match="No space left"):
        rsa.sweep(rsa.Staircase, GRID, out=tmp_path)
    assert sorted(os.listdir(tmp_path / "chunks")) == ["0000000.npz", "0000001.npz"]
    damaged = bytearray((tmp_path / "chunks/0000000.npz").read_bytes())
    damaged[1000] ^= 1
    (tmp_path / "chunks/0000000.npz").write_bytes(damaged)

    computed = []
    monkeypatch.setattr(CoverageJob, "compute", lambda *a: computed.append(1) or compute(*a))
    rsa.sweep(rsa.Staircase, GRID, out=tmp_path)
    assert len(computed) == 4  # of five chunks
    assert_equal_to_single_calls(rows_in(tmp_path))


@pytest.mark.slow
@pytest.mark.optimised
def test_one_compilation_serves_every_sweep_of_a_model(compilations):
    rsa.sweep(rsa.Staircase, GRID | {"energies": [1]})
    compilations.clear()
    assert len(rsa.sweep(rsa.Staircase, GRID | {"core": 0.9})) == 2100
    assert compilations == []


def test_a_bad_point_says_why_and_harms_no_other(tmp_path):
    points = tmp_path / "points.csv"
    points.write_text(
        "Reach (nm);note;energies_0;time\n1,4;a;2;10\n0,5;b;2;10\n1,4;c;-3;10\n"
        "1,9;d;nan;1\n1,9;e;2;-1\n1,9;f;3;inf\n"
    )
    table = rsa.sweep(rsa.Staircase, {"core": 1}, points=points, out=tmp_path / "out")
    reasons = [
        "ok",
        "invalid: reach must",
        "failed: ",
        "invalid: energies must",
        "invalid: time",
        "ok",
    ]
    assert all(map(str.startswith, table["status"], reasons))
    assert np.isnan(table["coverage"]).tolist() == [False, True, True, True, True, False]
    assert_equal_to_single_calls(
        [row for row in rows_in(tmp_path / "out") if row["status"] == "ok"], 0
    )


@pytest.mark.slow
def test_gradients_come_as_columns():
    table = rsa.sweep(rsa.PowerLaw, {"mu": 4, "core": 1, "reach": 1.4, "time": 1e6}, gradients=True)
    found = [table[f"d_{name}"][0] for name in ("mu", "core", "reach")]
    assert found == approx([-0.007712699, -0.2765178, 0.2008641], rel=1e-4)
    assert abs(table["coverage"][0] - 0.85208929881) < table["error"][0] < 1e-7


@pytest.mark.slow
def test_a_sweep_of_designs_holds_the_designs(tmp_path, capsys):
    words = ("sweep", "optimize", "--core", "1,2", "--reach", 1.4, "--horizon", "1e1:1e3:2:log")
    assert command(capsys, *words, "--out", tmp_path)[0] == 0
    rows = rows_in(tmp_path)
    assert [float(row["coverage"]) for row in rows[:2]] == approx([0.76518138, 0.88143143])
    assert rsa.Staircase(**json.loads(rows[1]["args"])).energies[0] == approx(1.878, abs=1e-3)
    assert rows[2]["status"].startswith("invalid: reach must be at least core")


def test_a_folder_of_format_1_resumes_and_refuses_another_sweep(tmp_path, capsys):
    stored = shutil.copytree(DATA / "format-1" / "sweep", tmp_path / "sweep")
    expected, before = (stored / "results.csv").read_text(), chunks_in(stored)
    (stored / "results.csv").unlink()
    words = (
        "sweep",
        "staircase",
        "--energies",
        "1:3:3",
        "--core",
        1,
        "--reach",
        1.4,
        "--out",
        stored,
    )
    assert "different sweep" in refusal(capsys, *words, "--time", 11)
    assert command(capsys, *words, "--time", 10)[0] == 0
    assert ((stored / "results.csv").read_text(), chunks_in(stored)) == (expected, before)
    assert command(capsys, *words, "--time", 11, "--force")[0] == 0
    assert json.loads((stored / folder.MANIFEST).read_text())["grid"]["time"] == [11]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("power-law --mu 1:2:9999 --core 0:1:9999 --reach 2 --time 1", "over the limit"),
        ("hard --size 1:2:1e12 --time 1", "over the limit"),
        ("hard --size 1:2 --time 1", "start:stop:count"),
        ("hard --size 0:2:3:log --time 1", "positive ends"),
        ("hard --size 1", "needs values of time"),
        ("hard --size 1 --time 1 --horizon 2", "--horizon does not apply"),
        ("staircase --energies 2,1 --core 1 --reach 2 --time 1", "edges must have"),
        ("optimize --core 1 --reach 2", "horizon"),
        ("hard --size 1 --time 1 --rank 0", "go together"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_makes_a_folder(words, message, tmp_path, capsys):
    assert message in refusal(capsys, "sweep", *words.split(), "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()
