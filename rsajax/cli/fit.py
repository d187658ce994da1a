"""rsajax fit"""

import argparse
import dataclasses
import math
from typing import Any

from rsajax.cli import reading
from rsajax.cli.models import (
    FIELDS,
    LISTING,
    MEANINGS,
    add_fields,
    add_process,
    in_process,
    model_class,
    parse_field,
)
from rsajax.cli.output import Output, add_output, remark
from rsajax.cli.parsing import add_command, add_model_name, flag, given, number, only, with_flags

_POTENTIALS = [name for name in FIELDS if "weights" not in FIELDS[name] and "sizes" not in name]
_MODELS = "\n".join(line for line in LISTING.splitlines() if line.split()[0] in _POTENTIALS)
# In median spacings. The fit holds it, so it is where the shift has all but died away.
_RYDBERG_REACH = 4
_EPILOG = f"""A model's flags say where the fit starts; those left out are guessed from the data.
--desorption K means --equilibrium, with k starting at K.

models:
{_MODELS}
  free-form         --core --reach --knots --smoothness

examples:
  rsajax fit nucleosome --positions dyads.bed --max-spacing 400 --out fit/
  rsajax fit nucleosome --positions dyads.bed --equilibrium
  rsajax fit rydberg --lattice --spacings sites.txt --power 6 --fix power
  rsajax fit power-law --spacings spacings.txt --core 1 --fix core --json"""


def register(commands: Any) -> None:
    parser = add_command(
        commands, "fit", "the potential that explains measured spacings", _EPILOG, run
    )
    add_model_name(parser, [*_POTENTIALS, "free-form"])
    source = parser.add_mutually_exclusive_group(required=True).add_argument
    source("--positions", metavar="FILE", help="centres: a list, a table, BED, or block lists")
    source("--spacings", metavar="FILE", help="or: distances between neighbouring centres")
    reading.add_flags(parser, "positions", "spacings")
    add = parser.add_argument
    add("--min-spacing", type=float, metavar="X", help="fit no shorter spacing")
    add("--max-spacing", type=float, metavar="X", help="fit no longer spacing")
    add("--blur", type=float, metavar="X", help="the standard deviation of a position's error")
    add("--rounded", choices=("positions", "spacings"), help="which of them lie on a grid")
    add("--equilibrium", action="store_true", help="fit the resting gas: the potential and k")
    add("--time", type=float, metavar="T", help="where the time starts")
    add("--fix", action="append", default=[], metavar="NAME", help="hold a given parameter")
    add("--knots", type=int, metavar="N", help="of a free-form potential (10)")
    add("--smoothness", type=float, metavar="W", help="the weight of its curvature (1e-3)")
    add_fields(parser, without=("smallest", "largest", "sizes", "weights"))
    add_process(parser)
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
    only(texts, FIELDS[options.model], options.model)
    values = {name: parse_field(name, text) for name, text in texts.items()}
    reach = values.get("reach", max(median, 1.2 * values.get("core", 0)))
    core = 0.9 * min(float(np.min(spacings)), reach)
    if options.model == "rydberg":
        reach = _RYDBERG_REACH * median
    size = max(math.floor(core), 1) if options.lattice else core
    guesses = {"core": core, "size": size, "reach": reach, "mu": 2, "stiffness": 10 / reach}
    guesses |= {"strength": 5, "screening": (reach - core) / 3, "radius": median, "power": 6}
    guesses |= {"energies": [2.0], "edges": []} if options.model == "staircase" else {}
    if options.model != "nucleosome":
        values = {name: guesses[name] for name in FIELDS[options.model] if name in guesses} | values
        for name in set(FIELDS[options.model]) - set(values):
            raise ValueError(f"{options.model} needs {flag(name)}")
    return model_class(options.model)(**values)


def run(options: argparse.Namespace) -> None:
    from rsajax.inference import fit

    output, kind = Output(options), "positions" if options.spacings is None else "spacings"
    offered = reading.flags_of("positions", "spacings")
    found = reading.read(kind, getattr(options, kind), options, offered)
    spacings = found.value
    fixed = [name for word in options.fix for name in word.split(",")]
    for name in set(fixed) & {*MEANINGS} if options.model != "nucleosome" else ():
        if getattr(options, name, None) is None:
            raise ValueError(f"--fix {name} needs a value, {flag(name)}")
    settings = given(options, "time", "min_spacing", "max_spacing", "blur", "smoothness", "rounded")
    settings["equilibrium"] = options.equilibrium
    result = fit(in_process(_start(options, spacings), options), spacings, fixed=fixed, **settings)
    notes = tuple(with_flags(note, options.parser) for note in result.notes)
    result = dataclasses.replace(result, notes=notes)
    found.reported(remark)  # only now, so that a refusal stays one line
    output.deliver(result)
