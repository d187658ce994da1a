"""The places from which a profile is measured, with their strands: BED, GFF or a table."""

import re
from typing import NamedTuple

import numpy as np

from rsajax.files.header import key
from rsajax.files.inputs import Input
from rsajax.files.positions import gff, narrowpeak
from rsajax.files.positions.record import Options
from rsajax.files.positions.source import Source
from rsajax.files.positions.table import are_offsets
from rsajax.files.profiles.roles import OPTION, PARTS, Roles, roles_in
from rsajax.files.reading import Caution
from rsajax.files.table import listing

_SIGNS = {
    **dict.fromkeys(("+", "1", "+1", "1.0", "plus", "f", "forward", "w", "watson"), 1),
    **dict.fromkeys(("-", "−", "-1", "−1", "-1.0", "minus", "r", "reverse", "c", "crick"), -1),
    **dict.fromkeys((".", "*", "?", "0", ""), 0),
}
_MISSING = ("", ".", "nan", "na", "n/a", "#n/a", "none", "null")
_LEFT = ("start", "left", "begin", "from")
_GENES = ("gene", "transcript", "mRNA")
_TRANSCRIPT = re.compile(r'transcript_id[ ="]+([^";]+)')
Rows = list[tuple[int, list[str]]]  # each with the number of its line


class Anchors(NamedTuple):
    """Places, counted from 1. Offsets rise along `signs`, and a chromosome's name may be ""."""

    places: np.ndarray
    signs: np.ndarray
    chromosomes: np.ndarray
    columns: dict[str, str]
    notes: list[str]


def anchors_in(file: Input, column: str | int | None = None, decimal: str | None = None) -> Anchors:
    """`column` is the places' column, or the part of an interval: middle, 5prime or 3prime."""
    source, notes = Source(file, Options(decimal=decimal)), list[str]()
    roles = roles_in(source, column, notes)
    rows, are_genes = list(source.rows(max(at or 0 for at in roles[:5]))), roles.are_genes
    notes += [Caution(note.replace("--sample", "--anchor-sample")) for note in source.pooling()]
    if gff.recognises(source):
        rows = _of_one_type(source, rows, notes)
        are_genes = rows[0][1][gff.TYPE] in _GENES
    at = roles.start if roles.place is None else roles.place
    assert at is not None
    count, title = len(rows), source.title(at)
    rows = [(line, row) for line, row in rows if row[at].casefold() not in _MISSING]
    if not rows:
        raise source.error(f"{title} holds no number")
    if lost := count - len(rows):
        notes.append(Caution(f"{lost} of {count} anchors have no number in {title}: left out"))
    signs = _signs(source, rows, roles.strand, notes)
    shift = roles.origin == 0  # such a file leaves an end out, which so is the last base from 1

    if roles.place is not None:
        places, is_relative = _of_column(source, rows, roles, signs, notes)
        places += shift and (is_relative or not roles.is_end)
    else:
        ends = np.array([_numbers(source, rows, side) for side in (roles.start, roles.end)])
        # Some databases list the 5′ end first, on either strand.
        is_turned = (ends[1] < ends[0]) & (signs < 0) & np.all((ends[1] <= ends[0])[signs < 0])
        for index in np.flatnonzero((ends[1] < ends[0]) & ~is_turned)[:1]:
            raise source.error("an interval must not end before its start", rows[index][0])
        places, last = ends.min(axis=0) + shift, ends.max(axis=0)
        if narrowpeak.recognises(source) and column is None:
            summits, title = _numbers(source, rows, narrowpeak.SUMMIT), "the peaks' summits"
            places = np.where(summits < 0, (places + last) / 2, places + summits)
        elif np.any(last > places):
            part = str(column or _likely_part(source, ends, signs, are_genes, notes))
            share = {"middle": 0.5, "5prime": signs < 0, "3prime": signs >= 0}[part]
            places, title = places + share * (last - places), f"the intervals' {PARTS[part]}s"

    names = ["" if roles.chromosome is None else row[roles.chromosome] for _, row in rows]
    if repeats := len(rows) - len(set(zip(names, places, signs, strict=True))):
        notes.append(Caution(f"{repeats} of {len(rows)} anchors repeat another, and count again"))
    strand = {} if roles.strand is None else {"strand": source.title(roles.strand)}
    signs = np.where(signs < 0, -1, 1)
    return Anchors(places, signs, np.array(names), {"anchor": title, **strand}, notes)


def _numbers(source: Source, rows: Rows, at: int | None) -> np.ndarray:
    assert at is not None
    return np.array([source.number(row, at, line) for line, row in rows], float)


