"""rsajax optimize"""

import argparse
from typing import Any

from rsajax.cli.models import (
    LISTING_WITH_FILES,
    MODEL_FLAGS,
    add_model,
    build_process,
    process_flags,
    stored_footprint,
)
from rsajax.cli.output import Output, add_output
from rsajax.cli.parsing import add_command, given, number, only

ENDS = ("core", "reach", "smallest", "largest")
_EPILOG = f"""With --core and --reach it searches all potentials V ≥ 0 that never rise, and with
--no-monotone those of any shape, which cover more. With --smallest and --largest it searches all
size distributions. With a MODEL it ascends within that family; --fix holds its fields.
With --stages the design changes in time: a feed of sizes, or with --size, potentials in turn.
With --lattice it finds the energy at each whole distance, or the share of each whole size.
With --desorption a finite horizon is judged by an approximate closure, and the result is then
simulated; the horizon inf is the exact equilibrium.
Ctrl-C stores the best design so far, marked as unfinished.

{LISTING_WITH_FILES}

examples:
  rsajax optimize --core 1 --reach 1.4 --horizon 1e6 --out best/
  rsajax optimize --core 1 --reach 1.4 --horizon 1e3 --no-monotone
  rsajax optimize --core 1 --reach 1.4 --target 0.9 --max-energy 4 --steps 1
  rsajax optimize --smallest 0.6 --largest 1.4 --horizon 1e4 --stages 8 --out feed/
  rsajax optimize --core 1 --reach 1.4 --size 1 --horizon 1e3 --stages 3
  rsajax optimize --core 10 --reach 14 --lattice --horizon 1e6
  rsajax optimize --core 10 --reach 14 --lattice --desorption 1e-3 --horizon 1e4
  rsajax optimize power-law --mu 1 --core 1 --reach 1.4 --horizon 1e6
  rsajax optimize --from best/ --horizon 1e3 --fix edges"""


def register(commands: Any) -> None:
    parser = add_command(commands, "optimize", "the design that covers best in time", _EPILOG, run)
    add = parser.add_argument
    add("--horizon", type=float, metavar="T", help="the time at which a design is judged, or inf")
    add("--target", type=float, metavar="PHI", help="or: a coverage to reach in the shortest time")
    add("--steps", type=int, metavar="N", help="the most steps that the potential may have")
    add("--stages", type=int, metavar="N", help="the most stages of a design that changes in time")
    add("--max-energy", type=float, metavar="V", help="a cap on the potential, in kT")
    add("--no-monotone", action="store_true", help="let the potential have any shape, V ≥ 0")
    add("--fix", action="append", default=[], metavar="NAME", help="hold a field of the MODEL")
    add("--size", dest="footprint", type=float, metavar="X", help="a footprint in place of σ")
    add("--seed", type=int, metavar="N", help="of the search's random starts (0)")
    add_model(parser, without=("size",))
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    from rsajax._compiling.programs import only_search
    from rsajax.design import Interrupted, optimize
    from rsajax.files.results import read_record

    request = given(options, "horizon", "target", "steps", "stages", "max_energy", "seed")
    request["fixed"] = [name for word in options.fix for name in word.split(",")]
    size = options.footprint
    if options.model is None and options.source is None:
        texts = given(options, *MODEL_FLAGS)
        only(texts, ENDS, "a search without a MODEL")
        request |= {name: number(name, text) for name, text in texts.items()}
        request |= process_flags(options)
    else:
        request["model"] = build_process(options)
        size = stored_footprint(options.source, request["model"]) if size is None else size
    stored = {} if options.source is None else read_record(options.source)[1]
    request["monotone"] = not (options.no_monotone or stored.get("monotone") is False)
    output = Output(options)
    try:
        with only_search():
            design = optimize(**request, size=size, progress=True)
        output.deliver(design)
    except Interrupted as interruption:
        output.deliver(interruption.design)
        raise
