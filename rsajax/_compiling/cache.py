"""The cache of compiled programs on disk, which the command always uses and Python on request."""

import contextlib
import os
import tempfile
import warnings
from pathlib import Path

import jax
import jaxlib
import platformdirs

# An entry is a program, so whoever can write the folder can run code as its owner.
_OWNER_ONLY = 0o700


def use_cache(folder: str | os.PathLike[str] | None = None) -> None:
    """Keep compiled programs on disk, so that later processes need not compile them again.

    This turns on JAX's persistent cache, so your own `jit` is kept too. It is the one function of
    the library that changes a setting of JAX. Call it before anything is compiled.

    Whoever can write that folder can run code as you. If it is new, it is made for you alone.

    Args:
        folder: by default JAX's `jax_compilation_cache_dir` if that is set, or else the command's
            folder in your user cache. It is safe to delete.
    """
    # A cache that is damaged or cannot be written costs time only, and is no news.
    warnings.filterwarnings("ignore", message=".*persistent compilation cache.*")
    _silence_false_alarms()
    if folder is not None:
        _keep_in(Path(folder))
    elif jax.config.values["jax_compilation_cache_dir"] is None:
        with contextlib.suppress(OSError, RuntimeError):
            ours = platformdirs.user_cache_path("rsajax", appauthor=False)
            _create(ours)
            ours.chmod(_OWNER_ONLY)  # this fails if another user made it first
            _keep_in(ours)
    if (cache := local_folder()) is not None:
        with contextlib.suppress(OSError):
            _create(cache)


def local_folder() -> Path | None:
    """That of JAX's cache, unless the cache is off or in the cloud."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    is_local = folder and "://" not in folder
    return Path(folder) if is_local and jax.config.values["jax_enable_compilation_cache"] else None


def _create(folder: Path) -> None:
    folder.mkdir(_OWNER_ONLY, parents=True, exist_ok=True)


def _keep_in(folder: Path) -> None:
    _create(folder)
    tempfile.TemporaryFile(dir=folder).close()
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def _silence_false_alarms() -> None:
    """For each program that jaxlib 0.10 finds cached, it logs that the processor lacks features.

    Those are only tuning hints (jax-ml/jax issue 38445). XLA's log has no filter but its level,
    which is left alone if the user has asked for more than JAX's default. Errors are still raised.
    """
    is_default = os.environ.get("TF_CPP_MIN_LOG_LEVEL") == "1"
    is_default &= jax.config.values["jax_logging_level"] in (None, "NOTSET")
    if is_default and jaxlib.__version__.startswith("0.10."):
        before = jax.config.values["jax_logging_level"]
        jax.config.update("jax_logging_level", "CRITICAL")
        jax.config.update("jax_logging_level", before)  # this restores Python's loggers, not XLA's