def _of_column(
    source: Source, rows: Rows, roles: Roles, signs: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, bool]:
    """The places in one column, and whether it counts them from the start of an interval."""
    at = roles.place
    assert at is not None
    places, title = _numbers(source, rows, at), source.title(at)

    def beside(other: int | None) -> np.ndarray:
        cells = ("" if other is None else "".join(row[other : other + 1]) for _, row in rows)
        return np.array([float(cell) if cell.isdecimal() else np.nan for cell in cells])

    starts, ends = beside(roles.start), beside(roles.end)
    known = ~np.isnan(starts + ends)
    if at not in (roles.start, roles.end) and are_offsets(*np.c_[places, starts, ends][known].T):
        notes.append(f"{title} counts from the start of each interval")
        return _numbers(source, rows, roles.start) + places, True
    if at == roles.end and np.any(ends - starts > 1) and np.all((ends > starts)[known]):
        note = f"{title} is the right end, so the 5′ end of minus genes; {OPTION} 3prime is the 3′"
        notes += [Caution(note)] * bool((signs < 0).any())
    name = key(source.header[at]) if source.header else ""
    if at != roles.start and (name == "tss" or name.endswith(_LEFT) or not name):
        ends = beside(source.find("tes|tts|(tx)?end") if name == "tss" else at + 1)
    elif at != roles.start:
        return places, False
    lengths = (ends - places)[(signs < 0) & ~np.isnan(ends)]
    if np.all(lengths > 1) if lengths.size else (signs < 0).any() and name.endswith("start"):
        advice = f"{OPTION} 5prime, with the columns of the start and the end, takes the 5′ ends"
        notes.append(Caution(f"{title} is the left end, so the 3′ end of minus genes; {advice}"))
    return places, False


def _of_one_type(source: Source, rows: Rows, notes: list[str]) -> Rows:
    """A whole annotation lists each gene's exons and transcripts too, and some list no genes."""
    types = list(dict.fromkeys(row[gff.TYPE] for _, row in rows))
    chosen = next((name for name in (*_GENES, "exon") if name in types), types[0])
    rows = [(line, row) for line, row in rows if row[gff.TYPE] == chosen]
    if chosen == "exon" and any(_TRANSCRIPT.search(" ".join(row)) for _, row in rows):
        spans: dict[tuple[str, ...], tuple[int, list[str]]] = {}
        for line, row in rows:
            if not (found := _TRANSCRIPT.search(" ".join(row))):
                raise source.error("this exon has no transcript_id", line)
            _, span = spans.setdefault((row[0], row[gff.STRAND], found[1]), (line, row))
            for side, outer in (gff.START, min), (gff.END, max):
                span[side] = str(outer(source.number(r, side, line) for r in (span, row)))
            span[gff.TYPE] = "transcript"
        notes.append(f"its {len(rows)} exons are joined into {len(spans)} transcripts")
        return list(spans.values())
    if len(types) > 1 and chosen not in _GENES:
        raise source.error(f"its features are of the types {listing(types)}; keep the rows of one")
    note = Caution(f"of its {len(types)} types of feature, the anchors are those of type {chosen}")
    notes += [note] * (len(types) > 1)
    return rows


def _signs(source: Source, rows: Rows, strand: int | None, notes: list[str]) -> np.ndarray:
    """+1 or −1 for each row, and 0 where it has no strand."""
    cells = ["" if strand is None else row[strand].casefold() for _, row in rows]
    for (line, _), cell in zip(rows, cells, strict=True):
        if cell not in _SIGNS:
            raise source.error(f"a strand must be + or -, got {cell[:40]!r}", line)
    signs = np.array([_SIGNS[cell] for cell in cells])
    if set(signs) == {0, 1} and "0" in cells:
        raise source.error("its strands are 0 and 1, which may mean either; write + and -")
    if (lacking := np.count_nonzero(signs == 0)) and source.path.strand_column != "none":
        which = "the" if lacking == signs.size else f"{lacking} of {signs.size}"
        notes.append(Caution(f"{which} anchors have no strand, so offsets rise along chromosomes"))
    return signs


def _likely_part(
    source: Source, ends: np.ndarray, signs: np.ndarray, are_genes: bool, notes: list[str]
) -> str:
    """Genes lie on both strands and differ in length. Windows and peaks lack one of these."""
    if are_genes and not signs.any():
        raise source.error(
            f"its genes have no strand; give --anchor-strand-column COLUMN, or {OPTION} PART"
        )
    if are_genes:
        notes.append("each anchor is the 5′ end of its gene or transcript")
        return "5prime"
    lengths = np.ptp(np.unique(ends, axis=1), axis=0)
    odd = np.count_nonzero(abs(lengths - np.sort(lengths)[lengths.size // 2]) > 1)
    are_windows = 2 * odd < lengths.size  # the end of a chromosome clips a few
    if not are_windows and signs.any() and signs.min() >= 0:
        raise source.error(
            "no interval is on the minus strand, so they may be genes or peaks; "
            f"give {OPTION} PART, where PART is 5prime for genes and middle for peaks"
        )
    part, other = ("middle", "5prime") if are_windows or not signs.any() else ("5prime", "middle")
    note = f"each anchor is the {PARTS[part]} of its interval; {OPTION} {other} takes the "
    notes.append(Caution(note + PARTS[other]))
    if are_windows and odd:
        notes.append(Caution(f"{odd} windows differ in length; if clipped, their middles are off"))
    return part
