"""A sweep of the coverage. A chunk's result is one array of a fixed shape."""

import dataclasses
import functools
import math
import os
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float

from rsajax import _checks, _devices
from rsajax._compiling import revisions
from rsajax._compiling.builds import emitter_options
from rsajax.models import BUILT_IN, Feed, Model, Process, Schedule
from rsajax.models.interface import marks_of, sample_of, stages_of
from rsajax.models.process import is_bounded, span_of, with_desorption
from rsajax.solver.interface import (
    Prepared,
    admit,
    cascades,
    cause,
    coverage_and_error,
    may_pass_if_finer,
    prepare_to_cover,
)
from rsajax.sweeps import own_models
from rsajax.sweeps.points import Layout, Points, arguments_in
from rsajax.sweeps.schedules import FixedStages
from rsajax.sweeps.setting import Setting, Substrate, setting_for

# Rows under one vmap: on a CPU what fits the cache, on an accelerator what fills it. Both are
# for a model with no kinks, and shrink as its arrays grow.
_CPU_BLOCK = 8
_ACCELERATOR_BLOCK = 512
_BLOCKS_PER_CHUNK = 64
# A row of the closure, of a segment or of stages takes up to seconds, so a chunk puts few at stake:
# this many on a CPU, and on accelerators one block for each.
_SLOW_ROWS_PER_CHUNK = 8
# A block of such rows may take this share of an accelerator's memory. The rest is a margin for the
# compiler's own copies, and for the libraries' work space.
_MEMORY_SHARE = 0.5
# From this many points on, the compiler's slower emitter earns its wait.
_LONG_SWEEP = 30_000
# A lattice of this span costs as much memory as a model with no kinks does on the line.
_PLAIN_SPAN = 32


class Recipe(NamedTuple):
    """How a row of numbers becomes a process and a time. It is hashable, and keys a program."""

    kind: type[Model]
    layout: Layout
    setting: Setting | None = None  # None for the defaults
    at_rest: bool = False  # every time is infinite
    stages: FixedStages | None = None  # of a Schedule

    def sweeps(self, name: str) -> bool:
        """Whether that field of the process has a column. A model's own field of that name wins."""
        return name in dict(self.layout) and not has_field(self.kind, name)

    def model(self, row: Any) -> Model:
        arguments = arguments_in(self.layout, row)
        if self.stages is not None:
            arguments["models"] = self.stages.models
        return self.kind(**{n: v for n, v in arguments.items() if has_field(self.kind, n)})

    def process(self, row: Any) -> Process:
        model, arguments = self.model(row), arguments_in(self.layout, row)
        length = arguments["segment"] if self.sweeps("segment") else None
        process = Process(model) if self.setting is None else self.setting.of(model, length)
        if self.sweeps("desorption"):
            return with_desorption(process, arguments["desorption"])
        return process

    def time(self, row: Any) -> Any:
        return arguments_in(self.layout, row)["time"]

    def size(self, row: Any) -> Any:
        """The footprint, or None for σ."""
        return arguments_in(self.layout, row)["size"] if self.sweeps("size") else None


def has_field(kind: type[Model], name: str) -> bool:
    return any(field.name == name for field in dataclasses.fields(kind))


def _prepared(recipe: Recipe, row: Any) -> Prepared:
    return prepare_to_cover(recipe.process(row), recipe.size(row))


