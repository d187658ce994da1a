"""rsajax fit"""

import argparse
import dataclasses
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from rsajax._meaning import LENGTHS, Meaning
from rsajax.cli import conditions, reading
from rsajax.cli.catalogue import FLAGS, MODELS
from rsajax.cli.models import (
    LISTING,
    add_fields,
    add_process,
    in_process,
    model_class,
    parse_field,
)
from rsajax.cli.output import Output, add_output, remark
from rsajax.cli.parsing import add_command, add_model_name, flag, given, number, only, with_flags

if TYPE_CHECKING:
    from rsajax.files.reading import Reading

Readings = list["Reading"]

_POTENTIALS = [name for name, entry in MODELS.items() if entry.can_be_fitted]
_MODELS = "\n".join(line for line in LISTING.splitlines() if line.split()[0] in _POTENTIALS)
_FLAGS = tuple(dict.fromkeys(name for model in _POTENTIALS for name in MODELS[model].fields))
_FOR_SPACINGS = ("min_spacing", "max_spacing", "smoothness", "rounded")
_FOR_PROFILES = (
    *("range", "bin", "shift", "scale", "background", "averaged", "anchor_column"),
    *reading.ANCHORS,
)
_NOT_FOR_PROFILES = (
    *("spacings", "given", "no_sizes", "by"),
    *("concentration_column", "time_column", "error_column"),
)
_EPILOG = f"""A model's flags say where the fit starts; those left out are guessed from the data.
--desorption K means --equilibrium, with k starting at K.
--profile, --anchors and --phasogram fit the phasing behind a barrier, and not spacings.
No fit takes a --landscape, or a finite --segment.

models:
{_MODELS}
  free-form         --core --reach --knots --smoothness

examples:
  rsajax fit nucleosome --positions dyads.bed --max-spacing 400 --out fit/
  rsajax fit nucleosome --positions dyads.bed --equilibrium
  rsajax fit well --molecules fibers.bam --equilibrium
  rsajax fit well --molecules wild.bed --molecules mutant.bed --equilibrium --separate desorption
  rsajax fit nucleosome --molecules dyads.tsv --by condition --equilibrium
  rsajax fit hard --size 5 --lattice --binding titration.csv
  rsajax fit nucleosome --profile plus1.tsv --equilibrium --range 80:1080 --bin 10
  rsajax fit nucleosome --positions dyads.bed --anchors plus1.bed --equilibrium --bin 10
  rsajax fit rydberg --lattice --spacings sites.txt --power 6 --fix power
  rsajax fit power-law --spacings spacings.txt --core 1 --fix core --json"""


def register(commands: Any) -> None:
    parser = add_command(
        commands,
        "fit",
        "the potential behind spacings, molecules, binding or a profile",
        _EPILOG,
        run,
    )
    add_model_name(parser, [*_POTENTIALS, "free-form"])
    source = parser.add_mutually_exclusive_group().add_argument
    source("--positions", metavar="FILE", help="centres: a list, a table, BED, or block lists")
    source("--spacings", metavar="FILE", help="or: distances between neighbouring centres")
    source("--profile", metavar="FILE", help="or: counts or averages at offsets from an anchor")
    conditions.add_files(parser)
    reading.add_flags(parser, *conditions.SINGLE, *conditions.REPEATED)
    add = parser.add_argument
    add("--min-spacing", type=float, metavar="X", help="fit no shorter spacing")
    add("--max-spacing", type=float, metavar="X", help="fit no longer spacing")
    add("--blur", type=float, metavar="X", help="the standard deviation of a position's error")
    add("--rounded", choices=("positions", "spacings"), help="which of them lie on a grid")
    add("--equilibrium", action="store_true", help="fit the resting gas: the potential and k")
    add("--time", type=float, metavar="T", help="where the time starts")
    add("--fix", action="append", default=[], metavar="NAME", help="hold a given parameter")
    names: dict[str, Any] = {"action": "append", "default": [], "metavar": "NAME"}
    add("--separate", help="each condition has its own value of this parameter", **names)
    add("--shared", help="all conditions share this parameter of the measurement", **names)
    add("--given", action="append", metavar="NAME=X", help="where such a one starts, or is held")
    add("--no-sizes", action="store_true", default=None, help="use only the molecules' spacings")
    add("--knots", type=int, metavar="N", help="of a free-form potential (10)")
    add("--smoothness", type=float, metavar="W", help="the weight of its curvature (1e-3)")
    group = parser.add_argument_group("a profile (--blur and the last three are starts)")
    reading.add_flags(group, "profile", without=reading.flags_of("positions"))
    add = group.add_argument
    add("--bin", type=float, metavar="W", help="cut the range into whole bins this wide")
    add("--averaged", action="store_true", default=None, help="whole values are no counts")
    add("--shift", type=float, metavar="X", help="the offset at which the barrier sits")
    add("--scale", type=float, metavar="X", help="what the density of centres is multiplied by")
    add("--background", type=float, metavar="X", help="what is added to it")
    fields = add_fields(parser, without=("size", *(FLAGS.keys() - _FLAGS)))
    fields.add_argument("--size", metavar="X", help="the length of a hard rod")
    add_process(parser)
    add_output(parser)


