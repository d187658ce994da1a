"""The files of `rsajax fit`, as the conditions of one fit."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rsajax.cli import reading
from rsajax.cli.parsing import given, only

if TYPE_CHECKING:
    from rsajax.files.reading import Reading

# The kinds of file that may be given several times, and the others.
REPEATED, SINGLE = ("molecules", "binding"), ("positions", "spacings")


def add_files(group: Any) -> None:
    """They go into one list, which keeps the order in which they were given."""
    texts = {
        "molecules": ("FIBERS", "a file of footprints on molecules: BED12, a table, or BAM"),
        "binding": ("CURVE", "a file with a binding curve"),
    }
    for kind, (placeholder, text) in texts.items():
        group.add_argument(
            f"--{kind}",
            dest="files",
            action="append",
            type=lambda path, kind=kind: (kind, path),
            metavar=placeholder,
            help=f"{text}; repeat it for several conditions",
        )


def read(options: argparse.Namespace) -> tuple[list["Reading"], Any]:
    """The readings, and what `fit` takes: one dataset, or a dict of them by name."""
    files = [*given(options, *SINGLE).items(), *(options.files or ())]
    kinds = dict.fromkeys(kind for kind, _ in files)
    offered, taken = reading.flags_of(*SINGLE, *REPEATED), reading.flags_of(*kinds)
    only(given(options, *offered), taken, f"a file of {' or '.join(kinds)}")
    found = [reading.read(kind, path, options, reading.flags_of(kind)) for kind, path in files]
    if len(files) == 1:
        return found, found[0].value
    conditions: dict[str, Any] = {}
    for name, each in zip(_names([path for _, path in files]), found, strict=True):
        parts = each.value if isinstance(each.value, dict) else {"": each.value}
        conditions |= {f"{name} {label}".strip(): part for label, part in parts.items()}
    return found, conditions


def _names(paths: list[str]) -> list[str]:
    """The files' own names, without folders and suffixes if that tells them apart."""
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise ValueError("a file is given twice, which would count its data twice")
    stems = [Path(path.removesuffix(".gz")).stem for path in paths]
    return stems if len(set(stems)) == len(stems) else paths
