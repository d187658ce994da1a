import json
import pickle
import sys
from array import array

import jax
import numpy as np
import pytest

import rsajax as rsa
from rsajax.files.molecules import molecules_reading, to_bed12
from rsajax.files.reading import Caution
from rsajax.measurements.molecules import source_of

GREY = "169,169,169"
# Starts and sizes on three molecules of 1,000 bases, and the centres that they make.
BLOCKS = {"b": ([10, 200, 420], [140, 151, 130]), "a": ([], []), "c": ([300], [100])}
CENTRES, SIZES = [[80, 275.5, 485], [], [350]], [sizes for _, sizes in BLOCKS.values()]
ROWS = [(name, *block) for name, lists in BLOCKS.items() for block in zip(*lists, strict=True)]


def written(tmp_path, rows, name="calls.txt"):
    text = rows if isinstance(rows, str) else "".join("\t".join(map(str, r)) + "\n" for r in rows)
    (tmp_path / name).write_text(text)
    return tmp_path / name


def commas(values):
    return "".join(f"{value}," for value in values) or "."


def lists(arrays):
    return [each.tolist() for each in arrays]


def read_with_cautions(path, **options):
    notes = []
    found = rsa.read_molecules(path, report=notes.append, **options)
    return found, [note for note in notes if isinstance(note, Caution)]


def bed12(name, starts, sizes, colour="0,0,0"):
    blocks = len(starts) + 2, commas([0, *sizes, 1]), commas([0, *starts, 999])
    return "chr1", 5000, 6000, name, 0, "-", 5000, 6000, colour, *blocks


@pytest.mark.parametrize(
    "rows",
    [
        [bed12(name, *blocks) for name, blocks in BLOCKS.items()],
        [bed12(name, *blocks, GREY) for name, blocks in BLOCKS.items()],
        [["#ct", "st", "fiber", "strand", "sam_flag", "fiber_length", "nuc_starts", "nuc_lengths"]]
        + [("chr1", 5000, n, "-", 16, 1000, *map(commas, b)) for n, b in BLOCKS.items()]
        + [("chr2", 70, "b", "+", 2048, 1000, *map(commas, BLOCKS["b"]))],
    ],
)
def test_a_row_of_blocks_keeps_its_name_ends_sizes_and_place(rows, tmp_path):
    found, cautions = read_with_cautions(written(tmp_path, rows))
    assert cautions == ["1 secondary or supplementary alignments are left out"] * (len(rows) > 3)
    assert (lists(found.centres), lists(found.sizes)) == (CENTRES, SIZES)
    assert (found.names.tolist(), found.ends.tolist()) == (list(BLOCKS), [[0, 1000]] * 3)
    assert {*zip(found.chromosomes, found.origins, found.strands, strict=True)} == {
        ("chr1", 5000, "-")
    }


@pytest.mark.parametrize(
    ("header", "cells", "has_sizes", "has_ends"),
    [
        ("dyad", lambda s, z: [s + z / 2], False, False),
        ("start end", lambda s, z: [s, s + z], True, False),
        ("start size", lambda s, z: [s, z], True, False),
        ("start length read_length", lambda s, z: [s, z, 1000], True, True),
        ("centre width", lambda s, z: [s + z / 2, z], True, False),
        ("centre length", lambda s, z: [s + z / 2, z], True, False),
        ("centre length", lambda s, z: [s + z / 2, 1000], False, True),
        ("start end dyad", lambda s, z: [s, s + z, s + z / 2], True, False),
        ("start end dyad", lambda s, z: [0, 1000, s + z / 2], False, True),
    ],
)
def test_a_table_gives_what_its_columns_hold(header, cells, has_sizes, has_ends, tmp_path):
    rows = [["molecule", *header.split()], *([name, *cells(s, z)] for name, s, z in ROWS)]
    found = rsa.read_molecules(written(tmp_path, rows))
    assert (found.names.tolist(), lists(found.centres)) == (["b", "c"], CENTRES[::2])
    assert lists(found.sizes) == SIZES[::2] if has_sizes else found.sizes is None
    assert found.ends.tolist() == [[0, 1000]] * 2 if has_ends else found.ends is None


