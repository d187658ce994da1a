"""DL_POLY's TABLE file of pair potentials.

After a title comes the grid: its step, the cutoff and the number of points. Each pair then has
its two atoms' names, its energies at 1, 2, 3, … steps, and as many virials, four numbers a line.
"""

import re
from typing import NamedTuple

import numpy as np

from rsajax.files import dialect, text
from rsajax.files.potentials.record import Curve, Source

_PER_LINE = 4
_SPARE_POINTS = 4  # lie beyond the cutoff, for DL_POLY's interpolation
_OTHER_TABLES = {"TABBND": "bonds", "TABANG": "angles", "TABDIH": "dihedrals", "TABEAM": "metals"}


class _Grid(NamedTuple):
    step: float
    cutoff: float
    points: int
    place: int  # of its line, among those that are no comments


def recognises(source: Source) -> bool:
    return source.path.name in _OTHER_TABLES or _grid(source.content()) is not None


def read(source: Source) -> Curve:
    lines = source.content()
    grid = _grid(lines)
    if grid is None:
        if kind := _OTHER_TABLES.get(source.path.name):
            raise source.error(f"DL_POLY keeps {kind} in this file, and pair potentials in TABLE")
        raise source.error("a DL_POLY TABLE has a title, then its step, cutoff and count of points")
    within = round(min(grid.cutoff / grid.step, 2 * grid.points))
    if not 0 <= grid.points - within <= _SPARE_POINTS + 1:
        raise source.error(
            f"{grid.points} points {grid.step:g} apart do not end at the cutoff, {grid.cutoff:g}",
            lines[grid.place][0],
        )
    starts = [i for i in range(grid.place + 1, len(lines)) if _names_pair(lines[i][1])]
    pairs = ["-".join(_words(lines[start][1])[:2]) for start in starts]
    which, notes = source.choose(pairs, _pair_name(source.section, pairs))
    start, end = starts[which], [*starts, len(lines)][which + 1]
    numbers, values = _values(source, lines[start + 1 : end])
    if not 2 * grid.points <= values.size < 2 * (grid.points + _PER_LINE):
        raise source.error(
            f"a DL_POLY pair needs {grid.points} energies and as many virials, "
            f"but {values.size} numbers follow",
            lines[start][0],
        )
    notes.insert(0, f"DL_POLY pair {pairs[which][:40]}: {within} points, up to the cutoff")
    notes.append("DL_POLY's unit of energy is the one that the FIELD file names")
    x = grid.step * np.arange(1, within + 1)
    columns = {"distance": f"multiples of {grid.step:g}", "energy": "the pair's first array"}
    return Curve(numbers[:within], x, values[:within], columns, notes, distance_unit="Å")


def _words(line: str) -> list[str]:
    """In fields of a fixed width, a minus sign may touch the number before it."""
    return re.sub(r"(?<=\d)-(?=\d?\.)", " -", line).replace(",", " ").split()


def _names_pair(line: str) -> bool:
    """Two names, and perhaps two long-range corrections."""
    words = _words(line)
    return 2 <= len(words) <= 4 and not any(map(dialect.is_number, words[:2]))


def _grid(lines: list[text.Line]) -> _Grid | None:
    for place in range(min(2, len(lines) - 1)):  # a title may be blank, or look like a comment
        words = _words(lines[place][1])[:3]
        try:
            step, cutoff, points = (dialect.to_number(word, "point") for word in words)
        except ValueError:
            continue
        if 0 < step < cutoff and points.is_integer() and _names_pair(lines[place + 1][1]):
            return _Grid(step, cutoff, int(points), place)
    return None


def _pair_name(section: str | None, pairs: list[str]) -> str | None:
    """The atoms may come in either order, joined by a hyphen or a space."""
    if section is None or section in pairs:
        return section
    atoms = section.split() if " " in section else section.split("-")
    return "-".join(atoms if "-".join(atoms) in pairs else atoms[::-1])


def _values(source: Source, lines: list[text.Line]) -> tuple[np.ndarray, np.ndarray]:
    """Each number's line, and the numbers."""
    numbers, values = [], []
    for number, line in lines:
        words = _words(line)
        try:
            values += [dialect.to_number(word, "point") for word in words]
        except ValueError as error:
            raise source.error(str(error), number) from None
        numbers += [number] * len(words)
    return np.array(numbers), np.array(values)
