"""Rows that each hold one particle, as an interval or a point. Several formats are of this kind."""

from array import array
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsajax.files.positions.record import Groups, Positions
from rsajax.files.positions.source import Source

_STRAND = 5  # as in BED


class Layout(NamedTuple):
    """The columns of a format, numbered from 0. The chromosome is always the first.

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


def read(
    source: Source, format: str, layout: Layout, keep: Callable[[list[str]], bool] | None = None
) -> Positions:
    """The rows that `keep` accepts. `--column` and `--group` override the layout."""
    column, group = source.options.column, source.options.group
    start_at, end_at, centre_at, molecule_at, summit_at = layout
    if column is not None and source.column(column, "--column") != summit_at:
        centre_at, summit_at = source.column(column, "--column"), None
    if group is not None:
        molecule_at = None if group == "none" else source.column(group, "--group")
    centres, widths, groups, known = array("d"), array("d"), array("i"), Groups()
    summits, labels, strands = 0, source.labels(), {}
    for line, row in source.rows(max(end_at, centre_at or 0, molecule_at or 0, summit_at or 0)):
        is_kept = keep is None or keep(row)
        # A molecule counts even if none of its rows is a particle.
        if is_kept or (molecule_at and source.options.whole):
            key = "" if group == "none" else row[0], row[molecule_at] if molecule_at else ""
            number = known[key + source.labelled(row, labels, line) if labels else key]
            if molecule_at and row[_STRAND : _STRAND + 1] in (["+"], ["-"]):
                strands[number] = row[_STRAND]
        if not is_kept:
            continue
        start, end = source.number(row, start_at, line), source.number(row, end_at, line)
        if end < start:
            raise source.error(f"an interval must not end before its start, got {end:.10g}", line)
        if not row[0] or (molecule_at and not row[molecule_at]):
            raise source.error("the name of its chromosome or molecule is empty", line)
        centre = (start + end) / 2 if centre_at is None else source.number(row, centre_at, line)
        if summit_at is not None and (offset := source.number(row, summit_at, line)) != -1:
            if not 0 <= offset <= end - start:
                raise source.error(f"a summit must lie within its peak, got {offset:.10g}", line)
            centre, summits = start + offset, summits + 1
        centres.append(centre)
        widths.append(end - start)
        groups.append(number)

    columns = {} if group == "none" else {"chromosome": source.title(0)}
    if molecule_at:
        columns["molecule"] = source.title(molecule_at)
    notes = []
    if summit_at is not None and summits < len(centres):
        notes.append(f"{len(centres) - summits} peaks have no summit; their middles are taken")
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
        about=[g._replace(strand=strands.get(i, ".")) for i, g in enumerate(known.about())],
        labelled_by=labels,
    )
