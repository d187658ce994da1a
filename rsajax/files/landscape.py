"""An energy for each site of a lattice: a column, positions and energies, or a bedGraph."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple, Unpack

import numpy as np

from rsajax import _checks
from rsajax._waiting import waiting
from rsajax.files import bigwig, units
from rsajax.files.bedgraph import Origin
from rsajax.files.inputs import GenomeLayout, Input, Readable, as_input
from rsajax.files.positions import names
from rsajax.files.reading import Reading, Report
from rsajax.files.table import Table, lines_of, listing

# One row of a bedGraph can stand for any number of sites. These take 400 MB.
_MOST_SITES = 50_000_000
_ENERGY = r"(free)?energ(y|ies)|u|e|v|potential|landscape"
_SITE = rf"sites?|base|bp|index|i|{names.POSITION}"
_NO_ENERGY = re.compile(
    r"occup[a-z]*|probabilit[a-z]*|affinity|coverage|chance|density"
    r"|(?<![a-z])(occ|prob|p.start)(?![a-z])",  # as NucleoATAC and NuPoP shorten them
    re.I,
)


class Landscape(NamedTuple):
    """The energies of the sites 1, 2, …, and their place on a genome if the file gives it."""

    energies: np.ndarray
    origin: Origin | None


class _Sites(NamedTuple):
    """What a file holds, in its own unit. `first` counts from 0, if the file has positions."""

    energies: np.ndarray
    first: int | None
    chromosome: str | None
    columns: dict[str, str]
    preamble: str
    doubts: Sequence[str] = ()


class _Layout(NamedTuple):
    """Columns, from 0. `places` is empty, or a position, or a start and an end."""

    chromosome: int | None
    places: list[int]
    energy: int


@waiting("reading the landscape")
def read_landscape(
    path: Readable,
    *,
    column: str | int | None = None,
    kT: float | None = None,
    region: str | None = None,
    decimal: str | None = None,
    report: Report | None = None,
    **layout: Unpack[GenomeLayout],
) -> np.ndarray:
    """Energies in kT for a `Process`'s `landscape`. The file's first site is site 1.

    The file is a column of energies, a table of positions and energies, a bedGraph or a bigWig. It
    must cover one stretch of one chromosome, each site once. Other options are as for
    `read_positions`.

    Args:
        column: that of the energies. To name it also vouches that it holds energies.
        kT: the thermal energy in the file's unit. Without it, energies are taken to be in kT.
        region: of a bigWig, as "chrI" or "chrI:1001-3000", counted from 1 with both ends.
    """
    file = as_input(path, layout, GenomeLayout)
    reading = landscape_reading(file, column=column, kT=kT, region=region, decimal=decimal)
    return reading.reported(report).energies


def landscape_reading(
    path: Readable,
    *,
    column: str | int | None = None,
    kT: float | None = None,
    region: str | None = None,
    decimal: str | None = None,
) -> Reading:
    """What `read_landscape` makes of a file, as a `Landscape`."""
    file = as_input(path)
    if kT is not None:
        _checks.enforce([_checks.positive("kT", kT := _checks.as_number("kT", kT))])
    if file.strand_column not in (None, "none"):
        raise file.error("a landscape has no strand, so --strand-column does not apply")
    is_bigwig = bigwig.recognises(file)
    if region is not None and not is_bigwig:
        raise file.error("--region applies to a bigWig; of a table, choose --lines or a --sample")
    rows = _of_bigwig(file, region, column) if is_bigwig else _of_table(file, column, decimal)
    if column is None:
        _require_energies(file, rows)
    unit = units.energy_in_label(rows.columns["energy"])
    energies, conversion = units.in_kT(file, rows.energies, unit, rows.preamble, kT)

    origin, where, chromosome = None, "", rows.chromosome
    if rows.first is not None:
        first = rows.first
        where = f"; site 1 is position {first + 1}"
        if chromosome is not None and chromosome.split() == [chromosome] and first >= 0:
            origin = Origin(chromosome, first)
            where = f"; they are {chromosome}:{first + 1}-{first + energies.size}, counted from 1"
    note = (
        f"energies in kT from {rows.columns['energy']}, for the sites 1 to {energies.size:,}{where}"
    )
    format = "bigwig" if is_bigwig else "bedgraph" if "end" in rows.columns else "table"
    notes = [note, *[conversion] * (kT is not None), *rows.doubts]
    return Reading(
        Landscape(energies, origin), format, rows.columns, {"energy": unit} if unit else {}, notes
    )


def _require_energies(file: Input, rows: _Sites) -> None:
    """A column's name or a track's says what it holds. A file's name counts if the values agree."""
    track = "".join(re.findall(r"^track\b.*", rows.preamble, re.MULTILINE))
    are_shares = rows.energies.min() >= 0 and rows.energies.max() <= 1
    for label in rows.columns["energy"], track, file.name * bool(are_shares):
        if (found := _NO_ENERGY.search(label)) and not re.search("energ|k_?b?t", label, re.I):
            raise file.error(
                f"it seems to hold {found[0]!r}, which is no energy and has the opposite sign: a "
                "site with a high one attracts. If it does hold energies, name their --column"
            )


