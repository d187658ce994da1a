"""What each column of a file of anchors holds: as the user says, or its format, or its header."""

import re
from typing import NamedTuple

from rsajax.files import dialect
from rsajax.files.header import key
from rsajax.files.positions import bed, gff, names, narrowpeak
from rsajax.files.positions.source import Source
from rsajax.files.reading import Caution
from rsajax.files.table import listing

OPTION = "--anchor-column"
PARTS = {"middle": "middle", "5prime": "5′ end", "3prime": "3′ end"}  # of an interval
_PLUS_ONE = r"(\+1|plus[ _.]?(1|one))(?!\d).*"
_ANCHOR = rf"anchors?|site|tss|transcriptionstartsite|{names.POSITION}"
_GENE_ENDS = ("tx{}", "gene{}(bp)?", "transcript{}(bp)?", "{}position")  # UCSC's, then BioMart's
_EXON_COUNT = 5  # columns after the strand, in every kind of genePred


class Roles(NamedTuple):
    """Columns, from 0. `place` holds the anchor; without it, that is a part of the interval."""

    chromosome: int | None
    strand: int | None
    start: int | None
    end: int | None
    place: int | None = None
    origin: int | None = None
    are_genes: bool = False
    is_end: bool = False


def roles_in(source: Source, column: str | int | None, notes: list[str]) -> Roles:
    said = {role: getattr(source.path, f"{role}_column") for role in Roles._fields[:4]}
    named: dict = {
        role: None if name == "none" else source.column(name, f"--anchor-{role}-column")
        for role, name in said.items()
        if name is not None
    }
    own, is_fixed = _of_format(source, named.get("strand", _strand(source)))
    roles = own._replace(**named)
    if roles[2:4] != own[2:4]:
        roles, is_fixed = roles._replace(origin=None, are_genes=False), False
    has_interval = None not in (roles.start, roles.end)
    is_named = named.get("start") is not None or named.get("end") is not None
    if (column in PARTS or is_named) and not has_interval:
        raise source.error(
            "it has no start and end; give --anchor-start-column START and --anchor-end-column "
            f"END, or {OPTION} COLUMN if one column holds the anchors on both strands"
        )
    if column is not None and column not in PARTS:
        if narrowpeak.recognises(source):
            raise source.error(f"a peak's anchor is its summit; {OPTION} may be middle instead")
        roles = roles._replace(place=source.column(column, OPTION))
    elif column is None and not is_named and not is_fixed:
        roles = roles._replace(place=_place(source, roles, notes))

    name = key(source.header[roles.place]) if source.header and roles.place is not None else ""
    if roles.are_genes and roles.origin == 0 and not re.match("$|tx|cds", name):
        roles = roles._replace(origin=None)  # a column that was added to UCSC's may count otherwise
    origin = source.path.origin
    if origin is None and (origin := roles.origin) is None:
        origin = 0 if _is_bed(source) else 1
        note = f"the table of anchors is taken to count bases from {origin}"
        notes.append(Caution(f"{note}; --anchor-origin says how it does"))
    return roles._replace(origin=origin, is_end=roles.place == roles.end or name.endswith("end"))