def test_a_molecule_of_fire_or_center_counts_without_a_nucleosome(tmp_path):
    rows = [(n, s, s + z, True) for n, s, z in ROWS]
    rows.insert(3, ("a", 5, 60, False))
    fire = [("chr1", s, e, n, 0, "+", s, e, GREY if nuc else "255,0,0") for n, s, e, nuc in rows]
    site = ["chrom", "centering_position", "strand", "query_name"]
    center = [[*site, "centered_position_type", "centered_start", "centered_end"]]
    center += [("chr1", 7, "+", n, "nuc" if nuc else "msp", s, e) for n, s, e, nuc in rows]
    for table in fire, center:
        found = rsa.read_molecules(written(tmp_path, table))
        assert (lists(found.centres), lists(found.sizes)) == (CENTRES, SIZES)
        assert (found.names.tolist(), found.ends) == (list(BLOCKS), None)


def test_rows_of_one_block_each_are_still_molecules(tmp_path):
    rows = [("c", s, s + 99, f"m{s}", 0, "+", s, s, 0, 1, "99,", "0,") for s in (0, 500)]
    assert lists(rsa.read_molecules(written(tmp_path, rows)).centres) == [[49.5], [49.5]]


@pytest.mark.parametrize("read", [rsa.read_molecules, rsa.read_positions])
@pytest.mark.parametrize("format", [None, "bed"])
def test_starts_that_stand_for_sizes_are_refused(read, format, tmp_path):
    swapped = [bed12("a", [10, 200], [90, 90]), bed12("b", [140, 120, 130], [10, 200, 420])]
    with pytest.raises(ValueError, match=r"calls.txt, line 2: the blocks .* overlap.*swapped"):
        read(written(tmp_path, swapped), format=format)
    with pytest.raises(ValueError, match="only rise"):
        read(written(tmp_path, [bed12("a", range(9, 900, 100), range(11, 20))]), format=format)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([bed12("a", [10, 950], [90, 90])], {}, "line 1: a block runs past the end"),
        ([bed12("a", [9], [9]), ("c", "x", *bed12("b", [9], [9])[2:])], {}, "line 2: in column 2"),
        ([bed12("a", [9], [9]), ("Total", 5000, 6000, *[""] * 9)], {}, "line 2: .* a sum of rows"),
        ("read,dyad,size\na,100,90\na,300,-9\n", {}, "line 3: column 'size' must be finite"),
        ("read,dyad,read_length\na,100,900\na,300,800\n", {}, "line 3: .* the same in all rows"),
        ("read,dyad,condition\na,100,x\na,300,\na,500,x\n", {}, "line 3: .*'condition' is empty"),
        ("read,dyad,size\na,100,147\na,290,147\na,160,147\n", {}, "shared a name"),
        ("read,dyad\na,100\na,300\n", {"by": "strain"}, "--by 'strain' is none of the columns"),
    ],
)
def test_a_bad_row_or_option_is_named(rows, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        rsa.read_molecules(written(tmp_path, rows), **options)


def two_conditions(form, title):
    """Both call their molecule m."""
    dyads = {"wild": [100, 290, 460], "mutant": [130, 330]}
    if form == "blocks":
        rows = [(c, "m", commas([90] * len(d)), commas(np.array(d) - 45)) for c, d in dyads.items()]
        return [(title, "molecule", "blockSizes", "blockStarts"), *rows]
    rows = [(title, "molecule", "dyad"), *((c, "m", x) for c, d in dyads.items() for x in d)]
    return rows if form == "table" else [(*r, "chr1" if i else "chrom") for i, r in enumerate(rows)]


@pytest.mark.parametrize("form", ["table", "mapped", "blocks"])
@pytest.mark.parametrize("title", ["condition", "Treatment", "sample"])
def test_conditions_are_split_or_pooled_aloud(form, title, tmp_path):
    path = written(tmp_path, two_conditions(form, title))
    for by in title, 1:
        parts = rsa.read_molecules(path, by=by)
        found = [(name, part.spacings().tolist()) for name, part in parts.items()]
        assert found == [("wild", [190, 170]), ("mutant", [200])]
    assert rsa.read_molecules(path, by="none").names.tolist() == ["m", "m"]
    with pytest.warns(UserWarning, match=f"--by {title}, or by='{title}'") as caught:
        assert len(rsa.read_molecules(path)) == 2
        assert rsa.read_positions(path).tolist() == [190, 170, 200]
        assert len(rsa.read_molecules(path, group="molecule")) == 2
    assert [warning.filename for warning in caught] == [__file__] * 3


def test_splitting_by_another_column_does_not_hide_the_conditions(tmp_path):
    rows = [(*r, 7 if i else "batch") for i, r in enumerate(two_conditions("table", "condition"))]
    with pytest.warns(UserWarning, match="'condition' are pooled"):
        assert len(rsa.read_molecules(written(tmp_path, rows), by="batch")["7"]) == 2


def test_a_file_without_a_header_is_split_by_number(tmp_path):
    rows = [(*bed12(name, *b), "x" if name == "b" else "y") for name, b in BLOCKS.items()]
    parts = rsa.read_molecules(written(tmp_path, rows), by=13)
    assert {name: part.names.tolist() for name, part in parts.items()} == {
        "x": ["b"],
        "y": ["a", "c"],
    }


def bam(tmp_path, records):
    pysam = pytest.importorskip("pysam")
    header = {"SQ": [{"SN": "chr1", "LN": 10**6}]}
    with pysam.AlignmentFile(tmp_path / "reads.bam", "wb", header=header) as file:
        for name, flag, tags in records:
            read = pysam.AlignedSegment(file.header)
            read.query_name, read.flag, read.query_sequence = name, flag, "A" * 1000
            if not read.is_unmapped:
                read.reference_id, read.reference_start, read.cigarstring = 0, 5000, "20S980M"
            read.set_tags(list(tags.items()))
            file.write(read)
    return tmp_path / "reads.bam"


def legacy(starts, sizes):
    return {"ns": array("I", starts), "nl": array("I", sizes)} if starts else {"ns": 12345}


def inline(starts, sizes):
    spans = ",".join(f"{s + 1}-{z}" for s, z in zip(starts, sizes, strict=True))
    return {"MA": f"1000;msp+P:1-9;nuc.:{spans};fire.Q:1-9"}


def separate(starts, sizes):
    listed = ",".join(str(start + 1) for start in starts)
    return {"MA": f"1000;msp+:1,5;nuc+:{listed}", "AL": array("I", [2, 3, *sizes])}


@pytest.mark.parametrize("tags", [legacy, inline, separate])
def test_each_read_of_a_bam_counts_once_and_runs_along_the_reference(tags, tmp_path):
    records = [(name, 0, tags(*blocks) | {"RG": "x"}) for name, blocks in BLOCKS.items()]
    flags = [("b", 256), ("b", 2048), ("reversed", 16), ("unmapped", 4)]
    path = bam(tmp_path, records + [(*each, tags(*BLOCKS["b"]) | {"RG": "y"}) for each in flags])
    found, cautions = read_with_cautions(path)
    assert cautions == ["2 secondary or supplementary alignments are left out"]
    assert lists(found.centres) == [*CENTRES, [515, 724.5, 920], CENTRES[0]]
    assert lists(found.sizes) == [*SIZES, SIZES[0][::-1], SIZES[0]]
    assert found.ends.tolist() == [[0, 1000]] * 5
    assert ("".join(found.strands), found.origins.tolist()) == ("+++-.", [5000] * 4 + [-1])
    assert rsa.read_positions(path, report=print).tolist() == found.spacings().tolist()
    assert read_with_cautions(path, by="RG")[0]["y"].names.tolist() == ["reversed", "unmapped"]


@pytest.mark.parametrize(
    ("tags", "options", "message"),
    [
        ({}, {}, "no primary read has nucleosomes"),
        (legacy([1, 300], [90]), {}, "read 'r', ns lists 2 starts"),
        (legacy([1, 50], [90, 90]), {}, "read 'r', .* overlap"),
        (legacy([950], [90]), {}, "read 'r', a block runs past the end"),
        ({"MA": "1000;nuc.:5-x"}, {}, "read 'r', the tag MA is not"),
        (legacy([1], [90]), {"by": "HP"}, "a tag of none"),
        (legacy([1], [90]), {"by": "condition"}, "must name a tag"),
        (legacy([1], [90]), {"column": 2}, "--column does not apply"),
        (legacy([1], [90]), {"strand_column": 2}, "--strand-column does not apply"),
        (legacy([1], [90]), {"origin": 0}, "--origin does not apply"),
        (legacy([1], [90]), {"sample": "a"}, "--sample does not apply"),
    ],
)
def test_a_bad_bam_is_refused(tags, options, message, tmp_path):
    with pytest.raises(ValueError, match=f"reads.bam: .*{message}"):
        rsa.read_molecules(bam(tmp_path, [("r", 0, tags)]), **options)


def test_a_bam_that_is_cut_short_or_lacks_pysam_says_so(tmp_path, monkeypatch):
    path = bam(tmp_path, [("r", 0, legacy([1], [90]))])
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ValueError, match="damaged BAM"):
        rsa.read_molecules(path)
    monkeypatch.setitem(sys.modules, "pysam", None)
    with pytest.raises(ValueError, match=r"rsajax\[bam\]"):
        rsa.read_molecules(path)


