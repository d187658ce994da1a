"""BED: chromosome, start, end, and optional columns; the 10th to 12th list a molecule's blocks."""

import itertools

from rsajax.files import dialect
from rsajax.files.positions import blocks, intervals, names, piles, tracks
from rsajax.files.positions.record import Positions
from rsajax.files.positions.source import Source, is_whole

START, END, NAME, STRAND, THICK_START, COLOUR = 1, 2, 3, 5, 6, 8  # columns, from 0
_BLOCK_COUNT, _GAPPED_WIDTH = 9, 15
_SUFFIXES = {".bed", ".broadpeak", ".gappedpeak", ".bedgraph", ".bg", ".bdg"}
_MOST = 0.9  # of the first rows must fit, so that a spoilt one is reported and hides nothing


def recognises(source: Source) -> bool:
    if source.options.column is None and block_columns(source) is not None:
        return True
    if source.width < 3 or not _header_allows(source):
        return False
    if source.suffixes & _SUFFIXES or source.track_line:
        return all(map(dialect.is_number, source.sample[-1][START:NAME]))
    if (source.role("chromosome", 0), source.role("start", START), source.role("end", END)) != (
        0,
        START,
        END,
    ):
        return False
    # Without a name, a first column of numbers may as well be row numbers or positions.
    is_named = not all(dialect.is_number(row[0]) for row in source.sample)
    is_named |= "chromosome" in source.told
    return (is_named or str(source.options.group) == "1") and has_intervals(source.sample)


def has_intervals(rows: list[list[str]]) -> bool:
    """A whole start and a whole end above it, where another table has a position and a score."""
    spans = _spans(rows)
    counts_rows = len(spans) > 2 and all(
        after[0] - before[0] == 1 for before, after in itertools.pairwise(spans)
    )
    return not counts_rows and sum(end > start for start, end in spans) > _MOST * len(rows)


def is_gapped_peak(source: Source) -> bool:
    """Its rows are peaks, and its blocks their higher parts."""
    kind = tracks.setting(source.track_line, "type")
    return ".gappedpeak" in source.suffixes or kind == "gappedPeak"


def block_columns(source: Source) -> tuple[int, int] | None:
    """Those of the sizes and the starts: named so, or after a count that both lists agree with."""
    if is_gapped_peak(source):
        return None
    sizes, starts = source.find(names.BLOCK_SIZES), source.find(names.BLOCK_STARTS)
    if sizes is not None and starts is not None:
        return sizes, starts
    rows = [row for row in source.sample if len(row) == source.width]
    for count in range(source.width - 3, END, -1):
        for row in rows:
            lists = row[count + 1 : count + 3]
            if row[count] != "1" and all(
                dialect.is_list(cell) and str(len(blocks.entries(cell))) == row[count]
                for cell in lists
            ):
                return count + 1, count + 2
    # With one block in each row, the rows are particles, unless molecules were asked for.
    if source.options.whole and source.width > _BLOCK_COUNT + 2:
        is_bed12 = all(row[_BLOCK_COUNT] in ("0", "1") for row in rows)
        if is_bed12 and all(is_whole(row[THICK_START]) and row[STRAND] in "+-." for row in rows):
            return _BLOCK_COUNT + 1, _BLOCK_COUNT + 2
    return None


def read(source: Source) -> Positions:
    lists = block_columns(source) if source.options.column is None else None
    if lists is not None:
        is_placed = min(lists) > END and has_intervals(source.sample)
        # A spoilt start in plain BED12 must be reported, and not cost every molecule its ends.
        is_placed |= source.options.whole and not source.header and lists[0] == _BLOCK_COUNT + 1
        origin_at = source.role("start", START if is_placed else None)
        positions = blocks.read(source, "bed", *lists, origin_at=origin_at)
        has_scores = source.width == _GAPPED_WIDTH and all(source.numeric[-3:])
        if has_scores and all(row[STRAND : STRAND + 1] == ["."] for row in source.sample):
            doubt = "it has the columns of a .gappedPeak file, whose blocks are no nucleosomes"
            return positions.noting(source.doubt(doubt, "bed"))
        return positions
    if source.options.group is None and source.role("chromosome", 0) != NAME and _is_pile(source):
        raise source.error(
            "its names repeat and cover the same stretch, as if from several molecules; give "
            "--group 4 to take each name apart, or --group 1 if all lie on their chromosomes"
        )
    return intervals.read(source, "bed", intervals.Layout(START, END))


def names_repeat(source: Source) -> bool:
    """Whether the fourth column names molecules or classes, and not single intervals."""
    labels = [row[NAME] for row in source.sample if len(row) > NAME]
    return len(set(labels)) < _MOST * len(labels)


def _is_pile(source: Source) -> bool:
    rows = [row for row in source.sample if len(row) > NAME]
    spans = [(row[0], row[NAME], *span) for row in rows for span in _spans([row])]
    return names_repeat(source) and (
        piles.overlaps_between_labels(spans) or piles.restarts_with_label(rows, 0, NAME, START)
    )


def _spans(rows: list[list[str]]) -> list[tuple[int, int]]:
    pairs = (row[START:NAME] for row in rows if len(row) > END)
    return [(int(start), int(end)) for start, end in pairs if is_whole(start) and is_whole(end)]


def _header_allows(source: Source) -> bool:
    """A header that names a centre, a molecule or GRanges' seqnames is a table's."""
    if source.find(f"{names.POSITION}|{names.MOLECULE}|{names.SAMPLE}|seqnames") is not None:
        return False
    places = source.find(names.START), source.find(names.END)
    return places == (START, END) or (source.is_header_comment and places == (None, None))
