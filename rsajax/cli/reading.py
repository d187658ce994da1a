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


READERS = {
    "potential": Reader(
        "potentials", ("format", "column", "kT", "core", "reach", "section", "c6", "c12", "decimal")
    ),
    "sizes": Reader(
        "sizes",
        (
            *("format", "column", "weights", "weighting", "lower", "upper", "table", "row"),
            *("cumulative", "measure", "pan", "decimal"),
        ),
    ),
    "positions": Reader("spacings", ("format", "column", "group", "track", "decimal")),
    "molecules": Reader("molecules", ("format", "column", "group", "track", "by", "decimal")),
    "binding": Reader(
        "binding",
        ("column", "concentration_column", "time_column", "error_column", "by", "decimal"),
    ),
    "spacings": Reader("spacings", ("column", "decimal")),
    "profile": Reader(
        "profiles",
        (
            *("column", "decimal", "range", "anchors", "anchor_column", "phasogram"),
            *("format", "group", "track"),
        ),
    ),
    "landscape": Reader("landscape", ("column", "decimal")),
    "feed": Reader("stages", ("decimal",)),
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
}
_NUMBERS = ("kT", "core", "reach", "c6", "c12")


def flags_of(*kinds: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for kind in kinds for name in READERS[kind].flags))


def add_flags(group: Any, *kinds: str, without: tuple[str, ...] = ()) -> None:
    for name in flags_of(*kinds):
        if name not in without:
            placeholder, meaning = _HELP[name]
            switch = {"action": "store_true", "default": None}
            form = {"metavar": placeholder} if placeholder else switch
            group.add_argument(flag(name), help=meaning, **form)


def read(kind: str, path: str, options: argparse.Namespace, offered: tuple[str, ...]) -> "Reading":
    """Read the file with its reader's flags; any other of the `offered` flags is refused."""
    texts = given(options, *offered)
    only(texts, READERS[kind].flags, f"a file of {kind}" if kind.endswith("s") else f"a {kind}")
    # A flag that also lists a model's numbers arrives in words.
    texts = {name: " ".join(t) if isinstance(t, list) else t for name, t in texts.items()}
    texts |= {name: number(name, texts[name]) for name in _NUMBERS if name in texts}
    if "range" in texts:
        texts["range"] = ends(texts["range"])
    module = importlib.import_module(f"rsajax.files.{READERS[kind].module}")
    return getattr(module, f"{kind}_reading")(path, **texts)


def ends(text: str) -> tuple[float, ...]:
    if text.count(":") != 1:
        raise ValueError(f"--range must be start:stop, got {text!r}")
    return tuple(number("range", part) for part in text.split(":"))
