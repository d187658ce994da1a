"""rsajax fit"""

import argparse
from typing import Any

from rsajax.cli.models import FIELDS, LISTING, MEANINGS, add_fields, model_class, only, parse_field
from rsajax.cli.output import Output, add_output, remark
from rsajax.cli.parsing import add_command, flag, given, number

_POTENTIALS = [name for name in FIELDS if "weights" not in FIELDS[name] and "sizes" not in name]
_MODELS = "\n".join(line for line in LISTING.splitlines() if line.split()[0] in _POTENTIALS)
_EPILOG = f"""A model's flags say where the fit starts; those left out are guessed from the data.

models:
{_MODELS}
  free-form         --core --reach --knots --smoothness

examples:
  rsajax fit nucleosome --positions dyads.bed --max-spacing 400 --out fit/
  rsajax fit power-law --spacings spacings.txt --core 1 --fix core --json"""


def register(commands: Any) -> None:
    parser = add_command(
        commands, "fit", "the potential that explains measured spacings", _EPILOG, run
    )
    parser.add_argument("model", metavar="MODEL", help="one of the models below")
    source = parser.add_mutually_exclusive_group(required=True).add_argument
    source("--positions", metavar="FILE", help="centres: a list, a table, BED, or block lists")
    source("--spacings", metavar="FILE", help="or: distances between neighbouring centres")
    add = parser.add_argument
    add("--column", metavar="C", help="the column to read, by name or by number from 1")
    add("--group", metavar="C", help="the column of the chromosome or molecule, or none")
    add("--decimal", choices=("point", "comma"), help="where the file does not show which")
    add("--min-spacing", type=float, metavar="X", help="fit no shorter spacing")
    add("--max-spacing", type=float, metavar="X", help="fit no longer spacing")
    add("--blur", type=float, metavar="X", help="the standard deviation of a position's error")
    add("--time", type=float, metavar="T", help="where the time starts")
    add("--fix", action="append", default=[], metavar="NAME", help="hold a given parameter")
    add("--knots", type=int, metavar="N", help="of a free-form potential (10)")
    add("--smoothness", type=float, metavar="W", help="the weight of its curvature (1e-3)")
    add_fields(parser, without=("smallest", "largest", "sizes", "weights"))
    add_output(parser)


def _start(options: argparse.Namespace, spacings: Any) -> Any:
    import numpy as np

    from rsajax import _checks, models

    texts = given(options, *MEANINGS, "knots")
    median = float(np.median(spacings)) or 1.0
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
    if options.model not in _POTENTIALS:
        raise ValueError(f"MODEL must be one of {', '.join(_POTENTIALS)}, free-form")
    only(texts, FIELDS[options.model], options.model)
    values = {name: parse_field(name, text) for name, text in texts.items()}
    reach = values.get("reach", max(median, 1.2 * values.get("core", 0)))
    core = 0.9 * min(float(np.min(spacings)), reach)
    guesses = {"core": core, "size": core, "reach": reach, "mu": 2, "stiffness": 10 / reach}
    guesses |= {"energies": [2.0], "edges": []} if options.model == "staircase" else {}
    if options.model != "nucleosome":
        values = {name: guesses[name] for name in FIELDS[options.model] if name in guesses} | values
        for name in set(FIELDS[options.model]) - set(values):
            raise ValueError(f"{options.model} needs {flag(name)}")
    return model_class(options.model)(**values)


def run(options: argparse.Namespace) -> None:
    from rsajax.files import read_positions, read_spacings
    from rsajax.files.results import describe, model_table
    from rsajax.files.writing import to_csv
    from rsajax.inference import fit

    output, remarks = Output(options), list[str]()
    reading = given(options, "column", "group", "decimal")
    if options.spacings is not None:
        only(reading, ("column", "decimal"), "--spacings")
        spacings = read_spacings(options.spacings, **reading, report=remarks.append)
    else:
        spacings = read_positions(options.positions, **reading, report=remarks.append)
    fixed = [name for word in options.fix for name in word.split(",")]
    for name in set(fixed) & {*MEANINGS} if options.model != "nucleosome" else ():
        if getattr(options, name, None) is None:
            raise ValueError(f"--fix {name} needs a value, {flag(name)}")
    settings = given(options, "time", "min_spacing", "max_spacing", "blur", "smoothness")
    result = fit(_start(options, spacings), spacings, fixed=fixed, **settings)
    for text in remarks:
        remark(text)

    names = ("time", "standard_errors", "spacings", "median_spacing", "log_likelihood", "notes")
    record = describe(result.model) | {name: getattr(result, name) for name in names}
    settings.pop("time", None)
    record |= {"spacings_read": spacings.size, "fixed": fixed, **settings}
    record["quality"] = {name: law._asdict() for name, law in result.quality.items()}
    record |= {"edges": result.edges, "counts": result.counts}

    def tables() -> dict[str, bytes]:
        files = model_table(result.model)
        if "x" in record["args"] and "energies" in result.standard_errors:
            rows = zip(*record["args"].values(), result.standard_errors["energies"], strict=True)
            files["band.csv"] = to_csv([("x", "energy", "standard_error"), *rows])
        return files

    output.deliver(result, record, tables, lambda summaries: summaries.of_fit(result))
