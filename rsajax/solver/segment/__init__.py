"""The engine for a segment, or the half-line behind a barrier; docs/method.md derives it.

There are four ways, each a module with the engine's functions, and this file only chooses one:

                      on a lattice      in the continuum
    nothing leaves    `on_sites`        `on_panels`, and `even_grid` for the profile
    at equilibrium    `gas_on_sites`    `gas_on_grid`
"""

from typing import Any

from jaxtyping import Array, Float

from rsajax.models import Process
from rsajax.models.interface import leaves_gaps
from rsajax.solver.contract import Checked, Effort, Law
from rsajax.solver.segment import even_grid, gas_on_grid, gas_on_sites, on_panels, on_sites, shares

_WAYS: tuple[Any, ...] = (on_sites, on_panels, gas_on_sites, gas_on_grid)


def _way(process: Process, what: str = "state") -> Any:
    if process.desorption is not None:
        return gas_on_sites if process.lattice else gas_on_grid
    if process.lattice:
        return on_sites
    return even_grid if what == "profile" else on_panels


def check_size(process: Process, what: str) -> None:
    _way(process, what).check_size(process, what)


def evolve(process: Process, time: Array, size: Array | None, effort: Effort) -> Any:
    return _way(process).evolve(process, time, size, effort)


def density(
    process: Process, state: Any, time: Array, x: Float[Array, " x"], cascade: bool = True
) -> Array:
    return _way(process).density(process, state, time, x)


def profile(process: Process, time: Array, x: Float[Array, " x"], effort: Effort) -> Checked:
    return _way(process, "profile").profile(process, time, x, effort)


def counts(process: Process, time: Array, effort: Effort) -> Checked:
    return _way(process).counts(process, time, effort)


def spacing_law(process: Process, state: Any, time: Array) -> Law:
    raise ValueError("segment must be left out to fit spacings; fit_profile fits behind a barrier")


def cascades(process: Process, size: Any) -> bool:
    return True


def resolutions(process: Process, tolerance: float) -> tuple[float, ...]:
    return _way(process).RESOLUTIONS


def least_error(process: Process, resolution: float) -> Any:
    return _way(process).least_error(process, resolution)


def profile_resolutions(process: Process) -> tuple[float, ...]:
    return _way(process, "profile").RESOLUTIONS


def at_sites(process: Process, state: Any, x: Any) -> tuple[Array, Array]:
    footprint = 1.0 if leaves_gaps(process.model) else state.effective_size
    covered = shares.covered(state.sites, footprint).clip(0, 1)
    return shares.at_sites(state.sites.taken, x), shares.at_sites(covered, x)
