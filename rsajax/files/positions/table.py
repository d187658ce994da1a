"""Positions in a table of no known format, read only if each column's role is certain."""

import numpy as np

from rsajax.files.positions import bed, names, piles
from rsajax.files.positions.record import Groups, Positions
from rsajax.files.positions.source import Source
from rsajax.files.reading import Caution
from rsajax.files.table import CONDITION, Table


def read(table: Source) -> Positions:
    options, origin = table.options, table.path.origin
    if origin is None and all(map(table.named, ("seqnames", "start", "end", "width"))):
        origin = 1  # GRanges
    tags, apart = _label_columns(table)
    grouping = _group_columns(table, apart)
    start, end = (
        table.role("start", table.find(names.START)),
        table.role("end", table.find(names.END)),
    )
    is_told = table.role("start", None) is not None or table.role("end", None) is not None
    has_interval = is_told or options.column is None
    interval = [start, end] if start is not None and end is not None and has_interval else []
    is_centred = options.column is not None or (not is_told and bool(table.named(names.POSITION)))
    is_interval = bool(interval) and not is_centred
    lengths = _length_columns(table)
    size_at = lengths.get("size", lengths.get("length"))
    if is_interval:
        wanted = interval
    elif not is_centred and start is not None and size_at is not None:
        wanted = [start, size_at]
        lengths = {role: place for role, place in lengths.items() if place != size_at}
    elif is_told and not interval:
        raise table.error(
            "give both --start-column and --end-column, or the centres' --column alone"
        )
    else:
        is_centred = True
        wanted = [_position_column(table, grouping, [*tags, *lengths.values()]), *interval]
    if not is_interval:
        table.refuse_grouping_points(wanted[0])
    if options.group is None and "molecule" not in grouping:
        _require_no_restarts(table, grouping.get("chromosome"), wanted + tags)
    lengths = {role: place for role, place in lengths.items() if place not in wanted}
    lines_read, values, groups, known, strands = _read(
        table, wanted, list(lengths.values()), list(grouping.values()), tags
    )
    values, measured = values[: len(wanted)], dict(zip(lengths, values[len(wanted) :], strict=True))
    if options.group is None and grouping.get("molecule") in _sample_columns(table):
        pairs = {key[:2] for key in known}
        if len({chromosome for chromosome, _ in pairs}) < len(pairs):
            raise _ask_about_sample(table, grouping["molecule"], grouping["chromosome"])
    for column in values:
        table.require(np.isfinite(column), lines_read, column, "a position must be finite")

    columns = {role: table.title(place) for role, place in grouping.items()}
    if options.whole and list(grouping) == ["chromosome"]:
        columns = {"molecule": columns["chromosome"]}
    widths = ends = None
    if is_centred:
        centres, columns["position"] = values[0], table.title(wanted[0])
        if interval and are_offsets(*values):
            centres = values[1] + centres
            columns["position"] = f"{table.title(interval[0])} plus {columns['position']}"
        if interval and _is_of_groups(groups, *values[1:]):
            ends = np.stack(values[1:], axis=1)
    else:
        # Where bases count from 1, an interval includes its end.
        starts, stops = (
            values if is_interval else (values[0], values[0] + values[1] - (origin or 0))
        )
        table.require(
            stops >= starts, lines_read, stops, "an interval must not end before its start"
        )
        columns["start"] = table.title(wanted[0])
        columns["end" if is_interval else "size"] = table.title(wanted[1])
        centres, widths = (starts + stops) / 2, stops - starts + (origin or 0)

    if "length" in measured:  # a molecule's length is the same in all its rows, and spans them
        length = measured.pop("length")
        is_whole = _is_of_groups(groups, length) and np.all(centres <= length)
        role = "molecule length" if is_whole else "size"
        if role not in measured and (is_whole or not _is_of_groups(groups, length)):
            measured[role], lengths[role] = length, lengths["length"]
    sizes, notes = None, list[str]()
    if widths is None and "size" in measured and np.isfinite(measured["size"]).all():
        sizes, columns["size"] = measured["size"], table.title(lengths["size"])
    elif widths is None and interval and ends is None and np.all(values[2] >= values[1]):
        sizes = values[2] - values[1] + (origin or 0)
    if options.whole and "molecule length" in measured:
        length, title = measured["molecule length"], table.title(lengths["molecule length"])
        demand = f"{title} must be the same in all rows of a molecule"
        table.require(length == _of_each_group(groups, length)[groups], lines_read, length, demand)
        if np.all((centres >= 0) & (centres <= length)):
            ends, columns["molecule length"] = np.stack([0 * length, length], axis=1), title
        elif ends is None:
            notes.append(Caution(f"some centres lie beyond {title}, so it does not give the ends"))
    about = known.about(strands)
    if options.whole and ends is not None:
        is_inside = (ends[:, 0] <= centres) & (centres <= ends[:, 1])
        table.require(is_inside, lines_read, centres, "a centre must lie on its molecule")
        spans = map(tuple, _of_each_group(groups, ends).tolist())
        about = [group._replace(ends=span) for group, span in zip(about, spans, strict=True)]
    return Positions(
        centres, groups, known.chromosomes(), "table", columns, notes, widths, sizes, about, origin
    )


