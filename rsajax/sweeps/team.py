"""Several processes, joined by `jax.distributed`. Rank 0 alone touches the folder."""

import contextlib
import functools
import json
import threading
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

_MESSAGE_BYTES = 4096
# Busy processes meet this often: far under XLA's limit, and too seldom to cost anything.
_SECONDS_BETWEEN_MEETINGS = 30.0


class PeerLostError(RuntimeError):
    pass


def gather(array: np.ndarray) -> np.ndarray:
    """Every process's array, stacked by rank.

    JAX's `process_allgather` needs the same number of devices in every process, which machines
    with different numbers of cores do not have. Here one device speaks for each process.
    """
    if jax.process_count() == 1:
        return array[None]
    ranks = range(jax.process_count())
    mesh = Mesh([jax.local_devices(rank)[0] for rank in ranks], ("rank",))
    stacked = jax.make_array_from_single_device_arrays(
        (len(ranks), *array.shape),
        NamedSharding(mesh, PartitionSpec("rank")),
        [jax.device_put(array[None], jax.local_devices()[0])],
    )
    copy_to_all = _copier(mesh).lower(stacked).compile()
    try:
        return np.asarray(copy_to_all(stacked).addressable_data(0))
    except (jax.errors.JaxRuntimeError, ValueError) as error:  # a broken link can raise either
        raise PeerLostError(
            "another process of this sweep has died or cannot be reached; finished chunks are "
            "kept, so run the same command again, without --force, to carry on"
        ) from error


@functools.cache
def _copier(mesh: Mesh) -> Any:
    return jax.jit(lambda array: array, out_shardings=NamedSharding(mesh, PartitionSpec()))


def exchange(message: Any) -> list[Any]:
    """Every process's short JSON message, by rank."""
    encoded = json.dumps(message).encode().ljust(_MESSAGE_BYTES)
    return [json.loads(row.tobytes()) for row in gather(np.frombuffer(encoded, np.uint8))]


def meet() -> None:
    """Wait until every process has come this far."""
    gather(np.zeros(1, np.uint8))


@contextlib.contextmanager
def keeping_in_touch() -> Iterator[None]:
    """For work of unequal length. It ends once every process has finished its own.

    On CPUs, XLA fails a process that waits 30 minutes in one `gather`, and a design can take
    longer. So a thread says now and then whether this process is done, and every wait stays short.
    """
    if jax.process_count() == 1:
        yield
        return
    ended, failures = threading.Event(), list[BaseException]()

    def report() -> None:
        try:
            while True:
                is_done = ended.wait(_SECONDS_BETWEEN_MEETINGS)
                if failures or gather(np.array([is_done])).all():
                    return
        except Exception as error:
            failures.append(error)

    (reporter := threading.Thread(target=report, daemon=True)).start()
    try:
        yield
    except BaseException as error:
        failures.append(error)
        raise
    finally:
        ended.set()
    reporter.join()
    if failures:
        raise failures[0]
