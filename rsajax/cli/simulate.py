"""rsajax simulate"""

import argparse
from pathlib import Path
from typing import Any

from rsajax.cli.models import LISTING_WITH_FILES, add_model, build_with_footprint, requested_times
from rsajax.cli.output import Output, add_output, remark
from rsajax.cli.parsing import add_command, add_times, given

_EPILOG = f"""{LISTING_WITH_FILES}

examples:
  rsajax simulate nucleosome --time 0.14 --seed 1 --plot nucleosomes.png
  rsajax simulate hard --size 2 --lattice --time 1 inf
  rsajax simulate nucleosome --time 0.14 --segment 5000 --replicas 200 --bed fibers.bed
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
    parser.add_argument(
        "--bed", metavar="FILE", help="write each ring or molecule, at the latest time, as BED12"
    )
    add_model(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    from rsajax.files.molecules import to_bed12
    from rsajax.files.writing import write_files
    from rsajax.simulation import simulate

    output, (model, size) = Output(options), build_with_footprint(options)
    times, settings = requested_times(options), given(options, "length", "replicas", "seed")
    bed = None if options.bed is None else Path(options.bed).expanduser()
    if bed is not None:
        _check_bed(bed, model, output)
    simulation = simulate(model, times, size=size, **settings)
    try:
        if bed is not None:
            _check_bed(bed, model, output)  # another run may have finished in the meantime
            content = to_bed12(simulation.molecules(), report=remark)
            write_files(bed.parent, {bed.name: content})
    finally:
        output.deliver(simulation)


def _check_bed(path: Path, process: Any, output: Output) -> None:
    from rsajax.files.molecules.bed12 import SHORTEST_ROUNDED, TOO_SMALL
    from rsajax.files.writing import check_writable
    from rsajax.saving import OURS, ends_of

    if path.suffix.lower() in (".gz", ".bam"):
        raise ValueError(f"--bed writes plain text, so it must not end in {path.suffix}")
    stored = [] if output.folder is None else [output.folder, *(output.folder / n for n in OURS)]
    taken = output.inputs | {other.resolve() for other in (output.plot, *stored) if other}
    if path.resolve() in taken:
        raise ValueError(f"--bed would overwrite {path}, which this run uses; choose another name")
    check_writable(path.parent, [path.name], output.force)
    reach = float(ends_of(process.model)[1])
    if not process.lattice and reach < SHORTEST_ROUNDED:
        raise ValueError(
            f"--bed: {TOO_SMALL}: the reach is {reach:g}, under {SHORTEST_ROUNDED}; give lengths "
            "in bases, or --lattice"
        )
