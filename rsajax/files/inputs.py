"""What every reader is given: a file or a DataFrame, and what the user says of its layout."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypedDict

from rsajax.files import dialect

Column: TypeAlias = str | int | None  # a name, or a number from 1
Readable: TypeAlias = str | os.PathLike[str] | Any  # a path, or a pandas DataFrame


class Layout(TypedDict, total=False):
    """The keywords that every reader takes.

    Attributes:
        lines: read only these, as "8:19", "8:" or (8, 19), counted from 1.
        along_rows: the table is turned, so that each of its rows is read as a column.
        sample, sample_column: read only the rows that have this value in that column.
    """

    lines: str | tuple[int | None, int | None] | None
    along_rows: bool | None
    sample: str | int | None
    sample_column: Column


class GenomeLayout(Layout, total=False):
    """Those of the readers of places on a genome.

    Attributes:
        chromosome_column, start_column, end_column, strand_column: "none" says that there is none.
        origin: 0 if the first base is number 0 and an interval leaves its end out, as in BED, or 1.
    """

    chromosome_column: Column
    start_column: Column
    end_column: Column
    strand_column: Column
    origin: int | str | None


class Input(NamedTuple):
    """`path` is None for a `frame`. The other fields are those of `GenomeLayout`."""

    path: Path | None
    frame: Any = None
    lines: tuple[int, float] | None = None
    along_rows: bool = False
    sample: str | None = None
    sample_column: Column = None
    chromosome_column: Column = None
    start_column: Column = None
    end_column: Column = None
    strand_column: Column = None
    origin: int | None = None

    def __str__(self) -> str:
        return "the DataFrame (its header is line 1)" if self.path is None else str(self.path)

    @property
    def name(self) -> str:
        return "" if self.path is None else self.path.name

    @property
    def suffixes(self) -> set[str]:
        return {suffix.lower() for suffix in Path(self.name).suffixes}

    def error(self, message: str, line: int | None = None) -> ValueError:
        where = str(self) if line is None else f"{self}, line {line}"
        return ValueError(f"{where}: {message}")


def as_input(given: Readable, layout: Any = None, offered: type = Layout) -> Input:
    """`layout` holds keywords, which must be among the `offered`."""
    said = {name: value for name, value in (layout or {}).items() if value is not None}
    for name in sorted(set(layout or ()) - set(offered.__annotations__)):
        raise TypeError(f"this reader takes no keyword {name!r}")
    if "lines" in said:
        said["lines"] = _span(said["lines"])
    if "sample" in said:
        said["sample"] = str(said["sample"])
    elif "sample_column" in said:
        raise ValueError("sample_column needs a sample, which names the rows to read")
    if str(said.get("origin", 0)) not in ("0", "1"):
        raise ValueError(f"origin must be 0 or 1, got {said['origin']!r}")
    said |= {"origin": int(said["origin"])} if "origin" in said else {}
    if isinstance(given, Input):
        return given._replace(**said)
    if isinstance(given, str | os.PathLike):
        return Input(Path(given), **said)
    frame = given.to_frame() if hasattr(given, "to_frame") else given
    if not hasattr(frame, "itertuples"):
        raise TypeError(f"path must be a file or a pandas DataFrame, got a {type(given).__name__}")
    return Input(None, frame, **said)


def _span(given: Any) -> tuple[int, float]:
    ends = given if isinstance(given, tuple | list) else [given]
    text = ":".join("" if end is None else str(end) for end in ends)
    if found := re.fullmatch(r"\s*(\d{0,12})\s*:\s*(\d{0,12})\s*", text):
        first, last = int(found[1] or 1), float(found[2] or "inf")
        if 1 <= first <= last:
            return first, last
    raise ValueError(f"lines must be first:last, counted from 1, as in 8:19 or 8:, got {given!r}")


def frame_lines(frame: Any) -> Iterator[tuple[int, str]]:
    """As a text file would have them. A named index is a column, and a missing cell is empty."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    elif frame.index.dtype.kind == "f" or frame.index.dtype.name == "interval":
        raise ValueError(
            "the DataFrame's index seems to hold values, but has no name; rename_axis(NAME) makes "
            "it a column, and reset_index(drop=True) leaves it out"
        )
    if list(frame.columns) != list(range(frame.shape[1])):  # as pandas numbers unnamed ones
        yield 1, dialect.join(list(map(_cell, frame.columns)))
    rows = frame.astype(object).where(frame.notna(), "").itertuples(index=False, name=None)
    for number, row in enumerate(rows, 2):
        yield number, dialect.join(list(map(_cell, row)))


def _cell(value: Any) -> str:
    if getattr(value, "ndim", 0) or isinstance(value, list):
        return ",".join(map(_cell, value)) + ","  # as BED12 lists blocks
    # One missing value makes a column of positions floats.
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return str(int(value)) if is_whole else " ".join(str(value).split())