class CoverageJob:
    """The coverage, its error and, on request, its gradient."""

    most_points = 20_000_000

    def __init__(
        self,
        kind: type[Model],
        points: Points,
        gradients: bool,
        resolution: float,
        substrate: Substrate,
        stages: FixedStages | None = None,
    ) -> None:
        recipe, in_stages = Recipe(kind, points.layout(), stages=stages), kind in (Feed, Schedule)
        self.gradients, self.resolution = gradients, resolution
        # The command asks for the quicker emitter in XLA_FLAGS; elsewhere there is nothing to undo.
        is_hasty = "fusion_emitters=false" in os.environ.get("XLA_FLAGS", "")
        self.wants_tuning = is_hasty and points.count >= _LONG_SWEEP
        self.settings: dict[str, Any] = {
            "model": kind.__name__,
            "gradients": gradients,
            "resolution": resolution,
        }
        if stages is not None:
            self.settings["stages"] = stages.record
        slopes = [f"d_{name}" for name in points.columns] if gradients else []
        marked = ["approximate"] if recipe.sweeps("desorption") else []
        self.columns = [*points.columns, "coverage", "error", "status", *marked, *slopes]
        self.width = 2 + len(slopes)
        # Tracing one row refuses, before any work, lists whose lengths do not fit together.
        row = jax.ShapeDtypeStruct((len(points.columns),), np.float64)
        marks = jax.eval_shape(lambda row: marks_of(stages_of(recipe.model(row))[0]), row)
        memory = marks.size / 2 * resolution**2
        setting = setting_for(substrate, recipe.model, points, recipe.sweeps("segment"))
        self.settings["process"] = setting.record if setting else {}
        if setting and substrate.lattice:
            memory = max(span_of(setting.process) / _PLAIN_SPAN, 1) ** 2
        times = (points.axes | points.listed)["time"]
        at_rest = recipe.sweeps("desorption") and bool(np.all(times == np.inf))
        self.recipe = recipe = recipe._replace(setting=setting, at_rest=at_rest)
        jax.eval_shape(lambda row: admit(_prepared(recipe, row).process, times), row)
        self.revision = frozenset[str]()  # of a user's class; a built-in model does not change
        if kind not in BUILT_IN.values() and not in_stages:
            # From the row on, as the class's constructor and defaults may change too.
            own = revisions.revision_of(
                lambda row: sample_of(recipe.model(row)), np.zeros(row.shape)
            )
            self.revision = frozenset([own])
        is_slow = (recipe.sweeps("desorption") and not at_rest) or self._is_bounded or in_stages
        if not is_slow:
            plain_block = _CPU_BLOCK if _devices.is_cpu() else _ACCELERATOR_BLOCK
            self.block = max(1, int(plain_block / memory))
            self.chunk_rows = self.block * _BLOCKS_PER_CHUNK
            # One row of the line fills a CPU's vector units, and alone it can skip more work.
            if _devices.is_cpu() and not (substrate.lattice or at_rest):
                self.block = 1
        elif _devices.is_cpu():
            self.block, self.chunk_rows = 1, _SLOW_ROWS_PER_CHUNK
        else:
            self.block = self._slow_block(row, points.count)
            self.chunk_rows = self.block * jax.local_device_count()

    def _slow_block(self, row: jax.ShapeDtypeStruct, count: int) -> int:
        """As many rows as fit an accelerator, but not more than its share of the `count`."""
        one_row = functools.partial(_one_row, self.recipe, self.gradients, self.resolution)
        with revisions.in_force(self.revision):
            trace = jax.make_jaxpr(one_row)(row, True)
        fitting = int(_MEMORY_SHARE * _devices.memory() / _devices.peak_bytes(trace.jaxpr))
        return max(1, min(fitting, _ACCELERATOR_BLOCK, math.ceil(count / jax.device_count())))

    @property
    def _is_bounded(self) -> bool:
        return self.recipe.setting is not None and is_bounded(self.recipe.setting.process)

    def fingerprint(self, points: Points) -> np.ndarray | None:
        """What a user's class computes at the points. A built-in model is known by its name."""
        if not self.revision:
            return None
        return own_models.fingerprint(self.recipe.model, points, self.gradients)

    def reproduces(self, rows: np.ndarray, result: np.ndarray) -> bool:
        """Whether a stored chunk holds the coverages of these rows, to within its errors."""
        stored, error, *_ = result[: len(rows)].T
        fresh, *_ = self.compute(rows, len(result))[: len(rows)].T
        return bool(
            np.all(
                (abs(fresh - stored) <= np.maximum(error, 0)) | np.isnan(fresh) & np.isnan(stored)
            )
        )

    def blank(self, chunk_rows: int) -> np.ndarray:
        return np.zeros((chunk_rows, self.width))

    def compute(self, rows: np.ndarray, chunk_rows: int) -> np.ndarray:
        mesh = Mesh(jax.local_devices(), ("rows",))
        # A folder that was begun on a CPU has chunks that are smaller than an accelerator's block.
        share = math.ceil(chunk_rows / mesh.size)
        block = self.block if _devices.is_cpu() else min(self.block, share)
        blocks = math.ceil(share / block)
        padded = np.zeros((mesh.size * blocks * block, rows.shape[1]))
        # Rows are dealt to the devices in turn, so that a short last chunk keeps them all busy.
        index = np.arange(len(rows))
        slots = index % mesh.size * blocks * block + index // mesh.size
        padded[slots] = rows
        wanted = np.zeros(len(padded), bool)
        wanted[slots] = True
        program = _program(
            self.recipe, self.gradients, self.resolution, block, mesh, self.wants_tuning
        )
        sharded = jax.device_put((padded, wanted), NamedSharding(mesh, PartitionSpec("rows")))
        result = self.blank(chunk_rows)
        with revisions.in_force(self.revision):
            result[index] = np.asarray(program(*sharded))[slots]
        return result

    def table(self, rows: np.ndarray, result: np.ndarray) -> list[list[Any]]:
        table, is_marked = [], "approximate" in self.columns
        for row, (coverage, error, *slopes) in zip(rows, result.tolist(), strict=False):
            faults, error = (-int(error), math.nan) if error < 0 else (0, error)
            status = self._why(row, faults) if math.isnan(coverage + error + sum(slopes)) else "ok"
            marked = [self._approximate(row)] if is_marked else []
            table.append([*row.tolist(), coverage, error, status, *marked, *slopes])
        return table

    def _approximate(self, row: np.ndarray) -> bool:
        arguments = arguments_in(self.recipe.layout, row)
        return bool(arguments["desorption"] > 0 and 0 < arguments["time"] < math.inf)

    def _why(self, row: np.ndarray, faults: int) -> str:
        try:
            _prepared(self.recipe, row)
            _checks.enforce([_checks.time_rule("time", self.recipe.time(row))])
        except ValueError as error:
            return f"invalid: {error}"
        if may_pass_if_finer(faults):
            return "failed: the solver's own checks fail at this resolution; raise it"
        if faults:
            return f"failed: {cause(faults, self.recipe.kind.__name__)}"
        if (
            self.recipe.sweeps("desorption")
            and not arguments_in(self.recipe.layout, row)["desorption"]
        ):
            return "failed: k = 0 has no equilibrium; sweep it without desorption"
        return "failed: the energy or its gradient is NaN, or a value overflows"