def ask_for_column(table: Table, what: str) -> ValueError:
    return table.error(f"say which of the columns {table.choices()} holds the {what}: --column C")


def are_offsets(centres: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> bool:
    """Some peak callers count a summit from the start of its interval."""
    return bool(np.all((centres >= 0) & (centres <= ends - starts)) and np.any(centres < starts))


def _of_each_group(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    return values[np.unique(groups, return_index=True)[1]]


def _is_of_groups(groups: np.ndarray, *columns: np.ndarray) -> bool:
    """Whether the columns describe molecules, and so repeat in all the rows of one."""
    return all(np.array_equal(c, _of_each_group(groups, c)[groups]) for c in columns)


def _length_columns(table: Table) -> dict[str, int]:
    roles = {"size": names.SIZE, "molecule length": names.MOLECULE_LENGTH, "length": names.LENGTH}
    found = {role: table.find(pattern) for role, pattern in roles.items()}
    return {role: at for role, at in found.items() if at is not None and table.numeric[at]}


def _label_columns(table: Source) -> tuple[list[int], list[int]]:
    """The columns across which no molecule runs, and those of them that name no molecule.

    Experiments often number their molecules afresh. But where no column names molecules, a
    "sample" may be one, or only a class of particles; `_group_columns` asks about that.
    """
    options, by = table.options, table.by
    group = None if options.group in (None, "none") else table.column(str(options.group), "--group")
    chromosome, samples = (
        table.role("chromosome", table.find(names.CHROMOSOME)),
        _sample_columns(table),
    )
    found = [
        place
        for place in table.named(CONDITION)
        if not table.counts_rows(place) and any(any(row[place:][:1]) for row in table.sample)
    ]
    if options.group is None:
        has_molecules = table.find(names.MOLECULE) is not None
    else:
        has_molecules = group not in (None, chromosome, *samples)
    if has_molecules:
        found += [place for place in samples if place not in table.named("group")]
    elif options.group is not None and not options.whole:
        found = []
    labels = list(dict.fromkeys(([] if by is None else [by]) + sorted(found)))
    return labels, [place for place in labels if has_molecules or place == by]


def _group_columns(table: Source, apart: list[int]) -> dict[str, int]:
    """The column of the chromosome and that of the molecule, as far as the table has them."""
    options, told = table.options, table.role("chromosome", None)
    if options.group == "none":
        return {} if told is None else {"chromosome": told}
    chromosomes = table.named(names.CHROMOSOME)[:1]
    if "chromosome" in table.told:
        chromosomes = [] if told is None else [told]
    elif table.names is None and not table.numeric[0] and table.role("strand", None) != 0:
        names_rows = len({row[0] for row in table.sample}) == len(table.sample)
        chromosomes = [] if names_rows and options.group is not None else [0]
    if options.group is not None:
        others = [table.column(options.group, "--group")]
    else:
        others = table.named(names.MOLECULE)[:1]
        others += [place for place in _sample_columns(table) if place not in apart]
    places = list(dict.fromkeys(chromosomes + others))
    if len(places) > 2:
        raise _ask_about_sample(table, places[2], places[1])
    if places or table.width == 1 or "chromosome" in table.told:
        return dict(zip(("chromosome", "molecule"), places, strict=False))
    # Unnamed row numbers are no group, but a column of whole numbers that repeat may be one.
    may_group = (not table.numeric[i] or _may_number_groups(table, i) for i in range(table.width))
    if table.names is None or any(may_group):
        raise table.error(
            f"say which of the columns {table.choices()} names the chromosome or molecule, with "
            "--chromosome-column C or --group C; --group none says that none does"
        )
    return {}


def _sample_columns(table: Table) -> list[int]:
    return [place for place in table.named(names.SAMPLE) if not table.counts_rows(place)]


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


def _position_column(table: Source, grouping: dict[str, int], others: list[int]) -> int:
    options = table.options
    if options.column is not None:
        return table.column(options.column, "--column")
    numeric = [i for i in range(table.width) if table.numeric[i] and i not in grouping.values()]
    if options.whole:
        numeric = [place for place in numeric if place not in others]
    candidates = table.named(names.POSITION)
    if table.named("x") and table.named("y"):  # perhaps points in a plane, and not on a line
        raise ask_for_column(table, "positions along the line")
    if len(candidates or numeric) == 1:
        return (candidates or numeric)[0]
    # Chromosome, position and scores, unless the first score could be the end of an interval.
    is_usual = table.names is None and grouping.get("chromosome") == 0 and 1 in numeric
    if is_usual and not bed.has_intervals(table.sample):
        return 1
    raise ask_for_column(table, "positions")


def _read(
    table: Source, wanted: list[int], lengths: list[int], grouping: list[int], tags: list[int]
) -> tuple[np.ndarray, list[np.ndarray], np.ndarray, Groups, dict[int, str]]:
    """The line numbers, the columns of numbers, each row's group, the groups, and their strands."""
    options, strand_at = table.options, table.role("strand", table.find("strand"))
    strand = [strand_at] if options.whole and strand_at is not None else []
    parts, known = [], Groups()
    strands: dict[int, str] = {}
    for lines, cells in table.blocks([*wanted, *lengths, *grouping, *tags, *strand]):
        signs = cells.pop() if strand else []
        labels = cells[len(wanted) + len(lengths) :]
        for place, column in zip(grouping + tags, labels, strict=True):
            if "" in column:
                raise table.error(f"{table.title(place)} is empty", lines[column.index("")])
        labels[len(grouping) : len(grouping)] = [[""] * len(lines)] * (2 - len(grouping))
        groups = [known[key] for key in zip(*labels, strict=True)]
        strands |= zip(groups, map(table.strand, signs, lines), strict=False)
        values = [table.numbers(lines, c, place) for c, place in zip(cells, wanted, strict=False)]
        for column, place in zip(cells[len(wanted) :], lengths, strict=False):
            values.append(_lengths(table, lines, column, place, are_needed=options.whole))
        parts.append([lines, np.array(groups, np.int32), *values])
    lines, numbers, *values = (np.concatenate(column) for column in zip(*parts, strict=True))
    return lines, values, numbers, known, strands


def _lengths(
    table: Table, lines: np.ndarray, cells: list[str], place: int, *, are_needed: bool
) -> np.ndarray:
    """Spacings do without lengths, so for them a spoilt column is only unknown."""
    try:
        lengths = table.numbers(lines, cells, place)
        demand = f"{table.title(place)} must be finite and not negative"
        table.require((lengths >= 0) & (lengths < np.inf), lines, lengths, demand)
    except ValueError:
        if are_needed:
            raise
        return np.full(len(cells), np.nan)
    return lengths