def test_spacings_know_their_molecules_and_are_otherwise_plain(tmp_path):
    rows = [bed12(name, *BLOCKS["b"]) for name in "xy"]
    spacings, plain = rsa.read_positions(written(tmp_path, rows)), [195.5, 209.5] * 2
    assert lists(source_of(spacings)) == [[0, 0, 1, 1], SIZES[0] * 2]
    np.save(tmp_path / "s.npy", spacings)
    for same in np.load(tmp_path / "s.npy"), pickle.loads(pickle.dumps(spacings)):
        assert same.tolist() == plain
    assert jax.jit(lambda x: x + 0)(spacings).tolist() == plain
    assert json.dumps([spacings.sum(), np.median(spacings), spacings.tolist()]) == json.dumps(
        [810.0, 202.5, plain]
    )
    assert source_of(spacings[1:]) is None


@pytest.mark.parametrize("seed", range(20))
def test_written_molecules_come_back_to_within_half_a_base(seed, tmp_path):
    random = np.random.default_rng(seed)
    centres = [np.cumsum(random.uniform(3, 250, random.integers(7))) for _ in range(30)]
    centres = [c - c[:1] * random.choice([0, 0.99, 1]) for c in centres]
    centres = [np.round(c) for c in centres] if seed % 3 == 0 else centres
    ends = [(0, c.max(initial=1) + random.choice([0, 0.3, 1, 200])) for c in centres]
    sizes = [random.choice([0, 1, 2, 90.4, 147], c.size) for c in centres] if seed % 4 else None
    path = tmp_path / "written.bed"
    path.write_bytes(to_bed12(rsa.Molecules(centres, sizes, ends=ends)))
    found, cautions = read_with_cautions(path)
    assert ["marked bases" in caution for caution in cautions] == [True] * (sizes is None)
    assert [c.size for c in found.centres] == [c.size for c in centres]
    assert np.abs(np.concatenate(found.centres) - np.concatenate(centres)).max() <= 0.5
    assert found.ends.tolist() == np.ceil(ends).tolist()
    for row in map(str.split, path.read_text().splitlines()):
        widths, starts = (np.array(cell.split(",")[:-1], int) for cell in row[10:])
        assert (starts[0], starts[-1] + widths[-1], int(row[9])) == (0, int(row[2]), starts.size)
        assert np.all(starts[1:] >= (starts + widths)[:-1])


