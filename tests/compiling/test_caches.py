"""What is kept on disk for the next process. It may save time, and must change nothing else."""

import errno
import os
import subprocess
import sys
import zlib
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import approx

import rsajax as rsa
from rsajax._compiling import entries, traces
from rsajax._compiling.frames import taken_apart
from rsajax._compiling.programs import program

DIMERS = 1 - np.exp(-2)


def python(*words, **settings):
    """The output of a new process, which has none of the suite's settings and must not complain."""
    clean = {k: v for k, v in os.environ.items() if not k.startswith(("JAX", "TF", "XLA"))}
    run = subprocess.run(
        [sys.executable, *words], env=clean | settings, capture_output=True, text=True
    )
    assert (run.returncode, run.stderr) == (0, "")
    return run.stdout


SMALL_PROGRAM = """
from rsajax.cli.runtime import configure_jax
configure_jax()
import jax
jax.monitoring.register_event_listener(lambda event, **_: print(event))
jax.jit(lambda x: x + 1)(1.0)
"""


def test_a_damaged_compiled_program_only_slows_a_run_and_its_folder_is_its_owners_alone(tmp_path):
    def finds_it_cached():
        return "cache_hits" in python("-c", SMALL_PROGRAM, XDG_CACHE_HOME=str(tmp_path))

    (folder := tmp_path / "rsajax").mkdir()
    folder.chmod(0o775)
    assert not finds_it_cached()
    assert folder.stat().st_mode & 0o777 == 0o700
    assert finds_it_cached()
    (entry,) = folder.glob("*-cache")
    entry.write_bytes(zlib.compress(b"no program")[:-1])
    assert not finds_it_cached()


CACHED = """
import sys, jax, rsajax as rsa
jax.config.update("jax_enable_x64", True)
rsa.use_cache(sys.argv[1])
jax.monitoring.register_event_listener(lambda event, **_: print(event))
print(jax.value_and_grad(rsa.coverage)(rsa.Process(rsa.Hard(2), lattice=True), float("inf"))[0])
"""


@pytest.mark.slow
def test_one_line_keeps_a_gradient_for_the_next_process_quietly_and_stores_no_trace(tmp_path):
    folder = tmp_path / "new"
    first, second = (python("-c", CACHED, folder) for _ in range(2))
    assert "cache_misses" in first
    assert "cache_misses" not in second
    assert float(second.split()[-1]) == approx(DIMERS, abs=1e-8)
    assert not list(folder.glob("trace-*"))
    assert folder.stat().st_mode & 0o777 == 0o700


@pytest.mark.slow
def test_the_command_reads_its_traces_back(tmp_path):
    words = ["-m", "rsajax", "solve", "hard", "--size", "2", "--lattice", "--time", "inf", "--json"]

    def run():
        output = python(*words, JAX_COMPILATION_CACHE_DIR=str(tmp_path))
        return output, {path: path.stat().st_mtime_ns for path in tmp_path.glob("trace-*")}

    output, stored = run()
    assert f"{DIMERS:.7f}"[:-1] in output
    assert stored
    assert run() == (output, stored)


def test_no_trace_is_kept_by_a_process_that_imported_the_models_earlier(tmp_path):
    assert rsa.Hard
    with traces.kept_in(tmp_path):
        assert traces.store is None


def test_a_trace_serves_only_the_source_and_the_settings_that_made_it(tmp_path, monkeypatch):
    def start(source):
        monkeypatch.setattr(traces, "_source", lambda: source)
        monkeypatch.setattr(traces, "store", traces.Store(tmp_path))

    def times(factor):
        return program(lambda x: {"product": factor * x})(np.ones(()))["product"]

    start("first")
    assert (times(1), times(2)) == (1, 1)  # the second is read back, as its source seems the same
    with jax.default_matmul_precision("highest"):
        start("first")
        assert times(3) == 3
    start("second")
    monkeypatch.setattr(traces, "_source", lambda: "pulled meanwhile")
    assert times(4) == 4
    start("second")
    assert times(5) == 5


def test_no_trace_of_a_class_made_by_exec_is_stored():
    exec("import rsajax\nclass Mine(rsajax.Hard): pass", notebook := {})
    assert traces.can_store(taken_apart((rsa.Hard(1), 1.0))[0])
    assert not traces.can_store(taken_apart((notebook["Mine"](1), 1.0))[0])
    assert not traces.can_store(taken_apart((rsa.Hard(1), jnp.sin))[0])


def test_an_entry_is_read_only_whole_and_under_its_own_key(tmp_path):
    entries.write(path := tmp_path / "entry", "key", b"content")
    assert (entries.read(path, "key"), entries.read(path, "other")) == (b"content", None)
    whole = path.read_bytes()
    for index in range(len(whole)):
        flipped = bytearray(whole)
        flipped[index] ^= 1
        for damaged in (whole[:index], flipped):
            path.write_bytes(damaged)
            assert entries.read(path, "key") is None


def doubled(x):
    return 2 * x


def test_a_damaged_or_full_cache_of_numba_only_slows_a_run(tmp_path, monkeypatch):
    import numba

    from rsajax.simulation.compiling import compiled

    def finds_it_cached():
        function = compiled(doubled)
        assert function(1.5) == 3
        return bool(function.stats.cache_hits)

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert [finds_it_cached(), finds_it_cached()] == [False, True]
    (entry,) = tmp_path.glob("*/*")
    whole = entry.read_bytes()
    for damaged in (whole[:100], whole[:2000] + b"?" * 64 + whole[2064:]):
        entry.write_bytes(damaged)
        assert [finds_it_cached(), finds_it_cached()] == [False, True]
    entry.unlink()
    monkeypatch.setattr(Path, "write_bytes", full)
    assert [finds_it_cached(), finds_it_cached()] == [False, False]
