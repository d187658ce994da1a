"""Spacings between neighbouring centres: as a list, or from positions."""

import os

import numpy as np

from rsajax.files import dialect
from rsajax.files.table import Report, Table

_SPACING = r"spacings?|dist(ances?)?|x|nrl|repeatlength"
_POSITION = (
    r"pos(itions?)?|dyads?(pos(ition)?)?|(nucleosome)?cent(re|er)s?"
    r"|mid(point)?|summit|x|coord(inate)?"
)
_GROUP = (
    r"chr(om(osome)?)?|contig|scaffold|seq(name|id)s?|molecule|read|fib(er|re)|ring|replica|group"
)
_START, _END = r"(chrom)?start", r"(chrom)?(end|stop)"
_BLOCK_SIZES, _BLOCK_STARTS = r"blocksizes|nuclengths", r"blockstarts|nucstarts"


def read_spacings(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    decimal: str | None = None,
    report: Report | None = None,
) -> np.ndarray:
    """A list of spacings, in the file's order. Options as for `read_positions`."""
    table = Table(path, decimal=decimal)
    place = _value_column(table, column, _SPACING, "spacings", None)
    table.refuse_grouping_points(place)
    lines, spacings = table.read(place)
    usable = (spacings >= 0) & (spacings < np.inf)
    table.require(usable, lines, spacings, "a spacing must be finite and not negative")
    if report:
        report(
            f"{spacings.size} spacings from {table.title(place)}, median {np.median(spacings):g}"
        )
    return spacings


def read_positions(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    group: str | int | None = None,
    decimal: str | None = None,
    report: Report | None = None,
) -> np.ndarray:
    """The spacings between neighbouring positions, in order along each chromosome or molecule.

    The file is a plain list, a table of chromosome and position, BED, or one molecule a row
    with block lists. It need not be sorted.

    Args:
        column: the positions' column, by name or by number from 1.
        group: the column of the chromosome or molecule; "none" if all rows lie on one line.
        decimal: "point" or "comma", where the file does not show which.
        report: is told each thing that was assumed; try `print`.
    """
    table = Table(path, decimal=decimal)
    lists = None if column is not None else _block_columns(table)
    if lists is not None:
        (centres, groups), source = _block_centres(table, *lists), "the middles of blocks"
    else:
        centres, groups, source = _row_centres(table, column, group)
    order = np.lexsort((centres, groups))
    spacings = np.diff(centres[order])[np.diff(groups[order]) == 0]
    if spacings.size == 0:
        raise table.error("no chromosome or molecule holds two positions")
    if report:
        report(
            f"{centres.size} positions from {source}, on {groups.max() + 1} chromosomes or "
            f"molecules: {spacings.size} spacings, median {np.median(spacings):g}"
        )
    return spacings


def _value_column(
    table: Table, column: str | int | None, usual: str, what: str, group: int | None
) -> int:
    if column is not None:
        return table.column(column, "--column")
    numeric = [index for index in range(table.width) if table.numeric[index] and index != group]
    named = table.find(usual)
    if named is not None:
        return named
    if len(numeric) == 1 or (table.names is None and group is not None and group + 1 in numeric):
        return numeric[0] if len(numeric) == 1 or group is None else group + 1
    raise table.error(f"say with --column which of the columns {table.choices()} holds the {what}")


def _group_column(table: Table, group: str | int | None, is_bed: bool) -> int | None:
    if group is not None:
        return None if group == "none" else table.column(group, "--group")
    named = table.find(_GROUP)
    if named is not None or table.width == 1:
        return named
    if is_bed or (table.names is None and not table.numeric[0]):
        return 0
    if table.names is None or not all(table.numeric):
        raise table.error(
            f"say with --group which of the columns {table.choices()} names the chromosome or "
            "molecule, or --group none"
        )
    return None


def _row_centres(
    table: Table, column: str | int | None, group: str | int | None
) -> tuple[np.ndarray, np.ndarray, str]:
    is_bed = ".bed" in [suffix.lower() for suffix in table.path.suffixes] and table.width > 2
    chromosome = _group_column(table, group, is_bed)
    start, end = table.find(_START), table.find(_END)
    if table.names is None and chromosome == 0 and (is_bed or _looks_like_bed(table)):
        start, end = 1, 2
    if column is None and start is not None and end is not None and table.find(_POSITION) is None:
        lines, starts, ends, *codes = table.read(start, end, group=chromosome)
        table.require(ends >= starts, lines, ends, "an interval must not end before its start")
        centres, source = (starts + ends) / 2, "the middles of intervals"
    else:
        place = _value_column(table, column, _POSITION, "positions", chromosome)
        table.refuse_grouping_points(place)
        (lines, centres, *codes), source = table.read(place, group=chromosome), table.title(place)
    table.require(np.isfinite(centres), lines, centres, "a position must be finite")
    return centres, codes[0] if codes else np.zeros(centres.size, np.int32), source


def _looks_like_bed(table: Table) -> bool:
    """A whole start and a whole end above it, where another table has a position and a score."""
    pairs = [row[1:3] for row in table.sample if len(row) > 2]
    whole = [pair for pair in pairs if all(cell.isdecimal() and len(cell) < 19 for cell in pair)]
    return sum(int(end) > int(start) for start, end in whole) > 0.9 * len(table.sample)


def _block_columns(table: Table) -> tuple[int, int] | None:
    sizes, starts = table.find(_BLOCK_SIZES), table.find(_BLOCK_STARTS)
    if sizes is not None and starts is not None:
        return sizes, starts
    if table.names is not None:
        return None
    # As in BED12: a count, then two lists of that length.
    for index in range(table.width - 3, -1, -1):
        rows = [row[index : index + 3] for row in table.sample if len(row) == table.width]
        fits = [
            r for r in rows if r[0].isdecimal() and dialect.is_list(r[1]) and dialect.is_list(r[2])
        ]
        if any(
            r[0] == str(len(_entries(r[1]))) == str(len(_entries(r[2]))) != "1" for r in fits[:20]
        ) and (table.width >= 6):
            return index + 1, index + 2
    return None


def _entries(cell: str) -> list[str]:
    return [] if cell in ("", ".") else cell.rstrip(",").split(",")


def _block_centres(table: Table, sizes_at: int, starts_at: int) -> tuple[np.ndarray, np.ndarray]:
    molecules = []
    for lines, columns in table.blocks([sizes_at, starts_at]):
        for line, *cells in zip(lines, *columns, strict=True):
            try:
                sizes, starts = (np.array(_entries(cell), np.int64) for cell in cells)
            except (ValueError, OverflowError):
                raise table.error("a block list must hold whole numbers", line) from None
            if sizes.size != starts.size:
                raise table.error(f"{sizes.size} block sizes, but {starts.size} starts", line)
            if np.any(sizes < 0) or np.any(starts < 0):
                raise table.error("a block's size and start must not be negative", line)
            # BED12 demands blocks at both ends of a row, so tools pad with ones of size 0 or 1.
            real = np.ones(sizes.size, bool)
            if sizes.size > 1 and starts[0] == 0 and sizes[0] <= 1 and sizes[-1] <= 1:
                real[[0, -1]] = sizes[0] == 1 and sizes.max() == 1 and sizes.size > 2
            molecules.append((starts + sizes / 2)[real])
    counts = [molecule.size for molecule in molecules]
    return np.concatenate(molecules), np.repeat(np.arange(len(counts)), counts)
