"""rsajax sweep"""

import argparse
import math
from pathlib import Path
from typing import Any

from rsajax.cli import cluster
from rsajax.cli.models import FIELDS, LISTING, LISTS, MEANINGS, add_fields, model_class, only
from rsajax.cli.optimize import ENDS
from rsajax.cli.output import remark
from rsajax.cli.parsing import add_command, add_times, flag, given, number

_LONGEST_RANGE = 20_000_000
_GOALS = ("horizon", "target", "steps", "max_energy")
_EPILOG = f"""A value is a number, a list A,B,C, or a range start:stop:count[:log], ends included.
In a flag that takes a list, such as --energies, each entry is a number or a range.
The same command carries on where an earlier run stopped.

{LISTING}
  optimize          --core --reach (or --smallest --largest), and --horizon or --target

examples:
  rsajax sweep power-law --mu 0.5:16:64 --core 1 --reach 1.1:1.9:9 --time 1e6 --out grid/
  rsajax sweep optimize --core 1 --reach 1.4 --horizon 1e1:1e12:12:log --out atlas/"""


def register(commands: Any) -> None:
    parser = add_command(commands, "sweep", "many points, on all devices, resumably", _EPILOG, run)
    add = parser.add_argument
    add("model", metavar="MODEL", help="one of the models below, or optimize")
    add_times(parser, "attempts per unit length")
    add("--points", metavar="FILE", help="a CSV file with a column for each of some parameters")
    add("--gradients", action="store_true", help="add the coverage's derivatives as columns")
    add("--resolution", type=float, metavar="R", help="scales the solver's grid (1)")
    add("--out", required=True, metavar="DIR", help="for results.csv, plot.png and the chunks")
    add("--force", action="store_true", help="start afresh, whatever sweep that folder holds")
    add("--json", action="store_true", help="print the summary as one JSON object")
    add_fields(parser)
    group = parser.add_argument_group("for optimize (see rsajax optimize --help; --size too)")
    for name in _GOALS:
        group.add_argument(flag(name), metavar="X")
    group.add_argument("--seed", type=int, metavar="N")
    cluster.add_flags(parser)


def values(name: str, text: str) -> Any:
    """The numbers that a list of numbers and ranges stands for."""
    import numpy as np

    return np.concatenate([_range(name, part) for part in text.split(",")])


def _range(name: str, text: str) -> Any:
    import numpy as np

    if ":" not in text:
        return [number(name, text)]
    parts = text.split(":")
    if len(parts) < 3 or parts[3:] not in ([], ["log"]):
        raise ValueError(f"{flag(name)} must be start:stop:count[:log], got {text!r}")
    start, stop, count = (number(name, part) for part in parts[:3])
    if not (math.isfinite(stop - start) and count >= 1 and count.is_integer()):
        raise ValueError(f"{flag(name)} needs finite ends and a whole count from 1, got {text!r}")
    if count > _LONGEST_RANGE:
        raise ValueError(
            f"{flag(name)} has {count:,.0f} points, over the limit of {_LONGEST_RANGE:,}"
        )
    if count == 1 and start != stop:
        raise ValueError(f"{flag(name)} cannot include both ends with a count of 1")
    if parts[3:] and min(start, stop) <= 0:
        raise ValueError(f"{flag(name)} needs positive ends for a log range, got {text!r}")
    spaced = (np.geomspace if parts[3:] else np.linspace)(start, stop, int(count))
    # 1.2 is meant, not 1.2000000000000002, and the same on every machine.
    return np.char.mod("%.15g", spaced).astype(float) if count <= 1e6 else spaced


def _request(options: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    import rsajax

    texts = given(options, *MEANINGS, *_GOALS, "seed")
    if options.time:
        texts["time"] = ",".join(options.time)
    if options.model == "optimize":
        only(texts, (*ENDS, *_GOALS, "size", "seed"), "sweep optimize")
        model: Any = rsajax.optimize
    else:
        model = model_class(options.model)
        only(texts, (*FIELDS[options.model], "time"), options.model)
    texts.pop("seed", None)
    return model, {
        name: [values(name, part) for word in text if word for part in word.split(",")]
        if name in LISTS
        else values(name, text)
        for name, text in texts.items()
    }


def run(options: argparse.Namespace) -> None:
    from rsajax.files.writing import to_json

    with cluster.joined(options):
        from rsajax.sweeps import sweep

        model, grid = _request(options)
        folder = Path(options.out).expanduser()
        extra = given(options, "points", "gradients", "resolution", "seed", "force")
        table = sweep(model, grid, **extra, out=folder, progress=True)
    if table is None:
        return
    failed, results = table._failed, folder / "results.csv"
    if options.json:
        summary = {"points": len(table), "failed": failed, "results": str(results)}
        print(to_json(summary, None).decode().strip())
    else:
        print(f"{len(table):,} points in {results}")
    if failed:
        remark(f"{failed:,} points have no coverage; their status says why")
    if 1 <= len(table.axes) <= 2 and options.points is None:
        from rsajax.files.writing import write_files
        from rsajax.plots import panels, style

        figure, (ax,) = style.panels(1)
        panels.sweep(table, ax)
        write_files(folder, {"plot.png": style.render(figure)})
