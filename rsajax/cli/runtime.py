"""JAX's settings for the command. The library itself changes none."""

import atexit
import contextlib
import gc
import importlib.metadata
import os
from pathlib import Path


def configure_compiler() -> None:
    """Settings that XLA reads from the environment, so they must come before JAX's import."""
    # XLA logs a false alarm about processor features for every program that it finds cached.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    flags = _xla_flags()
    # jaxlib 0.10's older CPU emitter compiles the solver in half the time, and runs it nearly as
    # fast. Later versions have dropped the flag, and abort on it.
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

    from rsajax._compiling.cache import use_cache

    jax.config.update("jax_enable_x64", True)
    use_cache()


def keeping_traces() -> contextlib.AbstractContextManager[None]:
    """Within it, traced programs are kept beside the compiled ones."""
    from rsajax._compiling import cache, traces

    return traces.kept_in(cache.local_folder())
