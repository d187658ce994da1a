"""The places from which a profile is measured, with their strands: BED, GFF or a table."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rsajax.files import dialect
from rsajax.files.header import key
from rsajax.files.inputs import Input
from rsajax.files.positions import bed, gff, names, narrowpeak
from rsajax.files.positions.record import Options
from rsajax.files.positions.source import Source
from rsajax.files.table import listing

_PARTS = {"middle": "middle", "5prime": "5′ end", "3prime": "3′ end"}  # of an interval
_PLUS_ONE = r"(\+1|plus[ _.]?(1|one))(?!\d).*"
_ANCHOR = rf"anchors?|site|tss|{names.POSITION}"
_SIGNS = {
    **dict.fromkeys(("+", "1", "+1", "1.0", "plus", "f", "forward", "w", "watson"), 1),
    **dict.fromkeys(("-", "−", "-1", "−1", "-1.0", "minus", "r", "reverse", "c", "crick"), -1),
    **dict.fromkeys((".", "*", "?", "0", ""), 0),
}
_MISSING = ("", ".", "nan", "na", "n/a", "#n/a", "none", "null")
_OPTION = "--anchor-column"


class Anchors(NamedTuple):
    """Places on chromosomes.

    Attributes:
        places: counted from 1, unless the file is a table, which does not say how it counts.
        signs: +1 or −1, the direction in which offsets rise.
        chromosomes: a name for each place; "" if the file has none.
        format, columns, notes: as in `Reading`.
    """

    places: np.ndarray
    signs: np.ndarray
    chromosomes: np.ndarray
    format: str
    columns: Mapping[str, str]
    notes: Sequence[str]


class _Layout(NamedTuple):
    """Columns, from 0. A row that holds one place has it as both its start and its end."""

    chromosome: int | None
    start: int
    end: int
    strand: int | None


def anchors_in(path: Input, column: str | int | None = None, decimal: str | None = None) -> Anchors:
    """`column` is the places' column, or the part of an interval: middle, 5prime or 3prime."""
    source = Source(path, Options(decimal=decimal))
    part = str(column) if column in _PARTS else None
    known = {"gff": gff, "narrowpeak": narrowpeak, "bed": bed}
    format = next((name for name, reader in known.items() if reader.recognises(source)), "table")
    layout, notes = _layout(source, format, None if part else column, wants_interval=bool(part))
    if format == "narrowpeak" and column is not None and part is None:
        raise source.error(f"a peak's anchor is its summit; {_OPTION} may be middle instead")
    rows = list(source.rows(max(place or 0 for place in layout)))
    if format == "gff":
        rows = _of_one_type(source, rows, notes)
    count = len(rows)
    rows = [(line, row) for line, row in rows if row[layout.start].casefold() not in _MISSING]
    if not rows:
        raise source.error(f"{source.title(layout.start)} holds no number")
    if len(rows) < count:
        notes.append(
            f"{count - len(rows)} of {count} anchors have no number in "
            f"{source.title(layout.start)}, and are left out"
        )

    def numbers(place: int) -> np.ndarray:
        return np.array([source.number(row, place, line) for line, row in rows], float)

    signs = _signs(source, rows, layout.strand, notes)
    # BED counts from 0 and leaves its end out, so its end is the last base counted from 1.
    from_zero = format in ("bed", "narrowpeak")
    places = first = numbers(layout.start) + (from_zero and layout[1:3] != (bed.END, bed.END))
    title = source.title(layout.start)
    if layout.end != layout.start:
        last = numbers(layout.end)
        for index in np.flatnonzero(last < first - from_zero)[:1]:
            raise source.error("an interval must not end before its start", rows[index][0])
        if format == "narrowpeak" and part is None:
            summits = numbers(narrowpeak.SUMMIT)
            places = np.where(summits < 0, (first + last) / 2, first + summits)
            title = "the peaks' summits"
        elif np.any(last > first):
            part = part or _likely_part(last - first, signs, notes)
            share = {"middle": 0.5, "5prime": signs < 0, "3prime": signs >= 0}[part]
            places, title = first + share * (last - first), f"the intervals' {_PARTS[part]}s"

    columns = {"anchor": title}
    if layout.strand is not None:
        columns["strand"] = source.title(layout.strand)
    at = layout.chromosome
    chromosomes = np.array(["" if at is None else row[at] for _, row in rows])
    return Anchors(places, np.where(signs < 0, -1, 1), chromosomes, format, columns, notes)


