"""GFF and GTF: sequence, source, type, start, end, score, strand, phase and attributes."""

import shlex

from rsajax.files.positions import intervals
from rsajax.files.positions.record import Positions
from rsajax.files.positions.source import Source, is_whole
from rsajax.files.table import listing

TYPE, START, END, STRAND, _PHASE = 2, 3, 4, 6, 7


def recognises(source: Source) -> bool:
    if source.suffixes & {".gff", ".gff2", ".gff3", ".gtf"} and source.width > END:
        return True
    return all(
        len(row) > _PHASE
        and not is_whole(row[TYPE])
        and is_whole(row[START])
        and is_whole(row[END])
        and row[STRAND] in ("+", "-", ".", "?")
        and row[_PHASE] in ("0", "1", "2", ".")
        for row in source.sample
    )


def read(source: Source) -> Positions:
    """The features of one type. In a file without track lines, `--track` names that type."""
    track = source.options.track
    wanted = None if track is None or source.track is not None else str(track)
    types: dict[str, None] = {}  # a set that keeps its order

    def keep(row: list[str]) -> bool:
        types[row[TYPE]] = None
        return wanted in (None, row[TYPE])

    positions = intervals.read(source, "gff", intervals.Layout(START, END, origin=1), keep)
    if wanted not in types and (wanted is not None or len(types) > 1):
        example = next((name for name in types if "nuc" in name.lower()), "T")
        advice = f"choose one, as in --track {shlex.quote(example[:40])}"
        raise source.error(
            f"its features are of the types {listing(list(types))}; "
            + ("keep the rows of one" if source.track_line else advice)
        )
    return positions
