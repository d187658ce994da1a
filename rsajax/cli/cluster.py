"""The devices and machines of a sweep. No network is touched unless a flag asks for it."""

import argparse
import contextlib
import os
import re
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

from rsajax.cli.parsing import given

# A process that has been silent for this many seconds counts as dead.
_HEARTBEAT = 20
_LOOPBACK = ("127.", "localhost:", "[::1]:")
# A SLURM job's number picks one of these ports, as in JAX, so that jobs on a node rarely collide.
_SLURM_PORTS = range(61440, 65536)
_STDOUT = 1


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("several machines (run the same command on each)").add_argument
    add("--coordinator", metavar="HOST:PORT", help="where the process of rank 0 listens")
    add("--processes", type=int, metavar="N", help="how many processes take part")
    add("--rank", type=int, metavar="K", help="this process's number, from 0")
    add("--slurm", action="store_true", help="take those three from SLURM's environment")


@contextlib.contextmanager
def joined(options: argparse.Namespace) -> Iterator[None]:
    """Set up this process's devices, and keep it in touch with the others while this is open."""
    import jax

    settings = _settings(options)
    if options.model != "optimize":
        _make_each_core_a_device()
    if settings is None:
        yield
        return
    # That service would catch SIGTERM and leave it to us to ask, so a cancelled job would run on.
    jax.config.update("jax_enable_preemption_service", False)
    with _leaving_at_ctrl_c():
        jax.distributed.initialize(**settings, heartbeat_timeout_seconds=_HEARTBEAT)
        _share_gpus(settings["process_id"], settings["num_processes"])
        from rsajax.sweeps import team

        try:
            with _muted_stdout():  # the first exchange announces its links there, into our --json
                team.meet()
            yield
        except (team.PeerLostError, OSError) as error:
            _leave(1, str(error))
        # Part now: at exit, the others would wait for rank 0's plot, and give up after 300 s.
        jax.distributed.shutdown()


def _leave(status: int, message: str) -> NoReturn:
    """End at once. An ordinary exit would wait for the other processes."""
    try:
        print(f"rsajax: error: {message}", file=sys.stderr, flush=True)
    finally:
        os._exit(status)


