"""The cache of compiled programs on disk, which the command always uses and Python on request."""

import contextlib
import functools
import os
import tempfile
import warnings
from pathlib import Path
from typing import Any

import jax
import platformdirs

from rsajax._compiling import traces


def use_cache(folder: str | os.PathLike[str] | None = None) -> None:
    """Keep compiled programs on disk, so that later processes need not compile them again.

    This turns on JAX's persistent cache, so your own `jit` is kept too. It is the one function of
    the library that changes a setting of JAX. Call it before anything is compiled.

    Args:
        folder: by default JAX's `jax_compilation_cache_dir` if that is set, or else the command's
            folder in your user cache. It is safe to delete.
    """
    # A cache that is damaged or cannot be written costs time only, and is no news.
    warnings.filterwarnings("ignore", message=".*persistent compilation cache.*")
    if folder is not None:
        _keep_in(Path(folder))
    elif jax.config.values["jax_compilation_cache_dir"] is None:
        with contextlib.suppress(OSError, RuntimeError):
            _keep_in(platformdirs.user_cache_path("rsajax", appauthor=False))
    if (cache := jax.config.values["jax_compilation_cache_dir"]) and "://" not in cache:
        traces.folder = Path(cache) if jax.config.values["jax_enable_compilation_cache"] else None
        _replace_damaged_programs()


def _keep_in(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


@functools.cache  # once in a process
def _replace_damaged_programs() -> None:
    """Remove a cached program that cannot be read, so that JAX stores it again.

    JAX writes an entry in place, so a kill or a full disk leaves half of one, and it never
    overwrites an entry. Its warning does not name the file, so we wrap its private reader.
    If a later JAX has no such reader, nothing is lost but this repair.
    """
    with contextlib.suppress(ImportError, AttributeError):
        from jax._src import compilation_cache

        read = compilation_cache.get_executable_and_time

        def read_or_remove(cache_key: str, *arguments: Any, **options: Any) -> Any:
            try:
                return read(cache_key, *arguments, **options)
            except Exception:
                with contextlib.suppress(OSError):
                    folder = jax.config.values["jax_compilation_cache_dir"]
                    Path(folder, f"{cache_key}-cache").unlink()
                raise

        compilation_cache.get_executable_and_time = read_or_remove
