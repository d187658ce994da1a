"""The devices and machines of a sweep. No network is touched unless a flag asks for it."""

import argparse
import contextlib
import os
import sys
from collections.abc import Iterator

from rsajax.cli.parsing import given

# A process that has been silent for this many seconds counts as dead.
_HEARTBEAT = 20
_LOOPBACK = ("127.", "localhost:", "[::1]:")


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("several machines (run the same command on each)").add_argument
    add("--coordinator", metavar="HOST:PORT", help="where the process of rank 0 listens")
    add("--processes", type=int, metavar="N", help="how many processes take part")
    add("--rank", type=int, metavar="K", help="this process's number, from 0")
    add("--slurm", action="store_true", help="take those three from SLURM's environment")


@contextlib.contextmanager
def joined(options: argparse.Namespace) -> Iterator[None]:
    import jax

    settings = _settings(options)
    chosen = jax.config.values["jax_num_cpu_devices"] > 0 or "device_count" in os.environ.get(
        "XLA_FLAGS", ""
    )
    if not chosen and options.model != "optimize":
        # XLA spreads one small solve poorly over cores, and many solves well over devices.
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        with contextlib.suppress(RuntimeError):  # too late, if JAX has run in this process
            jax.config.update("jax_num_cpu_devices", cores or 1)
    if settings is None:
        yield
        return
    jax.distributed.initialize(**settings, heartbeat_timeout_seconds=_HEARTBEAT)
    from rsajax.sweeps.team import PeerLostError

    try:
        yield
    except (PeerLostError, OSError, KeyboardInterrupt) as error:
        print(f"rsajax: error: {error or 'interrupted'}", file=sys.stderr, flush=True)
        os._exit(1)  # an ordinary exit would wait for the other processes


def _settings(options: argparse.Namespace) -> dict | None:
    flags = given(options, "coordinator", "processes", "rank")
    if options.slurm:
        needed = (
            "SLURM_JOB_ID",
            "SLURM_STEP_NODELIST",
            "SLURM_NTASKS",
            "SLURM_PROCID",
            "SLURM_LOCALID",
        )
        if flags:
            raise ValueError("--slurm takes the place of --coordinator, --processes and --rank")
        for name in needed:
            if name not in os.environ:
                raise ValueError(f"--slurm needs to be started by srun, but {name} is not set")
        return {"cluster_detection_method": "slurm"}
    if not flags:
        return None
    if len(flags) < 3:
        raise ValueError("--coordinator, --processes and --rank go together")
    if not 0 <= options.rank < options.processes:
        raise ValueError(f"--rank must be from 0 to --processes less 1, got {options.rank}")
    host, _, port = options.coordinator.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise ValueError(f"--coordinator must be HOST:PORT, got {options.coordinator!r}")
    is_local = options.coordinator.startswith(_LOOPBACK)
    return {
        "coordinator_address": options.coordinator,
        "coordinator_bind_address": options.coordinator if is_local else None,
        "num_processes": options.processes,
        "process_id": options.rank,
        "cluster_detection_method": "deactivate",
    }
