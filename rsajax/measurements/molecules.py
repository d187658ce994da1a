"""Single molecules, each with the footprints of its particles."""

import copy
import functools
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rsajax import _checks

_OF_A_MOLECULE = ("ends", "names", "chromosomes", "origins", "strands")


class Molecules:
    """For each molecule, the centres of its footprints, and whatever else is known of it.

    `len` counts the molecules. A slice, a mask or a list of indices picks some of them.

    Args:
        centres: for each molecule a list, perhaps empty, in its own coordinates. It is sorted
            here, and no centre may repeat.
        sizes: the length of each footprint, shaped like `centres`.
        ends: where each molecule starts and stops, in the coordinates of its centres. One pair
            serves for all.
        names: one for each molecule.
        chromosomes, origins, strands: each molecule's place on the reference: the sequence's name,
            the base, counted from 0, at which the molecule's alignment starts, and "+" or "-". A
            molecule that is not mapped has "", −1 and ".".

    Each argument is also an attribute, which is None if it was not given.
    """

    def __init__(
        self,
        centres: Iterable[ArrayLike],
        sizes: Iterable[ArrayLike] | None = None,
        *,
        ends: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        chromosomes: Sequence[str] | None = None,
        origins: ArrayLike | None = None,
        strands: Sequence[str] | None = None,
    ) -> None:
        flat, self._counts = _flattened("centres", centres)
        self._require("centres", "be finite", np.isfinite(flat))
        owners = self.owners
        is_sorted = np.all((np.diff(flat) >= 0) | (np.diff(owners) > 0))
        order: Any = slice(None) if is_sorted else np.lexsort((flat, owners))
        self._centres, self._sizes = flat[order], None
        is_repeat = (np.diff(self._centres) == 0) & (np.diff(owners) == 0)
        self._require("centres", "not repeat", ~is_repeat)
        if sizes is not None:
            flat, counts = _flattened("sizes", sizes)
            if not np.array_equal(counts, self._counts):
                raise ValueError("sizes must hold one number for each of the centres")
            self._require("sizes", "be finite and not negative", (flat >= 0) & (flat < np.inf))
            self._sizes = flat[order]
        self.ends = None if ends is None else self._checked_ends(ends)
        self.names = self._column("names", names, str)
        self.chromosomes = self._column("chromosomes", chromosomes, str)
        self.origins = self._column("origins", origins, int)
        self.strands = self._column("strands", strands, str)

    def _require(self, name: str, demand: str, holds: np.ndarray) -> None:
        if not holds.all():
            molecule = self.owners[np.argmin(holds)]
            raise ValueError(f"{name} must {demand}, and do not on the molecule at {molecule}")

    def _checked_ends(self, given: ArrayLike) -> np.ndarray:
        ends = _numbers("ends", given)
        if ends.shape not in ((2,), (len(self), 2)):
            raise ValueError(f"ends must be a pair, or one for each molecule, got {ends.shape}")
        ends = np.array(np.broadcast_to(ends, (len(self), 2)))
        start, stop = ends[self.owners].T
        self._require(
            "centres", "lie between the ends", (start <= self._centres) & (self._centres <= stop)
        )
        return ends

    def _column(self, name: str, values: Any, kind: type) -> np.ndarray | None:
        column: Any = None if values is None else np.array(values, kind)
        if column is not None and column.shape != (len(self),):
            raise ValueError(f"{name} must hold one entry for each of the {len(self)} molecules")
        return column

    @functools.cached_property
    def centres(self) -> list[np.ndarray]:
        return self._by_molecule(self._centres)

    @functools.cached_property
    def sizes(self) -> list[np.ndarray] | None:
        return None if self._sizes is None else self._by_molecule(self._sizes)

    @property
    def owners(self) -> np.ndarray:
        """For each footprint of all the molecules in turn, the index of its molecule."""
        return np.repeat(np.arange(len(self)), self._counts)

    def _by_molecule(self, flat: np.ndarray) -> list[np.ndarray]:
        view = flat.view()
        view.flags.writeable = False
        return np.split(view, self._counts.cumsum())[:-1]

    def spacings(self) -> np.ndarray:
        """The distances between neighbours, along each molecule in turn.

        `fit` sees which molecule each is from, for as long as the array is not changed.
        """
        owners = self.owners
        is_within = np.diff(owners) == 0
        spacings = np.diff(self._centres)[is_within]
        return traced_to(spacings, owners[1:][is_within], self._sizes)

    def without_sizes(self) -> "Molecules":
        """The same molecules, to be fitted from their spacings alone."""
        return self._with(_sizes=None)

    def _with(self, **changes: Any) -> "Molecules":
        new = copy.copy(self)
        for cached in "centres", "sizes":
            vars(new).pop(cached, None)
        vars(new).update(changes)
        return new

    def __len__(self) -> int:
        return self._counts.size

    def __iter__(self) -> Iterator["Molecules"]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, which: Any) -> "Molecules":
        chosen = np.arange(len(self))[which].reshape(-1)
        counts = self._counts[chosen]
        moves = (self._counts.cumsum() - self._counts)[chosen] - (counts.cumsum() - counts)
        footprints = np.arange(counts.sum()) + np.repeat(moves, counts)
        columns = {name: getattr(self, name) for name in _OF_A_MOLECULE}
        return self._with(
            _counts=counts,
            _centres=self._centres[footprints],
            _sizes=None if self._sizes is None else self._sizes[footprints],
            **{name: column[chosen] for name, column in columns.items() if column is not None},
        )

    def __repr__(self) -> str:
        sizes = "" if self._sizes is None else " and their sizes"
        return f"<Molecules: {len(self):,}, with {self._centres.size:,} footprints{sizes}>"