def _start(options: argparse.Namespace, median: float, shortest: float) -> Any:
    """The model of the flags, with guesses from the typical and the shortest spacing."""
    import numpy as np

    from rsajax import _checks, models

    texts = given(options, *_FLAGS, "knots")
    if options.model == "free-form":
        only(texts, ("core", "reach", "knots"), "free-form")
        if "reach" not in texts:
            raise ValueError("free-form needs --reach, which stays fixed")
        ends = models.Staircase([0], [], *(number(n, texts.get(n, "0")) for n in ("core", "reach")))
        knots = _checks.as_count("--knots", texts.get("knots", 10), 3)
        if knots > 64:
            raise ValueError(f"--knots must be at most 64, got {knots}")
        return models.PiecewiseLinear(
            np.linspace(ends.core, ends.reach, knots), np.linspace(8, 0, knots)
        )
    meanings = MODELS[options.model].fields
    only(texts, meanings, options.model)
    values = {name: parse_field(name, text) for name, text in texts.items()}
    reach = values.get("reach", max(median, 1.2 * values.get("core", 0)))
    core = 0.9 * min(shortest, reach)
    by_kind = {"core": core, "reach": reach, "radius": median, "length": (reach - core) / 3}
    by_kind |= {"size": max(math.floor(core), 1) if options.lattice else core, "slope": 10 / reach}
    for name in meanings.keys() - values.keys() - _defaulted(options.model):
        values[name] = _guess(meanings[name], by_kind, median)
        if values[name] is None:
            raise ValueError(f"{options.model} needs {flag(name)}")
    return model_class(options.model)(**values)


def _guess(meaning: Meaning, by_kind: dict[str, float], median: float) -> Any:
    import numpy as np

    if meaning.guess is None:
        return by_kind.get(meaning.kind)
    return np.multiply(meaning.guess, median if meaning.kind in LENGTHS else 1.0)


def _defaulted(model: str) -> set[str]:
    """The fields that start at a value of the class's own, and not at a guess from the data."""
    fields = dataclasses.fields(model_class(model)) if model in MODELS else ()
    names = (field.name for field in fields if field.default is not dataclasses.MISSING)
    return {name for name in names if MODELS[model].fields[name].guess is None}


def run(options: argparse.Namespace) -> None:
    from rsajax.inference.request import NO_LANDSCAPE

    if not given(options, "files", "positions", "spacings", "profile"):
        options.parser.error(
            "one of --positions --spacings --profile --molecules --binding is required"
        )
    output = Output(options)
    if options.landscape is not None:  # before it is read, and sets a segment and a lattice
        raise ValueError(f"--landscape does not apply to a fit: {NO_LANDSCAPE}")
    if options.size is not None and options.model != "hard":
        raise ValueError(
            f"--size does not apply to {options.model}: a fit sees only where centres lie, and "
            "needs no footprint"
        )
    fixed = _names(options.fix)
    own = MODELS[options.model].fields if options.model in MODELS else _FLAGS
    for name in set(fixed) & {*own} - _defaulted(options.model):
        if getattr(options, name, None) is None:
            raise ValueError(f"--fix {name} needs a value, {flag(name)}")
    is_profile = options.phasogram or given(options, "profile", "anchors")
    settings = given(options, "time", "blur") | {"fixed": fixed, "equilibrium": options.equilibrium}
    found, result = (_fit_profile if is_profile else _fit_spacings)(options, settings)
    notes = tuple(with_flags(note, options.parser) for note in result.notes)
    for each in found:  # only now, so that a refusal stays one line
        each.reported(remark)
    output.deliver(dataclasses.replace(result, notes=notes))


