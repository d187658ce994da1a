"""What a solution and a simulation store."""

from typing import Any

import numpy as np

from rsajax.files.results import describe, model_table
from rsajax.files.writing import to_csv
from rsajax.models.interface import ends_of
from rsajax.saving.contents import Contents, drawn_by, fields_of
from rsajax.saving.segments import with_segment
from rsajax.solver.interface import caveat, mean_interval

# density.csv runs from 0 to this many reaches, at this many points or at every site.
_DENSITY_REACHES, _DENSITY_POINTS = 4, 512
# This many mean intervals stand for the reach, if that is less.
_SHRUNK = 30


def _time_series(result: Any) -> dict[str, Any]:
    """What a solution and a simulation share."""
    footprint = {} if result.size is None else {"size": result.size}
    return footprint | fields_of(result, "times", "coverage", "number_density", "error")


def _by_time(result: Any, columns: dict[str, Any], repeats: int = 1) -> bytes:
    """A table with `repeats` rows for each time, which marks the times that are approximate."""
    columns = {"time": np.repeat(result.times, repeats), **columns}
    if getattr(result, "approximate", False):
        marks = [bool(caveat(result.process, time)) for time in result.times]
        columns["approximate"] = np.repeat(marks, repeats)
    return to_csv([list(columns), *zip(*columns.values(), strict=True)])


def _coverage_table(result: Any, *more: str) -> dict[str, bytes]:
    columns = fields_of(result, "coverage", "number_density", "error", *more)
    return {"coverage.csv": _by_time(result, columns)}


def _density_table(solution: Any) -> dict[str, bytes]:
    # With no core, the intervals may all have shrunk far below the reach.
    shrunk = _SHRUNK * mean_interval(solution).max() or np.inf
    end = _DENSITY_REACHES * min(float(ends_of(solution.model)[1]), shrunk)
    x = np.arange(end + 1) if solution.process.lattice else np.linspace(0, end, _DENSITY_POINTS)
    columns = {"x": np.tile(x, solution.times.size), "density": solution.density(x).ravel()}
    return {"density.csv": _by_time(solution, columns, x.size)}


def of_solution(solution: Any) -> Contents:
    def tables() -> dict[str, bytes]:
        return _coverage_table(solution) | _density_table(solution) | model_table(solution.model)

    record = describe(solution.process) | _time_series(solution)
    record |= fields_of(solution, "jamming", "effective_size", "approximate")
    if solution.equilibrium is not None:
        record["equilibrium"] = solution.equilibrium
        record["note"] = caveat(solution.process, solution.times)
    return with_segment(
        solution, Contents(record, tables, drawn_by(lambda plots: plots.of_solution(solution)))
    )


def of_simulation(simulation: Any) -> Contents:
    def tables() -> dict[str, bytes]:
        spacings = "\n".join(["spacing", *map(repr, simulation.spacings().tolist()), ""]).encode()
        files = _coverage_table(simulation, "number_density_error") | {"spacings.csv": spacings}
        return files | model_table(simulation.model)

    record = describe(simulation.process) | _time_series(simulation)
    record |= fields_of(simulation, "number_density_error", "length", "replicas", "seed")
    return with_segment(
        simulation,
        Contents(record, tables, drawn_by(lambda plots: plots.of_simulation(simulation))),
    )
