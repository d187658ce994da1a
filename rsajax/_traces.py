"""Traced programs, kept on disk for the next process.

JAX's persistent cache finds a program by its lowered text, so every process must trace it first,
and for the solver that takes longer than all the rest. With a folder, `remembered` functions
are stored by `jax.export` and traced only once. Anything wrong with that folder costs time only.
"""

import contextlib
import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jaxlib
import numpy as np

folder: Path | None = None
"""Set by the command, whose models are all built in: the key knows no source but rsajax's."""

_DIGEST_BYTES = 32


def remembered(*results: type) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compiles a `function(process, time, size, effort)` that returns these named tuples."""
    for kind in results:
        name = f"{kind.__module__}.{kind.__name__}"
        jax.export.register_namedtuple_serialization(kind, serialized_name=name)
    return _remembered


def _remembered(function: Callable[..., Any]) -> Callable[..., Any]:
    plain = eqx.filter_jit(function)

    @functools.cache
    def program(place: Path, tree: Any, shapes: tuple, effort: Any) -> Any:
        def trace() -> bytes:
            flat = jax.jit(lambda *leaves: function(*tree.unflatten(leaves), effort))
            arguments = (jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes)
            return bytes(jax.export.export(flat)(*arguments).serialize())

        key = function.__name__, tree, shapes, effort, jax.default_backend(), _code()
        path = place / f"trace-{hashlib.sha256(repr(key).encode()).hexdigest()}"
        return jax.jit(jax.export.deserialize(bytearray(_load_or_make(path, trace))).call)

    def call(process: Any, time: Any, size: Any, effort: Any) -> Any:
        if folder is None or not _is_ours(process):
            return plain(process, time, size, effort)
        leaves, tree = jax.tree.flatten((process, time, size))
        return program(folder, tree, tuple(map(np.shape, leaves)), effort)(*leaves)

    return call


def _is_ours(process: Any) -> bool:
    models = getattr(process.model, "models", ())  # the stages of a schedule
    return all(type(model).__module__.startswith("rsajax.") for model in (process.model, *models))


@functools.cache
def _code() -> str:
    """What a trace depends on. The version alone would miss an edited checkout."""
    digest = hashlib.sha256(f"{jax.__version__} {jaxlib.__version__} {eqx.__version__}".encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _load_or_make(path: Path, make: Callable[[], bytes]) -> bytes:
    """The checksum covers the name too, so a torn, damaged or misplaced file is made again."""

    def checksum(content: bytes) -> bytes:
        return hashlib.sha256(os.fsencode(path.name) + content).digest()

    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if stored[:_DIGEST_BYTES] == checksum(stored[_DIGEST_BYTES:]):
            return stored[_DIGEST_BYTES:]
    content = make()
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(checksum(content) + content)
    return content
