"""Profiles and phasograms, counted from the centres of particles or averaged from a signal."""

import math

import numpy as np

from rsajax.files import bigwig
from rsajax.files.inputs import Column, Input
from rsajax.files.positions import positions_in
from rsajax.files.positions.record import Options, Positions
from rsajax.files.profiles import chromosomes
from rsajax.files.profiles.anchors import Anchors, anchors_in
from rsajax.files.profiles.record import Measured, means
from rsajax.files.reading import Caution, Reading
from rsajax.files.table import listing

_FARTHEST = 1_000_000  # offset; far past any phasing, and few enough to hold and to count
_LEAST_SPACING = 10  # a median spacing under this would not survive rounding to whole numbers
_HOLE = 10  # median spacings without a centre: the end of a window that was mapped
_NOTABLE_FALL = 0.05  # of a phasogram's level, over its range
# A fit's default range ends after nine periods, so this many typical spacings are ample for it.
_SPACINGS_TO_FIT = 12
# Particles on one line keep apart. Pooled ones fall at random or in heaps, and then their shortest
# tenth of spacings is under 0.15 of the median; the line is drawn at twice that.
_POOLED_RATIO = 0.3
# Pooled positions do not show the particles' spacing. It is taken for a long nucleosome repeat.
_POOLED_SPACING = 200


def profile_around(
    file: Input, sites: Input, column: Column, options: Options, start: float, stop: float | None
) -> Reading:
    """The centres at each whole offset start … stop − 1 from the anchors, along their strands.

    Without a `stop`, they are counted as far as a fit needs them. A bigWig's signal is averaged.
    """
    anchors = anchors_in(sites, column, options.decimal)
    if bigwig.recognises(file):
        return _signal_around(file, sites, anchors, _offsets(start, stop, None))
    positions = positions_in(file, options._replace(on_reference=True), with_repeats=True)
    x = _offsets(start, stop, positions)
    bases, rounding = _bases(positions, file)
    pairs, naming = _shared_chromosomes(anchors, list(dict.fromkeys(positions.chromosomes)), sites)

    names, of_group = np.unique(positions.chromosomes, return_inverse=True)
    ours = _by_name(names, of_group[positions.groups])
    theirs = _by_name(*np.unique(anchors.chromosomes, return_inverse=True))
    counts, used = np.zeros(x.size), 0
    for anchor_name, name in pairs.items():
        centres, which = bases[ours[name]], theirs[anchor_name]
        places, signs = _nearest(anchors.places[which]), anchors.signs[which]
        counts += _count(centres, places[signs > 0], x)
        counts += _count(-centres, -places[signs < 0], x)
        used += which.size
    if not counts.any():
        raise file.error(f"no centre lies {x[0]} to {x[-1]} from an anchor")

    notes = [f"{counts.sum():.0f} centres at the offsets {x[0]} to {x[-1]} from {used} anchors"]
    notes += [*positions.notes, *rounding, *anchors.notes, *naming]
    if positions.origin is None:
        notes.append(Caution("the positions are taken to count bases from 1; see --origin"))
    if len(names) < len(positions.chromosomes):
        notes.append(Caution("molecules are pooled, so a count follows how many cover its offset"))
    columns = {**positions.columns, **anchors.columns}
    return Reading(Measured(x.astype(float), counts), positions.format, columns, {}, notes)


def _signal_around(file: Input, sites: Input, anchors: Anchors, x: np.ndarray) -> Reading:
    pairs, notes = _shared_chromosomes(anchors, list(bigwig.chromosomes(file)), sites)
    places = zip(anchors.chromosomes, _nearest(anchors.places) - 1, anchors.signs, strict=True)
    used = [
        (pairs[on], int(at + min(sign * x[[0, -1]])), sign)
        for on, at, sign in places
        if on in pairs
    ]
    rows = (bigwig.values(file, on, left, left + x.size)[::sign] for on, left, sign in used)
    measured = means(file, rows, x[0], 1, notes)
    note = f"averages of the signal at the offsets {x[0]} to {x[-1]} from {len(used)} anchors"
    return Reading(measured, "bigwig", anchors.columns, {}, [note, *anchors.notes, *notes])


def phasogram_of(file: Input, options: Options, start: float, stop: float | None) -> Reading:
    """The pairs of centres of one chromosome or molecule at each distance start … stop − 1."""
    positions = positions_in(file, options, with_repeats=True)
    x = _offsets(start, stop, positions)
    if x[0] < 0:
        raise ValueError(f"range must not start below 0 for a phasogram, got {x[0]}")
    bases, rounding = _bases(positions, file)
    # All groups go on one line, too far apart for a pair to span two.
    hole = max(x[-1], int(_HOLE * _typical_spacing(positions))) + 1
    steps = np.where(positions.have_next(), np.minimum(np.diff(bases), hole), hole)
    line = np.append(0, np.cumsum(steps))
    counts = _count(line, line, x)
    if x[0] == 0:  # there each centre met itself, and each pair met twice
        counts[0] = (counts[0] - line.size) / 2
    if not counts.any():
        raise file.error(f"no two centres lie {x[0]} to {x[-1]} apart")

    notes = [f"{counts.sum():.0f} pairs of {line.size} centres, {x[0]} to {x[-1]} apart"]
    notes += [*positions.notes, *rounding]
    ends = line[np.append(steps == hole, True)]
    fall = np.mean(ends[np.searchsorted(ends, line)] - line < x[-1])
    if fall > _NOTABLE_FALL:
        notes.append(
            f"{fall:.0%} of the centres lie within {x[-1]} of the end of their molecule or "
            "window, so the counts fall with distance, by about that share"
        )
    measured = Measured(x.astype(float), counts)
    return Reading(measured, positions.format, positions.columns, {}, notes)


