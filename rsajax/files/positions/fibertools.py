"""Nucleosomes on single molecules, from fibertools' `extract`, `center` and `fire --extract`."""

from array import array

import numpy as np

from rsajax.files.positions import bed, blocks, intervals
from rsajax.files.positions.record import Group, Groups, Positions
from rsajax.files.positions.source import Source

# In its BED files, only the colour says what a row or its blocks are.
_NUCLEOSOME, _LINKER = "169,169,169", "147,112,219"
_PATCHES = "the accessible patches between nucleosomes"
_FIRE = "139,0,0", "175,0,0", "200,0,0", "225,0,0", "255,0,0", "255,140,0", "225,225,0"
_OTHER_BLOCKS = {"128,0,128": "m6A marks", "139,69,19": "CpG marks", _LINKER: _PATCHES}
_SITE = ("chrom", "centeringposition", "strand", "queryname")  # one molecule at one site


def recognises(source: Source) -> bool:
    if source.options.column is not None:
        return False
    if source.find(r"(centered)?(nuc|msp|fire)starts|centeredpositiontype") is not None:
        return True
    if source.width <= bed.COLOUR or any(len(row) != source.width for row in source.sample):
        return False
    colours = {row[bed.COLOUR] for row in source.sample}
    lists = bed.block_columns(source)
    if lists is None:
        # Anyone may colour calls red, but FIRE also gives each a score after the colour.
        is_scored = source.width > bed.COLOUR + 1 and source.numeric[bed.COLOUR + 1]
        is_fire = colours <= {_NUCLEOSOME, _LINKER, *_FIRE} and (is_scored or _LINKER in colours)
        return (is_fire and colours != {_NUCLEOSOME}) or (
            _NUCLEOSOME in colours and bed.names_repeat(source)
        )
    is_padded = all(row[lists[0]].startswith("0,") for row in source.sample)
    return is_padded and colours <= {_NUCLEOSOME, *_OTHER_BLOCKS}


def read(source: Source) -> Positions:
    if source.find(r"centerednucstarts|centeredpositiontype") is not None:
        return _centred(source)
    if source.find("(centered)?(nuc|msp|fire)starts") is not None:
        if source.role("start", None) is not None:
            raise source.error(
                "fibertools fixes where blocks start, so --start-column does not apply"
            )
        if source.options.on_reference:
            sizes, starts = _named(source, "ref_nuc_lengths", "ref_nuc_starts")
            return blocks.read(source, "fibertools", sizes, starts, on_reference=True)
        # These count along the molecule itself, so they need no alignment and have no gaps.
        return blocks.read(source, "fibertools", *_named(source, "nuc_lengths", "nuc_starts"))
    lists = bed.block_columns(source)
    colour = source.sample[0][bed.COLOUR] if len(source.sample[0]) > bed.COLOUR else None
    if lists is not None and colour in _OTHER_BLOCKS:
        raise source.error(
            f"by their colour its blocks are {_OTHER_BLOCKS[colour]}; `ft extract --nuc` gives "
            "nucleosomes"
        )
    if lists is not None:
        return bed.read(source)._replace(format="fibertools")
    if colour is None:
        raise source.error("it has neither nuc_starts, nor blocks, nor fibertools' colours")
    layout = intervals.Layout(bed.START, bed.END, molecule=bed.NAME)
    positions = intervals.read(
        source, "fibertools", layout, lambda row: _NUCLEOSOME in row[bed.COLOUR : bed.COLOUR + 1]
    )
    if not positions.centres.size:
        raise source.error(
            f"by their colours its rows are {_PATCHES}; `ft extract --nuc` gives nucleosomes"
        )
    return positions.noting(f"the rows of colour {_NUCLEOSOME} are taken to be the nucleosomes")


def _named(source: Source, *keys: str) -> list[int]:
    places = [at for name in keys if (at := source.find(name.replace("_", ""))) is not None]
    if len(places) < len(keys):
        raise source.error(f"this table of fibertools needs the columns {', '.join(keys)}")
    return places


def _centred(source: Source) -> Positions:
    """`ft center`: a row for each feature, or with `--wide` for each molecule at each site."""
    for flag in [f"{role}-column" for role in source.told] + ["origin"] * (source.path.origin == 1):
        raise source.error(f"`ft center` fixes its columns, so --{flag} does not apply")
    site = _named(source, *_SITE)
    kind = source.find("centeredpositiontype")
    if kind is None:
        starts_at, ends_at = _named(source, "centerednucstarts", "centerednucends")
    else:
        starts_at, ends_at = _named(source, "centeredstart", "centeredend")
    centres, sizes, groups, known = array("d"), array("d"), array("i"), Groups()
    labels, about, unaligned = source.labels(), {}, 0
    for line, row in source.rows(max(*site, kind or 0, starts_at, ends_at)):
        is_nucleosome = kind is None or row[kind] == "nuc"
        if is_nucleosome or source.options.whole:
            cells, labelled = [row[place] for place in site], source.labelled(row, labels, line)
            number = known[" ".join(cells), "", *labelled]
            # The strand is the site's. And `--dist` drops footprints, so the ends would mislead.
            about[number] = Group(cells[-1], labelled, cells[0])
        if is_nucleosome:
            starts, ends = blocks.pair(source, row, line, starts_at, ends_at)
            is_aligned = np.minimum(starts, ends) > blocks.NOT_ALIGNED  # `--reference` writes NA
            unaligned += int(np.sum(~is_aligned))
            starts, ends = starts[is_aligned], ends[is_aligned]
            if np.any(ends < starts):
                raise source.error("an interval must not end before its start", line)
            centres.extend(starts / 2 + ends / 2)
            sizes.extend(ends - starts)
            groups.extend([number] * starts.size)
    columns = {"start": source.title(starts_at), "end": source.title(ends_at)}
    notes = ["a molecule that covers several sites counts once at each"]
    notes += blocks.left_out(unaligned, "unaligned footprints, which spacings then span,")
    return Positions(
        np.asarray(centres), np.asarray(groups), known.chromosomes(), "fibertools", columns, notes
    )._replace(sizes=np.asarray(sizes), about=list(about.values()), origin=0)
