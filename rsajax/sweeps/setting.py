"""What all the points of a sweep share: the substrate, with room for the largest of them."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from rsajax.files.results import digest_of
from rsajax.files.writing import to_json
from rsajax.models import Model, Process, Staircase
from rsajax.models.interface import ends_of
from rsajax.models.process import settings_of, with_model
from rsajax.sweeps.points import Points

# The rows whose core and reach are looked up at once.
_SURVEY_ROWS = 2**18


class Substrate(NamedTuple):
    """The fields of a `Process` that no point of a sweep changes."""

    lattice: bool = False
    segment: float | None = None
    landscape: Any = None


@dataclasses.dataclass(frozen=True)
class Setting:
    """A process with no model. Unlike that, it can be hashed, and so can key a program.

    Attributes:
        process: with room for every point.
        record: its part in the sweep's identity.
    """

    process: Process = dataclasses.field(compare=False)
    record: dict[str, Any] = dataclasses.field(compare=False)
    _key: tuple[Any, ...]

    def of(self, model: Model, segment: Any = None) -> Process:
        """The process of one point, unchecked; `segment` is the point's own, if it has one."""
        process = self.process
        if segment is not None:
            process = eqx.tree_at(lambda process: process.segment, process, segment)
        return with_model(process, model)


def setting_for(
    substrate: Substrate, build: Callable[[Any], Model], points: Points, sweeps_segment: bool
) -> Setting | None:
    """None on the infinite, continuous line. `build` makes the model of a row."""
    if sweeps_segment:
        if substrate.lattice or np.any((points.axes | points.listed)["segment"] == np.inf):
            raise ValueError(
                "segment must be a single value on a lattice, or if it is inf, as it then sets the "
                "size of arrays: run a sweep for each"
            )
        process = _with_longest_segment(build, points, substrate.landscape)
    elif substrate.lattice:
        reach = max(_largest(reaches) for _, _, reaches in _survey(build, points))
        process = Process(_stand_in(1, np.ceil(reach)), **substrate._asdict())
    elif substrate.segment is None and substrate.landscape is None:
        return None
    else:
        process = Process(_stand_in(1, 1), **substrate._asdict())
    process = with_model(process, None)
    record = {} if sweeps_segment else settings_of(process)
    if "landscape" in record:
        record["landscape"] = digest_of(process.landscape)
    return Setting(process, record, (jax.tree.structure(process), to_json(record)))


def _with_longest_segment(build: Callable[[Any], Model], points: Points, landscape: Any) -> Process:
    """Room in the continuum goes by the most reaches, and the most cores, that a segment holds."""
    reaches = cores = 1.0
    for rows, core, reach in _survey(build, points):
        lengths = rows[:, points.columns.index("segment")]
        with np.errstate(divide="ignore", invalid="ignore"):
            reaches = max(reaches, _largest(lengths / reach))
            cores = max(cores, np.nan_to_num(lengths / core, posinf=np.inf).max())
    return Process(_stand_in(min(reaches / cores, 1), 1), segment=reaches, landscape=landscape)


def _stand_in(core: float, reach: float) -> Model:
    """A model that is there for the room that it needs."""
    return Staircase([0.0], [], core, reach)


def _largest(values: np.ndarray) -> float:
    return values[np.isfinite(values)].max(initial=1.0)


def _survey(build: Callable[[Any], Model], points: Points) -> Iterator[tuple[np.ndarray, ...]]:
    """The rows, a part at a time, with the core and the reach of each."""
    ends = jax.jit(jax.vmap(lambda row: jnp.array(ends_of(build(row)), float)))
    for start in range(0, points.count, _SURVEY_ROWS):
        rows = points.rows(start, start + _SURVEY_ROWS)
        yield rows, *np.asarray(ends(rows)).T