def flat_footprints(molecules: Molecules) -> tuple[np.ndarray, np.ndarray | None]:
    """The centres and the sizes of all molecules in turn."""
    return molecules._centres, molecules._sizes


class _TracedSpacings(np.ndarray):
    """An array that knows where its spacings are from. What is made of it is a plain array."""

    source: "Source | None" = None
    checksum = 0

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain[()] if plain.ndim == 0 else plain

    def __repr__(self) -> str:
        return repr(np.asarray(self))


class Source(NamedTuple):
    """Where a list of spacings is from."""

    molecules: np.ndarray  # for each spacing, the number of its molecule or chromosome
    sizes: np.ndarray | None  # of all the footprints, if they are known


def traced_to(spacings: np.ndarray, molecules: np.ndarray, sizes: np.ndarray | None) -> np.ndarray:
    """The spacings, as an array from which `source_of` gets the other two arguments back."""
    traced = np.ascontiguousarray(spacings).view(_TracedSpacings)
    traced.source, traced.checksum = Source(molecules, sizes), zlib.crc32(traced.data)
    return traced


def source_of(spacings: Any) -> Source | None:
    """None for any other array, and for one that was changed in place."""
    if not isinstance(spacings, _TracedSpacings) or spacings.source is None:
        return None
    return spacings.source if zlib.crc32(spacings.data) == spacings.checksum else None


def _numbers(name: str, values: Any) -> np.ndarray:
    """Measured values have no precision to lose, so narrower floats are taken too."""
    if getattr(getattr(values, "dtype", None), "kind", "") == "f":
        return np.asarray(values, float)
    return _checks.as_float(name, values)


def _flattened(name: str, lists: Any) -> tuple[np.ndarray, np.ndarray]:
    """All the numbers, and how many each list has."""
    parts = [_numbers(name, each) for each in lists] if isinstance(lists, Iterable) else None
    if parts is None or any(part.ndim != 1 for part in parts):
        raise ValueError(f"{name} must hold a flat list for each molecule; for one, give [{name}]")
    return np.concatenate([np.zeros(0), *parts]), np.array([part.size for part in parts], int)
