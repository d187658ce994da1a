"""The law of a true spacing in whole cells, from the solver, and the chain's tables for it."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rsajax._compiling.programs import search_program
from rsajax.inference.laws import share_below, solved_law
from rsajax.inference.molecules import calling
from rsajax.inference.molecules.calling import Calling, CellLaw, Tables
from rsajax.inference.molecules.footprints import Cells
from rsajax.inference.parameters import Shapes, process_and_time, unflatten
from rsajax.models import Process

# Good to 1e-6 in the density, as for spacings.
_RESOLUTION = 1.0
# The rounding of positions is summed on about this many nodes a median spacing.
_NODES_A_MEDIAN = 512


def law_in_cells(
    template: Process,
    shapes: Shapes,
    values: np.ndarray,
    cells: Cells,
    directions: np.ndarray | None = None,
) -> tuple[CellLaw, CellLaw | None]:
    """For the `values` of `Parameters`, and its slopes along each column of `directions`."""
    nodes = 1 if template.lattice else math.ceil(_NODES_A_MEDIAN / cells.median)
    x = cells.width * (np.arange(-1, cells.extent)[:, None] + (np.arange(nodes) + 0.5) / nodes)
    is_fitted = np.arange(cells.extent) >= cells.least
    return _law_and_slopes(template, shapes, values, directions, x, is_fitted)


@search_program
def _law_and_slopes(
    template: Process, shapes: Shapes, values: Any, directions: Any, x: Any, is_fitted: Any
) -> tuple[CellLaw, CellLaw | None]:
    """A spacing's first end lies anywhere in its cell, which a row of `x` averages over."""

    def law(values: Array) -> CellLaw:
        solved = solved_law(*process_and_time(template, unflatten(shapes, values)), _RESOLUTION)
        chances = jnp.diff(share_below(jnp, solved, jnp.maximum(x, 0)).mean(axis=1))
        rest = jnp.maximum(1 - chances.sum(), 0)
        chances = jnp.where(is_fitted, jnp.maximum(chances, 0), 0)
        mean_of_rest = chances.size + 1 / (solved.decay * (x[1, 0] - x[0, 0]))
        total = chances.sum() + rest
        mean = chances @ np.arange(chances.size) + rest * mean_of_rest
        return CellLaw(chances / total, mean / total)

    if directions is None:
        return law(values), None
    return jax.vmap(lambda d: jax.jvp(law, (values,), (d,)), -1, (None, -1))(directions)


def tables_of(
    law: CellLaw, caller: Calling, cells: Cells, slopes: tuple[CellLaw, Calling] | None = None
) -> tuple[Tables, Tables | None]:
    """`slopes` are those of the law and of the caller's parameters, along a last axis."""
    return _tables_and_slopes(law, caller, cells, slopes, cells.rows)


@functools.partial(jax.jit, static_argnames="rows")
def _tables_and_slopes(
    law: CellLaw, caller: Calling, cells: Cells, slopes: Any, rows: int
) -> tuple[Tables, Tables | None]:
    def tables(law: CellLaw, caller: Calling) -> Tables:
        return calling.tables(law, caller, cells, rows)

    if slopes is None:
        return tables(law, caller), None
    return jax.vmap(lambda d: jax.jvp(tables, (law, caller), d), -1, (None, -1))(slopes)
