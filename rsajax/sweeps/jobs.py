"""What a sweep computes at its points. A chunk's result is one array of a fixed shape."""

import functools
import json
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float

from rsajax import _checks
from rsajax.design import optimize
from rsajax.files.results import describe
from rsajax.files.writing import plain
from rsajax.models import BUILT_IN, Model, Process
from rsajax.models.interface import marks_of
from rsajax.solver.interface import (
    CHECK_RESOLUTION,
    bare_coverage,
    cascades,
    error_estimate,
    prepare,
)
from rsajax.sweeps import own_models
from rsajax.sweeps.points import Points

# Rows under one vmap: on a CPU what fits the cache, on an accelerator what fills it. Both are
# for a model with no kinks, and shrink as its arrays grow.
_BLOCK = {"cpu": 4}
_ACCELERATOR_BLOCK = 512
_BLOCKS_PER_CHUNK = 128
_DESIGN_BYTES = 4096

Layout = tuple[tuple[str, int | tuple[int, ...]], ...]


def _arguments(layout: Layout, row: Any) -> dict[str, Any]:
    return {name: row[np.array(place, int)] for name, place in layout}


def _model_and_time(kind: type[Model], layout: Layout, row: Any) -> tuple[Model, Any]:
    arguments = _arguments(layout, row)
    time = arguments.pop("time")
    return kind(**arguments), time


class CoverageJob:
    """The coverage, its error and, on request, its gradient."""

    most_points = 20_000_000

    def __init__(
        self, kind: type[Model], points: Points, gradients: bool, resolution: float
    ) -> None:
        self.kind, self.layout = kind, points.layout()
        self.gradients, self.resolution = gradients, resolution
        self.settings = {"model": kind.__name__, "gradients": gradients, "resolution": resolution}
        slopes = [f"d_{name}" for name in points.columns] if gradients else []
        self.columns = [*points.columns, "coverage", "error", "status", *slopes]
        self.width = 2 + len(slopes)
        # Tracing one row refuses, before any work, lists whose lengths do not fit together.
        row = jax.ShapeDtypeStruct((len(points.columns),), np.float64)
        marks = jax.eval_shape(lambda row: marks_of(self._model(row)), row).size
        block = _BLOCK.get(jax.default_backend(), _ACCELERATOR_BLOCK)
        self.block = max(1, int(block / (marks / 2 * resolution**2)))
        self.chunk_rows = self.block * _BLOCKS_PER_CHUNK
        self.revision = None  # of a user's class; a built-in model does not change
        if kind not in BUILT_IN.values():
            self.revision = own_models.revision(self._model, len(points.columns), gradients)

    def _model(self, row: Array) -> Model:
        return _model_and_time(self.kind, self.layout, row)[0]

    def fingerprint(self, points: Points) -> np.ndarray | None:
        """What a user's class computes at the points. A built-in model is known by its name."""
        if self.revision is None:
            return None
        return own_models.fingerprint(self._model, points, self.gradients)

    def reproduces(self, rows: np.ndarray, result: np.ndarray) -> bool:
        """Whether a stored chunk holds the coverages of these rows, to within its errors."""
        stored, error, *_ = result[: len(rows)].T
        fresh, *_ = self.compute(rows, len(result))[: len(rows)].T
        return bool(np.all((abs(fresh - stored) <= error) | np.isnan(fresh) & np.isnan(stored)))

    def blank(self, chunk_rows: int) -> np.ndarray:
        return np.zeros((chunk_rows, self.width))

    def compute(self, rows: np.ndarray, chunk_rows: int) -> np.ndarray:
        mesh = Mesh(jax.local_devices(), ("rows",))
        blocks = math.ceil(chunk_rows / (mesh.size * self.block))
        padded = np.zeros((mesh.size * blocks * self.block, rows.shape[1]))
        # Rows are dealt to the devices in turn, so that a short last chunk keeps them all busy.
        index = np.arange(len(rows))
        slots = index % mesh.size * blocks * self.block + index // mesh.size
        padded[slots] = rows
        wanted = np.zeros(len(padded), bool)
        wanted[slots] = True
        kind = own_models.at_revision(self.kind, self.revision) if self.revision else self.kind
        program = _program(kind, self.layout, self.gradients, self.resolution, self.block, mesh)
        sharded = jax.device_put((padded, wanted), NamedSharding(mesh, PartitionSpec("rows")))
        result = self.blank(chunk_rows)
        result[index] = np.asarray(program(*sharded))[slots]
        return result

    def table(self, rows: np.ndarray, result: np.ndarray) -> list[list[Any]]:
        failed = np.isnan(result).any(axis=1)
        return [
            [*row, *values[:2], self._why(np.array(row)) if bad else "ok", *values[2:]]
            for row, values, bad in zip(rows.tolist(), result.tolist(), failed, strict=False)
        ]

    def _why(self, row: np.ndarray) -> str:
        try:
            _checks.enforce(
                [_checks.time_rule("time", _model_and_time(self.kind, self.layout, row)[1])]
            )
        except ValueError as error:
            return f"invalid: {error}"
        return "failed: the energy or its gradient is NaN, or attraction makes σ negative"