def _typical_spacing(positions: Positions) -> float:
    """That of the particles, which is that of the positions unless those pool many molecules."""
    short, median = np.quantile(positions.spacings(), [0.1, 0.5])
    return max(median, _POOLED_SPACING) if short <= _POOLED_RATIO * median else median


def _offsets(start: float, stop: float | None, positions: Positions | None) -> np.ndarray:
    if stop is None:
        spacing = _POOLED_SPACING if positions is None else _typical_spacing(positions)
        stop = min(start + math.ceil(_SPACINGS_TO_FIT * spacing), _FARTHEST)
    if not -_FARTHEST <= start < stop <= _FARTHEST or start % 1 or stop % 1:
        raise ValueError(
            f"range must be two whole numbers that rise, within ±{_FARTHEST:,}; "
            f"got {start:g}:{stop:g}"
        )
    return np.arange(int(start), int(stop))


def _nearest(places: np.ndarray) -> np.ndarray:
    """Halves always go up: NumPy's rounding to even would leave a comb in the counts."""
    return np.floor(places + 0.5).astype(np.int64)


def _bases(positions: Positions, path: Input) -> tuple[np.ndarray, list[str]]:
    """The base that holds each centre, counted from 1 where the format says how it counts."""
    centres = positions.centres
    if positions.origin == 0:
        # The middle of base 0 is at 0.5.
        centres = centres + (1 if "position" in positions.columns else 0.5)
    between = np.count_nonzero(centres % 1)
    if np.any(2 * centres % 1) and np.median(positions.spacings()) < _LEAST_SPACING:
        raise path.error("centres are counted at whole offsets, so give them in a smaller unit")
    note = f"{between} centres lie between two whole numbers, and are rounded (a half goes up)"
    return _nearest(centres), [note] * bool(between)


def _by_name(names: np.ndarray, codes: np.ndarray) -> dict[str, np.ndarray]:
    """For each name, the indices at which `codes` holds its number."""
    ends = np.cumsum(np.bincount(codes, minlength=names.size))
    return dict(zip(names, np.split(np.argsort(codes, kind="stable"), ends[:-1]), strict=True))


def _shared_chromosomes(
    anchors: Anchors, known: list[str], path: Input
) -> tuple[dict[str, str], list[str]]:
    """The positions' name for each of the anchors' chromosomes that they have, and notes."""
    wanted = list(dict.fromkeys(anchors.chromosomes.tolist()))
    if len(wanted) == len(known) == 1 and "" in (*wanted, *known):
        return {wanted[0]: known[0]}, []
    if wanted == [""]:
        raise path.error(f"no column names a chromosome, but the positions have {listing(known)}")
    pairs = chromosomes.matched(wanted, known)
    if not pairs:
        raise path.error(
            f"its anchors lie on chromosomes that the positions lack: {listing(wanted)}; "
            + ("the positions name none" if known == [""] else f"they have {listing(known)}")
            + ". --anchor-chromosome-column COLUMN chooses another column"
        )
    notes = []
    if renamed := [f"{ours} = {theirs}" for ours, theirs in pairs.items() if ours != theirs]:
        notes.append(f"the two files' chromosomes are matched as {listing(renamed)}")
    if lacking := [name for name in wanted if name not in pairs]:
        lost = f"{np.isin(anchors.chromosomes, lacking).sum()} of {anchors.places.size} anchors"
        why = f"they lie on chromosomes that the positions lack: {listing(lacking)}"
        notes.append(Caution(f"{lost} are left out, as {why}"))
    return pairs, notes


def _count(centres: np.ndarray, origins: np.ndarray, x: np.ndarray) -> np.ndarray:
    """How often a centre lies at each of the consecutive offsets `x` from an origin.

    Each round takes every origin's next centre in range, with all of their repeats at once. So the
    work follows the number of pairs of different places, and the memory that of the origins.
    """
    centres, copies = np.unique(centres, return_counts=True)
    nearest, uses = np.unique(origins + x[0], return_counts=True)
    counts = np.zeros(x.size)
    at, end = np.searchsorted(centres, nearest), np.searchsorted(centres, nearest + x.size)
    while (left := at < end).any():
        at, end, nearest, uses = at[left], end[left], nearest[left], uses[left]
        counts += np.bincount(centres[at] - nearest, copies[at] * uses, minlength=x.size)
        at += 1
    return counts
