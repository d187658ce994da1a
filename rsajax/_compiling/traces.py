"""Traced programs, kept on disk for the next process.

JAX's persistent cache finds a program by its lowered text, so every process must trace it first,
and for the solver that takes longer than all the rest. With a folder, programs are stored by
`jax.export` and traced only once. Anything wrong with that folder costs time only.
"""

import contextlib
import functools
import hashlib
import os
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jaxlib

from rsajax._compiling.builds import work_of

folder: Path | None = None
"""Set by `use_cache`."""

_DIGEST_BYTES = 32
_WORK = struct.Struct("<d")


def register(*results: type) -> None:
    """Let stored programs return these named tuples."""
    for kind in results:
        name = f"{kind.__module__}.{kind.__name__}"
        jax.export.register_namedtuple_serialization(kind, serialized_name=name)


def can_store(arguments: Any, constants: tuple) -> bool:
    """A trace's key knows no source but rsajax's, so nothing of the user's may be in it."""
    if folder is None:
        return False
    is_plain = all(isinstance(value, bool | int | float | str | None) for value in constants)
    return is_plain and _is_ours(jax.tree.structure(arguments))


def _is_ours(tree: Any) -> bool:
    kind = (tree.node_data() or [tuple])[0]
    is_known = kind.__module__.partition(".")[0] in ("builtins", "rsajax")
    return is_known and all(map(_is_ours, tree.children()))


def recalled(name: str, jitted: Any, frame: Any, shapes: tuple) -> tuple[Callable[..., Any], float]:
    """`jitted(frame, *arrays)` as a function of the arrays, and its `work_of`."""

    def trace() -> bytes:
        work = work_of(jitted.trace(frame, *shapes).jaxpr)
        return _WORK.pack(work) + jax.export.export(jitted)(frame, *shapes).serialize()

    assert folder is not None
    key = name, frame, shapes, jax.default_backend(), _code()
    path = folder / f"trace-{hashlib.sha256(repr(key).encode()).hexdigest()}"
    content = _load_or_make(path, trace)
    exported = jax.export.deserialize(bytearray(content[_WORK.size :]))
    return exported.call, _WORK.unpack_from(content)[0]


@functools.cache
def _code() -> str:
    """What a trace depends on. The version alone would miss an edited checkout."""
    digest = hashlib.sha256(f"{jax.__version__} {jaxlib.__version__} {eqx.__version__}".encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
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
