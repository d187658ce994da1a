"""JAX's settings for the command. The library itself changes none."""

import contextlib
import importlib.metadata
import os
import tempfile
import warnings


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
    import jax
    import platformdirs

    jax.config.update("jax_enable_x64", True)
    # A cache that is damaged or cannot be written costs time only, and is no news.
    warnings.filterwarnings("ignore", message=".*persistent compilation cache.*")
    if jax.config.values["jax_compilation_cache_dir"] is None:
        with contextlib.suppress(OSError, RuntimeError):
            folder = platformdirs.user_cache_path("rsajax", appauthor=False, ensure_exists=True)
            tempfile.TemporaryFile(dir=folder).close()
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