def _one_row(
    recipe: Recipe, gradients: bool, resolution: float, row: Array, cascade: Array
) -> Array:
    """The coverage, its error and, with `gradients`, its slope in each column."""

    def coverage(row: Array) -> tuple[Array, Array]:
        process, size, valid = _prepared(recipe, row)
        time = recipe.time(row)
        found = coverage_and_error(process, time, size, resolution, cascade, recipe.at_rest)
        soundness = jnp.where(valid & (time >= 0), 1.0, jnp.nan)
        # A row that has failed has no error, so a chunk keeps minus its faults in that place.
        error = jnp.where(found.faults == 0, found.error, -found.faults)
        return found.coverage * soundness, error * soundness

    if not gradients:
        return jnp.stack(coverage(row))
    (value, error), slopes = jax.value_and_grad(coverage, has_aux=True)(row)
    return jnp.hstack([value, error, slopes])


@functools.cache
def _program(
    recipe: Recipe, gradients: bool, resolution: float, block: int, mesh: Mesh, tuned: bool
) -> Any:
    one_row = functools.partial(_one_row, recipe, gradients, resolution)

    def one_block(part: tuple[Array, Array]) -> Array:
        rows, kinds = part
        width = 2 + gradients * rows.shape[1]

        def run() -> Array:
            cascade = jnp.any(kinds == 2)
            # Under vmap, even one row would run both branches of each `cond` on its values.
            return (
                one_row(rows[0], cascade)[None]
                if block == 1
                else jax.vmap(one_row, (0, None))(rows, cascade)
            )

        return jax.lax.cond(jnp.any(kinds > 0), run, lambda: jnp.zeros((block, width)))

    def one_device(rows: Float[Array, "row column"], wanted: Array) -> Array:
        # Sort into padding, cheap rows and cascading rows: a block costs what its dearest row does.
        cascading = jax.vmap(lambda row: cascades(recipe.process(row), recipe.size(row)))(rows)
        kinds = wanted * (1 + cascading)
        order = jnp.argsort(kinds)
        parts = rows[order].reshape(-1, block, rows.shape[1]), kinds[order].reshape(-1, block)
        return jax.lax.map(one_block, parts).reshape(len(rows), -1)[jnp.argsort(order)]

    rows = PartitionSpec("rows")
    return jax.jit(
        jax.shard_map(one_device, mesh=mesh, in_specs=rows, out_specs=rows, check_vma=False),
        compiler_options=emitter_options(newer=True) if tuned else None,
    )
