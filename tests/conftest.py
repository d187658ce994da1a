import gc
import os
import signal
from pathlib import Path

from rsajax.cli.runtime import configure_jax

# Compiling takes most of the suite's time, so workers, spawned commands and later runs share a
# cache. It cannot hide an edit: JAX finds a program by its lowered text, the compiler's version
# and its flags, and the command finds a trace by a digest of the whole source.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".jax_cache"))
# Reading a program back pays only if compiling it takes longer than this.
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
configure_jax()  # as the command does: float64, and no false alarms from the cache

import jax
import matplotlib
import pytest

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def compiler_effort(request):
    """Without LLVM's optimisation, programs compile in half the time and run four times slower.

    Tests marked `optimised`, and every command that a test spawns, compile as users' do.
    """
    is_quick = request.node.get_closest_marker("optimised") is None
    jax.config.update("jax_disable_most_optimizations", is_quick)


@pytest.fixture(autouse=True)
def room_for_programs():
    """Each compiled kernel takes a memory map, and XLA crashes at Linux's usual limit of 65,530."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def compilations():
    """The list of programs that have been lowered for compilation since the test began."""
    seen = []

    def listen(event, *_, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def ctrl_c(monkeypatch):
    """Press Ctrl-C as soon as an ascent has made its first updates."""
    from rsajax.design.monitor import Monitor

    record = Monitor.record

    def interrupt(*arguments):
        signal.raise_signal(signal.SIGINT)
        record(*arguments)

    monkeypatch.setattr(Monitor, "record", interrupt)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.fixture
def no_rival(monkeypatch):
    """Spares a fit of spacings the other process, and so a compilation."""
    from rsajax.inference import rival

    monkeypatch.setattr(rival, "challenge", lambda *_, **__: rival.Rival({}, {}, []))


@pytest.fixture
def real_file():
    """Other people's files are not part of the project; CONTRIBUTING.md gives their sources."""
    folder = Path(os.environ.get("RSAJAX_REAL_DATA", Path(__file__).parents[2] / "shared" / "data"))

    def find(name):
        if not (folder / name).exists():
            pytest.skip(f"{name} is not ours to ship; set RSAJAX_REAL_DATA to a folder with it")
        return folder / name

    return find