def _layout(
    source: Source, format: str, column: str | int | None, wants_interval: bool
) -> tuple[_Layout, list[str]]:
    chromosome: int | None = 0
    strand = gff.STRAND if format == "gff" else _strand_column(source, format)
    start, end = (gff.START, gff.END) if format == "gff" else (bed.START, bed.END)
    if format == "table":
        chromosome = _chromosome_column(source, strand)
    if column is not None:
        start = end = source.column(column, _OPTION)
        return _Layout(chromosome, start, end, strand), []
    if format != "table":
        return _Layout(chromosome, start, end, strand), []

    numeric = [
        place
        for place in range(source.width)
        if place not in (chromosome, strand) and any(map(dialect.is_number, _cells(source, place)))
    ]
    titles = {place: source.header[place] for place in numeric if source.header}
    plus_one = [place for place, name in titles.items() if re.fullmatch(_PLUS_ONE, name, re.I)]
    usual = [place for place, name in titles.items() if re.fullmatch(_ANCHOR, key(name))]
    first, last = source.find(names.START), source.find(names.END)
    if first is not None and last is not None and (wants_interval or not plus_one + usual):
        return _Layout(chromosome, first, last, strand), []
    if wants_interval:
        raise source.error(f"it has no start and end, so {_OPTION} must name a column")
    candidates = plus_one or usual or numeric
    if not candidates:
        raise source.error("it holds no anchors, as no column has a number")
    if len(candidates) != 1:
        choices = listing(source.header) or f"1 to {source.width}"
        raise source.error(f"say which of the columns {choices} holds the anchors, with {_OPTION}")
    place = candidates[0]
    note = f"the anchors are taken from {source.title(place)}; {_OPTION} chooses another"
    return _Layout(chromosome, place, place, strand), [note] * (len(numeric) > 1)


def _cells(source: Source, place: int) -> set[str]:
    return {row[place] for row in source.sample if place < len(row)}


def _strand_column(source: Source, format: str) -> int | None:
    """Named so, or the one that holds signs. Without a name, 1 and −1 count only together."""
    if (place := source.find(r"strand|orientation|direction")) is not None:
        return place
    for place in range(source.width):
        cells = _cells(source, place)
        has_signs = 2 * sum(row[place : place + 1] in (["+"], ["-"]) for row in source.sample)
        if has_signs > len(source.sample) or cells == {"1", "-1"}:
            return place
    is_bed6 = format != "table" and source.width > bed.STRAND
    return bed.STRAND if is_bed6 and _cells(source, bed.STRAND) & {"+", "-", "."} else None


def _chromosome_column(source: Source, strand: int | None) -> int | None:
    if (place := source.find(names.CHROMOSOME)) is not None:
        return place
    others = [place for place in range(source.width) if place != strand]
    for place in others:
        if all(cell.casefold().startswith("chr") for cell in _cells(source, place)):
            return place
    return others[0] if len(others) > 1 and not source.header else None


def _of_one_type(
    source: Source, rows: list[tuple[int, list[str]]], notes: list[str]
) -> list[tuple[int, list[str]]]:
    """A whole annotation lists each gene's exons and transcripts too."""
    types = list(dict.fromkeys(row[gff.TYPE] for _, row in rows))
    if len(types) == 1:
        return rows
    chosen = next((name for name in ("gene", "transcript", "mRNA") if name in types), None)
    if chosen is None:
        raise source.error(f"its features are of the types {listing(types)}; keep the rows of one")
    notes.append(f"of its {len(types)} types of feature, the anchors are those of type {chosen}")
    return [(line, row) for line, row in rows if row[gff.TYPE] == chosen]


def _signs(
    source: Source, rows: list[tuple[int, list[str]]], strand: int | None, notes: list[str]
) -> np.ndarray:
    """+1 or −1 for each row, and 0 where it has no strand."""
    signs = np.zeros(len(rows), int)
    if strand is not None:
        for index, (line, row) in enumerate(rows):
            if (cell := row[strand].casefold()) not in _SIGNS:
                raise source.error(f"a strand must be +, -, 1, -1 or ., got {cell[:40]!r}", line)
            signs[index] = _SIGNS[cell]
        if set(signs) == {0, 1} and "0" in _cells(source, strand):
            raise source.error("its strands are 0 and 1, which may mean either; write + and -")
    if lacking := np.count_nonzero(signs == 0):
        which = "the" if lacking == signs.size else f"{lacking} of {signs.size}"
        notes.append(f"{which} anchors have no strand, so their offsets rise along the chromosome")
    return signs


def _likely_part(lengths: np.ndarray, signs: np.ndarray, notes: list[str]) -> str:
    """Genes have strands and differ in length. Motifs, nucleosomes and peaks lack one of these."""
    are_genes = signs.any() and np.ptp(lengths) > 1
    part, other = ("5prime", "middle") if are_genes else ("middle", "5prime")
    notes.append(
        f"each anchor is the {_PARTS[part]} of its interval; "
        f"{_OPTION} {other} takes the {_PARTS[other]}"
    )
    return part
