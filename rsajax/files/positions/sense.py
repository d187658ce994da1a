"""Checks that what was read can be the centres of particles, whatever the format."""

import itertools

import numpy as np

from rsajax.files import dialect
from rsajax.files.positions import bed, blocks, tracks
from rsajax.files.positions.record import Positions
from rsajax.files.positions.source import Source
from rsajax.files.reading import Caution

_FEWEST = 5  # neighbours; fewer can be regular by chance
# The bins of a signal touch wherever it is not zero, and particles hardly ever do. A file that
# calls itself a bedGraph needs less evidence.
_TOUCHING, _TOUCHING_IN_BEDGRAPH = 0.5, 0.1
# The share of spacings at the least one: for a full grid, and for single bases with gaps.
_EVEN, _ADJACENT = 0.9, 0.25
_COARSEST_GRID = 100  # a regular array of nucleosomes has a longer period than this
_OVERLAPPING = 0.5  # calls of a fixed width overlap now and then, but not mostly
# The share of positions that come more or less often than is usual. Pooled dyads that are dense
# enough to pass for a signal have at least twice this.
_UNEVEN = 0.05


def checked(positions: Positions, source: Source, with_repeats: bool) -> Positions:
    """The positions in order; each once, or else `with_repeats`."""
    positions = positions.in_order()
    is_first = np.ones(positions.centres.size, bool)
    is_first[1:] = ~positions.have_next() | (np.diff(positions.centres) != 0)
    distinct = positions if is_first.all() else positions.take(is_first)
    count, repeats = is_first.size, np.count_nonzero(~is_first)
    if not distinct.have_next().any():
        if source.options.whole and "block starts" in positions.columns:
            return distinct  # each row is surely a molecule, however little it holds
        raise source.error(
            "no chromosome or molecule holds two different positions; "
            "--column and --group choose other columns"
        )

    doubts = [_unread_lists(distinct, source)]
    if not (with_repeats and _is_pile(is_first)):
        doubts += [_signal(distinct, source), _grid(distinct, source)]
    doubts += [_case_clash(distinct), _shared_names(distinct) if source.options.whole else None]
    if not with_repeats:
        positions = distinct
        if 2 * repeats > count:
            doubts.append("most positions repeat, as scores or single reads do, and calls do not")
    if repeats:
        note = f"{repeats} of {count} positions repeat another; "
        pooled, once = (
            f"{note}all count, as if pooled over cells",
            Caution(f"{note}each counts once"),
        )
        positions = positions.noting(pooled if with_repeats else once)
    positions = positions.noting(
        *(source.doubt(doubt, positions.format) for doubt in doubts if doubt)
    )
    if distinct.widths is not None and np.mean(_gaps(distinct) < 0) > _OVERLAPPING:
        doubt = "most intervals overlap the next: are they reads, and not calls?"
        return positions.noting(Caution(doubt))
    return positions


def _is_pile(is_first: np.ndarray) -> bool:
    """Pooled dyads may fill every base, as a signal does. But a signal lists all equally often."""
    copies = np.diff(np.flatnonzero(np.append(is_first, True)))
    return bool(np.mean(copies != np.median(copies)) > _UNEVEN)


def _case_clash(positions: Positions) -> str | None:
    spellings: dict[str, str] = {}
    for name in positions.chromosomes:
        if (other := spellings.setdefault(name.casefold(), name)) != name:
            return f"{other[:40]!r} and {name[:40]!r} differ only in case, and would be kept apart"
    return None


def _shared_names(positions: Positions) -> str | None:
    sizes = positions.footprints()
    if sizes is None or np.mean(_gaps(positions._replace(widths=sizes)) < 0) <= _OVERLAPPING:
        return None
    return "most footprints overlap the next, as if several molecules shared a name"


def _unread_lists(positions: Positions, source: Source) -> str | None:
    """Lists of blocks that have lost their header would leave the middles of whole molecules."""
    if positions.widths is None or bed.is_gapped_peak(source) or "end" in source.told:
        return None
    for row in source.sample:
        lengths = [
            len(blocks.entries(cell))
            if dialect.is_list(cell) and not dialect.is_number(cell)
            else 0
            for cell in row
        ]
        if any(first == second > 1 for first, second in itertools.pairwise(lengths)):
            return (
                "its rows seem to be whole molecules, but no header names their lists "
                "blockSizes and blockStarts, or nuc_starts and nuc_lengths"
            )
    return None


def _gaps(positions: Positions) -> np.ndarray:
    """From the end of each interval to the start of the next."""
    assert positions.widths is not None
    reaches = (positions.widths[:-1] + positions.widths[1:]) / 2
    return positions.spacings() - reaches[positions.have_next()]


def _signal(positions: Positions, source: Source) -> str | None:
    if positions.widths is None:
        return None
    gaps = _gaps(positions)
    is_declared = bool(source.suffixes & {".bedgraph", ".bg", ".bdg"})
    if is_declared or tracks.setting(source.track_line, "type") in ("bedGraph", "wiggle_0"):
        is_signal = np.mean(gaps == 0) > _TOUCHING_IN_BEDGRAPH
    else:  # bins that count both ends in are 1 apart
        touching = max(np.mean(gaps == 0), np.mean(gaps == 1))
        is_signal = gaps.size >= _FEWEST and touching > _TOUCHING
    return "its intervals touch, so it is a signal track and not calls" if is_signal else None


def _grid(positions: Positions, source: Source) -> str | None:
    if "block starts" in positions.columns and positions.footprints() is not None:
        return None  # these are calls, however evenly they lie
    spacings = positions.spacings()
    step = spacings.min()
    if source.width == 1 or spacings.size < _FEWEST or step > _COARSEST_GRID:
        return None
    share = np.mean(np.isclose(spacings, step))
    if share > _EVEN or (step == 1 and share > _ADJACENT):
        return (
            f"{share:.0%} of its rows are {step:g} apart, "
            "so it is a signal for each base or bin, and not calls"
        )
    return None