@functools.cache
def _program(
    kind: type[Model], layout: Layout, gradients: bool, resolution: float, block: int, mesh: Mesh
) -> Any:
    def process_at(row: Array) -> Process:
        return Process(_model_and_time(kind, layout, row)[0])

    def coverage(row: Array, cascade: Array, resolution: float) -> Array:
        process, _, valid = prepare(process_at(row))
        time = _arguments(layout, row)["time"]
        value = bare_coverage(process, time, None, resolution, cascade)
        return value * jnp.where(valid & (time >= 0), 1.0, jnp.nan)

    def one_row(row: Array, cascade: Array) -> Array:
        if gradients:
            value, slopes = jax.value_and_grad(coverage)(row, cascade, resolution)
        else:
            value, slopes = coverage(row, cascade, resolution), jnp.zeros(0)
        coarser = coverage(row, cascade, CHECK_RESOLUTION * resolution)
        error = error_estimate(process_at(row), value, coarser, resolution)
        return jnp.hstack([value, error, slopes])

    def one_block(part: tuple[Array, Array]) -> Array:
        rows, kinds = part
        width = 2 + gradients * rows.shape[1]
        run = functools.partial(jax.vmap(one_row, (0, None)), rows, jnp.any(kinds == 2))
        return jax.lax.cond(jnp.any(kinds > 0), run, lambda: jnp.zeros((block, width)))

    def one_device(rows: Float[Array, "row column"], wanted: Array) -> Array:
        # Sort into padding, cheap rows and cascading rows: a block costs what its dearest row does.
        cascading = jax.vmap(lambda row: cascades(process_at(row)))(rows)
        kinds = wanted * (1 + cascading)
        order = jnp.argsort(kinds)
        parts = rows[order].reshape(-1, block, rows.shape[1]), kinds[order].reshape(-1, block)
        return jax.lax.map(one_block, parts).reshape(len(rows), -1)[jnp.argsort(order)]

    rows = PartitionSpec("rows")
    return jax.jit(
        jax.shard_map(one_device, mesh=mesh, in_specs=rows, out_specs=rows, check_vma=False)
    )


class DesignJob:
    """One `optimize` a point. Each has the same seed, so a row equals the single call."""

    fields = (
        "core",
        "reach",
        "smallest",
        "largest",
        "steps",
        "max_energy",
        "size",
        "target",
        "horizon",
    )
    most_points, chunk_rows = 100_000, 1
    _results = ("time", "coverage", "error", "status", "limit", "optimality_gain", "model", "args")

    def __init__(self, points: Points, seed: int) -> None:
        self.layout, self.seed = points.layout(), seed
        given = set(points.columns)
        if given & set(self.fields[:4]) not in ({"core", "reach"}, {"smallest", "largest"}):
            raise ValueError("give either core and reach, or smallest and largest")
        if len(given & {"horizon", "target"}) != 1:
            raise ValueError("give either a horizon or a target")
        self.settings = {"model": "optimize", "seed": seed}
        self.columns = [*points.columns, *self._results]

    def fingerprint(self, points: Points) -> None:
        """None: the search runs no code of the user's."""

    def blank(self, chunk_rows: int) -> np.ndarray:
        return np.full((chunk_rows, _DESIGN_BYTES), ord(" "), np.uint8)

    def compute(self, rows: np.ndarray, chunk_rows: int) -> np.ndarray:
        result = self.blank(chunk_rows)
        for row, slot in zip(rows, result, strict=False):
            encoded = json.dumps(plain(self._design(row))).encode()
            slot[: len(encoded)] = np.frombuffer(encoded, np.uint8)
        return result

    def _design(self, row: np.ndarray) -> dict[str, Any]:
        request: dict[str, Any] = {n: float(v) for n, v in _arguments(self.layout, row).items()}
        if request.get("steps", 0.5).is_integer():
            request["steps"] = int(request["steps"])
        try:
            design = optimize(**request, seed=self.seed)
        except ValueError as error:
            return {"time": request.get("horizon"), "status": f"invalid: {error}"}
        found = {"time": design.horizon, "coverage": design.coverage, "error": design.error}
        gain = None if design.optimality is None else design.optimality.gain
        return (
            found
            | {"status": "ok", "limit": design.limit, "optimality_gain": gain}
            | describe(design.process)
        )

    def table(self, rows: np.ndarray, result: np.ndarray) -> list[list[Any]]:
        def cell(record: dict[str, Any], name: str) -> Any:
            value = record.get(name)
            if name == "args":
                return json.dumps(value) if value else ""
            return (
                value or ""
                if name in ("status", "model")
                else float("nan" if value is None else value)
            )

        records = (json.loads(slot.tobytes()) for slot in result)
        return [
            [*row, *(cell(record, name) for name in self._results)]
            for row, record in zip(rows.tolist(), records, strict=False)
        ]
