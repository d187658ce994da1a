"""Solve, differentiate and optimise random sequential adsorption on a line.

Names load on first use, so that `rsajax --help` does not wait for JAX.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from rsajax._version import __version__ as __version__

if TYPE_CHECKING:
    from rsajax._compiling.cache import use_cache as use_cache
    from rsajax.design import *
    from rsajax.files import *
    from rsajax.inference import *
    from rsajax.measurements import *
    from rsajax.models import *
    from rsajax.saving import save as save
    from rsajax.simulation import *
    from rsajax.solver import *
    from rsajax.sweeps import *
    from rsajax.theory import RENYI as RENYI
    from rsajax.theory import optimal_coverage as optimal_coverage

if "jax" in sys.modules:  # or a `jit` in which a name first loads would compile twice
    importlib.import_module("rsajax._compiling.context")

_HOMES = {
    "models": (
        *("Potential", "Hard", "PowerLaw", "Exponential", "Nucleosome", "Staircase"),
        *("Yukawa", "Well", "PiecewiseLinear", "PowerLawSizes", "Mixture", "Histogram"),
        *("Kernel", "Rydberg", "Schedule", "Feed", "Process"),
    ),
    "measurements": ("Molecules", "Binding"),
    "solver": (
        *("coverage", "jamming", "time_to_coverage", "number_density", "density"),
        *("profile", "counts", "solve", "Solution"),
    ),
    "theory": ("RENYI", "optimal_coverage"),
    "simulation": ("simulate", "Simulation"),
    "design": ("optimize", "Design", "Interrupted", "sensitivity"),
    "sweeps": ("sweep", "Sweep"),
    "inference": ("fit", "Fit", "fit_profile", "ProfileFit"),
    "saving": ("save",),
    "_compiling.cache": ("use_cache",),
    "files": (
        *("load", "read_potential", "read_sizes", "read_spacings", "read_positions"),
        *("read_profile", "read_landscape", "read_feed", "read_molecules", "read_binding"),
    ),
}
_MODULES = ("plots", "theory")

__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"rsajax.{name}")
    for home, names in _HOMES.items():
        if name in names:
            value = globals()[name] = getattr(importlib.import_module(f"rsajax.{home}"), name)
            return value
    raise AttributeError(f"module 'rsajax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES, "__version__"]
