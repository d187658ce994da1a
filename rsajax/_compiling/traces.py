"""The command's traced programs, kept on disk for its next run.

JAX's persistent cache finds a program by its lowered text, so every process must trace it first,
and for the solver that takes longer than all the rest. So the command stores its traces by
`jax.export`. The library never does: a trace's key must name all that went into it, which only a
process that runs nothing but rsajax's own code can know.
"""

import contextlib
import importlib.metadata
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax

from rsajax._compiling import entries
from rsajax._compiling.frames import Frame, classes_in, is_ours
from rsajax._compiling.work import work_of

# Their code runs while a program is traced.
_LIBRARIES = "jax", "jaxlib", "equinox", "numpy", "scipy"
_CONTAINERS = tuple, list, dict, type(None)


class Store:
    """A folder of traces, as the source and the settings of this moment would make them."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._source = folder, _source()
        versions = [importlib.metadata.version(name) for name in _LIBRARIES]
        settings = sorted(jax.config.values.items()), jax.sharding.get_abstract_mesh()
        self._origin = repr((self._source, versions, settings))

    def recalled(
        self, name: str, jitted: Any, frame: Frame, shapes: tuple
    ) -> tuple[Callable[..., Any], float]:
        """`jitted(frame, *arrays)` as a function of the arrays, and its `work_of`."""
        key = repr((self._origin, name, frame, shapes))
        path = self._folder / f"trace-{entries.name_for(key)}"
        if (content := entries.read(path, key)) is None:
            content = _exported(jitted, frame, shapes)
            if _source() == self._source:  # or some modules may have been imported after an edit
                entries.write(path, key, content)
        serialized, template, work = pickle.loads(content)
        call, result = jax.export.deserialize(serialized).call, jax.tree.structure(template)
        return lambda *arrays: jax.tree.unflatten(result, call(*arrays)), work


store: Store | None = None
"""Set while `kept_in` is open."""


@contextlib.contextmanager
def kept_in(folder: Path | None) -> Iterator[None]:
    """Store traces there, if the models and all that builds on them are yet to be imported.

    Otherwise, as when `main` is called from a notebook, the code that runs may not be that on disk.
    """
    global store
    if folder is not None and "rsajax.models" not in sys.modules:
        store = Store(folder)
    try:
        yield
    finally:
        store = None


def can_store(frame: Frame) -> bool:
    """A key knows no source but rsajax's, and no constant that its `repr` does not show."""
    is_plain = all(isinstance(leaf, bool | int | float | str | None) for leaf in frame.leaves)
    return is_plain and all(kind in _CONTAINERS or is_ours(kind) for kind in classes_in(frame.tree))


def _exported(jitted: Any, frame: Frame, shapes: tuple) -> bytes:
    """The result's structure goes apart, as `jax.export` stores none but registered classes."""
    traced = jitted.trace(frame, *shapes)
    flat = jax.jit(lambda *arrays: jax.tree.leaves(jitted(frame, *arrays)))
    serialized = jax.export.export(flat)(*shapes).serialize()
    template = jax.tree.map(lambda _: 0, traced.out_info)
    return pickle.dumps((serialized, template, work_of(traced.jaxpr)))


def _source() -> str:
    return entries.source_digest(Path(__file__).parents[1].rglob("*.py"))
