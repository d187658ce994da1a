"""`sweep`: checks the request, and deals out the chunks that are not finished yet."""

import contextlib
import dataclasses
import hashlib
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from rsajax import _checks, design
from rsajax.files.writing import atomic, to_json
from rsajax.models import Model
from rsajax.solver.resolution import check_resolution
from rsajax.sweeps import team
from rsajax.sweeps.folder import RESULTS, Folder, Memory, claim
from rsajax.sweeps.jobs import CoverageJob, DesignJob
from rsajax.sweeps.points import Points
from rsajax.sweeps.result import Sweep


def sweep(
    model: Any,
    grid: Mapping[str, Any] | None = None,
    *,
    points: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    gradients: bool = False,
    resolution: float = 1.0,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    progress: bool = False,
) -> Sweep | None:
    """The coverage, or the best design, at every point of a grid, on all of JAX's devices.

    Args:
        model: a model's class, such as `PowerLaw`; or the function `optimize`.
        grid: for each field and for "time", one value or a list of them. A field that is a
            list, such as `energies`, takes that for each of its entries. For `optimize`, the
            names are those of its numeric arguments.
        points: listed points, as a CSV file or as columns by name; each is crossed with `grid`.
        gradients: add the derivative of the coverage in each parameter, as columns `d_mu`, …
        resolution: as for `coverage`.
        seed: as for `optimize`.
        out: a folder for results.csv. The same call carries on where an earlier one stopped.
        force: replace a different sweep in that folder.
        progress: show a progress bar on standard error, if that is a terminal.

    Returns:
        The table. After `jax.distributed.initialize`, every process makes the same call, and
        all but the first get None.
    """
    _checks.require_float64()
    where, job = _plan(model, grid or {}, points, gradients, resolution, seed)
    identity = job.settings | where.description()
    leads = jax.process_index() == 0
    with contextlib.ExitStack() as stack:
        store: Folder | Memory = Memory(job.chunk_rows)
        refusal = None
        try:
            if leads and out is not None:
                store = stack.enter_context(claim(Path(out), identity, store.chunk_rows, force))
        except (ValueError, OSError) as error:
            refusal = str(error)
        chunk_rows = _agree(identity, store.chunk_rows, refusal)
        _compute(where, job, store, chunk_rows, progress and leads)
        if not leads:
            return None
        table = Sweep(where, job, store)
        if out is not None:
            with atomic(Path(out) / RESULTS) as file:
                table._write(file)
    return table


def _plan(
    model: Any, grid: Mapping[str, Any], table: Any, gradients: bool, resolution: float, seed: int
) -> tuple[Points, CoverageJob | DesignJob]:
    job: CoverageJob | DesignJob
    if model is design.optimize:
        if gradients or resolution != 1:
            raise ValueError("gradients and resolution apply to a sweep of a model only")
        points = Points(DesignJob.fields, (), grid, table)
        job = DesignJob(points, _checks.as_count("seed", seed, 0))
    elif isinstance(model, type) and issubclass(model, Model):
        fields = dataclasses.fields(model)
        points = Points([*(field.name for field in fields), "time"], model._lists, grid, table)
        optional = {f.name for f in fields if f.default is not dataclasses.MISSING}
        missing = set(points.fields) - optional - set(dict(points.layout()))
        if missing:
            raise ValueError(f"the sweep needs values of {' and '.join(sorted(missing))}")
        job = CoverageJob(model, points, bool(gradients), check_resolution(resolution))
    else:
        raise ValueError(f"model must be a class such as PowerLaw, or optimize, got {model!r}")
    if points.count > job.most_points:
        raise ValueError(
            f"the grid has {points.count:,} points, over the limit of {job.most_points:,}"
        )
    return points, job


def _agree(identity: dict[str, Any], chunk_rows: int, refusal: str | None) -> int:
    """All processes go on with rank 0's chunk size, or all refuse."""
    digest = hashlib.sha256(to_json(identity)).hexdigest()
    messages = team.exchange([digest, chunk_rows, refusal and refusal[:300]])
    if refusal or messages[0][2]:
        raise ValueError(refusal or messages[0][2])
    if len({message[0] for message in messages}) > 1:
        raise ValueError("the processes were given different sweeps; run the same command on each")
    return messages[0][1]


def _compute(
    points: Points, job: CoverageJob | DesignJob, store: Folder | Memory, size: int, progress: bool
) -> None:
    chunks, blank = math.ceil(points.count / size), job.blank(size)
    finished = [np.shape(store.get(index)) == blank.shape for index in range(chunks)]  # type: ignore[arg-type]
    waiting = np.flatnonzero(~team.gather(np.array(finished))[0]).tolist()

    def count(indices: list[int]) -> int:
        return sum(min(size, points.count - index * size) for index in indices)

    rank, processes = jax.process_index(), jax.process_count()
    done = points.count - count(waiting)
    with tqdm(total=points.count, initial=done, unit="point", disable=not progress or None) as bar:
        for first in range(0, len(waiting), processes):
            dealt = waiting[first : first + processes]
            result = blank
            if rank < len(dealt):
                result = job.compute(
                    points.rows(dealt[rank] * size, (dealt[rank] + 1) * size), size
                )
            for index, part in zip(dealt, team.gather(result), strict=False):
                if rank == 0:
                    store.put(index, part)
            bar.update(count(dealt))
