"""JAX's settings for the command. The library itself changes none."""

import contextlib
import os
import tempfile
import warnings


def configure_jax() -> None:
    """Turn on float64, and keep compiled programs in the user's cache folder."""
    # XLA logs a false alarm about processor features for every program that it finds cached.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    import jax
    import platformdirs

    jax.config.update("jax_enable_x64", True)
    # A cache that is damaged or cannot be written costs time only, and is no news.
    warnings.filterwarnings("ignore", message=".*persistent compilation cache.*")
    if jax.config.jax_compilation_cache_dir is None:
        with contextlib.suppress(OSError, RuntimeError):
            folder = platformdirs.user_cache_path("rsajax", appauthor=False, ensure_exists=True)
            tempfile.TemporaryFile(dir=folder).close()
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
