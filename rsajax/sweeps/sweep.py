"""`sweep`: checks the request, and deals out the chunks that are not finished yet."""

import contextlib
import dataclasses
import functools
import hashlib
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from rsajax import _checks, design
from rsajax._waiting import progress_bar, waiting
from rsajax.files.writing import atomic, check_writable, plain, to_json
from rsajax.models import Kernel, Model, Potential, Process, Schedule
from rsajax.models.base import numbers
from rsajax.models.interface import list_fields
from rsajax.models.process import as_process
from rsajax.solver.interface import check_resolution
from rsajax.sweeps import own_models, team
from rsajax.sweeps.designs import DesignJob, with_numbers_for_truths
from rsajax.sweeps.folder import MANIFEST, RESULTS, Folder, Identity, Memory, claim
from rsajax.sweeps.jobs import CoverageJob, has_field
from rsajax.sweeps.points import Points
from rsajax.sweeps.result import Sweep
from rsajax.sweeps.schedules import FixedStages, fixed_stages
from rsajax.sweeps.setting import Substrate

# Escaped for JSON, this many characters still fit a message between processes.
_LONGEST_REFUSAL = 300
# The numbers of a process that a sweep takes beside those of its model.
_OF_PROCESS = ("desorption", "segment")


@waiting("preparing the sweep")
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
    lattice: bool = False,
    landscape: ArrayLike | None = None,
) -> Sweep | None:
    """The coverage, or the best design, at every point of a grid, on all of JAX's devices.

    Args:
        model: a model's class, such as `PowerLaw`; a model or a `Process`, whose values stand for
            the fields that are not swept; or the function `optimize`. A `Schedule` keeps its
            stages, and takes "switches" and its footprint, "size".
        grid: for each field, for "time" and, where they apply, for "desorption" and "segment", one
            value or a list of them; but a lattice has one segment, and `inf` stands alone. A field
            that is a list, such as `energies`, takes that for each of its entries. For `optimize`,
            the names are those of its numeric arguments, and "monotone".
        points: listed points, as a CSV file or as columns by name; each is crossed with `grid`.
        gradients: add the derivative of the coverage in each parameter, as columns `d_mu`, …
        resolution: as for `coverage`.
        seed: as for `optimize`.
        out: a folder for results.csv. The same call carries on where an earlier one stopped.
            A different sweep is refused there, as is a class of yours whose ω has changed.
        force: start afresh, whatever sweep that folder holds.
        progress: show a progress bar on standard error, if that is a terminal.
        lattice: sweep a class, or `optimize`, on the lattice, as `Process` defines it.
        landscape: sweep a class on this landscape, as `Process` defines it.

    Returns:
        The table. After `jax.distributed.initialize`, every process makes the same call, and
        all but the first get None.
    """
    _checks.require_float64()
    substrate = Substrate(bool(lattice), landscape=landscape)
    where, job = _plan(model, grid or {}, points, gradients, resolution, seed, substrate)
    identity = _common_identity(where, job)
    leads = jax.process_index() == 0
    with contextlib.ExitStack() as stack:
        store: Folder | Memory = Memory(job.chunk_rows)
        refusal = None
        try:
            if leads and out is not None:
                store = stack.enter_context(claim(Path(out), identity, store.chunk_rows, force))
        except (ValueError, OSError) as error:
            refusal = str(error)
        chunk_rows = _follow_leader(store.chunk_rows, refusal)
        _compute(where, job, store, chunk_rows, progress and leads)
        table = Sweep(where, job, store, identity) if leads else None
        _write_results(table, out, math.ceil(where.count / chunk_rows))
    return table


