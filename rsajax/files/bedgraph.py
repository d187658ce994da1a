"""Values for the sites of a lattice, as a track that a genome browser opens."""

from typing import Any, NamedTuple

import numpy as np

# Browsers keep a track's values in single precision.
_DIGITS = 7


class Origin(NamedTuple):
    """Where a segment lies on a genome: site 1 is the base `start`, counted from 0."""

    chromosome: str
    start: int


class Track(NamedTuple):
    name: str
    description: str
    values: np.ndarray  # of the sites 1, 2, …


NOWHERE = Origin("segment", 0)


def as_origin(value: Any) -> Origin:
    """A user's pair, or the record that a result stores."""
    match value:
        case [str(name), start] | {"chromosome": str(name), "start": start}:
            if name.split() == [name] and isinstance(start, int | np.integer) and start >= 0:
                return Origin(name, int(start))
    raise ValueError(f"origin must be a chromosome's name and a whole start from 0, got {value!r}")


def to_bedgraph(track: Track, origin: Origin) -> bytes:
    """A row for each site, as [start, end) counted from 0."""
    (name, description, values), (chromosome, start) = track, origin
    head = f'track type=bedGraph name="{name}" description="{description}"\n'
    rows = (
        f"{chromosome}\t{base}\t{base + 1}\t{value:.{_DIGITS}g}\n"
        for base, value in enumerate(values.tolist(), start)
    )
    return (head + "".join(rows)).encode()
