"""Rows that each hold a whole molecule, with its particles in comma-separated lists."""

from array import array

import numpy as np

from rsajax.files.positions.record import Positions
from rsajax.files.positions.source import Source


def entries(cell: str) -> list[str]:
    return [] if cell in ("", ".") else cell.rstrip(",").split(",")


def pair(
    source: Source, row: list[str], line: int, first_at: int, second_at: int
) -> tuple[np.ndarray, np.ndarray]:
    """Two lists of whole numbers, of one length."""
    try:
        first, second = (np.array(entries(row[at]), np.int64) for at in (first_at, second_at))
    except (ValueError, OverflowError):
        raise source.error("a block list must hold whole numbers", line) from None
    if first.size != second.size:
        raise source.error(
            f"{source.title(first_at)} lists {first.size} blocks, "
            f"but {source.title(second_at)} {second.size}",
            line,
        )
    return first, second


def read(
    source: Source, format: str, sizes_at: int, starts_at: int, origin_at: int | None = None
) -> Positions:
    """The middle of each block.

    With `origin_at`, the blocks' starts count from that column's place on the chromosome in the
    first column. Without it, each molecule is a line of its own.
    """
    centres, counts, chromosomes, widest = array("d"), [], [], 0
    for line, row in source.rows(max(sizes_at, starts_at)):
        sizes, starts = pair(source, row, line, sizes_at, starts_at)
        if np.any(sizes < 0) or np.any(starts < 0):
            raise source.error("a block's size and start must not be negative", line)
        origin = 0 if origin_at is None else source.number(row, origin_at, line)
        middles = (origin + starts + sizes / 2)[_are_real(sizes, starts)]
        centres.frombytes(middles.tobytes())
        counts.append(middles.size)
        chromosomes.append(f"line {line}" if origin_at is None else row[0])
        widest = max(widest, sizes.max(initial=0))
    notes = []
    if widest == 1:
        notes.append("no block is wider than 1: these may be marked bases, and not footprints")
    if source.options.group is not None:
        notes.append("each row is a molecule, so --group is not used")
    groups = np.repeat(np.arange(len(counts)), counts)
    columns = {"block starts": source.title(starts_at), "block sizes": source.title(sizes_at)}
    return Positions(np.asarray(centres), groups, chromosomes, format, columns, notes)


def _are_real(sizes: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """BED12 demands blocks at both ends of a row, so tools pad with ones of size 0 or 1."""
    real = np.ones(sizes.size, bool)
    if sizes.size < 2 or starts[0] != 0:
        return real
    if sizes.max() > 1:
        real[[0, -1]] = sizes[[0, -1]] > 1
    else:  # all blocks are points, so only a first one of size 0, or a lone pair, is padding
        real[[0, -1]] = sizes[0] == 1 and sizes.size > 2
    return real
