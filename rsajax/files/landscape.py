"""An energy for each site of a lattice: a column, positions and energies, or a bedGraph."""

import itertools
import re
from typing import NamedTuple, Unpack

import numpy as np

from rsajax._waiting import waiting
from rsajax.files.bedgraph import Origin
from rsajax.files.inputs import GenomeLayout, Readable, as_input
from rsajax.files.positions import names
from rsajax.files.positions.table import ask_for_column
from rsajax.files.reading import Reading, Report
from rsajax.files.table import Table, lines_of, listing

# One row of a bedGraph can stand for any number of sites. These take 400 MB.
_MOST_SITES = 50_000_000
_ENERGY = r"(free)?energ(y|ies)|u|e|v|potential|landscape"
_SITE = rf"sites?|base|bp|index|i|{names.POSITION}"
_OTHER_UNIT = re.compile(r"(?<![a-z])(k?j|kcal|m?ev)(?![a-z])", re.I)


class Landscape(NamedTuple):
    """The energies of the sites 1, 2, …, and their place on a genome if the file gives it."""

    energies: np.ndarray
    origin: Origin | None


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
    decimal: str | None = None,
    report: Report | None = None,
    **layout: Unpack[GenomeLayout],
) -> np.ndarray:
    """Energies in kT for a `Process`'s `landscape`. The file's first site is site 1.

    The file is a column of energies, a table of positions and energies, or a bedGraph. It must
    cover one stretch of one chromosome, each site once. Options are as for `read_positions`;
    `column` is that of the energies.
    """
    file = as_input(path, layout, GenomeLayout)
    return landscape_reading(file, column=column, decimal=decimal).reported(report).energies


def landscape_reading(
    path: Readable, *, column: str | int | None = None, decimal: str | None = None
) -> Reading:
    """What `read_landscape` makes of a file, as a `Landscape`."""
    table = Table(path, decimal=decimal)
    if re.search(r"^(fixed|variable)Step", table.preamble, re.MULTILINE):
        raise table.error("it is a wiggle file; convert it to a bedGraph")
    layout = _layout(table, column)
    title = table.title(layout.energy)
    if unit := _OTHER_UNIT.search(title):
        raise table.error(f"{title} is in {unit[0]}, but a landscape is in kT; divide it by kT")
    lines, places, energies, chromosome = _read(table, layout)
    table.require(energies > -np.inf, lines, energies, "an energy must be a number, or inf")

    columns, origin, where = {"energy": title}, None, ""
    if not places:
        _require_no_blank_rows(table, lines)
    else:
        roles = ("position",) if len(places) == 1 else ("start", "end")
        columns |= dict(zip(roles, map(table.title, layout.places), strict=True))
        first, energies = _site_by_site(table, lines, places, energies)
        where = f"; site 1 is position {first + 1}"
        if chromosome is not None and chromosome.split() == [chromosome] and first >= 0:
            origin = Origin(chromosome, first)
            where = f"; they are {chromosome}:{first + 1}-{first + energies.size}, counted from 1"
    note = f"energies in kT from {title}, for the sites 1 to {energies.size:,}{where}"
    format = "bedgraph" if len(places) == 2 else "table"
    return Reading(Landscape(energies, origin), format, columns, {}, [note])


def _layout(table: Table, column: str | int | None) -> _Layout:
    chosen = None if column is None else table.column(column, "--column")
    chromosome = table.find(names.CHROMOSOME)
    numeric = [place for place in range(table.width) if table.numeric[place]]
    if table.names is None:
        if table.width == 4 or (table.width > 2 and not table.numeric[0]):
            chromosome = 0
        numeric = [place for place in numeric if place != chromosome]
        # A chromosome is followed by a position, or by a start and an end, and then the values.
        places = numeric[:-1][: 1 if chromosome is None else 2]
    else:
        places = table.named(names.START)[:1] + table.named(names.END)[:1]
        places = places or table.named(_SITE)[:1]
        numeric = [place for place in numeric if place != chromosome]
        # Unless the first of several columns is the energy, it says where the rows are.
        if not places and len(numeric) > 1 and numeric[0] not in table.named(_ENERGY):
            places = numeric[:1]
    if chosen is None:
        others = [place for place in numeric if place not in places]
        candidates = [place for place in table.named(_ENERGY) if place in others] or others
        if len(candidates) != 1:
            raise ask_for_column(table, "energies", candidates)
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
    starts, ends = places if len(places) == 2 else (places[0] - 1, places[0])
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
