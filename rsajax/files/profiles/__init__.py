"""Profiles and phasograms: from a table, or counted from positions."""

from typing import Any, Unpack

from rsajax._waiting import waiting
from rsajax.files import bigwig
from rsajax.files.inputs import Column, GenomeLayout, Layout, Readable, as_input
from rsajax.files.positions.record import Options
from rsajax.files.profiles import deeptools
from rsajax.files.profiles.counting import phasogram_of, profile_around
from rsajax.files.profiles.record import Measured
from rsajax.files.profiles.table import profile_in
from rsajax.files.reading import Reading, Report

__all__ = ["Measured", "profile_reading", "read_profile"]

# Some six nucleosomes, after which little phasing is left.
_AROUND_ANCHORS, _BETWEEN_PAIRS = (-1000, 1001), (1, 1001)
_TO_FIT = (1, None)  # the end follows from the positions


class _Layouts(GenomeLayout, total=False):
    """That of the positions, and the same keywords for the anchors."""

    anchor_lines: str | tuple[int | None, int | None] | None
    anchor_along_rows: bool | None
    anchor_sample: str | int | None
    anchor_sample_column: Column
    anchor_chromosome_column: Column
    anchor_start_column: Column
    anchor_end_column: Column
    anchor_strand_column: Column
    anchor_origin: int | str | None


@waiting("reading the profile")
def read_profile(
    path: Readable,
    *,
    anchors: Readable | None = None,
    phasogram: bool = False,
    range: tuple[int, int] | None = None,
    anchor_column: str | int | None = None,
    format: str | None = None,
    track: str | int | None = None,
    column: str | int | None = None,
    group: str | int | None = None,
    decimal: str | None = None,
    report: Report | None = None,
    **layout: Unpack[_Layouts],
) -> Measured:
    """`(x, values)`: a table of offsets and counts or averages, or counts made from positions.

    With `anchors` or `phasogram`, `path` holds positions, and the options from `format` on are
    those of `read_positions`. A position that repeats counts each time, as dyads that are pooled
    over cells must. docs/reference/input-formats.md says how each file is read.

    Args:
        anchors: a file of places, such as +1 nucleosomes. Centres are counted at each whole
            offset from them, along their strands, and a bigWig's signal is averaged there. Each
            keyword of a layout has a twin for this file, as `anchor_origin` is for `origin`.
        phasogram: count the pairs of centres at each whole distance.
        range: (start, stop) of the offsets, without the stop. Left out, it is a table's every
            row, −1,000 to 1,000 around anchors, and 1 to 1,000 for a phasogram.
        anchor_column: the anchors' column, by name or by number from 1; or the place in each
            interval: "middle", "5prime" or "3prime".
        column: of a table with several curves, the one to read, by name or by number from 1.
            Of deepTools' files it is the sample, and `group` the group of regions.
    """
    own: dict[str, Any] = {"anchor_column": anchor_column, "format": format, "track": track}
    own |= {"column": column, "group": group, "decimal": decimal, **layout}
    found = profile_reading(path, anchors=anchors, phasogram=phasogram, range=range, **own)
    return found.reported(report)


def profile_reading(
    path: Readable,
    *,
    anchors: Readable | None = None,
    phasogram: bool = False,
    range: tuple[float, float] | None = None,
    to_fit: bool = False,
    **options: Any,
) -> Reading:
    """What `read_profile` makes of a file. `to_fit` makes the default range that of a fit."""
    own = {
        name: options.pop(name, None) for name in ("format", "track", "column", "group", "decimal")
    }
    twins = {
        n.removeprefix("anchor_"): options.pop(n) for n in [*options] if n.startswith("anchor_")
    }
    file = as_input(path, options, GenomeLayout)
    if bigwig.recognises(file):
        if anchors is None:
            raise file.error("a bigWig is a signal along chromosomes; average it around --anchors")
        _refuse(own, "", "does not apply to a bigWig", but=("decimal",))
    if range is not None and (len(range) != 2 or not range[0] < range[1]):
        raise ValueError(f"range must be a start and a stop above it, got {range!r}")
    asked = range or (_TO_FIT if to_fit else None)
    if anchors is not None:
        if phasogram:
            raise ValueError("a phasogram counts pairs of centres, so it takes no --anchors")
        column = twins.pop("column", None)
        sites = as_input(anchors, twins, GenomeLayout)
        return profile_around(file, sites, column, Options(**own), *(asked or _AROUND_ANCHORS))
    _refuse(twins, "anchor_", "needs --anchors")
    if phasogram:
        return phasogram_of(file, Options(**own), *(asked or _BETWEEN_PAIRS))
    is_deeptools = deeptools.recognises(file)
    taken = (
        "path",
        "frame",
        "column",
        "decimal",
        *Layout.__annotations__,
        *["group"] * is_deeptools,
    )
    _refuse(
        own | file._asdict(), "", "is for positions, so it needs --anchors or --phasogram", taken
    )
    if is_deeptools:
        found = deeptools.read(file, own["column"], own["group"], own["decimal"])
    else:
        found = profile_in(file, range, own["column"], own["decimal"])
    if range is None:
        return found
    x, values = found.value
    inside = (x >= range[0]) & (x < range[1])
    if not inside.any():
        raise file.error(f"its offsets, {x[0]:g} to {x[-1]:g}, lie outside --range")
    return found._replace(value=Measured(x[inside], values[inside]))


def _refuse(flags: dict[str, Any], prefix: str, why: str, but: tuple[str, ...] = ()) -> None:
    for name, value in flags.items():
        if name not in but and value is not None and value is not False:
            raise ValueError(f"--{(prefix + name).replace('_', '-')} {why}")
