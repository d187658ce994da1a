"""rsajax sweep"""

import argparse
from pathlib import Path
from typing import Any

from rsajax._waiting import waiting
from rsajax.cli import cluster
from rsajax.cli.catalogue import FLAGS, MODELS
from rsajax.cli.models import (
    LISTING,
    add_fields,
    add_process,
    landscape_of,
    model_class,
    stored_footprint,
)
from rsajax.cli.optimize import ENDS
from rsajax.cli.output import remark
from rsajax.cli.parsing import add_command, add_model_name, add_times, flag, given, only, values

_GOALS = ("horizon", "target", "steps", "stages", "max_energy", "monotone")
_OF_PROCESS = ("desorption", "segment", "landscape")
_EPILOG = f"""A value is a number, a list A,B,C, or a range start:stop:count[:log], ends included.
In a flag that takes a list, such as --energies, each entry is a number or a range.
--segment may range in the continuum; on a lattice it is one length.
With --from, the stored values stand for those that are not given; a stored Schedule is swept
over --time, --switches and its footprint, --size.
For optimize, --monotone 1,0 finds both the best potential that never rises and that of any shape.
The same command carries on where an earlier run stopped.

{LISTING}
  optimize          --core --reach (or --smallest --largest), and --horizon or --target

examples:
  rsajax sweep power-law --mu 0.5:16:64 --core 1 --reach 1.1:1.9:9 --time 1e6 --out grid/
  rsajax sweep feed --sizes 1.4,0.7:1.3:7,0.6 --switches 40,70 --time 100 --out feeds/
  rsajax sweep optimize --core 1 --reach 1.4 --horizon 1e1:1e12:12:log --out atlas/"""


def register(commands: Any) -> None:
    parser = add_command(commands, "sweep", "many points, on all devices, resumably", _EPILOG, run)
    names = [*MODELS, "optimize"]
    add_model_name(parser, names, nargs="?", help="one of the models below, or optimize")
    add = parser.add_argument
    add("--from", dest="source", metavar="PATH", help="or: a stored result's model")
    add_times(parser, "attempts per unit length")
    add("--points", metavar="FILE", help="a CSV file with a column for each of some parameters")
    add("--gradients", action="store_true", help="add the coverage's derivatives as columns")
    add("--resolution", type=float, metavar="R", help="scales the solver's grid (1)")
    add("--out", required=True, metavar="DIR", help="for results.csv, plot.png and the chunks")
    add("--force", action="store_true", help="start afresh, whatever sweep that folder holds")
    add("--json", action="store_true", help="print the summary as one JSON object")
    add_fields(parser)
    add_process(parser)
    group = parser.add_argument_group("for optimize (see rsajax optimize --help; --size too)")
    for name in _GOALS:
        group.add_argument(flag(name), metavar="X")
    group.add_argument(
        "--no-monotone", dest="monotone", action="store_const", const="0", help="--monotone 0"
    )
    group.add_argument("--seed", type=int, metavar="N")
    cluster.add_flags(parser)


def _request(options: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    import rsajax

    if (options.model is None) == (options.source is None):
        raise ValueError(f"give either --from or a MODEL: {', '.join(MODELS)}, optimize")
    texts = given(options, *FLAGS, *_GOALS, "seed", *_OF_PROCESS)
    if options.time:
        texts["time"] = ",".join(options.time)
    if options.model == "optimize":
        only(texts, (*ENDS, *_GOALS, "size", "seed", "desorption"), "sweep optimize")
        model: Any = rsajax.optimize
    elif options.source is not None:
        only(texts, (*FLAGS, "time", *_OF_PROCESS), "--from")
        model = rsajax.load(options.source)
        is_schedule = isinstance(getattr(model, "model", model), rsajax.Schedule)
        if is_schedule and (size := stored_footprint(options.source, model)):
            texts.setdefault("size", repr(size))
    else:
        model = model_class(options.model)
        only(texts, (*MODELS[options.model].fields, "size", "time", *_OF_PROCESS), options.model)
    texts.pop("seed", None)
    texts.pop("landscape", None)
    return model, {
        name: [values(name, part) for word in text if word for part in word.split(",")]
        if name in FLAGS and FLAGS[name].many
        else values(name, text)
        for name, text in texts.items()
    }


def run(options: argparse.Namespace) -> None:
    from rsajax.files.writing import to_json
    from rsajax.saving import PLOT, sweep_figure, write_plots

    with cluster.joined(options):
        from rsajax.sweeps.sweep import failures, sweep

        model, grid = _request(options)
        folder = Path(options.out).expanduser()
        extra = given(options, "points", "gradients", "resolution", "seed", "force", "lattice")
        if (landscape := landscape_of(options)) is not None:
            extra |= {"lattice": True, "landscape": landscape}
        table = sweep(model, grid, **extra, out=folder, progress=True)
    if table is None:
        return
    failed, results = failures(table), folder / "results.csv"
    summary = {"points": len(table), "failed": failed, "results": str(results)}
    text = f"{len(table):,} points in {results}"
    with waiting(None):
        print(to_json(summary, None).decode().strip() if options.json else text)
    for note in table.notes:
        remark(note)
    if figure := sweep_figure(table):
        with waiting("drawing the figure"):
            write_plots([folder / PLOT], figure())