def _of_bigwig(file: Input, region: str | None, column: str | int | None) -> _Sites:
    lengths = bigwig.chromosomes(file)
    region = region or (next(iter(lengths)) if len(lengths) == 1 else "")
    name, _, ends = (region, "", "") if region in lengths else region.rpartition(":")
    found = re.fullmatch(r"(?:(\d{1,12})-(\d{1,12}))?", ends.replace(",", ""))
    if name not in lengths or not found:
        raise file.error(
            f"--region must be NAME or NAME:FIRST-LAST, on one of {listing(list(lengths))}"
        )
    if str(column or 4) != "4":
        raise file.error("a bigWig has one value for each base, which is --column 4")
    start, stop = (int(found[1]) - 1, int(found[2])) if ends else (0, lengths[name])
    if not 0 <= start < stop <= min(lengths[name], start + _MOST_SITES):
        raise file.error(f"--region must be 1 to {_MOST_SITES:,} of its {lengths[name]:,} bases")
    values = bigwig.values(file, name, start, stop)
    if not ends:  # the stretch that it covers
        known = np.flatnonzero(~np.isnan(values))
        start, values = (known[0], values[known[0] : known[-1] + 1]) if known.size else (0, values)
    for index in np.flatnonzero(~(values > -np.inf))[:1]:
        raise file.error(f"{name}:{start + index + 1} has no energy; every site needs one")
    return _Sites(values, int(start), name, {"energy": "its signal"}, "")


def _of_table(file: Input, column: str | int | None, decimal: str | None) -> _Sites:
    table = Table(file, decimal=decimal)
    if re.search(r"^(fixed|variable)Step", table.preamble, re.MULTILINE):
        raise table.error("it is a wiggle file; convert it to a bedGraph")
    layout = _layout(table, column)
    lines, places, energies, chromosome = _read(table, layout)
    table.require(energies > -np.inf, lines, energies, "an energy must be a number, or inf")
    for note in table.pooling(but=np.flatnonzero(table.numeric).tolist()):
        raise table.error(f"a landscape is of one sample, but {note}")
    columns, first = {"energy": table.title(layout.energy)}, None
    if places:
        roles = ("position",) if len(places) == 1 else ("start", "end")
        columns |= dict(zip(roles, map(table.title, layout.places), strict=True))
        first, energies = _site_by_site(table, lines, places, energies)
    elif file.origin is not None:
        raise file.error("it has no positions, so --origin does not apply")
    elif file.sample is None:
        _require_no_blank_rows(table, lines)
    return _Sites(energies, first, chromosome, columns, table.preamble, table.doubts)


