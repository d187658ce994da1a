"""`save`: what a result's folder holds. The command's `--out` writes the same."""

import dataclasses
import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rsajax.files.results import RESULT, describe, model_table, stamped
from rsajax.files.writing import check_writable, to_csv, to_json, write_files
from rsajax.models.interface import ends_of
from rsajax.solver.interface import caveat, mean_interval

PLOT = "plot.png"
# Every file that a result may come with. All of them belong to that one result.
OURS = (
    *(RESULT, "potential.csv", "sizes.csv", "coverage.csv", "density.csv"),
    *("spacings.csv", "band.csv", PLOT),
)
# density.csv runs from 0 to this many reaches, at this many points or at every site.
_DENSITY_REACHES, _DENSITY_POINTS = 4, 512
# This many mean intervals stand for the reach, if that is less.
_SHRUNK = 30


class Contents(NamedTuple):
    """The tables and the figure take time, so they are made only if they are wanted."""

    record: dict[str, Any]  # for result.json
    tables: Callable[[], dict[str, bytes]]  # by file name
    figure: Callable[[], Any] | None


def save(result: Any, folder: str | os.PathLike[str], *, force: bool = False) -> None:
    """Store a result as the command's `--out` does: its numbers, its tables and a plot.

    Args:
        result: a `Solution`, `Simulation`, `Design`, `Fit` or `Sweep`.
        folder: is made if need be. `load` and `--from` read the model back from it, and a sweep
            with it as `out` its table.
        force: replace an earlier result in that folder, with all its files.
    """
    folder = Path(folder).expanduser()
    if type(result).__name__ == "Sweep":
        from rsajax.sweeps.sweep import store

        store(result, folder, force)
        figure = sweep_figure(result)
    else:
        contents = contents_of(result)
        check_writable(folder, OURS, force)
        write_numbers(folder, contents)
        figure = contents.figure
    if figure is not None:
        write_plots([folder / PLOT], figure())


def contents_of(result: Any) -> Contents:
    # By name, so that saving one kind of result does not import the code behind the others.
    kind = type(result).__name__ if type(result).__module__.startswith("rsajax.") else None
    if kind not in _KINDS:
        raise TypeError(
            f"result must be a {', '.join(_KINDS)} or Sweep, got a {type(result).__name__}"
        )
    return _KINDS[kind](result)


def write_numbers(folder: Path, contents: Contents) -> None:
    """result.json and the tables, in place of all the files of an earlier result."""
    files = {RESULT: to_json(stamped(contents.record)), **contents.tables()}
    earlier = (folder / RESULT).exists()
    write_files(folder, files)
    for name in set(OURS) - set(files) if earlier else ():
        (folder / name).unlink(missing_ok=True)


def write_plots(paths: list[Path], figure: Any) -> None:
    from rsajax.plots import style

    for path in paths:
        write_files(path.parent, {path.name: style.render(figure, path.suffix[1:].lower())})


def summary(name: str, *arguments: Any) -> Callable[[], Any]:
    """Draws a figure of `plots.summaries` when it is called, and loads matplotlib only then."""

    def draw() -> Any:
        from rsajax.plots import summaries

        return getattr(summaries, name)(*arguments)

    return draw


def sweep_figure(table: Any) -> Callable[[], Any] | None:
    """Only a whole grid over one or two parameters can be drawn."""
    is_grid = len(table) == np.prod([axis.size for axis in table.axes.values()])
    return summary("of_sweep", table) if is_grid and 1 <= len(table.axes) <= 2 else None


