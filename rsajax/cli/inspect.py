"""rsajax inspect"""

import argparse
from typing import Any

from rsajax._text import table
from rsajax.cli import reading
from rsajax.cli.output import Output, add_output, remark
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
  rsajax inspect molecules dyads.tsv --by condition
  rsajax inspect profile dyads.bed --anchors genes.bed --plot phasing.png"""


def register(commands: Any) -> None:
    parser = add_command(commands, "inspect", "how a data file is read", _EPILOG, run)
    parser.usage = "rsajax inspect KIND FILE [options]"
    parser.add_argument("kind", choices=reading.READERS, metavar="KIND", help="what the file holds")
    parser.add_argument("file", metavar="FILE")
    reading.add_flags(parser, *reading.READERS)
    add_output(parser, folder=False)


def run(options: argparse.Namespace) -> None:
    from rsajax.files.reading import Caution
    from rsajax.files.summary import summarise
    from rsajax.saving import Contents, drawn_by

    output = Output(options)
    found = reading.read(options.kind, options.file, options, reading.flags_of(*reading.READERS))
    for note in found.notes:
        if isinstance(note, Caution):
            remark(note)
    counts: dict[str, int] = {}
    if isinstance(found.value, dict):
        counts = {name: len(part) for name, part in found.value.items()}
        if options.kind == "binding":
            first = next(iter(counts))
            notes = [*found.notes, f"the summary and the plot are of {first!r}"]
            found = found._replace(value=found.value[first], notes=notes)
    if options.kind == "molecules":
        figures, spacings = _of_molecules(found.value)
        found = found._replace(value=spacings)
        if options.plot and not spacings.size:
            raise ValueError(f"--plot draws spacings, and {options.file} holds none")
    else:
        figures = summarise(found.value)
    record = {"file": options.file, "kind": options.kind, "format": found.format}
    record |= {"columns": found.columns, "units": found.units}
    record |= {"summary": figures, "notes": found.notes}
    record |= {"conditions": counts} if counts else {}

    def listed(entries: Any) -> str:
        return "; ".join(f"{role}: {name}" for role, name in entries.items())

    rows = [("file", options.file), ("format", found.format), ("columns", listed(found.columns))]
    rows += [("units", listed(found.units) or "the file states none")]
    rows += [(name.replace("_", " "), f"{value:.8g}") for name, value in figures.items()]
    unit = "molecules" if options.kind == "molecules" else "points"
    rows += [("condition", f"{name}: {count} {unit}") for name, count in counts.items()]
    rows += [("note", note) for note in found.notes]
    output.deliver(
        table(rows), Contents(record, dict, drawn_by(lambda plots: plots.of_reading(found)))
    )


def _of_molecules(value: Any) -> tuple[dict[str, float], Any]:
    """The summary of all conditions together, and the spacings to draw."""
    import numpy as np

    from rsajax.files.summary import summarise

    parts = list(value.values()) if isinstance(value, dict) else [value]
    spacings = np.concatenate([part.spacings() for part in parts])
    figures = {"molecules": sum(map(len, parts)), "footprints": sum(p.owners.size for p in parts)}
    if not spacings.size:
        return figures | {"spacings": 0}, spacings
    return figures | summarise(spacings), spacings