def _of_format(source: Source, strand: int | None) -> tuple[Roles, bool]:
    """The roles that need no flag, and whether the format leaves no other column to anchor at."""
    if gff.recognises(source):
        return Roles(0, gff.STRAND, gff.START, gff.END, origin=1), True
    if narrowpeak.recognises(source):
        return Roles(0, bed.STRAND, bed.START, bed.END, origin=0), True
    for at in (2, 3, 4):  # a bin, and refFlat's name of the gene, may precede genePred's columns
        if not source.header and all(_is_gene(row[at:]) for row in source.sample):
            return Roles(at - 1, at, at + 1, at + 2, origin=0, are_genes=True), True
    chromosome = _chromosome(source, strand)
    start, end = source.find(names.START), source.find(names.END)
    origin = None if source.find("seqnames") is None else 1  # as GRanges calls its chromosomes
    if _is_bed(source):
        if strand is None and _cells(source, bed.STRAND) & {"+", "-", "."}:
            strand = bed.STRAND
        is_declared = ".bed" in source.suffixes or source.track_line or not source.header
        origin = origin or (0 if is_declared else None)
        return Roles(0, strand, bed.START, bed.END, origin=origin), True
    pairs = [[source.find(name.format(side)) for side in ("start", "end")] for name in _GENE_ENDS]
    if start is None and len(genes := [pair for pair in pairs if None not in pair]) == 1:
        is_mart = re.search(r"\Wbp\W|chromosome_name", " ".join(source.header))
        # Bioconductor's TXSTART and tx_start count from 1.
        origin = 0 if genes[0] == pairs[0] and "txStart" in source.header else None
        origin = 1 if is_mart else origin
        return Roles(chromosome, strand, genes[0][0], genes[0][1], None, origin, True), False
    return Roles(chromosome, strand, start, end, origin=origin), False


def _is_bed(source: Source) -> bool:
    """genePred's lists of exons pass for BED's blocks, but its third column is no number."""
    return bed.recognises(source) and any(map(dialect.is_number, _cells(source, bed.END)))


def _is_gene(cells: list[str]) -> bool:
    """From genePred's strand on: four ends, the number of exons, and two lists of that many."""
    lengths = [str(len(cell.rstrip(",").split(","))) for cell in cells[_EXON_COUNT + 1 :][:2]]
    return len(lengths) == 2 and cells[0] in "+-" and set(lengths) == {cells[_EXON_COUNT]}


def _place(source: Source, roles: Roles, notes: list[str]) -> int | None:
    """The column that is named like anchors, or the only one; None leaves it to the interval."""
    others = (at for at in range(source.width) if at not in roles[:2])
    numeric = [at for at in others if any(map(dialect.is_number, _cells(source, at)))]
    titles = {at: source.header[at] for at in numeric if source.header}
    plus_one = [at for at, name in titles.items() if re.fullmatch(_PLUS_ONE, name, re.I)]
    usual = [at for at, name in titles.items() if re.fullmatch(_ANCHOR, key(name))]
    if not plus_one + usual and None not in (roles.start, roles.end):
        return None
    if not (candidates := plus_one or usual or numeric):
        raise source.error("it holds no anchors, as no column has a number")
    if len(candidates) != 1:
        raise source.error(
            f"say which of the columns {listing(source.header) or f'1 to {source.width}'} holds "
            f"the anchors, with {OPTION} COLUMN; or, for genes and other intervals, give "
            "--anchor-start-column START and --anchor-end-column END"
        )
    note = f"the anchors are taken from {source.title(candidates[0])}; {OPTION} chooses another"
    notes += [Caution(note)] * (len(numeric) > 1)
    return candidates[0]


def _cells(source: Source, at: int) -> set[str]:
    return {row[at] for row in source.sample if at < len(row)}


def _strand(source: Source) -> int | None:
    """Named so, or the one that holds signs. Without a name, 1 and −1 count only together."""
    if (named := source.find(r"strand|orientation|direction")) is not None:
        return named
    for at in range(source.width):
        signs = sum(row[at : at + 1] in (["+"], ["-"]) for row in source.sample)
        if 2 * signs > len(source.sample) or _cells(source, at) in ({"1", "-1"}, {"W", "C"}):
            return at
    return None


def _chromosome(source: Source, strand: int | None) -> int | None:
    if (named := source.find(f"{names.CHROMOSOME}|chromosome(scaffold)?name")) is not None:
        return named
    others = [at for at in range(source.width) if at != strand]
    for at in others:
        if all(cell.casefold().startswith("chr") for cell in _cells(source, at)):
            return at
    return others[0] if len(others) > 1 and not source.header else None