def _fields(result: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


def _time_series(result: Any) -> dict[str, Any]:
    """What a solution and a simulation share."""
    return _fields(result, "times", "coverage", "number_density", "error")


def _by_time(result: Any, columns: dict[str, Any], repeats: int = 1) -> bytes:
    """A table with `repeats` rows for each time, which marks the times that are approximate."""
    columns = {"time": np.repeat(result.times, repeats), **columns}
    if getattr(result, "approximate", False):
        marks = [bool(caveat(result.process, time)) for time in result.times]
        columns["approximate"] = np.repeat(marks, repeats)
    return to_csv([list(columns), *zip(*columns.values(), strict=True)])


def _coverage_table(result: Any, *more: str) -> dict[str, bytes]:
    columns = _fields(result, "coverage", "number_density", "error", *more)
    return {"coverage.csv": _by_time(result, columns)}


def _density_table(solution: Any) -> dict[str, bytes]:
    # With no core, the intervals may all have shrunk far below the reach.
    shrunk = _SHRUNK * mean_interval(solution).max() or np.inf
    end = _DENSITY_REACHES * min(float(ends_of(solution.model)[1]), shrunk)
    x = np.arange(end + 1) if solution.process.lattice else np.linspace(0, end, _DENSITY_POINTS)
    columns = {"x": np.tile(x, solution.times.size), "density": solution.density(x).ravel()}
    return {"density.csv": _by_time(solution, columns, x.size)}


def _of_solution(solution: Any) -> Contents:
    def tables() -> dict[str, bytes]:
        return _coverage_table(solution) | _density_table(solution) | model_table(solution.model)

    record = describe(solution.process) | _time_series(solution)
    record |= _fields(solution, "jamming", "effective_size", "approximate")
    if solution.equilibrium is not None:
        record["equilibrium"] = solution.equilibrium
        record["note"] = caveat(solution.process, solution.times)
    return Contents(record, tables, summary("of_solution", solution))


def _of_simulation(simulation: Any) -> Contents:
    def tables() -> dict[str, bytes]:
        spacings = "\n".join(["spacing", *map(repr, simulation.spacings().tolist()), ""]).encode()
        files = _coverage_table(simulation, "number_density_error") | {"spacings.csv": spacings}
        return files | model_table(simulation.model)

    record = describe(simulation.process) | _time_series(simulation)
    record |= _fields(simulation, "number_density_error", "length", "replicas", "seed")
    return Contents(record, tables, summary("of_simulation", simulation))


def _of_design(design: Any) -> Contents:
    names = [field.name for field in dataclasses.fields(design)]
    record = describe(design.process)
    apart = ("model", "process", "confirmation")
    record |= _fields(design, *(name for name in names if name not in apart))
    record["optimality"] = design.optimality and design.optimality._asdict()
    leaves = "desorption" in record["process"]
    if leaves:
        record["approximate"] = design.confirmation is not None
        record["confirmation"] = design.confirmation and design.confirmation._asdict()
    record["history"] = record.pop("history")  # the long one last, for those who read the file
    if design.model is None:
        return Contents(record, dict, None)
    tables = functools.partial(model_table, design.model)

    def with_desorption() -> Any:
        from rsajax.plots import designs  # matplotlib is loaded only if a figure is drawn

        return designs.with_desorption(design)

    return Contents(record, tables, with_desorption if leaves else summary("of_design", design))


def _of_fit(fit: Any) -> Contents:
    record = describe(fit.process)
    record |= _fields(fit, "time", "standard_errors", "spacings", "median_spacing")
    record |= _fields(fit, "log_likelihood", "notes", "spacings_read", "fixed") | dict(fit.options)
    record["quality"] = {name: law._asdict() for name, law in fit.quality.items()}
    record["correlation"] = fit.correlation and {
        **fit.correlation._asdict(),
        "measured": fit.correlation.measured._asdict(),
        "predicted": {name: each._asdict() for name, each in fit.correlation.predicted.items()},
    }
    record |= _fields(fit, "edges", "counts")

    def tables() -> dict[str, bytes]:
        files = model_table(fit.model)
        if "x" in record["args"] and "energies" in fit.standard_errors:
            rows = zip(*record["args"].values(), fit.standard_errors["energies"], strict=True)
            files["band.csv"] = to_csv([("x", "energy", "standard_error"), *rows])
        return files

    return Contents(record, tables, summary("of_fit", fit))


_KINDS = {
    "Solution": _of_solution,
    "Simulation": _of_simulation,
    "Design": _of_design,
    "Fit": _of_fit,
}