def _plan(
    model: Any,
    grid: Mapping[str, Any],
    table: Any,
    gradients: bool,
    resolution: float,
    seed: int,
    substrate: Substrate,
    stages: FixedStages | None = None,
) -> tuple[Points, CoverageJob | DesignJob]:
    job: CoverageJob | DesignJob
    if model is design.optimize:
        if gradients or resolution != 1 or substrate.landscape is not None:
            raise ValueError("gradients, resolution and landscape apply to a sweep of a model only")
        points = Points(DesignJob.fields, (), *map(with_numbers_for_truths, (grid, table)))
        job = DesignJob(points, _checks.as_count("seed", seed, 0), substrate.lattice)
    elif isinstance(model, Model | Process):
        process = as_process(model)
        template = process.model
        substrate = substrate._replace(lattice=substrate.lattice or process.lattice)
        if substrate.landscape is None:
            substrate = substrate._replace(landscape=process.landscape)
        stages = fixed_stages(template) if isinstance(template, Schedule) else None
        swept = _points(type(template), grid, table, stages).columns
        values = numbers(template)
        for name in _OF_PROCESS:
            if (value := getattr(process, name)) is not None:
                if name in values:
                    raise ValueError(f"model has a field named {name}, which a sweep would confuse")
                values[name] = value
        kept = {
            name: value.tolist()
            for name, value in values.items()
            if not any(re.fullmatch(rf"{name}(_\d+)?", column) for column in swept)
        }
        grid = {**kept, **grid}
        return _plan(type(template), grid, table, gradients, resolution, seed, substrate, stages)
    elif model is Schedule and stages is None:
        raise ValueError("model must be a Schedule that has its stages, and not the class")
    elif isinstance(model, type) and issubclass(model, Model):
        grid, substrate = _fixing_segment(model, grid, substrate)
        fields, points = dataclasses.fields(model), _points(model, grid, table, stages)
        optional = {f.name for f in fields if f.default is not dataclasses.MISSING}
        optional |= {"models"} if stages else set()
        needed = {"time", *(field.name for field in fields)} - optional
        missing = needed - set(dict(points.layout()))
        if missing:
            raise ValueError(f"the sweep needs values of {' and '.join(sorted(missing))}")
        resolution = check_resolution(resolution)
        job = CoverageJob(model, points, bool(gradients), resolution, substrate, stages)
    else:
        raise ValueError(
            f"model must be a class such as PowerLaw, a model, or optimize, got {model!r}"
        )
    if points.count > job.most_points:
        raise ValueError(
            f"the grid has {points.count:,} points, over the limit of {job.most_points:,}"
        )
    return points, job


def _fixing_segment(
    kind: type[Model], grid: Mapping[str, Any], substrate: Substrate
) -> tuple[Mapping[str, Any], Substrate]:
    """One length on a lattice, or one barrier, belongs to the substrate and is no parameter."""
    if "segment" in grid and not has_field(kind, "segment"):
        lengths = np.ravel(_checks.as_float("segment", grid["segment"]))
        if lengths.size == 1 and (substrate.lattice or lengths[0] == np.inf):
            rest = {name: values for name, values in grid.items() if name != "segment"}
            return rest, substrate._replace(segment=float(lengths[0]))
    return grid, substrate


def _points(
    kind: type[Model], grid: Mapping[str, Any], table: Any, stages: FixedStages | None
) -> Points:
    names = stages.parameters if stages else [field.name for field in dataclasses.fields(kind)]
    footprint = ["size"] if issubclass(kind, Potential | Kernel) else []
    names += [name for name in (*footprint, *_OF_PROCESS) if name not in names]
    return Points([*names, "time"], list_fields(kind), grid, table)


def _common_identity(points: Points, job: CoverageJob | DesignJob) -> Identity:
    """The sweep's identity, once all processes have shown that they share it."""
    advice = "run the same command, with the same code, on each"
    request = job.settings | points.description()
    if len(set(team.exchange(hashlib.sha256(to_json(request)).hexdigest()))) > 1:
        raise ValueError(f"the processes were given different sweeps; {advice}")
    fingerprint = job.fingerprint(points)
    first, *others = team.exchange(plain(fingerprint))
    if not all(other == first or own_models.is_same(other, first) for other in others):
        raise ValueError(f"the processes define {request['model']} differently; {advice}")
    return Identity(request, fingerprint, functools.partial(_made, points, job))


