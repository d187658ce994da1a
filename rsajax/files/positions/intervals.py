"""Rows that each hold one particle, as an interval or a point. Several formats are of this kind."""

from array import array
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsajax.files.positions.record import Groups, Positions
from rsajax.files.positions.source import Source
from rsajax.files.reading import Caution

_STRAND = 5  # as in BED


class Layout(NamedTuple):
    """The columns of a format, numbered from 0. The chromosome is the first.

    Attributes:
        centre: holds the centre itself; without it, the middle of the interval is taken.
        molecule: names the molecule, where several lie on one chromosome.
        summit: holds the centre's distance from the start, or −1 to take the middle.
    """

    start: int
    end: int
    centre: int | None = None
    molecule: int | None = None
    summit: int | None = None
    origin: int = 0


def read(
    source: Source, format: str, layout: Layout, keep: Callable[[list[str]], bool] | None = None
) -> Positions:
    """The rows that `keep` accepts. What the user said overrides the layout."""
    column, group = source.options.column, source.options.group
    start_at, end_at = source.role("start", layout.start), source.role("end", layout.end)
    if start_at is None or end_at is None:
        raise source.error("--start-column and --end-column may be none only with --format table")
    chromosome_at = source.role("chromosome", None if group == "none" else 0)
    centre_at, molecule_at, summit_at = layout.centre, layout.molecule, layout.summit
    origin = layout.origin if source.path.origin is None else source.path.origin
    if centre_at is not None and source.told.keys() & {"start", "end"}:
        centre_at = None
    if column is not None and source.column(column, "--column") != summit_at:
        centre_at, summit_at = source.column(column, "--column"), None
    if group is not None:
        molecule_at = None if group == "none" else source.column(group, "--group")
    molecule_at = None if molecule_at == chromosome_at else molecule_at
    has_molecules = molecule_at is not None
    strand_at = source.role("strand", _STRAND if has_molecules else None)
    centres, widths, groups, known = array("d"), array("d"), array("i"), Groups()
    summits, labels, strands = 0, source.labels(), {}
    naming = chromosome_at, molecule_at
    wanted = start_at, end_at, centre_at, summit_at, *naming
    for line, row in source.rows(max(place or 0 for place in wanted)):
        is_kept = keep is None or keep(row)
        # A molecule counts even if none of its rows is a particle.
        if is_kept or (has_molecules and source.options.whole):
            key = tuple("" if place is None else row[place] for place in naming)
            if key.count("") > naming.count(None):
                raise source.error("the name of its chromosome or molecule is empty", line)
            number = known[key + source.labelled(row, labels, line) if labels else key]
            if strand_at is not None and strand_at < len(row):
                strands[number] = source.strand(row[strand_at], line)
        if not is_kept:
            continue
        start, end = source.number(row, start_at, line), source.number(row, end_at, line)
        if end < start:
            raise source.error(f"an interval must not end before its start, got {end:.10g}", line)
        centre = (start + end) / 2 if centre_at is None else source.number(row, centre_at, line)
        if summit_at is not None and (offset := source.number(row, summit_at, line)) != -1:
            if not 0 <= offset <= end - start:
                raise source.error(f"a summit must lie within its peak, got {offset:.10g}", line)
            centre, summits = start + offset, summits + 1
        centres.append(centre)
        widths.append(end - start + origin)  # from 1, both ends count
        groups.append(number)

    places = {"chromosome": chromosome_at, "molecule": molecule_at}
    columns = {role: source.title(place) for role, place in places.items() if place is not None}
    notes: list[str] = []
    if summit_at is not None and summits < len(centres):
        lacking = len(centres) - summits
        notes.append(Caution(f"{lacking} peaks have no summit; their middles are taken"))
    if summit_at is not None and summits:
        columns["position"] = f"{source.title(start_at)} plus {source.title(summit_at)}"
    elif centre_at is None:
        columns |= {"start": source.title(start_at), "end": source.title(end_at)}
    else:
        columns["position"] = source.title(centre_at)
    return Positions(
        np.asarray(centres),
        np.asarray(groups),
        known.chromosomes(),
        format,
        columns,
        notes,
        widths=None if "position" in columns else np.asarray(widths),
        about=known.about(strands),
        origin=origin,
    )
