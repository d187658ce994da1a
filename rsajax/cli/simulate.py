"""rsajax simulate"""

import argparse
from typing import Any

from rsajax.cli.models import LISTING_WITH_FILES, add_model, build_with_footprint, requested_times
from rsajax.cli.output import Output, add_output
from rsajax.cli.parsing import add_command, add_times, given

_EPILOG = f"""{LISTING_WITH_FILES}

examples:
  rsajax simulate nucleosome --time 0.14 --seed 1 --plot nucleosomes.png
  rsajax simulate hard --size 2 --lattice --time 1 inf
  rsajax simulate feed --file feed/feed.csv --time 1e4
  rsajax simulate hard --size 10 --lattice --desorption 0.02 --time 1 10 100
  rsajax simulate hard --size 2 --lattice --segment 12 --time inf --out chain/"""


def register(commands: Any) -> None:
    parser = add_command(
        commands, "simulate", "Monte Carlo of the particles, on rings or molecules", _EPILOG, run
    )
    add_times(parser, "attempts per unit length or site: 1 10 inf, or start:stop:count[:log]")
    parser.add_argument(
        "--length",
        type=float,
        metavar="L",
        help="of a ring (up to 20,000 reaches), or of the molecule behind a barrier (100 reaches)",
    )
    parser.add_argument(
        "--replicas",
        type=int,
        metavar="N",
        help="independent rings (32), or molecules (up to 100,000)",
    )
    parser.add_argument("--seed", type=int, metavar="N", help="of the random numbers (0)")
    add_model(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    from rsajax.simulation import simulate

    output, (model, size) = Output(options), build_with_footprint(options)
    times, settings = requested_times(options), given(options, "length", "replicas", "seed")
    output.deliver(simulate(model, times, size=size, **settings))
