"""Many points at once: batching, devices and resuming."""

from rsajax.sweeps.result import Sweep
from rsajax.sweeps.sweep import sweep

__all__ = ["Sweep", "sweep"]
