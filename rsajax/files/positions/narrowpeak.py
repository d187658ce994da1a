"""ENCODE's narrowPeak: six columns of BED, three scores, and the summit's offset from the start."""

from rsajax.files import dialect
from rsajax.files.positions import bed, intervals, tracks
from rsajax.files.positions.record import Positions
from rsajax.files.positions.source import Source, is_whole

SUMMIT = 9


def recognises(source: Source) -> bool:
    if source.width <= SUMMIT:
        return False
    if (
        ".narrowpeak" in source.suffixes
        or tracks.setting(source.track_line, "type") == "narrowPeak"
    ):
        return True
    return source.width == SUMMIT + 1 and all(map(_is_peak, source.sample))


def read(source: Source) -> Positions:
    layout = intervals.Layout(bed.START, bed.END, summit=SUMMIT)
    return intervals.read(source, "narrowpeak", layout)


def _is_peak(row: list[str]) -> bool:
    if len(row) <= SUMMIT or not (is_whole(row[bed.START]) and is_whole(row[bed.END])):
        return False
    start, end, summit = int(row[bed.START]), int(row[bed.END]), row[SUMMIT]
    scores = row[bed.THICK_START : SUMMIT]
    # Where narrowPeak has its first two scores, plain BED has a part of the interval.
    is_plain = all(is_whole(cell) and start <= int(cell) <= end for cell in scores[:2])
    return (
        row[bed.STRAND] in ("+", "-", ".")
        and all(map(dialect.is_number, scores))
        and not is_plain
        and (summit == "-1" or (is_whole(summit) and int(summit) <= end - start))
    )
