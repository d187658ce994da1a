"""What the reader of every format of positions returns."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np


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
    """

    centres: np.ndarray
    groups: np.ndarray
    chromosomes: Sequence[str]
    format: str
    columns: Mapping[str, str]
    notes: Sequence[str] = ()
    widths: np.ndarray | None = None

    def take(self, which: np.ndarray) -> "Positions":
        """The centres that an array of indices, or a mask, picks."""
        widths = None if self.widths is None else self.widths[which]
        return self._replace(centres=self.centres[which], groups=self.groups[which], widths=widths)

    def in_order(self) -> "Positions":
        return self.take(np.lexsort((self.centres, self.groups)))

    def noting(self, *notes: str) -> "Positions":
        return self._replace(notes=[*self.notes, *notes])

    def have_next(self) -> np.ndarray:
        """For each centre but the last, whether the next one is in the same group."""
        return np.diff(self.groups) == 0

    def spacings(self) -> np.ndarray:
        """The distances between neighbours. The centres must be `in_order`."""
        return np.diff(self.centres)[self.have_next()]


class Options(NamedTuple):
    """What the user said; see `read_positions`."""

    format: str | None = None
    track: str | int | None = None
    column: str | int | None = None
    group: str | int | None = None
    decimal: str | None = None


class Groups(dict[tuple[str, str], int]):
    """Numbers each pair of a chromosome and a molecule, in the order in which they first come."""

    def __missing__(self, pair: tuple[str, str]) -> int:
        self[pair] = len(self)
        return self[pair]

    def chromosomes(self) -> list[str]:
        return [chromosome for chromosome, _ in self]
