"""Spacings between neighbouring centres: as a list, or from positions."""

from typing import Any, Unpack

import numpy as np

from rsajax._waiting import waiting
from rsajax.files.inputs import GenomeLayout, Layout, Readable, as_input
from rsajax.files.positions import positions_in
from rsajax.files.positions.record import Options
from rsajax.files.positions.table import ask_for_column
from rsajax.files.reading import Caution, Reading, Report
from rsajax.files.table import Table
from rsajax.measurements.molecules import traced_to

_SPACING = r"spacings?|dist(ances?)?|x|nrl|repeatlength"
_COUNT = r"counts?|freq(uency)?|weights?|density|prob(ability)?"
_FEWEST_BINS = 10  # fewer spacings may rise in equal steps by chance, or in a made-up example


@waiting("reading the spacings")
def read_spacings(
    path: Readable,
    *,
    column: str | int | None = None,
    decimal: str | None = None,
    report: Report | None = None,
    **layout: Unpack[Layout],
) -> np.ndarray:
    """A list of spacings, in the file's order. Options as for `read_positions`."""
    file = as_input(path, layout, Layout)
    return spacings_reading(file, column=column, decimal=decimal).reported(report)


@waiting("reading the positions")
def read_positions(
    path: Readable,
    *,
    format: str | None = None,
    track: str | int | None = None,
    column: str | int | None = None,
    group: str | int | None = None,
    decimal: str | None = None,
    report: Report | None = None,
    **layout: Unpack[GenomeLayout],
) -> np.ndarray:
    """The spacings between neighbouring positions, in order along each chromosome or molecule.

    The file need not be sorted, and a position that repeats counts once.
    docs/reference/input-formats.md says how each format is recognised and read.
    `fit` sees which molecule each spacing is from, for as long as the array is not changed. A
    `UserWarning` tells of conditions that are pooled.

    Args:
        format: "table", "bed", "narrowpeak", "gff", "danpos", "fibertools" or "bam", in place of
            the one that is recognised. It also turns doubts from refusals into notes.
        track: one of several tracks, by name or by number from 1; in GFF, a type of feature.
        column: the positions' column, by name or by number from 1.
        group: the column of the chromosome or molecule; "none" if all rows lie on one line.
        decimal: "point" or "comma", where the file does not show which.
        report: is told each thing that was assumed; try `print`.
    """
    file = as_input(path, layout, GenomeLayout)
    return positions_reading(
        file, format=format, track=track, column=column, group=group, decimal=decimal
    ).reported(report)


def positions_reading(path: Readable, **options: Any) -> Reading:
    """What `read_positions` makes of a file."""
    positions = positions_in(as_input(path), Options(**options))
    spacings, count = positions.spacings(), positions.centres.size
    middles = "the middles of " + ("intervals" if "start" in positions.columns else "blocks")
    summary = (
        f"{count} positions from {positions.columns.get('position', middles)}, on "
        f"{count - spacings.size} chromosomes or molecules: {spacings.size} spacings, "
        f"median {np.median(spacings):g}"
    )
    owners = positions.groups[1:][positions.have_next()]
    spacings = traced_to(spacings, owners, positions.footprints())
    return Reading(spacings, positions.format, positions.columns, {}, [summary, *positions.notes])


def spacings_reading(
    path: Readable, *, column: str | int | None = None, decimal: str | None = None
) -> Reading:
    """What `read_spacings` makes of a file."""
    table = Table(path, decimal=decimal)
    numeric = [index for index in range(table.width) if table.numeric[index]]
    candidates = table.named(_SPACING) or numeric
    if column is None and len(candidates) > 1:
        raise ask_for_column(table, "spacings")
    place = candidates[0] if column is None else table.column(column, "--column")
    table.refuse_grouping_points(place)
    lines, spacings = table.read(place)
    usable = (spacings >= 0) & (spacings < np.inf)
    table.require(usable, lines, spacings, "a spacing must be finite and not negative")

    title, steps = table.title(place), np.diff(spacings)
    notes = [f"{spacings.size} spacings from {title}, median {np.median(spacings):g}"]
    is_long = spacings.size >= _FEWEST_BINS
    if is_long and len(numeric) > 1 and steps[0] != 0 and np.allclose(steps, steps[0]):
        raise table.error(
            f"{title} runs in equal steps, like the bins of a histogram or the numbers of rows; "
            "a fit needs a row for each spacing"
        )
    for counts in set(table.named(_COUNT)) - {place}:
        if column is None:
            raise table.error(
                f"{table.title(counts)} may weigh the rows, but a fit needs a row for each "
                f"spacing; if it does not, give --column {place + 1}"
            )
        notes.append(Caution(f"each row counts once; {table.title(counts)} is not used"))
    if is_long and np.all(steps > 0):
        notes.append(Caution("the values only rise: if they are positions, give --positions"))
    return Reading(
        spacings, "table", {"spacing": title}, {}, notes + table.pooling() + table.doubts
    )
