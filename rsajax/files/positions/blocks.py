"""Rows that each hold a whole molecule, with its particles in comma-separated lists."""

from array import array

import numpy as np

from rsajax.files.positions import names
from rsajax.files.positions.record import Group, Positions
from rsajax.files.positions.source import Source, is_whole
from rsajax.files.reading import Caution

FURTHER_ALIGNMENT = 0x900  # SAM's flags of a secondary and of a supplementary record
NOT_ALIGNED = -(2**62)  # stands for NA in a list; no coordinate comes near it
_END, _NAME, _STRAND = 2, 3, 5  # as in BED
_RISING = 8  # so many sizes rise by chance on one molecule in 40,000
_SWAPPED = "if sizes and starts are swapped, name them blockSizes and blockStarts in a header"


class Blocks:
    """The footprints of one molecule after another."""

    def __init__(self) -> None:
        self._centres, self._sizes, self._counts = array("d"), array("d"), array("q")
        self.about: list[Group] = []

    def add(self, starts: np.ndarray, sizes: np.ndarray, molecule: Group) -> None:
        """Raises a `ValueError` that does not say where the molecule is."""
        if np.any(starts[1:] < starts[:-1] + sizes[:-1]):
            order = np.lexsort((sizes, starts))
            starts, sizes = starts[order], sizes[order]
            if (clashes := np.flatnonzero(starts[1:] < starts[:-1] + sizes[:-1])).size:
                first, second = starts[clashes[0] : clashes[0] + 2] - molecule.zero
                raise ValueError(f"the blocks that start at {first:.0f} and {second:.0f} overlap")
        if molecule.ends and starts.size and starts[-1] + sizes[-1] > molecule.ends[1]:
            length = molecule.ends[1] - molecule.ends[0]
            raise ValueError(f"a block runs past the end of its molecule, of length {length:.10g}")
        self._centres.frombytes((starts + sizes / 2).tobytes())
        self._sizes.frombytes(sizes.astype(float).tobytes())
        self._counts.append(starts.size)
        self.about.append(molecule)

    def positions(self, chromosomes: list[str], format: str, columns: dict[str, str]) -> Positions:
        groups = np.repeat(np.arange(len(self.about), dtype=np.int32), self._counts)
        centres, sizes = np.asarray(self._centres), np.asarray(self._sizes)
        return Positions(
            centres, groups, chromosomes, format, columns, sizes=sizes, about=self.about
        )


def further_alignments(count: int) -> list[str]:
    return left_out(count, "secondary or supplementary alignments")


def left_out(count: int, what: str) -> list[str]:
    return [Caution(f"{count} {what} are left out")] if count else []


def entries(cell: str) -> list[str]:
    return [] if cell in ("", ".") else cell.rstrip(",").split(",")


def pair(
    source: Source, row: list[str], line: int, first_at: int, second_at: int
) -> tuple[np.ndarray, np.ndarray]:
    """Two lists of whole numbers, of one length."""
    try:
        cells = (row[at].replace("NA", str(NOT_ALIGNED)) for at in (first_at, second_at))
        first, second = (np.array(entries(cell), np.int64) for cell in cells)
    except (ValueError, OverflowError):
        raise source.error("a block list must hold whole numbers", line) from None
    if first.size != second.size:
        raise source.error(
            f"{source.title(first_at)} lists {first.size} blocks, "
            f"but {source.title(second_at)} {second.size}",
            line,
        )
    return first, second


