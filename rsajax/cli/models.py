"""A model from the command line: by name and flags, or from a stored result."""

import argparse
import dataclasses
import re
from typing import TYPE_CHECKING, Any

from rsajax.cli import reading
from rsajax.cli.catalogue import FLAGS, MODELS
from rsajax.cli.output import remark
from rsajax.cli.parsing import add_model_name, flag, given, number, numbers, only, values

if TYPE_CHECKING:
    from rsajax.models import Model, Process

# Each time keeps its solved state, of some 200 kB.
_MOST_TIMES = 10_000
LISTING = "models:\n" + "\n".join(
    f"  {name:18}{' '.join(map(flag, entry.fields))}" for name, entry in MODELS.items()
)
_OTHER_USES = {
    "size": "; for another potential, a footprint in place of σ",
    "weights": "; or their column in a --file",
}
# The models that a file holds, and their readers.
FILE_MODELS = {"table": "potential", "sizes": "sizes", "feed": "feed"}
LISTING_WITH_FILES = f"""{LISTING}
  table             --file, a tabulated potential
  sizes             --file, measured sizes
  feed              --file, a feed.csv"""
_READER_FLAGS = reading.flags_of(*FILE_MODELS.values())
_LANDSCAPE_FLAGS = tuple(f"landscape_{name}" for name in reading.flags_of("landscape"))
MODEL_FLAGS = tuple(dict.fromkeys([*FLAGS, "file", *_READER_FLAGS]))


def add_model(parser: argparse.ArgumentParser, *, without: tuple[str, ...] = ()) -> None:
    add_model_name(parser, MODELS | FILE_MODELS, nargs="?")
    parser.add_argument("--from", dest="source", metavar="PATH", help="or: a stored result's")
    add_fields(parser, without)
    add_process(parser)
    group = parser.add_argument_group("a model from a file (rsajax inspect shows how it is read)")
    group.add_argument("--file", metavar="FILE", help="a tabulated potential, sizes, or a feed")
    reading.add_flags(group, *FILE_MODELS.values(), without=tuple(FLAGS))


def add_fields(parser: argparse.ArgumentParser, without: tuple[str, ...] = ()) -> Any:
    group = parser.add_argument_group("the model (a list is A,B,C or A B C)")
    for name, meaning in FLAGS.items():
        several: dict[str, Any] = {"nargs": "*", "action": "extend"} if meaning.many else {}
        if name not in without:
            text = meaning.text + _OTHER_USES.get(name, "")
            group.add_argument(flag(name), metavar="X", help=text, **several)
    return group


