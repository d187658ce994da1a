"""A model from the command line: by name and flags, or from a stored result."""

import argparse
import dataclasses
from typing import TYPE_CHECKING, Any

from rsajax.cli.output import remark
from rsajax.cli.parsing import flag, given, number, numbers

if TYPE_CHECKING:
    from rsajax.models import Model

# Each model's fields. They are listed here so that --help needs no JAX; a test keeps them true.
FIELDS = {
    "hard": ("size",),
    "power-law": ("mu", "core", "reach"),
    "exponential": ("stiffness", "core", "reach"),
    "nucleosome": ("stiffness", "reach"),
    "staircase": ("energies", "edges", "core", "reach"),
    "piecewise-linear": ("x", "energies"),
    "power-law-sizes": ("mu", "smallest", "largest"),
    "mixture": ("sizes", "weights"),
    "histogram": ("edges", "weights"),
}
LISTS = ("energies", "edges", "x", "sizes", "weights")
MEANINGS = {
    "core": "Δ: no two centres come closer",
    "reach": "a: the potential ends here",
    "mu": "μ: the exponent of the power law",
    "stiffness": "κ, in kT per unit length",
    "size": "the length of a hard rod",
    "smallest": "the smallest size",
    "largest": "the largest size",
    "energies": "V on each step, or at each x, in kT",
    "edges": "between the steps, or around the bins",
    "x": "where the energies are given",
    "sizes": "the sizes of a mixture",
    "weights": "by number, of any sum; or their column in a --file",
}
LISTING = "models:\n" + "\n".join(
    f"  {name:18}{' '.join(map(flag, fields))}" for name, fields in FIELDS.items()
)
# The models that a file holds, and the flags of their readers.
READERS = {
    "table": ("file", "kT", "core", "reach", "section", "column", "decimal"),
    "sizes": ("file", "column", "weights", "weighting", "decimal"),
}
LISTING_WITH_FILES = LISTING + "".join(
    f"\n  {name:18}--file [{' '.join(map(flag, flags[1:]))}]" for name, flags in READERS.items()
)
MODEL_FLAGS = tuple(dict.fromkeys([*MEANINGS, *READERS["table"], *READERS["sizes"]]))


def add_model(parser: argparse.ArgumentParser, *, without: tuple[str, ...] = ()) -> None:
    parser.add_argument("model", nargs="?", metavar="MODEL", help="one of the models below")
    parser.add_argument("--from", dest="source", metavar="PATH", help="or: a stored result's")
    add_fields(parser, without)
    add = parser.add_argument_group("a model from a file").add_argument
    add("--file", metavar="FILE", help="a tabulated potential, or measured sizes")
    add("--column", metavar="C", help="the energies' or sizes' column, by name or number from 1")
    add("--kT", type=float, metavar="E", help="the thermal energy, in the table's unit")
    add("--section", metavar="NAME", help="of a LAMMPS file that holds several tables")
    add("--weighting", metavar="KIND", help="what weights measure: number, volume, intensity, …")
    add("--decimal", choices=("point", "comma"), help="where the file does not show which")


def add_fields(parser: argparse.ArgumentParser, without: tuple[str, ...] = ()) -> None:
    group = parser.add_argument_group("the model (a list is A,B,C or A B C)")
    for name, meaning in MEANINGS.items():
        several: dict[str, Any] = {"nargs": "*", "action": "extend"} if name in LISTS else {}
        if name not in without:
            group.add_argument(flag(name), metavar="X", help=meaning, **several)


def model_class(name: str) -> Any:
    from rsajax.models import BUILT_IN

    if name not in FIELDS:
        raise ValueError(f"MODEL must be one of {', '.join(FIELDS)}, got {name!r}")
    return BUILT_IN[name.title().replace("-", "")]


def only(texts: dict[str, Any], allowed: tuple[str, ...], subject: str) -> None:
    """Refuse a flag that would otherwise be ignored in silence."""
    for name in texts:
        if name not in allowed:
            raise ValueError(f"{flag(name)} does not apply to {subject}")


def field_texts(options: argparse.Namespace) -> dict[str, Any]:
    """The flags of the named model, as typed; all that it needs, and no others."""
    fields = dataclasses.fields(model_class(options.model))
    texts = given(options, *MODEL_FLAGS)
    only(texts, FIELDS[options.model], options.model)
    if options.model == "staircase":
        texts.setdefault("edges", [])
    missing = [f.name for f in fields if f.name not in texts and f.default is dataclasses.MISSING]
    if missing:
        raise ValueError(f"{options.model} needs {' and '.join(map(flag, missing))}")
    return texts


def parse_field(name: str, text: Any) -> Any:
    return numbers(name, text) if name in LISTS else number(name, text)


def build_model(options: argparse.Namespace) -> "Model":
    from rsajax.files import load

    if (options.model is None) == (options.source is None):
        raise ValueError(f"give either --from or a MODEL: {', '.join(FIELDS)}")
    if options.source is not None:
        only(given(options, *MODEL_FLAGS), (), "--from")
        return load(options.source)
    if options.model in READERS:
        return _read_model(options)
    values = {name: parse_field(name, text) for name, text in field_texts(options).items()}
    return model_class(options.model)(**values)


def _read_model(options: argparse.Namespace) -> "Model":
    from rsajax.files import read_potential, read_sizes

    texts = given(options, *MODEL_FLAGS)
    only(texts, READERS[options.model], options.model)
    if "file" not in texts:
        raise ValueError(f"{options.model} needs --file")
    texts |= {name: number(name, texts[name]) for name in ("core", "reach") if name in texts}
    if "weights" in texts:
        texts["weights"] = " ".join(texts["weights"])
    # Remarks wait until the file has been read, so that a refusal stays one line.
    remarks: list[str] = []
    reader: Any = read_potential if options.model == "table" else read_sizes
    model = reader(texts.pop("file"), **texts, report=remarks.append)
    for text in remarks:
        remark(text)
    return model


def requested_times(options: argparse.Namespace) -> list[float]:
    """--time, or else the times of the stored result."""
    from rsajax.files.results import read_record

    times = numbers("time", options.time)
    if not times and options.source is not None:
        _, record = read_record(options.source)
        stored = record.get("horizon") or record.get("time") or record.get("times") or []
        times = numbers("time", list(map(str, stored if isinstance(stored, list) else [stored])))
    if not times:
        raise ValueError("give at least one --time; it may be inf")
    return times
