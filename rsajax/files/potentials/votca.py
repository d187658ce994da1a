"""VOTCA's tables: r, a value, perhaps its error, and a flag.

The flag is i for a value in range, o for one out of range, and u for an undefined one. Where no
pair was ever seen, inside the core, the value is only a placeholder: 0, nan, or the nearest one.
"""

import re

import numpy as np

from rsajax.files.potentials import table as plain
from rsajax.files.potentials.record import Curve, Source
from rsajax.files.reading import Caution
from rsajax.files.table import Table

_FLAG = re.compile(r'[\s,;]"?([iou])"?$')
_DISTRIBUTIONS = {".dist", ".rdf"}


def recognises(source: Source) -> bool:
    lines = source.content()
    return 2 * sum(_flag(line) is not None for _, line in lines) > len(lines)


def read(source: Source) -> Curve:
    lines = source.content()
    if lines and lines[0][1].strip().isdecimal():  # old versions begin with the number of rows
        lines = lines[1:]
    if source.suffixes() & _DISTRIBUTIONS and source.format is None:
        raise source.error("its name marks a distribution; for a potential give --format votca")
    table = Table(source.path, decimal=source.decimal, least_columns=2, lines=lines)
    energy = 1 if source.column is None else table.column(source.column, "--column")
    if table.width < 2:
        raise table.error("a potential needs a column of distances and one of energies")
    plain.require_potential(source, "", table.names[energy] if table.names else "")
    curve = plain.curve(table, 0, energy)
    flag_of = {number: _flag(line) or "i" for number, line in lines}
    flags = np.array([flag_of[number] for number in curve.lines])
    if not np.any(flags == "i"):
        raise source.error("no row is flagged i, for in range")

    inner = curve.before_first(flags == "i")
    is_undefined_tail = (flags == "u") & (curve.x > curve.x[flags != "u"].max())
    if np.any(holes := (flags == "u") & ~inner & ~is_undefined_tail & np.isfinite(curve.x)):
        raise source.error("a row between defined ones is flagged u", curve.lines[holes][0])
    if np.any(flags[inner] == "u") or not _is_extrapolated(curve, inner):
        curve = curve.walled(inner, "are flagged u or o")
    elif inner.any():
        curve = curve.noting("the first rows are flagged o, but rise like a wall, and are kept")
    if is_undefined_tail.any():
        curve = curve.take(~is_undefined_tail).noting(
            Caution("the last rows are flagged u, and left out")
        )
    return curve


def _flag(line: str) -> str | None:
    found = _FLAG.search(line.partition("#")[0].rstrip(" \t,;")[-4:])
    return found[1] if found else None


def _is_extrapolated(curve: Curve, inner: np.ndarray) -> bool:
    """Whether the energy falls at each step from the `inner` rows to the first one in range."""
    energies = curve.energies[np.argsort(curve.x)][: inner.sum() + 1]
    return bool(np.all(energies[1:] < energies[:-1]))
