"""Sweeps of several processes, all on this machine's loopback."""

import argparse
import os
import signal
import socket
import subprocess
import sys
import time

import pytest

from rsajax.cli import cluster

# The command, with a sweep's points solved by a stand-in: these tests are about the processes.
PROGRAM = """
import functools, os, signal, sys, time
from rsajax.cli import main
from rsajax.cli.runtime import configure_jax

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
configure_jax()
import jax
from rsajax.sweeps.jobs import CoverageJob

def slowly(function, seconds):
    return lambda *arguments: time.sleep(seconds) or function(*arguments)

CoverageJob.compute = lambda job, rows, size: job.blank(size) + jax.process_index()
{changes}
status = main(sys.argv[1:])
print("GPUs", jax.config.values["jax_cuda_visible_devices"])
sys.exit(status)
"""
WORDS = ("sweep", "hard", "--size", "1:2:1500", "--time", "1")


@pytest.fixture
def start(tmp_path):
    """Starts one of two processes, of which rank 1 has more devices."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    started = []

    def start(rank, changes="", **environment):
        team = ("--coordinator", f"127.0.0.1:{port}", "--processes", "2", "--rank", str(rank))
        program = PROGRAM.format(changes=changes)
        process = subprocess.Popen(
            [sys.executable, "-c", program, *WORDS, "--out", tmp_path, *team],
            env=os.environ | {"JAX_NUM_CPU_DEVICES": str(1 + 2 * rank), **environment},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        started.append(process)
        return process

    start.port = port
    yield start
    for process in started:
        process.kill()
        process.communicate()


def wait_until(has_happened, process):
    deadline = time.monotonic() + 120
    while not has_happened():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
def test_unequal_processes_divide_the_gpus_and_outlast_a_slow_writer(start, tmp_path):
    impatient = """
initialize = jax.distributed.initialize
jax.distributed.initialize = functools.partial(initialize, shutdown_timeout_seconds=2)
CoverageJob.table = slowly(CoverageJob.table, 1)
"""
    processes = [start(rank, impatient, CUDA_VISIBLE_DEVICES="4,5,6") for rank in (0, 1)]
    outputs = [process.communicate(timeout=120) for process in processes]
    assert [process.returncode for process in processes] == [0, 0], outputs
    summary = f"1,500 points in {tmp_path / 'results.csv'}\n"
    assert [out for out, _ in outputs] == [f"{summary}GPUs 0,2\n", "GPUs 1\n"]
    rows = (tmp_path / "results.csv").read_text().splitlines()[1:]
    solved_by = [float(row.split(",")[2]) for row in rows]
    assert solved_by == [0] * 512 + [1] * 512 + [0] * 476


@pytest.mark.slow
def test_a_process_outwaits_xlas_limit_on_a_collective(start):
    """That limit is 30 minutes, and here two seconds."""
    limit = {"XLA_FLAGS": "--xla_cpu_collective_timeout_seconds=2"}
    often = "from rsajax.sweeps import team; team._SECONDS_BETWEEN_MEETINGS = 0.2\n"
    delays = often, often + "CoverageJob.compute = slowly(CoverageJob.compute, 5)"
    processes = [start(rank, delay, **limit) for rank, delay in enumerate(delays)]
    outputs = [process.communicate(timeout=120) for process in processes]
    assert [process.returncode for process in processes] == [0, 0], outputs


@pytest.mark.slow
def test_sigterm_ends_a_process(start, tmp_path):
    leader, _ = (start(r, "CoverageJob.compute = slowly(print, 600)") for r in (0, 1))
    wait_until((tmp_path / "chunks").exists, leader)
    leader.terminate()
    assert leader.wait(timeout=60) == -signal.SIGTERM


def test_ctrl_c_is_heard_while_waiting_for_the_others(start):
    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", start.port)) == 0

    alone = start(0)
    wait_until(listens, alone)
    alone.send_signal(signal.SIGINT)
    assert alone.communicate(timeout=60) == ("", "rsajax: error: interrupted\n")
    assert alone.returncode == 130


@pytest.mark.parametrize("sharers", range(1, 6))
@pytest.mark.parametrize("gpus", range(1, 6))
def test_every_process_gets_a_gpu_and_none_is_shared_or_idle_without_need(sharers, gpus):
    shares = [cluster.gpu_share(place, sharers, gpus) for place in range(sharers)]
    dealt = [gpu for share in shares for gpu in share]
    assert all(shares)
    assert (set(dealt), len(dealt)) == (set(range(gpus)), max(sharers, gpus))


@pytest.mark.parametrize(
    ("variables", "has_own"),
    [
        ({}, False),
        ({"GPUS_PER_TASK": "2"}, True),  # up to SLURM 23.02
        ({"GPUS_PER_TASK": "2", "GPU_BIND": "none"}, False),
        ({"TRES_PER_TASK": "gres:gpu:2"}, True),
        ({"TRES_PER_TASK": "cpu=8"}, False),
        ({"TRES_PER_TASK": "cpu=8,gres/gpu:a100=2"}, True),
        ({"TRES_PER_TASK": "gres/gpumem=4"}, False),
        ({"TRES_PER_TASK": "gres/gpu=2", "TRES_BIND": "gres/gpu:per_task:2"}, True),
        ({"TRES_PER_TASK": "gres/gpu=2", "TRES_BIND": "gres/gpu:none"}, False),
        ({"TRES_BIND": "gres/nic:per_task:1+gres/gpu:closest"}, False),
        ({"TRES_BIND": "gres/gpu:verbose,per_task:2"}, True),
    ],
)
def test_gpus_that_slurm_has_dealt_out_are_not_divided_again(variables, has_own, monkeypatch):
    monkeypatch.setattr(os, "environ", {f"SLURM_{name}": v for name, v in variables.items()})
    assert cluster.has_own_gpus() == has_own


@pytest.mark.parametrize(
    ("nodes", "first"),
    [("a1", "a1"), ("a1,b[2-3]", "a1"), ("a[07-09,12],b", "a07"), ("r[1,2]n[3-4]-ib", "r1n3-ib")],
)
def test_slurm_names_the_coordinator_and_no_gpu(nodes, first, monkeypatch):
    job = {"JOB_ID": "4097", "STEP_NODELIST": nodes, "NTASKS": "8", "PROCID": "5", "LOCALID": "1"}
    monkeypatch.setattr(os, "environ", {f"SLURM_{name}": value for name, value in job.items()})
    options = argparse.Namespace(slurm=True, coordinator=None, processes=None, rank=None)
    assert cluster._settings(options) == {
        "coordinator_address": f"{first}:61441",
        "coordinator_bind_address": None,
        "num_processes": 8,
        "process_id": 5,
        "cluster_detection_method": "deactivate",
    }