def _names(words: list[str]) -> list[str]:
    return [name for word in words for name in word.split(",")]


def _fit_spacings(options: argparse.Namespace, settings: dict[str, Any]) -> tuple[Readings, Any]:
    """Or molecules, or binding curves, or several of those."""
    from rsajax.inference import fit
    from rsajax.measurements import Molecules

    subject = "spacings, molecules or binding; give --profile, --anchors or --phasogram"
    only(given(options, *_FOR_PROFILES), (), subject)
    found, data = conditions.read(options)
    parts = data if isinstance(data, dict) else {"": data}
    if options.no_sizes:
        if not any(isinstance(part, Molecules) for part in parts.values()):
            raise ValueError("--no-sizes applies to --molecules only")
        parts = {n: p.without_sizes() if isinstance(p, Molecules) else p for n, p in parts.items()}
    settings = settings | given(options, *_FOR_SPACINGS) | {"given": _values(options.given or [])}
    settings |= {"separate": _names(options.separate), "shared": _names(options.shared)}
    start = in_process(_start(options, *_typical(parts.values(), options)), options)
    return found, fit(start, parts if isinstance(data, dict) else parts[""], **settings)


def _values(words: list[str]) -> dict[str, float]:
    pairs = [pair.partition("=") for pair in _names(words)]
    for name, sign, _ in pairs:
        if not sign:
            raise ValueError(f"--given must be NAME=X, got {name!r}")
    return {name: number("given", text) for name, _, text in pairs}


def _typical(parts: Iterable[Any], options: argparse.Namespace) -> tuple[float, float]:
    """The median spacing and the shortest. A binding curve has none, so the flags must say."""
    import numpy as np

    from rsajax.measurements import Binding, Molecules

    seen = [
        p.spacings() if isinstance(p, Molecules) else p for p in parts if not isinstance(p, Binding)
    ]
    if seen:
        spacings = np.concatenate(seen)
        if not spacings.size:
            raise ValueError("no molecule has two footprints, so there is no spacing to fit")
        return float(np.median(spacings)) or 1.0, float(np.min(spacings))
    for name, text in given(options, "reach", "size", "centre", "radius", "core").items():
        return number(name, text), number(name, text)
    if "reach" in _defaulted(options.model):
        return 1.0, 1.0
    length = "--size" if options.model == "hard" else "--reach"
    raise ValueError(f"a binding curve shows no length to start from, so give {length}")


def _fit_profile(options: argparse.Namespace, settings: dict[str, Any]) -> tuple[Readings, Any]:
    from rsajax.inference import fit_profile
    from rsajax.inference.phasing.curve import curve_of

    others = {name: True for name in ("separate", "shared") if getattr(options, name)}
    others |= {kind: True for kind, _ in options.files or ()}
    only(
        others | given(options, *_NOT_FOR_PROFILES, *_FOR_SPACINGS), (), "a profile or a phasogram"
    )
    span: Any = None if options.range is None else reading.ends(options.range)
    found = _read_profile(options, span)
    x, values = found.value
    if found.format in ("bigwig", "deeptools"):  # means, even where they happen to be whole
        settings = settings | {"averaged": True}
    period = curve_of(x, values, span, options.bin).period
    settings = settings | given(options, "bin", "shift", "scale", "background", "averaged")
    start = in_process(_start(options, period, period), options)
    return [found], fit_profile(
        start, x, values, range=span, phasogram=bool(options.phasogram), **settings
    )


def _read_profile(options: argparse.Namespace, span: Any) -> "Reading":
    flags = given(
        options, "anchors", "anchor_column", *reading.flags_of("positions"), *reading.ANCHORS
    )
    if options.profile is not None:
        only(
            flags, ("column", "group", "decimal", *reading.LAYOUT), "--profile, but to --positions"
        )
        found = reading.reading_of("profile", options.profile, flags)
        if found.format == "table" and "offset" not in found.columns:  # so the range gives them
            return reading.reading_of("profile", options.profile, flags, range=span)
        return found
    phasogram = bool(options.phasogram)
    return reading.reading_of(
        "profile", options.positions, flags, phasogram=phasogram, range=span, to_fit=True
    )
