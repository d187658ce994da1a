"""Columns that name conditions, which are kept apart, or else pooled with a warning."""

import re
import shlex
from collections.abc import Collection, Sequence

from rsajax.files.header import key
from rsajax.files.positions import names
from rsajax.files.positions.record import Label, Positions
from rsajax.files.reading import Caution
from rsajax.files.table import listing


def labels_in(header: Sequence[str], by: int | None, found: Collection[int]) -> list[Label]:
    """The column `by`, and then the others that were `found`."""
    places = dict.fromkeys(([] if by is None else [by]) + sorted(found))
    return [Label(i, header[i] if i < len(header) and header[i] else str(i + 1)) for i in places]


def pooling_notes(positions: Positions, is_split: bool) -> list[str]:
    """One for the first column of conditions that has several values in what is read as one."""
    for index, label in enumerate(positions.labelled_by):
        if not re.fullmatch(names.CONDITION, key(label.name)):
            continue
        parts = [group.labels[0] if is_split else "" for group in positions.about]
        values = [group.labels[index] for group in positions.about]
        if len(set(zip(parts, values, strict=True))) > len(set(parts)):
            distinct = list(dict.fromkeys(values))
            return [
                Caution(
                    f"the {len(distinct)} values of column {label.name!r} are pooled "
                    f"({listing(distinct)}); to keep them apart, read the file as molecules with "
                    f"--by {shlex.quote(label.name)}, or by={label.name!r} in Python; "
                    "--by none pools them quietly"
                )
            ]
    return []
