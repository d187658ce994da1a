"""deepTools' curves: the matrix of `computeMatrix`, and `plotProfile --outFileNameData`."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from rsajax.files import dialect, text
from rsajax.files.inputs import Input
from rsajax.files.profiles.record import Measured, means
from rsajax.files.reading import Caution, Reading
from rsajax.files.table import listing

_START = re.compile(r'@\{|"?bin labels"?([\t,;|])')
_SCALED = "its regions are scaled, so its bins are no offsets; use computeMatrix reference-point"
_REGION = 6  # columns of BED before a region's bins
_WIDTHS = range(1, 10_001)  # of a bin
_ROUND = {digits * 10**power for digits in (1, 2, 5, 25) for power in range(4)}


def recognises(file: Input) -> bool:
    return not file.along_rows and bool(_START.match(next(text.lines(file), (0, ""))[1]))


def read(file: Input, column: Any = None, group: Any = None, decimal: str | None = None) -> Reading:
    """`column` picks a sample, and `group` a group of regions."""
    if file.sample is not None or decimal == "comma":
        raise file.error("deepTools writes decimal points, and --column picks its samples")
    lines, notes = text.lines(file), list[str]()
    number, head = next(lines)
    reader = _matrix if head.startswith("@") else _plotted
    try:
        sample, first, width, rows = reader(file, head, lines, column, group, notes)
    except (LookupError, TypeError, json.JSONDecodeError):
        raise file.error("this header is not as deepTools writes it", number) from None
    x, values = means(file, rows, first, width, notes)
    notes.insert(0, f"{x.size} averages of sample {sample!r}, at the offsets {x[0]:g} to {x[-1]:g}")
    note = f"each offset is a bin's first base; its middle lies {(width - 1) / 2:g} further on"
    notes += [Caution(note)] * (width > 1)
    return Reading(Measured(x, values), "deeptools", {"value": f"sample {sample!r}"}, {}, notes)


def _matrix(
    file: Input, head: str, lines: Iterator[text.Line], column: Any, group: Any, notes: list[str]
) -> tuple[str, int, int, Iterator[np.ndarray]]:
    about = json.loads(head[1:])
    at = _pick(file, about["sample_labels"], column, "--column")
    # Before deepTools 3, one number held for all samples.
    body, upstream, width = (
        about[name][at] if isinstance(about[name], list) else about[name]
        for name in ("body", "upstream", "bin size")
    )
    if body:
        raise file.error(_SCALED)
    groups, edges, bins = (
        about["group_labels"],
        about["group_boundaries"],
        about["sample_boundaries"],
    )
    low, high = 0, edges[-1]
    if group is not None:
        low, high = edges[_pick(file, groups, group, "--group") :][:2]
    elif len(groups) > 1:
        notes.append(Caution(f"the groups {listing(groups)} are pooled; --group picks one"))
    wanted = slice(bins[at], bins[at + 1])

    def rows() -> Iterator[np.ndarray]:
        count = 0
        for count, (number, line) in enumerate(lines, 1):
            if low < count <= high:
                yield _bins(file, number, line.split("\t")[_REGION:], bins[-1], wanted)
        if count != edges[-1]:
            raise file.error(f"it has {count} regions, but its header says {edges[-1]}")

    return about["sample_labels"][at], -upstream, width, rows()


def _plotted(
    file: Input, head: str, lines: Iterator[text.Line], column: Any, group: Any, notes: list[str]
) -> tuple[str, int, int, Iterator[np.ndarray]]:
    split = dialect.splitter(_START.findall(head)[0])
    rows = [(number, row) for number, line in lines if (row := split(line))[0] != "bins"]
    samples = list(dict.fromkeys(row[0] for _, row in rows))
    sample = samples[_pick(file, samples, column, "--column")]
    rows = [(number, row) for number, row in rows if row[0] == sample]
    number, row = rows[_pick(file, [row[1] for _, row in rows], group, "--group")]
    cells, labels = row[2:], split(head)[2:]
    count = len(list(itertools.dropwhile(lambda cell: not cell, cells[::-1])))
    ticks = [(at, label) for at, label in enumerate(labels[:count], 1) if label]
    points = [at for at, label in ticks if not re.fullmatch(r"-?\d+\.\dKb", label)]
    if len(points) > 1:
        raise file.error(_SCALED)
    # The reference point's label is on the last bin before it. The ends are rounded to 0.1 kb.
    before, said = sum(points), [label for at, label in ticks if at not in points]
    spans = [-before] + [count - before] * (count > before)
    widths = [w for w in _WIDTHS if [f"{w * n / 1000 or -0.0:.1f}Kb" for n in spans] == said]
    likely = [width for width in widths if width in _ROUND] or widths
    if len(likely) != 1 or any(label != labels[at % count] for at, label in enumerate(labels)):
        raise file.error("its labels leave the bins' width open; give computeMatrix's file", number)
    note = f"bins are taken to be {likely[0]} wide; its labels allow {widths[0]} to {widths[-1]}"
    notes += [Caution(note)] * (len(widths) > 1)
    return sample, -before * likely[0], likely[0], iter([_bins(file, number, cells[:count], count)])


def _bins(file: Input, line: int, cells: list[str], count: int, wanted: Any = slice(None)) -> Any:
    try:  # NumPy prints a masked mean as --
        if len(cells) == count:
            return np.array(["nan" if cell == "--" else cell for cell in cells[wanted]], float)
    except ValueError:
        pass
    raise file.error(f"it must have a number for each of {count} bins", line)


def _pick(file: Input, names: list[str], wanted: Any, flag: str) -> int:
    found = [at for at, name in enumerate(names) if wanted is None or name == str(wanted)]
    found = found or [at for at in range(len(names)) if str(at + 1) == str(wanted)]
    if len(found) != 1:
        raise file.error(
            f"say which of {listing(list(map(repr, names)))} to read, with {flag} NAME"
        )
    return found[0]
