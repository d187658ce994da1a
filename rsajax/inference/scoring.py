"""`Fit.score`: how likely spacings are that a fit has not seen.

Every fit is scored by one rule, so that any two can be compared on the same data: the logarithm of
the density of each spacing, given those before it, or of the chance of the class of long ones.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rsajax.inference.binning import Window
from rsajax.inference.correlation import Uncertain
from rsajax.inference.molecules import chain
from rsajax.inference.molecules.footprints import first_long, footprints_of
from rsajax.inference.molecules.law import law_in_cells, tables_of
from rsajax.inference.parameters import Parameters
from rsajax.inference.spacings import Spacings
from rsajax.inference.units import error_of_sum, units_of
from rsajax.measurements import Molecules
from rsajax.models import Process


def score(
    process: Process,
    time: float,
    calling: Mapping[str, float] | None,
    data: Any,
    options: Mapping[str, Any],
) -> Uncertain:
    """`options` are those that `fit` was given."""
    parameters = Parameters(process, time, (), length=1.0, shortest=np.inf)
    parameters.template = process
    least, most = options.get("min_spacing", 0.0), options.get("max_spacing", np.inf)
    if calling is None:
        noise = options.get("blur", 0.0), options.get("rounded", "positions")
        spacings = data.spacings() if isinstance(data, Molecules) else data
        dataset = Spacings(spacings, process.lattice, least, np.inf, *noise)
        logs, counts = _of_spacings(parameters, dataset, most)
    else:
        logs, counts = _of_molecules(parameters, calling, data, least, most)
    mean = float(logs.sum() / counts.sum())
    return Uncertain(mean, error_of_sum(logs - mean * counts) / float(counts.sum()))


def _of_spacings(
    parameters: Parameters, spacings: Spacings, most: float
) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood of each unit, and its count of spacings."""
    data, (lower, upper, start, end) = spacings.data, spacings.data.window
    edge = first_long(data.kept) if most == np.inf else most
    is_long = lower + upper > 2 * edge
    if data.grid:  # the class starts where a step of the grid does
        edge = data.grid.offset + data.grid.step * (np.floor(data.grid.in_steps(edge)) + 0.5)
    window = Window(np.where(is_long, edge, lower), np.where(is_long, end, upper), start, end)
    spacings = spacings.replace(parameters=parameters)
    slopes = np.ones(parameters.free.sum())
    logs = spacings.log_chances(parameters.values, slopes, window, spacings.added).values
    logs = logs - np.where(is_long, 0, np.log(upper - lower))
    return np.bincount(data.units, logs[data.bin_of]), np.bincount(data.units)


def _of_molecules(
    parameters: Parameters, calling: Mapping[str, float], given: Any, least: float, most: float
) -> tuple[np.ndarray, np.ndarray]:
    data = footprints_of(given, parameters.template.lattice, least, most, with_spans=False)
    if "footprint" not in calling:
        data = data._replace(sizes=None)
    cells, units = data.cells, units_of(data.owners)
    law, _ = law_in_cells(parameters.template, parameters.shapes, parameters.values, cells)
    tables, _ = tables_of(law, calling, cells)
    logs = chain.summed(tables, None, chain.rows_of(data, units)).log_likelihoods
    if data.sizes is not None:  # what is asked for is the chance of the spacings, given the sizes
        unknown = data._replace(spacings=np.full_like(data.spacings, -1))
        logs = logs - chain.summed(tables, None, chain.rows_of(unknown, units)).log_likelihoods
    is_fitted = data.spacings >= cells.least
    in_cells = np.bincount(units, is_fitted & (data.spacings < cells.long))
    return logs - in_cells * np.log(cells.width), np.bincount(units, is_fitted)
