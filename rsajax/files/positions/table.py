"""Positions in a table of no known format, read only if each column's role is certain."""

import re

import numpy as np

from rsajax.files.header import key
from rsajax.files.positions import bed, names, piles, tracks
from rsajax.files.positions.record import Groups, Options, Positions
from rsajax.files.positions.source import Source
from rsajax.files.table import Table


def read(source: Source) -> Positions:
    options = source.options
    lines = tracks.lines(source.path, source.track)
    table = Table(
        source.path,
        decimal=options.decimal,
        lines=(line for line in lines if not tracks.is_track_line(line[1])),
    )
    grouping = _group_columns(table, options)
    start, end = table.find(names.START), table.find(names.END)
    interval = [] if start is None or end is None or options.column is not None else [start, end]
    is_interval = bool(interval) and table.find(names.POSITION) is None
    wanted = interval if is_interval else [_position_column(table, options, grouping), *interval]
    if not is_interval:
        table.refuse_grouping_points(wanted[0])
    if options.group is None and "molecule" not in grouping:
        _require_no_restarts(table, grouping.get("chromosome"), wanted)
    lines_read, values, groups, chromosomes = _read(table, wanted, list(grouping.values()))
    is_divided = len(set(chromosomes)) < len(chromosomes)
    if options.group is None and is_divided and grouping["molecule"] in _sample_columns(table):
        raise _ask_about_sample(table, grouping["molecule"], grouping["chromosome"])
    for column in values:
        table.require(np.isfinite(column), lines_read, column, "a position must be finite")

    columns = {role: table.title(place) for role, place in grouping.items()}
    if is_interval:
        starts, ends = values
        table.require(ends >= starts, lines_read, ends, "an interval must not end before its start")
        columns |= {"start": table.title(wanted[0]), "end": table.title(wanted[1])}
        middles = (starts + ends) / 2
        return Positions(middles, groups, chromosomes, "table", columns, widths=ends - starts)
    centres, columns["position"] = values[0], table.title(wanted[0])
    if interval and _are_offsets(*values):
        centres = values[1] + centres
        columns["position"] = f"{table.title(interval[0])} plus {columns['position']}"
    return Positions(centres, groups, chromosomes, "table", columns)


def named(table: Table, pattern: str) -> list[int]:
    """All the columns whose names match."""
    return [i for i, name in enumerate(table.names or ()) if re.fullmatch(pattern, key(name))]


def ask_for_column(table: Table, what: str, candidates: list[int]) -> ValueError:
    """The example is the candidate that varies most, and so no strand or class."""

    def variety(place: int) -> int:
        return len({row[place] for row in table.sample if place < len(row)})

    values = [place for place in candidates if not table.counts_rows(place)] or candidates
    example = f", as in --column {max(values, key=variety) + 1}" if values else ", with --column"
    return table.error(f"say which of the columns {table.choices()} holds the {what}{example}")


def _are_offsets(centres: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> bool:
    """Some peak callers count a summit from the start of its interval."""
    return bool(np.all((centres >= 0) & (centres <= ends - starts)) and np.any(centres < starts))


def _group_columns(table: Table, options: Options) -> dict[str, int]:
    """The column of the chromosome and that of the molecule, as far as the table has them."""
    if options.group == "none":
        return {}
    chromosomes = named(table, names.CHROMOSOME)[:1]
    if table.names is None and not table.numeric[0]:
        names_rows = len({row[0] for row in table.sample}) == len(table.sample)
        chromosomes = [] if names_rows and options.group is not None else [0]
    if options.group is not None:
        others = [table.column(options.group, "--group")]
    else:
        others = named(table, names.MOLECULE)[:1] + _sample_columns(table)
    places = list(dict.fromkeys(chromosomes + others))
    if len(places) > 2:
        raise _ask_about_sample(table, places[2], places[1])
    if places or table.width == 1:
        return dict(zip(("chromosome", "molecule"), places, strict=False))
    # Unnamed row numbers are no group, but a column of whole numbers that repeat may be one.
    suspects = [
        i for i in range(table.width) if not table.numeric[i] or _may_number_groups(table, i)
    ]
    if table.names is None or suspects:
        raise table.error(
            f"say which of the columns {table.choices()} names the chromosome or molecule, as in "
            f"--group {(suspects or [0])[0] + 1}, or give --group none"
        )
    return {}


def _sample_columns(table: Table) -> list[int]:
    return [place for place in named(table, names.SAMPLE) if not table.counts_rows(place)]


def _ask_about_sample(table: Table, sample: int, otherwise: int) -> ValueError:
    return table.error(
        f"{table.title(sample)} may tell separate experiments apart; if it does, give "
        f"--group {sample + 1}, and if not, --group {otherwise + 1}"
    )


def _require_no_restarts(table: Table, chromosome: int | None, wanted: list[int]) -> None:
    for place in sorted(set(range(table.width)) - {chromosome, *wanted}):
        if piles.restarts_with_label(table.sample, chromosome, place, wanted[0]):
            raise table.error(
                f"the positions start afresh where {table.title(place)} changes; if it names "
                f"molecules or samples, give --group {place + 1}, and if not, "
                f"--group {'none' if chromosome is None else chromosome + 1}"
            )


def _may_number_groups(table: Table, column: int) -> bool:
    """Whole numbers that rise in steps of 1 and stay for a while."""
    cells = [row[column] for row in table.sample if column < len(row)]
    if column == table.find(names.POSITION) or not all(c.isdecimal() and len(c) < 9 for c in cells):
        return False
    steps = np.diff(np.array(cells, int))
    return set(steps) == {0, 1} and 2 * steps.sum() < steps.size


def _position_column(table: Table, options: Options, grouping: dict[str, int]) -> int:
    if options.column is not None:
        return table.column(options.column, "--column")
    numeric = [i for i in range(table.width) if table.numeric[i] and i not in grouping.values()]
    candidates = named(table, names.POSITION)
    if named(table, "x") and named(table, "y"):  # perhaps points in a plane, and not on a line
        raise ask_for_column(table, "positions along the line", candidates)
    if len(candidates or numeric) == 1:
        return (candidates or numeric)[0]
    # Chromosome, position and scores, unless the first score could be the end of an interval.
    is_usual = table.names is None and grouping.get("chromosome") == 0 and 1 in numeric
    if is_usual and not bed.has_intervals(table.sample):
        return 1
    raise ask_for_column(table, "positions", candidates or numeric)


def _read(
    table: Table, wanted: list[int], grouping: list[int]
) -> tuple[np.ndarray, list[np.ndarray], np.ndarray, list[str]]:
    """The line numbers, the `wanted` columns, each row's group, and each group's chromosome."""
    parts, known = [], Groups()
    for lines, cells in table.blocks([*wanted, *grouping]):
        labels = cells[len(wanted) :]
        for place, column in zip(grouping, labels, strict=True):
            if "" in column:
                raise table.error(f"{table.title(place)} is empty", lines[column.index("")])
        labels += [[""] * len(lines)] * (2 - len(labels))
        groups = np.array([known[pair] for pair in zip(*labels, strict=True)], np.int32)
        values = [table.numbers(lines, c, place) for c, place in zip(cells, wanted, strict=False)]
        parts.append([lines, groups, *values])
    lines, groups, *values = (np.concatenate(column) for column in zip(*parts, strict=True))
    return lines, values, groups, known.chromosomes()