def _made(points: Points, job: CoverageJob | DesignJob, folder: Folder) -> bool:
    """Whether the first, the middle and the last finished chunk come out the same again."""
    assert isinstance(job, CoverageJob)  # no other job has a fingerprint
    size = folder.chunk_rows
    finished = np.flatnonzero(_finished(points, job, folder, size)).tolist()
    for index in {*finished[:1], *finished[len(finished) // 2 :][:1], *finished[-1:]}:
        stored = folder.get(index)
        rows = points.rows(index * size, (index + 1) * size)
        if stored is None or not job.reproduces(rows, stored):
            return False
    return True


def _follow_leader(chunk_rows: int, refusal: str | None) -> int:
    """All processes go on with rank 0's chunk size, or all refuse as it does."""
    chunk_rows, shared = team.exchange([chunk_rows, refusal and refusal[:_LONGEST_REFUSAL]])[0]
    if shared:
        raise ValueError(refusal or shared)
    return chunk_rows


def _finished(
    points: Points, job: CoverageJob | DesignJob, store: Folder | Memory, size: int
) -> np.ndarray:
    """For each chunk, whether the store holds it whole."""
    shape = job.blank(size).shape
    chunks = map(store.get, range(math.ceil(points.count / size)))
    return np.array([chunk is not None and chunk.shape == shape for chunk in chunks])


def _compute(
    points: Points, job: CoverageJob | DesignJob, store: Folder | Memory, size: int, progress: bool
) -> None:
    blank = job.blank(size)
    pending = np.flatnonzero(~team.gather(_finished(points, job, store, size))[0]).tolist()

    def count(indices: list[int]) -> int:
        return sum(min(size, points.count - index * size) for index in indices)

    rank, processes = jax.process_index(), jax.process_count()
    done = points.count - count(pending)
    with progress_bar(
        progress, desc="compiling", total=points.count, initial=done, unit="point"
    ) as bar:
        for first in range(0, len(pending), processes):
            dealt = pending[first : first + processes]
            result = blank
            with team.keeping_in_touch():
                if rank < len(dealt):
                    rows = points.rows(dealt[rank] * size, (dealt[rank] + 1) * size)
                    result = job.compute(rows, size)
            for index, part in zip(dealt, team.gather(result), strict=False):
                if rank == 0:
                    store.put(index, part)
            bar.set_description_str("", refresh=False)
            bar.update(count(dealt))


def _write_results(table: Sweep | None, out: str | os.PathLike[str] | None, chunks: int) -> None:
    """Rank 0 writes its table, and the others, which have none, keep step with it.

    If they left, they would wait at JAX's exit for 300 s and then abort the whole job, which a
    long table can outlast. Meeting after each chunk keeps every single wait short.
    """
    if not team.exchange(out is not None)[0]:  # only rank 0's `out` counts
        return
    if table is None or out is None:
        for _ in range(chunks):
            team.meet()
    else:
        with atomic(Path(out) / RESULTS) as file:
            table._write(file, after_chunk=team.meet)
    team.meet()


def store(table: Sweep, folder: Path, force: bool) -> None:
    """A finished sweep, as the folder that `out=` would have left, so that it can be resumed."""
    chunks = list(table._results())  # the folder may be the one that holds them
    check_writable(folder, (MANIFEST, RESULTS), force)
    assert table._identity is not None
    with claim(folder, table._identity, table._store.chunk_rows, force) as stored:
        for index, chunk in enumerate(chunks):
            stored.put(index, chunk)
        with atomic(folder / RESULTS) as file:
            table._write(file, after_chunk=lambda: None)


def failures(table: Sweep) -> int:
    """How many points have no coverage."""
    return table._failed
