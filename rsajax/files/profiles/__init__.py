"""Profiles and phasograms: from a table, or counted from positions."""

from typing import Any, Unpack

from rsajax._waiting import waiting
from rsajax.files.inputs import GenomeLayout, Readable, as_input
from rsajax.files.profiles.counting import phasogram_of, profile_around
from rsajax.files.profiles.record import Measured
from rsajax.files.profiles.table import profile_in
from rsajax.files.reading import Reading, Report

__all__ = ["Measured", "phasogram_of", "profile_around", "profile_in", "read_profile"]

# Some six nucleosomes, after which little phasing is left.
_AROUND_ANCHORS, _BETWEEN_PAIRS = (-1000, 1001), (1, 1001)
_TO_FIT = (1, None)  # the end follows from the positions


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
    **layout: Unpack[GenomeLayout],
) -> Measured:
    """`(x, values)`: a table of offsets and counts or averages, or counts made from positions.

    With `anchors` or `phasogram`, `path` holds positions, and the options from `format` on are
    those of `read_positions`. A position that repeats counts each time, as dyads that are pooled
    over cells must. docs/formats.md says how each file is read.

    Args:
        anchors: a file of places, such as +1 nucleosomes. Centres are counted at each whole
            offset from them, along their strands.
        phasogram: count the pairs of centres at each whole distance.
        range: (start, stop) of the offsets, without the stop. Left out, it is a table's every
            row, −1,000 to 1,000 around anchors, and 1 to 1,000 for a phasogram.
        anchor_column: the anchors' column, by name or by number from 1; or the place in each
            interval: "middle", "5prime" or "3prime".
        column: of a table with several curves, the one to read, by name or by number from 1.
    """
    file = as_input(path, layout, GenomeLayout)
    options: dict[str, Any] = {"format": format, "track": track, "column": column, "group": group}
    return profile_reading(
        file,
        anchors=anchors,
        phasogram=phasogram,
        range=range,
        anchor_column=anchor_column,
        decimal=decimal,
        **options,
    ).reported(report)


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
    options = {name: value for name, value in options.items() if value is not None}
    if range is not None and (len(range) != 2 or not range[0] < range[1]):
        raise ValueError(f"range must be a start and a stop above it, got {range!r}")
    asked = range or (_TO_FIT if to_fit else None)
    if anchors is not None:
        if phasogram:
            raise ValueError("a phasogram counts pairs of centres, so it takes no --anchors")
        return profile_around(path, anchors, *(asked or _AROUND_ANCHORS), **options)
    if "anchor_column" in options:
        raise ValueError("--anchor-column needs --anchors")
    if phasogram:
        return phasogram_of(path, *(asked or _BETWEEN_PAIRS), **options)
    for name in sorted(set(options) - {"column", "decimal"}):
        raise ValueError(f"--{name} is for positions, so it needs --anchors or --phasogram")
    found = profile_in(path, **options)
    if range is None:
        return found
    x, values = found.value
    inside = (x >= range[0]) & (x < range[1])
    if not inside.any():
        raise ValueError(f"{path}: its offsets, {x[0]:g} to {x[-1]:g}, lie outside --range")
    return found._replace(value=Measured(x[inside], values[inside]))
