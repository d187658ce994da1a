"""rsajax inspect"""

import argparse
from typing import Any

from rsajax._text import table
from rsajax.cli import reading
from rsajax.cli.output import Output, add_output
from rsajax.cli.parsing import add_command, flag

_KINDS = "\n".join(
    f"  {kind:11}{' '.join(map(flag, reader.flags))}" for kind, reader in reading.READERS.items()
)
_EPILOG = f"""It reads the file exactly as solve, simulate and fit would, and compiles nothing.

kinds, and their flags:
{_KINDS}

examples:
  rsajax inspect sizes export.csv --plot sizes.png
  rsajax inspect positions dyads.bed --json
  rsajax inspect profile dyads.bed --anchors genes.bed --plot phasing.png"""


def register(commands: Any) -> None:
    parser = add_command(commands, "inspect", "how a data file is read", _EPILOG, run)
    parser.usage = "rsajax inspect KIND FILE [options]"
    parser.add_argument("kind", choices=reading.READERS, metavar="KIND", help="what the file holds")
    parser.add_argument("file", metavar="FILE")
    reading.add_flags(parser, *reading.READERS)
    add_output(parser, folder=False)


def run(options: argparse.Namespace) -> None:
    from rsajax.files.summary import summarise
    from rsajax.saving import Contents, drawn_by

    output = Output(options)
    found = reading.read(options.kind, options.file, options, reading.flags_of(*reading.READERS))
    figures = summarise(found.value)
    record = {"file": options.file, "kind": options.kind, "format": found.format}
    record |= {"columns": found.columns, "units": found.units}
    record |= {"summary": figures, "notes": found.notes}

    def listed(entries: Any) -> str:
        return "; ".join(f"{role}: {name}" for role, name in entries.items())

    rows = [("file", options.file), ("format", found.format), ("columns", listed(found.columns))]
    rows += [("units", listed(found.units) or "the file states none")]
    rows += [(name.replace("_", " "), f"{value:.8g}") for name, value in figures.items()]
    rows += [("note", note) for note in found.notes]
    output.deliver(
        table(rows), Contents(record, dict, drawn_by(lambda plots: plots.of_reading(found)))
    )
