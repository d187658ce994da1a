"""`save`: what a result's folder holds. The command's `--out` writes the same."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rsajax._results import ResultKind, kind_of
from rsajax._waiting import waiting
from rsajax.files.bedgraph import NOWHERE, Origin, as_origin, to_bedgraph
from rsajax.files.molecules import to_bed12
from rsajax.files.results import LANDSCAPE, RESULT, set_aside, stamped
from rsajax.files.results import describe as describe
from rsajax.files.results import model_table as model_table
from rsajax.files.stages import FEED, STAGES
from rsajax.files.writing import check_writable, to_json, write_files
from rsajax.files.writing import to_csv as to_csv
from rsajax.measurements import Molecules
from rsajax.models.interface import ends_of as ends_of
from rsajax.models.outdating import require_current
from rsajax.saving import binding, designs, evolutions, fits
from rsajax.saving.contents import Contents as Contents
from rsajax.saving.contents import drawn_by as drawn_by
from rsajax.solver.interface import caveat as caveat
from rsajax.solver.interface import mean_interval as mean_interval

PLOT = "plot.png"
# Every file that a result may come with. All of them belong to that one result.
OURS = (
    *(RESULT, "potential.csv", "sizes.csv", "coverage.csv", "density.csv"),
    *("spacings.csv", "band.csv", "profile.csv", "counts.csv", PLOT),
    *(LANDSCAPE, "profile.bedgraph", "occupancy.bedgraph", FEED, STAGES),
    *("histogram.csv", "correlations.csv", "binding.csv", "differences.csv"),
)
_CONTENTS = {
    ResultKind.SOLUTION: evolutions.of_solution,
    ResultKind.SIMULATION: evolutions.of_simulation,
    ResultKind.DESIGN: designs.of_design,
    ResultKind.FIT: fits.of_fit,
    ResultKind.PROFILE_FIT: fits.of_profile_fit,
    ResultKind.BINDING_FIT: binding.of_binding_fit,
    ResultKind.JOINT_FIT: lambda fit: fits.of_joint_fit(fit, contents_of),
}


@waiting("writing the files, and drawing the figure")
def save(
    result: Any,
    folder: str | os.PathLike[str],
    *,
    force: bool = False,
    origin: tuple[str, int] | None = None,
) -> None:
    """Store a result as the command's `--out` does: its numbers, its tables and a plot.

    Args:
        result: a `Solution`, `Simulation`, `Design`, `Sweep`, or any fit. `Molecules` are written
            as BED12, to the file that `folder` then names.
        folder: is made if need be. `load` and `--from` read the model back from it, and a sweep
            with it as `out` its table.
        force: replace an earlier result in that folder, with all its files.
        origin: for the bedGraphs of a lattice segment, the chromosome and the base, counted from
            0, of site 1: the first two cells of its landscape's bedGraph.
    """
    folder = Path(folder).expanduser()
    if isinstance(result, Molecules):
        check_writable(folder.parent, [folder.name], force)
        write_files(folder.parent, {folder.name: to_bed12(result, report=warnings.warn)})
        return
    if kind_of(result) is ResultKind.SWEEP:
        from rsajax.sweeps.sweep import store

        store(result, folder, force)
        figure = sweep_figure(result)
    else:
        contents = contents_of(result, None if origin is None else as_origin(origin))
        check_writable(folder, OURS, force)
        write_numbers(folder, contents)
        figure = contents.figure
    if figure is not None:
        write_plots([folder / PLOT], figure())


def contents_of(result: Any, origin: Origin | None = None) -> Contents:
    make = _CONTENTS[kind_of(result)]
    require_current(result)  # its tables and its figure evaluate the model
    contents = make(result)
    if origin is None:
        return contents
    return contents._replace(record=contents.record | {"origin": origin._asdict()})


def write_numbers(folder: Path, contents: Contents) -> None:
    """result.json and the tables, in place of all the files of an earlier result."""
    record, aside = set_aside(contents.record)
    files = {RESULT: to_json(stamped(record)), **aside, **contents.tables()}
    origin = Origin(**record["origin"]) if "origin" in record else NOWHERE
    for track in contents.tracks():
        files[f"{track.name}.bedgraph"] = to_bedgraph(track, origin)
    earlier = (folder / RESULT).exists()
    write_files(folder, files)
    for name in set(OURS) - set(files) if earlier else ():
        (folder / name).unlink(missing_ok=True)


def write_plots(paths: list[Path], figure: Any) -> None:
    from rsajax.plots import style

    for path in paths:
        write_files(path.parent, {path.name: style.render(figure, path.suffix[1:].lower())})


def sweep_figure(table: Any) -> Callable[[], Any] | None:
    """Only a whole grid over one or two parameters can be drawn."""
    is_grid = len(table) == np.prod([axis.size for axis in table.axes.values()])
    return (
        drawn_by(lambda plots: plots.of_sweep(table))
        if is_grid and 1 <= len(table.axes) <= 2
        else None
    )
