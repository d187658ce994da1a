"""rsajax solve"""

import argparse
from typing import Any

from rsajax.cli.models import LISTING_WITH_FILES, add_model, build_with_footprint, requested_times
from rsajax.cli.output import Output, add_output
from rsajax.cli.parsing import add_command, add_times, given

_EPILOG = f"""{LISTING_WITH_FILES}

examples:
  rsajax solve power-law --mu 4 --core 1 --reach 1.4 --time 10 1e6
  rsajax solve hard --size 2 --lattice --time inf
  rsajax solve hard --size 2 --lattice --segment 12 --time inf --out chain/
  rsajax solve nucleosome --landscape energies.bedgraph --time 0.14 --out occupancy/
  rsajax solve feed --sizes 1.4,1,0.6 --switches 40,70 --time 100
  rsajax solve --from best/result.json --time 1e9 --json"""


def register(commands: Any) -> None:
    parser = add_command(
        commands, "solve", "the coverage at given times, with its error", _EPILOG, run
    )
    add_times(parser, "attempts per unit length: 1 10 inf, or start:stop:count[:log]")
    parser.add_argument(
        "--tolerance", type=float, metavar="E", help="of the coverage (1e-8; 1e-6 for a --file)"
    )
    add_model(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    from rsajax.solver import solve

    output, (model, size) = Output(options), build_with_footprint(options)
    times = requested_times(options)
    # Thousands of rows make as many kinks, and no measured file is good to eight digits.
    default = {} if options.file is None or options.model == "feed" else {"tolerance": 1e-6}
    output.deliver(solve(model, times, size=size, **default | given(options, "tolerance")))