def read(
    source: Source,
    format: str,
    sizes_at: int,
    starts_at: int,
    origin_at: int | None = None,
    *,
    on_reference: bool = False,
) -> Positions:
    """The middle of each block.

    The blocks' starts count from the place on the chromosome in the column `origin_at`, or
    `on_reference` from the chromosome's own start. Otherwise each molecule is a line of its own.
    """
    if source.path.origin == 1:
        raise source.error("blocks count from 0, so --origin 1 does not apply")
    if origin_at is None and source.role("end", None) is not None:
        raise source.error("its blocks count along each molecule, so --end-column does not apply")
    found, chromosomes, further, unaligned = Blocks(), [], 0, 0
    molecules, flag_at = _Molecules(source, origin_at), source.find("samflag")
    is_placed = on_reference or origin_at is not None
    chromosome_at = molecules.places["chromosome"] if is_placed else None
    for line, row in source.rows(
        max(sizes_at, starts_at, flag_at or 0, origin_at or 0, chromosome_at or 0)
    ):
        if flag_at is not None and is_whole(row[flag_at]) and int(row[flag_at]) & FURTHER_ALIGNMENT:
            further += 1
            continue
        sizes, starts = pair(source, row, line, sizes_at, starts_at)
        if on_reference:
            is_aligned = (sizes >= 0) & (starts >= 0)
            unaligned += int(np.sum(~is_aligned))
            sizes, starts = sizes[is_aligned], starts[is_aligned]
        if sizes.min(initial=0) < 0 or starts.min(initial=0) < 0:
            raise source.error("a block's size and start must not be negative or NA", line)
        origin = 0 if origin_at is None else source.number(row, origin_at, line)
        real, molecule = _are_real(sizes, starts), molecules.of(row, line, origin)
        if source.options.whole and not (row[sizes_at] or molecule.name):
            raise source.error("it has neither a name nor blocks; is it a sum of rows?", line)
        molecule = molecule._replace(name=molecule.name or f"line {line}")
        try:
            found.add(origin + starts[real], sizes[real], molecule)
        except ValueError as error:
            raise source.error(f"{error}; {_SWAPPED}", line) from None
        chromosomes.append(f"line {line}" if chromosome_at is None else row[chromosome_at])
    columns = {"block starts": source.title(starts_at), "block sizes": source.title(sizes_at)}
    positions = found.positions(chromosomes, format, columns)
    assert positions.sizes is not None
    rises = np.diff(positions.sizes)[positions.have_next()] > 0
    if rises.all() and np.bincount(positions.groups).max(initial=0) >= _RISING:
        raise source.error(f"the sizes in {source.title(sizes_at)} only rise; {_SWAPPED}")
    notes = further_alignments(further) + left_out(unaligned, "unaligned footprints")
    if positions.sizes.max(initial=0) == 1:
        notes.append(Caution("no block is wider than 1: these may be marked bases, not footprints"))
    if source.options.group is not None:
        notes.append("each row is a molecule, so --group is not used")
    if source.told and not source.options.whole:
        notes.append("each row is a molecule, so the columns named do not change its spacings")
    return positions._replace(notes=notes, origin=0)


class _Molecules:
    """What the other columns of a row say of its molecule."""

    def __init__(self, source: Source, origin_at: int | None) -> None:
        self.source, self.labels, self.is_placed = source, source.labels(), origin_at is not None
        self.places = {
            "name": source.find(f"{names.MOLECULE}|name"),
            "chromosome": source.find(f"ct|{names.CHROMOSOME}"),
            "start": source.find(f"st|{names.START}"),
            "strand": source.find("strand"),
        }
        self.length_at = source.find(f"{names.MOLECULE_LENGTH}|{names.LENGTH}")
        if self.is_placed:
            self.places |= {"chromosome": self.places["chromosome"] or 0, "start": origin_at}
            if not source.header or self.places["name"] is None:
                self.places |= {"name": _NAME, "strand": _STRAND}
        self.places = {role: source.role(role, usual) for role, usual in self.places.items()}
        usual_end = source.find(f"en|{names.END}") or (_END if origin_at == _END - 1 else None)
        self.end_at = source.role("end", usual_end if self.is_placed else None)

    def of(self, row: list[str], line: int, origin: float) -> Group:
        source = self.source
        labels = source.labelled(row, self.labels, line)
        if not source.options.whole:
            return Group("", labels, zero=origin)
        name, chromosome, start, strand = (
            "" if place is None or place >= len(row) else row[place]
            for place in self.places.values()
        )
        ends = None
        if self.end_at is not None and self.end_at < len(row):
            ends = origin, source.number(row, self.end_at, line)
        elif self.length_at is not None and self.length_at < len(row):
            ends = 0, source.number(row, self.length_at, line)
        if ends and ends[1] < ends[0]:
            raise source.error("a molecule must not end before its start", line)
        if chromosome in ("", ".", "*", name):  # tools name an unmapped read's sequence after it
            return Group(name, labels, ends=ends, zero=origin)
        place = origin if self.is_placed else int(start) if is_whole(start) else -1
        return Group(
            name, labels, chromosome, int(place), source.strand(strand, line), ends, origin
        )


def _are_real(sizes: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """BED12 demands blocks at both ends of a row, so tools pad with ones of size 0 or 1."""
    real = np.ones(sizes.size, bool)
    if sizes.size < 2 or starts[0] != 0:
        return real
    if sizes.max() > 1:
        real[[0, -1]] = sizes[[0, -1]] > 1
    else:  # all blocks are points, so only a first one of size 0, or a lone pair, is padding
        real[[0, -1]] = sizes[0] == 1 and sizes.size > 2
    return real
