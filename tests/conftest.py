import gc
import os
import signal
from pathlib import Path

from rsajax.cli.runtime import configure_compiler

configure_compiler()
gc.set_threshold(200_000)  # as the command does

import jax
import matplotlib
import pytest

jax.config.update("jax_enable_x64", True)
matplotlib.use("Agg")


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory):
    """Compiling takes most of the suite's time, so its workers and commands share a cache."""
    folder = tmp_path_factory.getbasetemp()
    folder = (folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "compiled"
    for name, value in (
        ("jax_compilation_cache_dir", os.environ.get("JAX_COMPILATION_CACHE_DIR", str(folder))),
        ("jax_persistent_cache_min_compile_time_secs", 0.5),
    ):
        jax.config.update(name, value)
        os.environ[name.upper()] = str(value)


@pytest.fixture(autouse=True)
def compiler_effort(request):
    """Without LLVM's optimisation, programs compile in half the time and run four times slower.

    Tests marked `optimised`, and every command that a test spawns, compile as users' do.
    """
    is_quick = request.node.get_closest_marker("optimised") is None
    jax.config.update("jax_disable_most_optimizations", is_quick)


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
def real_file():
    """Other people's files are not part of the project; docs/data.md says where they are from."""
    folder = Path(os.environ.get("RSAJAX_REAL_DATA", Path(__file__).parents[2] / "shared" / "data"))

    def find(name):
        if not (folder / name).exists():
            pytest.skip(f"{name} is not ours to ship; set RSAJAX_REAL_DATA to a folder with it")
        return folder / name

    return find
