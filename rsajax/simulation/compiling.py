"""Numba's compiler, with a cache on disk that can slow a run, but neither stop nor change it.

Numba's own raises on a full disk or a torn file, and runs damaged machine code unchecked. It also
watches one source file only, and writes its index first, so that a failed write revives old code.
"""

import contextlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

from rsajax._compiling import entries

# The loop reads the fields of the tables by their places.
_SOURCE = entries.source_digest(Path(__file__).with_name(name) for name in ("loop.py", "tables.py"))


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    dispatcher = numba.njit(function, nogil=True, error_model="numpy")
    with contextlib.suppress(RuntimeError, OSError):  # there is no folder that can be written
        dispatcher._cache = _Cache(function)  # type: ignore[attr-defined]
    return dispatcher


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Entries(Path(self.cache_path), function.__name__)

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


class _Entries:
    """A file for each signature and processor, which a new source or version overwrites."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def load(self, key: Any) -> Any:
        content = entries.read(*self._place(key))
        return None if content is None else pickle.loads(content)

    def save(self, key: Any, data: Any) -> None:
        entries.write(*self._place(key), serialize.dumps(data))

    def _place(self, key: Any) -> tuple[Path, str]:
        signature, processor, _ = key
        kind = repr((signature, processor, sys.implementation.cache_tag))
        path = self._folder / f"{self._name}-{entries.name_for(kind)}.nbc"
        return path, repr((kind, _SOURCE, numba.__version__))
