"""What the reader of every format of potentials is given, and what it returns."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rsajax.files import text
from rsajax.files.inputs import Input
from rsajax.files.reading import Caution
from rsajax.files.table import listing


class Source(NamedTuple):
    """A file's lines that are not blank, and what the user said; see `read_potential`."""

    path: Input
    lines: list[text.Line]
    format: str | None
    section: str | None
    column: str | int | None
    decimal: str | None
    c6: float | None
    c12: float | None

    def error(self, message: str, line: int | None = None) -> ValueError:
        return self.path.error(message, line)

    def content(self) -> list[text.Line]:
        return [line for line in self.lines if not text.is_comment(line[1])]

    def comments(self) -> str:
        return "\n".join(line for _, line in self.lines if text.is_comment(line))

    def suffixes(self) -> set[str]:
        return self.path.suffixes

    def choose(self, sections: list[str], wanted: str | None) -> tuple[int, list[str]]:
        """The place of the `wanted` section, and a note if its name repeats."""
        distinct = dict.fromkeys(sections)
        if wanted not in distinct and (wanted is not None or len(distinct) > 1):
            raise self.error(
                f"it holds the sections {listing(list(distinct))}; choose with --section"
            )
        wanted = wanted or sections[0]
        repeats = Caution(f"the section {wanted[:40]} repeats; the first is used")
        return sections.index(wanted), [repeats] if sections.count(wanted) > 1 else []


class Curve(NamedTuple):
    """A potential's rows as the file has them. An energy of inf is part of a wall.

    Attributes:
        lines: each row's line number.
        columns, notes: as in `Reading`.
        energy_unit, distance_unit: where the file states them.
    """

    lines: np.ndarray
    x: np.ndarray
    energies: np.ndarray
    columns: Mapping[str, str]
    notes: Sequence[str]
    energy_unit: str | None = None
    distance_unit: str | None = None

    def take(self, which: np.ndarray | slice) -> "Curve":
        return self._replace(
            lines=self.lines[which], x=self.x[which], energies=self.energies[which]
        )

    def noting(self, *notes: str) -> "Curve":
        return self._replace(notes=[*self.notes, *notes])

    def walled(self, wall: np.ndarray, reason: str) -> "Curve":
        """With the rows of the mask `wall`, which hold placeholders, as part of the hard core."""
        if not wall.any():
            return self
        walled = self._replace(energies=np.where(wall, np.inf, self.energies))
        return walled.noting(
            Caution(f"the rows up to {self.x[wall].max():g} {reason}, and are taken as a wall")
        )

    def before_first(self, mask: np.ndarray) -> np.ndarray:
        """The rows at a shorter distance than all those of `mask`; none if it is empty."""
        return (self.x < np.min(self.x[mask], initial=np.inf)) & mask.any()
