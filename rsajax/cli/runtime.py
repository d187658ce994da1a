"""JAX's settings for the command. The library itself changes none."""

import atexit
import contextlib
import gc
import importlib.metadata
import os
import tempfile
import warnings
from pathlib import Path


def configure_compiler() -> None:
    """Settings that XLA reads from the environment, so they must come before JAX's import."""
    # XLA logs a false alarm about processor features for every program that it finds cached.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    # jaxlib 0.10's older CPU emitter compiles the solver in half the time, and runs it as fast.
    # Later versions have dropped the flag, and abort on it.
    flags = os.environ.get("XLA_FLAGS", "")
    if importlib.metadata.version("jaxlib").startswith("0.10.") and "fusion_emitters" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_use_fusion_emitters=false".strip()


def configure_jax() -> None:
    """Turn on float64, and keep compiled programs in the user's cache folder."""
    configure_compiler()
    # Importing and tracing make millions of objects that stay. Searching them for cycles at the
    # usual rate takes a quarter of the start-up time, and again at exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    import jax
    import platformdirs

    from rsajax.solver import traces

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
        traces.folder = Path(cache) if jax.config.values["jax_enable_compilation_cache"] else None