@contextlib.contextmanager
def _leaving_at_ctrl_c() -> Iterator[None]:
    """Hear Ctrl-C even while waiting for another process.

    Such a wait is inside XLA, where Python runs no signal handler. But Python does write the
    signal's number to its wake-up descriptor, and a thread can listen there.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    reader, writer = os.pipe()
    os.set_blocking(writer, False)

    def listen() -> None:
        while numbers := os.read(reader, 1):
            if signal.SIGINT in numbers:
                _leave(130, "interrupted")
        os.close(reader)

    threading.Thread(target=listen, daemon=True).start()
    before = signal.set_wakeup_fd(writer)
    signal.signal(signal.SIGINT, lambda *_: None)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.set_wakeup_fd(before)
        os.close(writer)


@contextlib.contextmanager
def _muted_stdout() -> Iterator[None]:
    """By its descriptor, as what is muted comes from C++."""
    kept = os.dup(_STDOUT)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), _STDOUT)
        yield
    finally:
        os.dup2(kept, _STDOUT)
        os.close(kept)


def _make_each_core_a_device() -> None:
    """XLA spreads one small solve poorly over cores, and many solves well over devices."""
    import jax

    flags = os.environ.get("XLA_FLAGS", "")
    if jax.config.values["jax_num_cpu_devices"] > 0 or "device_count" in flags:
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(RuntimeError):  # too late, if JAX has run in this process
        jax.config.update("jax_num_cpu_devices", cores or 1)


def _share_gpus(rank: int, processes: int) -> None:
    """Processes that see the same GPUs divide them, or the first would take all their memory."""
    import jax

    # The choice must be made before JAX has devices, and so before `team.gather` can work.
    # The coordinator's key-value store works already, but has no public name.
    from jax._src.distributed import global_state

    store: Any = global_state.client
    listed = os.environ.get("CUDA_VISIBLE_DEVICES", os.environ.get("ROCR_VISIBLE_DEVICES"))
    view = f"{socket.gethostname()} {listed}"
    store.key_value_set(f"rsajax/gpus/{rank}", view)
    sharers = [
        other
        for other in range(processes)
        if store.blocking_key_value_get(f"rsajax/gpus/{other}", 1000 * _HEARTBEAT) == view
    ]
    if len(sharers) == 1 or has_own_gpus():
        return
    gpus = listed.split(",") if listed else list(Path("/dev").glob("nvidia[0-9]*"))
    share = gpu_share(sharers.index(rank), len(sharers), len(gpus) or len(sharers))
    for setting in ("jax_cuda_visible_devices", "jax_rocm_visible_devices"):
        if jax.config.values[setting] == "all":  # otherwise the user has chosen
            jax.config.update(setting, ",".join(map(str, share)))


def has_own_gpus() -> bool:
    """SLURM can give each task GPUs of its own, and yet number them from 0 for each.

    Asking for GPUs per task implies that, unless another binding is given. Up to version 23.02
    each has a variable for GPUs; from 23.11 on, they are entries in lists of all resources.
    """
    listed = re.search(r"gres/gpu:([^+]*)", os.environ.get("SLURM_TRES_BIND", ""))
    if binding := listed[1] if listed else os.environ.get("SLURM_GPU_BIND"):
        return "per_task" in binding
    is_listed = re.search(r"\bgpu\b", os.environ.get("SLURM_TRES_PER_TASK", "")) is not None
    return is_listed or "SLURM_GPUS_PER_TASK" in os.environ


def gpu_share(place: int, sharers: int, gpus: int) -> list[int]:
    """The GPUs of one of several processes. They are dealt in turn, and nobody goes without."""
    return list(range(place, gpus, sharers)) or [place % gpus]


def _settings(options: argparse.Namespace) -> dict[str, Any] | None:
    """The arguments of `jax.distributed.initialize`; None for a process that works alone."""
    flags = given(options, "coordinator", "processes", "rank")
    if options.slurm:
        if flags:
            raise ValueError("--slurm takes the place of --coordinator, --processes and --rank")
        flags = _flags_from_slurm()
    if not flags:
        return None
    if len(flags) < 3:
        raise ValueError("--coordinator, --processes and --rank go together")
    coordinator, processes, rank = flags["coordinator"], flags["processes"], flags["rank"]
    if not 0 <= rank < processes:
        raise ValueError(f"--rank must be from 0 to --processes less 1, got {rank}")
    host, _, port = coordinator.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise ValueError(f"--coordinator must be HOST:PORT, got {coordinator!r}")
    return {
        "coordinator_address": coordinator,
        "coordinator_bind_address": coordinator if coordinator.startswith(_LOOPBACK) else None,
        "num_processes": processes,
        "process_id": rank,
        "cluster_detection_method": "deactivate",
    }


def _flags_from_slurm() -> dict[str, Any]:
    """JAX can read these too, but then gives a node's task k the GPU numbered k.

    Under `--gpus-per-task=1` each task sees a GPU 0 only, so all but the first would get none.
    """

    def variable(name: str, pattern: str = r"\d+$") -> re.Match[str]:
        if name not in os.environ:
            raise ValueError(f"--slurm needs to be started by srun, but {name} is not set")
        if not (found := re.match(pattern, os.environ[name])):
            raise ValueError(f"--slurm cannot read {name}={os.environ[name]!r}")
        return found

    job = int(variable("SLURM_JOB_ID")[0])
    # The first host of a list such as gpu[07-09,12]-ib,cpu3 is gpu07-ib.
    first_entry = variable("SLURM_STEP_NODELIST", r"([^,\[]|\[[^\]]*\])+")[0]
    host = re.sub(r"\[(\d+)[^\]]*\]", r"\1", first_entry)
    port = os.environ.get("JAX_COORDINATOR_PORT") or _SLURM_PORTS[job % len(_SLURM_PORTS)]
    return {
        "coordinator": os.environ.get("JAX_COORDINATOR_ADDRESS") or f"{host}:{port}",
        "processes": int(variable("SLURM_NTASKS")[0]),
        "rank": int(variable("SLURM_PROCID")[0]),
    }
