"""What the reader of every format of positions returns."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np


class Group(NamedTuple):
    """What a file says of one molecule or chromosome, besides its centres.

    Attributes:
        labels: its cells in the columns of conditions; the one that `by` names comes first.
        chromosome, origin, strand: as in `Molecules`.
        ends: in the coordinates of the centres.
        zero: where the molecule's own coordinates start, in those of the centres.
    """

    name: str
    labels: tuple[str, ...] = ()
    chromosome: str = ""
    origin: int = -1
    strand: str = "."
    ends: tuple[float, float] | None = None
    zero: float = 0


class Positions(NamedTuple):
    """The centres of particles, in the file's own coordinates.

    Attributes:
        centres: one for each particle.
        groups: for each centre, the number of its chromosome or molecule. Only centres of one
            group are neighbours.
        chromosomes: for each group, the name of the sequence along which its centres are measured.
            Molecules that are mapped to one chromosome share its name.
        format, columns, notes: as in `Reading`.
        widths: for each centre, the length of its interval, where a row is an interval.
        sizes: for each centre, the length of its footprint, where a row is no interval.
        about: each group, also those without centres.
        origin: the number of a chromosome's first base, 0 or 1; None if nobody says which.
    """

    centres: np.ndarray
    groups: np.ndarray
    chromosomes: Sequence[str]
    format: str
    columns: Mapping[str, str]
    notes: Sequence[str] = ()
    widths: np.ndarray | None = None
    sizes: np.ndarray | None = None
    about: Sequence[Group] = ()
    origin: int | None = None

    def take(self, which: np.ndarray) -> "Positions":
        """The centres that an array of indices, or a mask, picks."""
        widths, sizes = (a if a is None else a[which] for a in (self.widths, self.sizes))
        centres, groups = self.centres[which], self.groups[which]
        return self._replace(centres=centres, groups=groups, widths=widths, sizes=sizes)

    def in_order(self) -> "Positions":
        steps = np.diff(self.groups)
        if np.all((steps > 0) | ((steps == 0) & (np.diff(self.centres) >= 0))):
            return self
        return self.take(np.lexsort((self.centres, self.groups)))

    def footprints(self) -> np.ndarray | None:
        """The size of each. Single bases mark centres, and say nothing of sizes."""
        sizes = self.widths if self.sizes is None else self.sizes
        return None if sizes is None or np.isin(sizes, (0, 1)).all() else sizes

    def noting(self, *notes: str) -> "Positions":
        return self._replace(notes=[*self.notes, *notes])

    def have_next(self) -> np.ndarray:
        """For each centre but the last, whether the next one is in the same group."""
        return np.diff(self.groups) == 0

    def spacings(self) -> np.ndarray:
        """The distances between neighbours. The centres must be `in_order`."""
        return np.diff(self.centres)[self.have_next()]


class Options(NamedTuple):
    """What the user said; see `read_molecules`. Only that function asks for `whole` molecules."""

    format: str | None = None
    track: str | int | None = None
    column: str | int | None = None
    group: str | int | None = None
    decimal: str | None = None
    by: str | int | None = None
    whole: bool = False
    on_reference: bool = False  # places on chromosomes are wanted, and not along each read

    @property
    def splits(self) -> bool:
        return self.by not in (None, "none")


class Groups(dict[tuple[str, ...], int]):
    """Numbers each (chromosome, molecule, *labels), in the order in which they first come."""

    def __missing__(self, key: tuple[str, ...]) -> int:
        self[key] = len(self)
        return self[key]

    def chromosomes(self) -> list[str]:
        return [key[0] for key in self]

    def about(self, strands: Mapping[int, str]) -> list[Group]:
        """Where no molecule is named, the chromosome stands for it."""
        return [
            Group(
                molecule or chromosome,
                tuple(labels),
                molecule and chromosome,
                strand=strands.get(number, "."),
            )
            for number, (chromosome, molecule, *labels) in enumerate(self)
        ]