def test_only_footprints_that_must_shrink_do(tmp_path):
    molecules = rsa.Molecules([[30, 300, 400, 700]], [[140] * 4], ends=(0, 900), names=["# a"])
    notes = []
    (tmp_path / "a.bed").write_bytes(to_bed12(molecules, report=notes.append))
    assert lists(rsa.read_molecules(tmp_path / "a.bed").sizes) == [[60, 100, 100, 140]]
    assert notes[0].startswith("3 of 4 footprints")


@pytest.mark.parametrize(
    ("centres", "ends", "message"),
    [
        ([1.2, 2.9, 5.1], (0, 9), "too small.*typical"),
        ([100.1, 100.2, 300, 500], (0, 900), "one base"),
        ([100, 300], None, "must have ends"),
    ],
)
def test_what_bed_cannot_hold_is_refused(centres, ends, message):
    with pytest.raises(ValueError, match=message):
        to_bed12(rsa.Molecules([centres], ends=ends))


@pytest.mark.parametrize(
    ("name", "molecules", "footprints", "median"),
    [
        ("gm12878_pacbio_genome.tsv.gz", 192, 17700, 193),
        ("ont_napa.tsv.gz", 63, 10836, 206),
        ("tags_ma.bam", 30, 3328, 189),
        ("tags_ns_nl.bam", 30, 906, 190),
    ],
)
def test_real_molecules_are_all_read(name, molecules, footprints, median, real_file):
    if name.endswith(".bam"):
        pytest.importorskip("pysam")
    path = real_file(f"molecules/{name}")
    found = rsa.read_molecules(path)
    assert (len(found), found.owners.size) == (molecules, footprints)
    assert np.median(found.spacings()) == median
    assert found.spacings().tolist() == rsa.read_positions(path).tolist()


def test_real_conditions_are_kept_apart_and_real_swapped_columns_refused(real_file):
    parts = molecules_reading(real_file("molecules/yeast_HO_chen2022_dyads.tsv.gz"), by=1).value
    assert (len(parts), sum(map(len, parts.values()))) == (21, 472)
    assert sum(part.owners.size for part in parts.values()) == 2120
    with pytest.raises(ValueError, match=r"line 1: .* swapped"):
        rsa.read_positions(real_file("molecules/plasmid_starts_first.bed.gz"))
