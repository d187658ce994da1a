"""JAX's settings for the command. The library itself changes none."""

import atexit
import contextlib
import functools
import gc
import importlib.metadata
import os
import tempfile
import warnings
from pathlib import Path
from typing import Any


def configure_compiler() -> None:
    """Settings that XLA reads from the environment, so they must come before JAX's import."""
    # XLA logs a false alarm about processor features for every program that it finds cached.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    flags = _xla_flags()
    # jaxlib 0.10's older CPU emitter compiles the solver in half the time, and runs it as fast.
    # Later versions have dropped the flag, and abort on it.
    if importlib.metadata.version("jaxlib").startswith("0.10.") and "fusion_emitters" not in flags:
        flags = f"--xla_cpu_use_fusion_emitters=false {flags}".strip()
    if flags.startswith("-"):
        os.environ["XLA_FLAGS"] = flags


def _xla_flags() -> str:
    """The user's flags. XLA takes a value that starts with no dash for a file that holds them."""
    value = os.environ.get("XLA_FLAGS", "").strip()
    if not value or value.startswith("-"):
        return value
    try:
        return os.fsdecode(Path(value).read_bytes()).strip()
    except OSError as error:
        raise ValueError(
            f"XLA_FLAGS must hold flags that start with --, or name a file of them; "
            f"{value}: {error.strerror}"
        ) from None


def configure_jax() -> None:
    """Turn on float64, and keep compiled programs in the user's cache folder."""
    configure_compiler()
    # Importing and tracing make millions of objects that stay. Searching them for cycles at the
    # usual rate takes a quarter of the start-up time, and again at exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    import jax
    import platformdirs

    from rsajax import _traces

    jax.config.update("jax_enable_x64", True)
    # A cache that is damaged or cannot be written costs time only, and is no news.
    warnings.filterwarnings("ignore", message=".*persistent compilation cache.*")
    if jax.config.values["jax_compilation_cache_dir"] is None:
        with contextlib.suppress(OSError, RuntimeError):
            folder = platformdirs.user_cache_path("rsajax", appauthor=False, ensure_exists=True)
            tempfile.TemporaryFile(dir=folder).close()
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    if (cache := jax.config.values["jax_compilation_cache_dir"]) and "://" not in cache:
        _traces.folder = Path(cache) if jax.config.values["jax_enable_compilation_cache"] else None
        _replace_damaged_programs()


@functools.cache  # once in a process
def _replace_damaged_programs() -> None:
    """Remove a cached program that cannot be read, so that JAX stores it again.

    JAX writes an entry in place, so a kill or a full disk leaves half of one, and it never
    overwrites an entry. Its warning does not name the file, so we wrap its private reader.
    If a later JAX has no such reader, nothing is lost but this repair.
    """
    import jax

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
