"""Molecules as BED12, whose blocks are whole, do not overlap, and lie within their row."""

import re

import numpy as np

from rsajax.files.reading import Report
from rsajax.measurements.molecules import Molecules, flat_footprints

# Rounding both centres gives a spacing a standard error of 0.4, which is 4% of this length.
SHORTEST_ROUNDED = 10
TOO_SMALL = "BED12 counts whole bases, and these lengths are too small for that"


def to_bed12(molecules: Molecules, *, report: Report | None = None) -> bytes:
    """A row for each molecule, on a sequence of its own name, with a block for each footprint.

    `read_molecules` gets each centre back to within half a base. Footprints that overlap or
    overhang an end are shrunk about their centres, and `report` is told. Those of unknown size
    are single bases. Blocks of size 0 or 1 pad the rows to their ends, as fibertools' do.
    """
    if molecules.ends is None or not np.all((molecules.ends >= 0) & (molecules.ends < np.inf)):
        raise ValueError(
            "molecules must have ends, finite and not negative, to be written as BED12"
        )
    firsts = np.floor(molecules.ends[:, 0]).astype(np.int64)
    lasts = np.ceil(molecules.ends[:, 1]).astype(np.int64)
    owners = molecules.owners
    starts, sizes, shrunk = _blocks(molecules, firsts[owners], lasts[owners])
    if shrunk and report is not None:
        report(
            f"{shrunk} of {sizes.size} footprints overlap or overhang an end, as blocks of BED12 "
            "may not; they are written shorter, about the same centres"
        )
    cuts = np.searchsorted(owners, np.arange(len(molecules) + 1))
    rows = []
    for index, (first, last) in enumerate(zip(firsts.tolist(), lasts.tolist(), strict=True)):
        name = "" if molecules.names is None else molecules.names[index]
        name = re.sub(r"^\W|[^\w/.:+-]", "_", name) or f"molecule{index + 1}"
        own = slice(cuts[index], cuts[index + 1])
        offsets, widths = [0, *(starts[own] - first).tolist()], [0, *sizes[own].tolist()]
        is_short = offsets[-1] + widths[-1] < last - first
        if is_short or widths[-1] <= 1:  # a last block so small would be taken for padding
            offsets.append(last - first - is_short)
            widths.append(int(is_short))
        lists = (",".join(map(str, values)) + "," for values in (widths, offsets))
        cells = name, first, last, name, 0, ".", first, last, "0,0,0", len(widths), *lists
        rows.append("\t".join(map(str, cells)).encode() + b"\n")
    return b"".join(rows)


def _blocks(
    molecules: Molecules, firsts: np.ndarray, lasts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Starts, sizes, and how many were shrunk. Each footprint has its molecule's ends."""
    centres, exact = flat_footprints(molecules)
    wanted = np.ones(centres.size, np.int64) if exact is None else np.rint(exact).astype(np.int64)
    # Twice a block's centre is whole, and is odd or even as its size is.
    doubled = 2 * np.floor(centres - wanted / 2 + 0.5).astype(np.int64) + wanted
    doubled -= 2 * (doubled > 2 * lasts)
    sizes = np.minimum(wanted, np.minimum(doubled - 2 * firsts, 2 * lasts - doubled))

    left = np.flatnonzero(np.diff(molecules.owners) == 0)
    right = left + 1
    spacings, room = centres[right] - centres[left], doubled[right] - doubled[left]
    # Two neighbours' sizes may add up to `room`. Each has half, and what the other leaves over.
    limits = [np.maximum(room // 2, room - sizes[other]) for other in (right, left)]
    for side, limit in zip((left, right), limits, strict=True):
        sizes[side] = np.minimum(sizes[side], limit)
    sizes -= (wanted - sizes) % 2

    scales = spacings if spacings.size else lasts - firsts
    moves = room / 2 - spacings if spacings.size else 2 * centres % 1
    is_coarse = moves.any() and np.median(scales) < SHORTEST_ROUNDED
    if is_coarse or np.any(room <= 0) or np.any(sizes < 0):
        cause = "two centres fall on one base"
        if is_coarse:
            cause = f"a typical one is {np.median(scales):.3g}, under {SHORTEST_ROUNDED}"
        raise ValueError(f"{TOO_SMALL}: {cause}; use a smaller unit of length, or a lattice")
    return (doubled - sizes) // 2, sizes, int(np.sum(sizes < wanted))
