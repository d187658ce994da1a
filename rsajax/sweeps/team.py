"""Several processes, joined by `jax.distributed`. Rank 0 alone touches the folder."""

import json
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

_MESSAGE_BYTES = 2048


class PeerLostError(RuntimeError):
    pass


def gather(array: np.ndarray) -> np.ndarray:
    """Every process's array, stacked by rank."""
    if jax.process_count() == 1:
        return array[None]
    try:
        return np.asarray(multihost_utils.process_allgather(array))
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        raise PeerLostError(
            "another process of this sweep has died or cannot be reached; finished chunks are "
            "kept, so run the same command again to carry on"
        ) from error


def exchange(message: Any) -> list[Any]:
    """Every process's short JSON message, by rank."""
    encoded = json.dumps(message).encode().ljust(_MESSAGE_BYTES)
    return [json.loads(row.tobytes()) for row in gather(np.frombuffer(encoded, np.uint8))]