def add_process(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the process").add_argument
    add("--lattice", action="store_true", help="centres sit on whole numbers; time is per site")
    add(
        "--desorption",
        metavar="K",
        help="particles leave at this rate; finite times are approximate",
    )
    add("--segment", metavar="L", help="fixed particles sit at 0 and L; inf is one barrier at 0")
    add(
        "--landscape",
        metavar="FILE",
        help="energies by site, in a table, bedGraph or bigWig; sets --lattice and --segment",
    )
    group = parser.add_argument_group("how --landscape is read")
    reading.add_flags(group, "landscape", without=("strand_column",), prefix="landscape_")


def in_process(subject: "Model | Process", options: argparse.Namespace) -> "Process":
    """`subject`, with the settings of the flags on top of any that it has."""
    from rsajax.models.process import Process, as_process, settings_of

    process = as_process(subject)
    return Process(process.model, **settings_of(process) | _all_flags(options))


def _all_flags(options: argparse.Namespace) -> dict[str, Any]:
    flags = _flags_of_line(options)
    if options.segment is not None:
        flags["segment"] = number("segment", options.segment)
    if (energies := landscape_of(options)) is not None:
        flags |= {"lattice": True, "segment": energies.size + 1, "landscape": energies}
    return flags


def landscape_of(options: argparse.Namespace) -> Any:
    """The energies of --landscape, or None. `options.place` becomes their place on a genome."""
    flags = given(options, *_LANDSCAPE_FLAGS)
    if options.landscape is None:
        only(flags, (), "a run with no landscape")
        return None
    try:
        keywords = {name.removeprefix("landscape_"): value for name, value in flags.items()}
        found = reading.reading_of("landscape", options.landscape, keywords)
    except ValueError as error:  # here the reader's own flags belong to another file
        own = "|".join(flag(name)[2:] for name in reading.flags_of("landscape"))
        raise ValueError(re.sub(f" --(?={own})", " --landscape-", str(error))) from None
    energies, options.place = found.value
    if options.segment is not None and number("segment", options.segment) != energies.size + 1:
        raise ValueError(
            f"{options.landscape}: its length does not fit --segment {options.segment}: it has "
            f"energies for {energies.size:,} sites, which lie between fixed particles at 0 and "
            f"{energies.size + 1}; leave --segment out, and the landscape sets it"
        )
    found.reported(remark)
    return energies


def process_flags(options: argparse.Namespace) -> dict[str, Any]:
    """For a search without a model, which knows only the endless line or lattice."""
    confining = given(options, "segment", "landscape", *_LANDSCAPE_FLAGS)
    only(confining, (), "a search without a MODEL")
    return _flags_of_line(options)


def _flags_of_line(options: argparse.Namespace) -> dict[str, Any]:
    flags: dict[str, Any] = {"lattice": True} if options.lattice else {}
    if options.desorption is not None:
        flags["desorption"] = number("desorption", options.desorption)
    return flags


def model_class(name: str) -> Any:
    from rsajax import models

    if name not in MODELS:
        raise ValueError(f"MODEL must be one of {', '.join(MODELS)}, got {name!r}")
    return getattr(models, MODELS[name].class_name)


def field_texts(options: argparse.Namespace) -> dict[str, Any]:
    """The flags of the named model, as typed; all that it needs, and no others."""
    fields = dataclasses.fields(model_class(options.model))
    texts = given(options, *MODEL_FLAGS)
    meanings = MODELS[options.model].fields
    only(texts, meanings, options.model)
    texts = {name: [] for name, meaning in meanings.items() if meaning.guess == ()} | texts
    missing = [f.name for f in fields if f.name not in texts and f.default is dataclasses.MISSING]
    if missing:
        raise ValueError(f"{options.model} needs {' and '.join(map(flag, missing))}")
    return texts


def parse_field(name: str, text: Any) -> Any:
    return numbers(name, text) if FLAGS[name].many else number(name, text)


def build_process(options: argparse.Namespace) -> "Process":
    return in_process(_build_model(options), options)


def _build_model(options: argparse.Namespace) -> "Model | Process":
    from rsajax.files.results import load, stored_origin

    if (options.model is None) == (options.source is None):
        raise ValueError(f"give either --from or a MODEL: {', '.join(MODELS)}")
    if options.source is not None:
        only(given(options, *MODEL_FLAGS), (), "--from")
        options.place = stored_origin(options.source)
        return load(options.source)
    if options.model not in MODELS or (options.model == "feed" and options.file is not None):
        return _read_model(options)
    fields = {name: parse_field(name, text) for name, text in field_texts(options).items()}
    return model_class(options.model)(**fields)


def _read_model(options: argparse.Namespace) -> "Model":
    if options.file is None:
        raise ValueError(f"{options.model} needs --file")
    if options.model == "feed":
        only(given(options, *MODELS["feed"].fields), (), "feed with --file")
    offered = tuple(name for name in MODEL_FLAGS if name != "file")
    return reading.read(FILE_MODELS[options.model], options.file, options, offered).reported(remark)


def build_with_footprint(options: argparse.Namespace) -> tuple["Process", float | None]:
    """For a command in which --size is the length of a hard rod, and otherwise a footprint."""
    from rsajax.models import Hard

    if options.model == "hard" or options.size is None:
        process = build_process(options)
        return process, stored_footprint(options.source, process)
    size, options.size = number("size", options.size), None
    process = build_process(options)
    if isinstance(process.model, Hard):
        raise ValueError("--size does not apply to --from with hard rods: give hard --size instead")
    return process, size


def stored_footprint(source: str | None, subject: "Model | Process") -> float | None:
    """That of a stored result. The design of a fixed potential does not pass its own on."""
    from rsajax.files.results import read_record
    from rsajax.models.interface import is_staged
    from rsajax.models.process import as_process

    if source is None:
        return None
    file, record = read_record(source)
    if (size := record.get("size")) is None:
        return None
    if type(size) not in (int, float) or not size > 0:
        raise ValueError(f"{file}: size must be a positive number, got {size!r}")
    if "horizon" in record and not is_staged(as_process(subject).model):
        remark(
            f"this design was judged with a fixed footprint, --size {size:g}; without that flag, "
            "its effective size is used"
        )
        return None
    return size


def requested_times(options: argparse.Namespace) -> list[float]:
    """--time, or else the times of the stored result."""
    from rsajax.files.results import read_record

    times = [float(time) for text in options.time for time in values("time", text)]
    if len(times) > _MOST_TIMES:
        raise ValueError(f"--time has {len(times):,} values, over the limit of {_MOST_TIMES:,}")
    if not times and options.source is not None:
        _, record = read_record(options.source)
        stored = record.get("horizon") or record.get("time") or record.get("times") or []
        times = numbers("time", list(map(str, stored if isinstance(stored, list) else [stored])))
    if not times:
        raise ValueError("give at least one --time; it may be inf")
    return times