def _layout(table: Table, column: str | int | None) -> _Layout:
    file, chosen = table.file, None if column is None else table.column(column, "--column")
    chromosome = table.find(names.CHROMOSOME)
    if table.names is None and (table.width == 4 or (table.width > 2 and not table.numeric[0])):
        chromosome = 0
    if (told := file.chromosome_column) is not None:
        chromosome = None if told == "none" else table.column(told, "--chromosome-column")
    numeric = [
        place for place in range(table.width) if table.numeric[place] and place != chromosome
    ]
    if (file.start_column, file.end_column) != (None, None):
        ends = (file.start_column, "--start-column"), (file.end_column, "--end-column")
        places = [table.column(it, flag) for it, flag in ends if it is not None and it != "none"]
    elif table.names is None:
        # A chromosome is followed by a position, or by a start and an end, and then the values.
        places = numeric[:-1][: 1 if chromosome is None else 2]
    else:
        places = table.named(names.START)[:1] + table.named(names.END)[:1]
        places = places or table.named(_SITE)[:1]
        # Unless the first of several columns is the energy, it says where the rows are.
        if not places and len(numeric) > 1 and numeric[0] not in table.named(_ENERGY):
            places = numeric[:1]
    if chosen is None:
        others = [place for place in numeric if place not in places]
        candidates = [place for place in table.named(_ENERGY) if place in others] or others
        if len(candidates) != 1:
            raise table.error(f"say which of {table.choices()} holds the energies, with --column C")
        chosen = candidates[0]
    return _Layout(chromosome, [place for place in places if place != chosen], chosen)


def _read(
    table: Table, layout: _Layout
) -> tuple[np.ndarray, list[np.ndarray], np.ndarray, str | None]:
    """The line numbers, the columns of `places`, the energies, and the one chromosome."""
    wanted = [*layout.places, layout.energy]
    label = [] if layout.chromosome is None else [layout.chromosome]
    parts, chromosome = [], None
    for lines, cells in table.blocks(wanted + label):
        if label:
            chromosome = cells[-1][0] if chromosome is None else chromosome
            found = list(dict.fromkeys([chromosome, *cells[-1]]))
            if len(found) > 1:
                raise table.error(
                    f"it has several chromosomes ({listing(found)}), but a landscape is one "
                    "stretch of one; keep the rows of one",
                    lines[cells[-1].index(found[1])],
                )
        columns = zip(cells, wanted, strict=False)
        parts.append([lines, *(table.numbers(lines, texts, place) for texts, place in columns)])
    lines, *places, energies = (np.concatenate(column) for column in zip(*parts, strict=True))
    if len(places) == 1 and label and np.array_equal(energies, places[0] + 1):
        raise table.error("it holds intervals, but no energies; a bedGraph has four columns")
    return lines, places, energies, chromosome


def _require_no_blank_rows(table: Table, lines: np.ndarray) -> None:
    """Without positions, a missing energy would move all the later ones to other sites."""
    if table.names is not None:  # the first energy may be the one that is missing
        numbers = (number for number, _ in lines_of(table.file))
        lines = np.append(max(itertools.takewhile(int(lines[0]).__gt__, numbers)), lines)
    steps = np.diff(lines)
    for index in np.flatnonzero(steps > steps.min(initial=2))[:1]:
        raise table.error(
            "it has a gap: this line holds no energy, and each row is a site; fill it or remove it",
            lines[index] + 1,
        )


def _site_by_site(
    table: Table, lines: np.ndarray, places: list[np.ndarray], energies: np.ndarray
) -> tuple[int, np.ndarray]:
    """The first site, counted from 0 as in a bedGraph, and the energy of each site from there."""
    for column in places:
        is_whole = (abs(column) < 2**53) & (column == np.floor(column))
        table.require(is_whole, lines, column, "a position must be a whole number")
    # Unless the user says, an interval counts from 0 as in a bedGraph, and a position from 1.
    origin = int(len(places) == 1) if table.file.origin is None else table.file.origin
    starts = places[0] - origin
    ends = places[1] if len(places) == 2 else starts + 1
    table.require(ends > starts, lines, ends, "an interval must end after its start")
    order = np.argsort(starts, kind="stable")
    lines, starts, ends = lines[order], starts[order].astype(int), ends[order].astype(int)
    for index in np.flatnonzero(starts[1:] != ends[:-1])[:1]:
        end, start = ends[index], starts[index + 1]
        problem = (
            f"there is a gap of {start - end:,} after position {end} (line {lines[index]}); "
            "every site needs an energy, which may be 0, or inf to close it"
            if start > end
            else f"it overlaps line {lines[index]}; every site needs just one energy"
        )
        raise table.error(problem, lines[index + 1])
    if (sites := ends[-1] - starts[0]) > _MOST_SITES:
        raise table.error(f"it covers {sites:,} sites, over the limit of {_MOST_SITES:,}")
    return int(starts[0]), np.repeat(energies[order], ends - starts)
