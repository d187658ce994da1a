"""Whole molecules, from any file of positions, and back to BED12."""

from typing import Any, Unpack

import numpy as np

from rsajax._waiting import waiting
from rsajax.files.inputs import GenomeLayout, Readable, as_input
from rsajax.files.molecules.bed12 import to_bed12
from rsajax.files.positions import positions_in
from rsajax.files.positions.record import Options, Positions
from rsajax.files.reading import Reading, Report
from rsajax.measurements import Molecules

__all__ = ["molecules_reading", "read_molecules", "to_bed12"]


@waiting("reading the molecules")
def read_molecules(
    path: Readable,
    *,
    format: str | None = None,
    track: str | int | None = None,
    column: str | int | None = None,
    group: str | int | None = None,
    by: str | int | None = None,
    decimal: str | None = None,
    report: Report | None = None,
    **layout: Unpack[GenomeLayout],
) -> Molecules | dict[str, Molecules]:
    """Each molecule's footprints, with its name, ends and place where the file has them.

    It reads BED12, fibertools' tables, a table with a column of molecules, and BAM, which needs
    `rsajax[bam]`. Molecules keep the file's order, even those with no footprint.
    docs/reference/input-formats.md says what each format gives.
    The other options are as for `read_positions`.

    Args:
        by: a column, by name or by number from 1, or a BAM file's tag. The result is then a dict
            of `Molecules` by its values, in the order in which they first come. Without it, a
            `UserWarning` tells of a column of conditions that is pooled; "none" pools quietly.
    """
    file = as_input(path, layout, GenomeLayout)
    return molecules_reading(
        file, format=format, track=track, column=column, group=group, by=by, decimal=decimal
    ).reported(report)


def molecules_reading(path: Readable, **given: Any) -> Reading:
    """What `read_molecules` makes of a file."""
    options = Options(**given, whole=True)
    positions = positions_in(as_input(path), options)
    molecules = _molecules(positions)
    notes = [*_described(positions, molecules), *positions.notes]
    if not options.splits:
        return Reading(molecules, positions.format, positions.columns, {}, notes)
    members: dict[str, list[int]] = {}
    for index, molecule in enumerate(positions.about):
        members.setdefault(molecule.labels[0], []).append(index)
    parts = {value: molecules[indices] for value, indices in members.items()}
    return Reading(parts, positions.format, positions.columns, {}, notes)


def _molecules(positions: Positions) -> Molecules:
    about, sizes = positions.about, positions.footprints()
    zeros = np.array([molecule.zero for molecule in about], float)
    cuts = np.searchsorted(positions.groups, np.arange(len(about)), side="right")
    ends = [molecule.ends for molecule in about]
    chromosomes = [molecule.chromosome for molecule in about]
    origins = [molecule.origin for molecule in about]
    strands = [molecule.strand for molecule in about]
    return Molecules(
        np.split(positions.centres - zeros[positions.groups], cuts)[:-1],
        None if sizes is None else np.split(sizes, cuts)[:-1],
        ends=np.array(ends, float) - zeros[:, None] if about and all(ends) else None,
        names=[molecule.name for molecule in about],
        chromosomes=chromosomes if any(chromosomes) else None,
        origins=origins if set(origins) - {-1} else None,
        strands=strands if set(strands) - {"."} else None,
    )


def _described(positions: Positions, molecules: Molecules) -> list[str]:
    spacings, count = positions.spacings(), len(molecules)
    known = [f"{count} molecules", f"{positions.centres.size} footprints"]
    known[1] += " of unknown size" if positions.footprints() is None else ""
    known += ["ends unknown"] if molecules.ends is None else []
    median = f", median {np.median(spacings):g}" if spacings.size else ""
    notes = [f"{', '.join(known)}: {spacings.size} spacings{median}"]
    if empty := np.count_nonzero(np.bincount(positions.groups, minlength=count) == 0):
        notes.append(f"{empty} molecules have no footprint")
    if "chromosome" in positions.columns and "molecule" not in positions.columns:
        notes.append("no column names molecules, so each chromosome counts as one; see --group")
    elif repeats := count - len({(m.name, m.labels) for m in positions.about}):
        notes.append(f"{repeats} molecules have the name of another; each counts on its own")
    return notes
