"""The batches that a GPU gets, forced on the CPU.

These cannot meet jaxlib's batched LAPACK calls, which can hang: `stepping` goes by the platform
that a program is lowered for, and not by `_devices.is_cpu`.
"""

import json

import numpy as np
import pytest
from support import approx

import rsajax as rsa
from rsajax import _devices
from rsajax.sweeps import jobs

SWEEPS = {
    "desorption": (
        rsa.Process(rsa.Hard(3), lattice=True),
        {"desorption": [0.1, -1], "time": [0.5, 300, np.inf]},
    ),
    "segment": (
        rsa.Process(rsa.Hard(3), lattice=True, segment=30),
        {"size": [2, 3], "time": [0.5, -1, np.inf]},
    ),
    "stages": (rsa.Feed([2, 1], [5]), {"time": [0.5, -1, 30, np.inf]}),
}


def pretend_accelerator(monkeypatch, memory=2**33):
    monkeypatch.setattr(_devices, "is_cpu", lambda: False)
    monkeypatch.setattr(_devices, "memory", lambda: memory)


@pytest.fixture
def blocks(monkeypatch):
    """The rows in a block, for each chunk so far. Every row is given 0, and nothing is compiled."""
    seen = []

    def program(recipe, gradients, resolution, block, *_):
        seen.append(block)
        return lambda rows, wanted: np.zeros((len(rows), 2))

    monkeypatch.setattr(jobs, "_program", program)
    return seen


@pytest.mark.slow
@pytest.mark.parametrize("name", SWEEPS)
def test_batched_rows_equal_those_taken_one_at_a_time(name, monkeypatch):
    alone = rsa.sweep(*SWEEPS[name])
    pretend_accelerator(monkeypatch)
    batched = rsa.sweep(*SWEEPS[name])
    assert (alone._job.block, batched._job.block) == (1, len(alone))
    assert list(batched["status"]) == list(alone["status"])
    assert 3 <= list(alone["status"]).count("ok") < len(alone)
    for column in ("coverage", "error"):
        assert batched[column] == approx(alone[column], abs=1e-10, nan_ok=True)


def test_a_block_shrinks_with_the_memory(blocks, monkeypatch):
    for memory in (2**40, 2**26, 2**25, 1):
        pretend_accelerator(monkeypatch, memory)
        rsa.sweep(SWEEPS["segment"][0], {"time": np.arange(600.0)})
    ample, small, half, none = dict.fromkeys(blocks)
    assert (ample, half, none) == (512, small // 2, 1)


def test_a_folder_keeps_its_chunks_when_it_moves_to_an_accelerator(blocks, tmp_path, monkeypatch):
    request = SWEEPS["segment"][0], {"time": np.arange(40.0)}
    rsa.sweep(*request, out=tmp_path)
    assert blocks == [1] * 5
    (tmp_path / "chunks" / "0000002.npz").unlink()
    pretend_accelerator(monkeypatch)
    assert len(rsa.sweep(*request, out=tmp_path)) == 40
    assert blocks[5:] == [8]
    assert json.loads((tmp_path / "sweep.json").read_text())["chunk_rows"] == 8
