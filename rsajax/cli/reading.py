"""The flags of the file readers, which every command that takes a file shares."""

import argparse
import importlib
from typing import TYPE_CHECKING, Any, NamedTuple

from rsajax.cli.parsing import flag, given, number, only

if TYPE_CHECKING:
    from rsajax.files.reading import Reading


class Reader(NamedTuple):
    module: str  # in rsajax.files; it holds the function KIND_reading
    flags: tuple[str, ...]  # that function's keywords


# The flags that say how any table is laid out, and those for places on a genome besides.
LAYOUT = ("lines", "along_rows", "sample", "sample_column")
GENOME = (*LAYOUT, "chromosome_column", "start_column", "end_column", "strand_column", "origin")
ANCHORS = tuple(f"anchor_{name}" for name in GENOME)
_POSITIONS = ("format", "column", "group", "track", "decimal", *GENOME)
READERS = {
    "potential": Reader(
        "potentials",
        ("format", "column", "kT", "core", "reach", "section", "c6", "c12", "decimal", *LAYOUT),
    ),
    "sizes": Reader(
        "sizes",
        (
            *("format", "column", "weights", "weighting", "lower", "upper", "table", "row"),
            *("cumulative", "measure", "pan", "decimal", *LAYOUT),
        ),
    ),
    "positions": Reader("spacings", _POSITIONS),
    "molecules": Reader("molecules", (*_POSITIONS, "by")),
    "binding": Reader(
        "binding",
        ("column", "concentration_column", "time_column", "error_column", "by", "decimal", *LAYOUT),
    ),
    "spacings": Reader("spacings", ("column", "decimal", *LAYOUT)),
    "profile": Reader(
        "profiles", (*_POSITIONS, "range", "anchors", "anchor_column", "phasogram", *ANCHORS)
    ),
    "landscape": Reader("landscape", ("column", "kT", "region", "decimal", *GENOME)),
    "feed": Reader("stages", ("decimal", *LAYOUT)),
}

# For each flag, its value's placeholder, or None if it takes no value, and its help.
_HELP: dict[str, tuple[str | None, str]] = {
    "format": ("NAME", "the file's format, where it is not recognised rightly"),
    "column": ("C", "the column to read, by name or by number from 1"),
    "concentration_column": ("C", "the column of the free ligand's concentration"),
    "time_column": ("C", "the column of the time"),
    "error_column": ("C", "the column of the signal's standard error"),
    "decimal": ("MARK", "point or comma, where the file does not show which"),
    "kT": ("E", "the thermal energy, in the table's unit"),
    "core": ("X", "in place of the table's first finite row"),
    "reach": ("X", "in place of the table's last row"),
    "section": ("NAME", "which potential, of a file that holds several"),
    "c6": ("X", "the coefficient of a GROMACS table's dispersion"),
    "c12": ("X", "the coefficient of a GROMACS table's repulsion"),
    "weights": ("C", "the weights' column, or none"),
    "weighting": ("KIND", "what weights measure: number, volume, intensity, …"),
    "lower": ("C", "the column of the bins' lower edges"),
    "upper": ("C", "the column of the bins' upper edges"),
    "table": ("N", "which table or sheet, of a file that holds several"),
    "row": ("N", "which record, where bins run along a row"),
    "cumulative": ("KIND", "undersize, oversize or no: whether weights are a running sum"),
    "measure": ("KIND", "what the sizes' column holds: diameter, radius, area or volume"),
    "pan": ("X", "the least size of what fell through the last sieve, or drop"),
    "group": ("C", "the column of the chromosome or molecule, or none"),
    "by": ("C", "split the molecules by this column or BAM tag; none pools them quietly"),
    "track": ("NAME", "which track, of a file that holds several"),
    "range": ("A:B", "the offsets from A up to B, without B"),
    "anchors": ("FILE", "count the positions at each offset from these places"),
    "anchor_column": ("C", "the anchors' column; or middle, 5prime or 3prime of each interval"),
    "phasogram": (None, "count the pairs of positions at each distance"),
    "region": ("NAME:A-B", "the stretch of a bigWig, counted from 1"),
    "lines": ("A:B", "read only these lines, counted from 1; either end may be left open"),
    "along_rows": (None, "the table is turned: each of its rows is read as a column"),
    "sample": ("NAME", "read only the rows of this sample"),
    "sample_column": ("C", "the column that names the samples"),
    "chromosome_column": ("C", "the column of the chromosome, or none"),
    "start_column": ("C", "the column of each interval's start"),
    "end_column": ("C", "the column of each interval's end"),
    "strand_column": ("C", "the column of the strand, or none"),
    "origin": ("0|1", "the number of the first base; with 0, an interval leaves its end out"),
}
_HELP |= {f"anchor_{name}": (_HELP[name][0], f"{flag(name)}, for the anchors") for name in GENOME}
_NUMBERS = ("kT", "core", "reach", "c6", "c12")


def flags_of(*kinds: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for kind in kinds for name in READERS[kind].flags))


def add_flags(group: Any, *kinds: str, without: tuple[str, ...] = (), prefix: str = "") -> None:
    for name in flags_of(*kinds):
        if name not in without:
            placeholder, meaning = _HELP[name]
            switch = {"action": "store_true", "default": None}
            form = {"metavar": placeholder} if placeholder else switch
            group.add_argument(flag(prefix + name), help=meaning, **form)


def read(kind: str, path: str, options: argparse.Namespace, offered: tuple[str, ...]) -> "Reading":
    """Read the file with its reader's flags; any other of the `offered` flags is refused."""
    texts = given(options, *offered)
    only(texts, READERS[kind].flags, f"a file of {kind}" if kind.endswith("s") else f"a {kind}")
    # A flag that also lists a model's numbers arrives in words.
    texts = {name: " ".join(t) if isinstance(t, list) else t for name, t in texts.items()}
    if "range" in texts:
        texts["range"] = ends(texts["range"])
    return reading_of(kind, path, texts)


def reading_of(kind: str, path: str, keywords: dict[str, Any], **more: Any) -> "Reading":
    from rsajax.files.inputs import GenomeLayout, as_input

    keywords = keywords | {
        name: number(name, keywords[name]) for name in _NUMBERS if name in keywords
    }
    layout = {name: value for name, value in keywords.items() if name in GENOME}
    own = {name: value for name, value in keywords.items() if name not in GENOME}
    module = importlib.import_module(f"rsajax.files.{READERS[kind].module}")
    return getattr(module, f"{kind}_reading")(as_input(path, layout, GenomeLayout), **own, **more)


def ends(text: str) -> tuple[float, ...]:
    if text.count(":") != 1:
        raise ValueError(f"--range must be start:stop, got {text!r}")
    return tuple(number("range", part) for part in text.split(":"))
