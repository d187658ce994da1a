import gzip
import re

import numpy as np
import pytest
from support import DATA

import rsajax as rsa
from rsajax.files.positions import positions_in
from rsajax.files.positions.record import Options
from rsajax.files.reading import Caution
from rsajax.files.spacings import positions_reading

MISREAD = DATA / "misread"
GREY, PURPLE = "169,169,169", "147,112,219"


def written(tmp_path, content, name="calls.txt"):
    if not isinstance(content, str):
        content = "".join("\t".join(map(str, row)) + "\n" for row in content)
    (tmp_path / name).write_text(content, encoding="utf-8")
    return tmp_path / name


def commas(values):
    return "".join(f"{value}," for value in values)


@pytest.mark.parametrize(
    ("name", "options", "format", "spacings"),
    [
        ("fibers_hash_header.tsv", {}, "fibertools", [195, 195, 195, 170, 200, 190, 180, 200]),
        ("per_read_elements.bed", {"group": 4}, "fibertools", [180, 190, 190, 180]),
        ("per_read_elements.bed", {}, "fibertools", [180, 190, 190, 180]),
        ("per_read_elements.bed", {"group": 4, "format": "bed"}, "bed", [180, 190, 190, 180]),
        ("two_tracks.bed", {"track": "wild"}, "bed", [170, 180]),
        ("two_tracks.bed", {"track": 2}, "bed", [180, 180]),
        ("peaks.narrowPeak", {}, "narrowpeak", [300, 170, 210]),
        ("peaks.narrowPeak", {"column": 10}, "narrowpeak", [300, 170, 210]),
        ("peaks.narrowPeak", {"format": "bed"}, "bed", [200, 230, 240]),
        ("duplicates.bed", {}, "bed", [170, 180, 190]),
        ("calls.gff", {}, "gff", [180, 170, 180]),
        ("calls.gff", {"column": 4}, "gff", [170, 180, 160]),
        ("lists_only.tsv", {}, "bed", [180, 1190, 190, 180, 1200]),
    ],
)
def test_a_file_that_is_easily_misread_gives_its_spacings(name, options, format, spacings):
    reading = positions_reading(MISREAD / name, **options)
    assert (reading.format, reading.value.tolist()) == (format, spacings)


def test_blocks_on_a_coarse_grid_stay_on_it():
    rows = (MISREAD / "ten_bp_grid_blocks.tsv").read_text().splitlines()[1:]
    expected = [np.diff(np.array(row.split("\t")[3].split(","), int)) for row in rows]
    found = rsa.read_positions(MISREAD / "ten_bp_grid_blocks.tsv")
    assert found.tolist() == np.concatenate(expected).tolist()


def test_tracks_are_never_merged_and_a_signal_is_not_taken_for_calls():
    with pytest.raises(ValueError, match="tracks wild, mutant; choose one, as in --track 1"):
        rsa.read_positions(MISREAD / "two_tracks.bed")
    with pytest.raises(ValueError, match="a signal track and not calls"):
        rsa.read_positions(MISREAD / "signal.bedgraph")


def test_repeats_are_counted_in_a_note():
    assert "4 of 8 positions repeat" in positions_reading(MISREAD / "duplicates.bed").notes[1]


def in_every_format(random):
    """Two molecules' centres, and for each format the rows that hold them, under their header."""
    centres = {name: 500 + np.cumsum(random.integers(170, 400, 7)) for name in ("chrA", "chrB")}
    calls = [(name, c, random.integers(40, 80)) for name, cs in centres.items() for c in cs]
    halves = {name: np.array([h for n, _, h in calls if n == name]) for name in centres}
    lists = [(name, cs - halves[name], 2 * halves[name]) for name, cs in centres.items()]
    site = ["chrom", "centering_position", "strand", "query_name"]

    def bed9(name, start, end, colour):
        return ["chr1", start, end, name, 0, "+", start, end, colour]

    def padded(name, starts, sizes, colour):
        blocks = commas([0, *sizes, 1]), commas([0, *(starts - 100), 8899])
        return [*bed9(name, 100, 9000, colour), sizes.size + 2, *blocks]

    files = [
        ("bed", [], [(n, c - h, c + h) for n, c, h in calls]),
        ("bed", ["#chrom", "start", "end"], [(n, c - h, c + h) for n, c, h in calls]),
        ("bed", [], [(n, c - h, c + h, f"id={c};a|b", 0.5) for n, c, h in calls]),
        ("bed", [], [padded(*molecule, "0,0,0") for molecule in lists]),
        ("fibertools", [], [padded(*molecule, GREY) for molecule in lists]),
        (
            "narrowpeak",
            [],
            [(n, c - h, c + 9, ".", 5, ".", 2.5, -1, -1, h) for n, c, h in calls],
        ),
        (
            "gff",
            [],
            [(n, "x", "nuc", c - h, c + h, ".", "+", ".", "ID=a;Note=b c") for n, c, h in calls],
        ),
        (
            "danpos",
            ["chr", "start", "end", "smt_pos", "smt_value", "fuzziness_score"],
            [(n, c - h, c + 70, c, 31.5, 48.2) for n, c, h in calls],
        ),
        (
            "fibertools",
            ["#ct", "st", "en", "fiber", "nuc_starts", "nuc_lengths", "ref_nuc_starts", "5mC"],
            [(".", 0, 0, "empty", ".", ".", ".", ".")]
            + [("chr1", 5, 9000, n, commas(s), commas(z), "-1,", ".") for n, s, z in lists],
        ),
        (
            "fibertools",
            [],
            [bed9(n, c - h, c + h, GREY) for n, c, h in calls]
            + [bed9(n, c + h, c + h + 9, PURPLE) for n, c, h in calls],
        ),
        (
            "fibertools",
            [*site, "centered_position_type", "centered_start", "centered_end"],
            [("chr1", 7, "+", n, "nuc", c - h - 999, c + h - 999) for n, c, h in calls]
            + [("chr1", 7, "+", n, "m6a", c, c + 1) for n, c, _ in calls],
        ),
        (
            "fibertools",
            [*site, "centered_nuc_starts", "centered_nuc_ends"],
            [("chr1", 7, "+", n, commas(s - 999), commas(s + z - 999)) for n, s, z in lists],
        ),
        ("table", [], [(n, c, 0.5) for n, c, _ in calls]),
        ("table", ["chrom", "read", "dyad"], [("chr1", n, c) for n, c, _ in calls]),
        (
            "table",
            ["chr", "start", "end", "summit"],
            [(n, c - h, c + 9, h) for n, c, h in calls],
        ),
    ]
    return np.concatenate([np.diff(cs) for cs in centres.values()]), files


@pytest.mark.parametrize("seed", range(8))
def test_every_format_is_recognised_without_its_suffix_in_any_saved_form(seed, tmp_path):
    random = np.random.default_rng(seed)
    spacings, files = in_every_format(random)
    for format, header, rows in files:
        separator, quote = [("\t", "{}"), (",", '"{}"'), (";", '"{}"'), (" ", "{}")][seed % 4]
        rows = [rows[index] for index in random.permutation(len(rows))]
        lines = [separator.join(map(quote.format, row)) for row in [header, *rows] if row]
        lines.insert(random.integers(2, len(lines) + 1), "# a remark")
        content = random.choice(["\n", "\r\n"]).join(lines).encode(["utf-8", "utf-16"][seed // 4])
        (tmp_path / "calls").write_bytes(gzip.compress(content) if seed % 3 else content)
        reading = positions_reading(tmp_path / "calls")
        assert (reading.format, sorted(reading.value)) == (format, sorted(spacings)), lines
        named = rsa.read_positions(tmp_path / "calls", format=format)
        assert named.tolist() == reading.value.tolist()


def test_a_spoilt_file_of_any_format_gives_spacings_or_our_own_short_error(tmp_path):
    random, refused = np.random.default_rng(0), 0
    _, files = in_every_format(random)
    formats = [None] * 6 + ["table", "bed", "narrowpeak", "gff", "danpos", "fibertools"]
    for _ in range(600):
        _, header, rows = files[random.integers(len(files))]
        letters = list(written(tmp_path, [header, *rows[: random.integers(1, 9)]]).read_text())
        for _ in range(random.integers(4)):
            place = random.integers(len(letters))
            letters[place : place + random.integers(9)] = random.choice(list('07,;. \t\n"#->²'))
        path = written(tmp_path, "".join(letters))
        try:
            assert np.all(positions_reading(path, format=random.choice(formats)).value > 0)
        except ValueError as error:
            refused += 1
            assert str(error).startswith(str(path)), "".join(letters)
            assert len(str(error)) < len(str(path)) + 300
    assert 100 < refused < 550


STARTS = [100, 290, 460, 660, 845, 1020, 1230]
DOUBTFUL = {
    "signal track": [("chr1", 10 * i, 10 * i + 10, i % 3) for i in range(9)],
    "signal for each base": [("chr1", 500 + i, i % 4) for i in range(30)],
    "rows are 10 apart": [("pos", "occupancy")] + [(10 * i, i % 4 / 4) for i in range(30)],
    "differ only in case": [(name, s) for name in ("chrI", "ChrI") for s in STARTS],
    "most positions repeat": [("chr1", s) for s in STARTS * 3],
    "several molecules": [("c", s + d, s + d + 146, f"read{d}") for s in STARTS for d in (0, 33)],
    "separate experiments": [("chrom", "pos", "sample")]
    + [("c", s + d, f"s{d}") for d in (0, 33) for s in STARTS],
    "whole molecules": [("c", s, s + 99, f"f{s}", "5,40,", "20,20,") for s in STARTS],
    "start afresh": [("c", s + d, 0.5, f"read{d}") for d in (0, 33) for s in STARTS],
    "the same stretch": [("c", s + d, s + d + 1, f"read{d}") for d in (0, 33) for s in STARTS],
    "holds the positions": [("chrom", "pos", "dyad")] + [("c", s, s + 70) for s in STARTS],
    "along the line": [("x", "y")] + [(s, s % 7) for s in STARTS],
    "names the chromosome": [("trial", "pos")] + [(d, s + 33 * d) for d in (1, 2) for s in STARTS],
    "types gene, nucleosome": [("c", ".", "gene", 1, 2000, ".", "+", ".", "ID=g")]
    + [("c", ".", "nucleosome", s, s + 146, ".", ".", ".", ".") for s in STARTS],
    "compares two samples": [
        ("chr", "start", "end", "center", "control_smt_loca", "treat_smt_loca")
    ]
    + [("c", s, s + 140, s + 70, s + 60, "-" if s == 460 else s + 75) for s in STARTS],
    "tracks 1, b": [("c", s, s + 9) for s in STARTS] + [("track name=b",), ("c", 5, 9)],
}


ONCE = np.diff(STARTS).tolist()
# The spacings that each suggestion promises. Of two, the message says when each holds.
POOLED = np.diff(sorted(s + d for s in STARTS for d in (0, 33))).tolist()
PROMISED = {
    ("several molecules", "--group 4"): 2 * ONCE,
    ("the same stretch", "--group 4"): 2 * ONCE,
    ("start afresh", "--group 4"): 2 * ONCE,
    ("separate experiments", "--group 3"): 2 * ONCE,
    ("separate experiments", "--group 1"): POOLED,
    ("several molecules", "--group 1"): POOLED,
    ("the same stretch", "--group 1"): POOLED,
    ("start afresh", "--group 1"): POOLED,
    ("names the chromosome", "--group none"): POOLED,
    ("types gene, nucleosome", "--track nucleosome"): ONCE,
    ("compares two samples", "--column control_smt_loca"): ONCE,
    ("tracks 1, b", "--track 1"): ONCE,
}


@pytest.mark.parametrize("message", DOUBTFUL)
def test_a_doubtful_file_is_refused_and_each_flag_that_is_suggested_is_right(message, tmp_path):
    path = written(tmp_path, DOUBTFUL[message])
    with pytest.raises(ValueError, match=message) as refusal:
        rsa.read_positions(path)
    suggested = re.findall(r"--([\w-]+) (\w+)", str(refusal.value))
    assert suggested
    for flag, value in suggested:
        if flag == "format":  # it overrules a doubt, which stays as a warning
            with pytest.warns(UserWarning) as caught:
                assert rsa.read_positions(path, format=value).size > 0
            assert any(message in str(warning.message) for warning in caught)
        elif value != "C":
            spacings = rsa.read_positions(path, report=print, **{flag.replace("-", "_"): value})
            assert spacings.tolist() == PROMISED[message, f"--{flag} {value}"]


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("several molecules", {"group": 4}),
        ("start afresh", {"group": 4}),
        ("separate experiments", {"group": "sample"}),
        ("names the chromosome", {"group": "trial"}),
    ],
)
def test_the_group_keeps_molecules_apart(message, options, tmp_path):
    found = rsa.read_positions(written(tmp_path, DOUBTFUL[message]), **options)
    assert found.tolist() == 2 * np.diff(STARTS).tolist()


def test_a_first_column_that_names_each_row_is_no_chromosome(tmp_path):
    path = written(tmp_path, "n1 a 100\nn2 a 300\nn3 b 150\nn4 b 320\n")
    assert rsa.read_positions(path, group=2).tolist() == [200, 170]


def test_a_doubt_stays_as_a_note_once_the_format_is_named():
    assert "signal track" in positions_reading(MISREAD / "signal.bedgraph", format="bed").notes[1]


@pytest.mark.parametrize(
    ("content", "name", "spacings"),
    [
        ("c 100 247 0.5\nc 300 447 0.9\nc 480 627 0.1\n", "calls.bedgraph", [200, 180]),
        ("c\t99900\t1e+05\nc\t100100\t100200\n", "from_r.bed", [200]),
        ("0\n10\n20\n30\n40\n50\n60\n", "lattice.txt", [10] * 6),
        ("c 0 100 a 0 + 0 100 0 1 100, 0,\nc 200 300 b 0 + 0 100 0 1 100, 0,\n", "a.bed", [200]),
        ("c 0 900 m 0 + 0 9 0 3 1,100,100 0,300,800\n", "padded_at_one_end.bed", [500]),
        ("c . n 1 9 . . . .\nc . n 201 209 . . . .\n##FASTA\n>c\nACGT\n", "a.gff", [200]),
        ("c 800.500 947.500\nc 1000.500 1147.500\n", "decimals.bed", [200]),
        ("Calls,,\nc,100,247\nc,300,447\n", "titled.bed", [200]),
        ("chrom,pos,sample\nc,100,wild\nc,300,wild\n", "one_sample.csv", [200]),
        ("sample,pos\n1,100\n2,300\n3,480\n", "numbered.csv", [200, 180]),
        ("run: 3\n#ct\tnuc_starts\tnuc_lengths\n-\tbp\tbp\nc\t0,200,\t9,9,\n", "a.tsv", [200]),
        ("1 100 247\n1 300 447\nX 5 152\nX 180 327\n", "ensembl.txt", [200, 175]),
    ],
)
def test_the_rarer_forms_of_each_format_are_read(content, name, spacings, tmp_path):
    assert rsa.read_positions(written(tmp_path, content, name)).tolist() == spacings


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("c\t100\t2x7\nc\t300\t447\nc\t500\t647\n", {}, "line 1: in column 3, '2x7'"),
        ("c\t100\t247\nc\t300\t47\n", {}, "line 2: an interval must not end"),
        ("c 100 247\nc 300 447\nc 1 500 1 647\n", {}, "line 3: it has 5 cells"),
        ("c 900 1.047\nc 1.100 1.247\n", {}, "line 1: '1.047' .* --decimal"),
        ("fixedStep chrom=c start=1 step=10\n0.5\n0.7\n", {}, "line 1: a wiggle file"),
        ("c\t100\t247\nc\t300\t447\n", {"track": "a"}, "--track does not apply"),
        ("track name=a\nc\t100\t247\n", {"track": "b"}, "none of its tracks, a"),
        ("c\t100\t247\nc\t300\t447\n", {"format": "bam"}, "format must be one of"),
        ("c\t100\t247\nc\t100\t247\n", {}, "holds two different positions"),
    ],
)
def test_a_bad_row_or_option_is_named(content, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        rsa.read_positions(written(tmp_path, content, "calls.bed"), **options)


def test_positions_keep_their_chromosomes_and_coordinates(tmp_path):
    rows = [(n, 1000, 2000, "m", 0, "+", 0, 0, 0, 2, "100,100", "0,900") for n in ("chr2", "chr1")]
    found = positions_in(written(tmp_path, rows), Options())
    assert [found.chromosomes[group] for group in found.groups] == ["chr2", "chr2", "chr1", "chr1"]
    assert found.centres.tolist() == [1050, 1950, 1050, 1950]


def test_a_histogram_is_not_taken_for_a_list_of_spacings(tmp_path):
    with pytest.raises(ValueError, match="like the bins of a histogram"):
        rsa.read_spacings(written(tmp_path, [("distance", "n")] + [(i, 3) for i in range(20)]))
    path = written(tmp_path, "spacing,count\n160,3\n175,1\n")
    with pytest.raises(ValueError, match=r"'count' may weigh the rows.*--column 1"):
        rsa.read_spacings(path)
    with pytest.warns(UserWarning, match="each row counts once"):
        assert rsa.read_spacings(path, column=1).tolist() == [160, 175]


@pytest.mark.parametrize(
    "name", ["yeast_dyads_around_plus1_chrI-IV.tsv", "mouse_ctcf_phasograms.tsv"]
)
def test_real_profiles_are_not_taken_for_positions(name, real_file):
    with pytest.raises(ValueError, match=name):
        rsa.read_positions(real_file(name))


def test_a_peak_without_a_summit_is_at_its_middle_and_says_so(tmp_path):
    content = "c 0 100 . 0 . 1.5 2 2 -1\nc 200 300 . 0 . 1.5 2 2 10\n"
    with pytest.warns(UserWarning, match="1 peaks have no summit"):
        assert rsa.read_positions(written(tmp_path, content, "a.narrowPeak")).tolist() == [160]


@pytest.mark.parametrize("seed", range(24))
def test_named_roles_read_a_shuffled_table_as_the_plain_file(seed, tmp_path):
    random = np.random.default_rng(seed)
    origin, has_header = seed % 2, seed % 3 > 0
    rows = [
        (name, start, start + random.integers(100, 150), sign, random.random())
        for name, sign in (("chr1", "+"), ("chr2", "-"))
        for start in np.cumsum(random.integers(170, 400, 7))
    ]
    plain = written(tmp_path, [row[:3] for row in rows], "plain.bed")
    order = random.permutation(5).tolist()
    rows = [(name, start + origin, *rest) for name, start, *rest in rows]
    rows = [[row[i] for i in order] for row in ["abcde"] * has_header + rows]
    roles = {
        f"{role}_column": "abcd"[i] if has_header else order.index(i) + 1
        for i, role in enumerate(("chromosome", "start", "end", "strand"))
    }
    inputs = [written(tmp_path, rows, "shuffled.bed" if seed % 4 == 0 else "shuffled.txt")]
    if has_header:
        inputs.append(pytest.importorskip("pandas").DataFrame(rows[1:], columns=rows[0]))
    for each in inputs:
        spacings = rsa.read_positions(each, origin=origin, **roles)
        assert spacings.tolist() == rsa.read_positions(plain).tolist()
        found = rsa.read_molecules(each, origin=origin, **roles)
        assert np.array_equal(found.sizes, rsa.read_molecules(plain).sizes)
        assert found.strands.tolist() == ["+", "-"]


def test_a_dataframe_of_any_format_reads_as_its_file():
    pandas = pytest.importorskip("pandas")
    spacings, files = in_every_format(np.random.default_rng(0))
    for format, header, rows in files:
        reading = positions_reading(pandas.DataFrame(rows, columns=header or None))
        assert (reading.format, reading.value.tolist()) == (format, spacings.tolist())


@pytest.mark.parametrize("role", ["chromosome", "start", "end", "strand"])
@pytest.mark.parametrize("read", [rsa.read_positions, rsa.read_molecules])
def test_no_format_ignores_a_role(role, read, tmp_path):
    for _, header, rows in in_every_format(np.random.default_rng(0))[1]:
        with pytest.raises(ValueError, match=f"--{role}-column"):
            read(written(tmp_path, [header, *rows]), **{f"{role}_column": "absent"})


def test_granges_counts_from_one_and_a_plain_table_does_not_say(tmp_path):
    rows = [("seqnames", "start", "end", "width")] + [("c", s, s + 146, 147) for s in STARTS]
    found = positions_in(written(tmp_path, rows), Options())
    assert (found.origin, set(found.footprints())) == (1, {147})
    assert positions_in(written(tmp_path, "chrom,pos\nc,5\nc,300\n"), Options()).origin is None
    assert positions_in(MISREAD / "duplicates.bed", Options()).origin == 0


def test_fibertools_gives_places_on_the_reference_without_the_unaligned(tmp_path):
    header = "#ct", "st", "fiber", "nuc_starts", "nuc_lengths", "ref_nuc_starts", "ref_nuc_lengths"
    row = "chr1", 5000, "m", "9,200,400,", "100,100,100,", "5010,-1,5390,", "100,-1,102,"
    found = positions_in(written(tmp_path, [header, row]), Options(on_reference=True))
    assert (found.centres.tolist(), found.chromosomes, found.origin) == ([5060, 5441], ["chr1"], 0)
    assert [type(note) for note in found.notes if "1 unaligned" in note] == [Caution]
    with pytest.raises(ValueError, match="ref_nuc_starts"):
        positions_in(written(tmp_path, [header[:5], row[:5]]), Options(on_reference=True))


def test_centred_footprints_that_are_not_aligned_are_left_out_aloud(tmp_path):
    site = "chrom", "centering_position", "strand", "query_name"
    rows = [(*site, "centered_nuc_starts", "centered_nuc_ends")]
    rows += [("c", 7, "+", "m", "NA,-200,0,190,", "NA,-100,100,NA,")]
    with pytest.warns(UserWarning, match="2 unaligned footprints"):
        assert rsa.read_positions(written(tmp_path, rows)).tolist() == [200]


@pytest.mark.parametrize(
    "rows",
    [
        [("c", 0, 900, "m", 0, "+", 0, 900, PURPLE, 4, "0,9,8,1", "0,5,70,899")],
        [("c", s, s + 90, f"m{d}", 3, "+", s, s, "200,0,0", 0.03) for d in (1, 2) for s in STARTS],
        [("c", s, s + 90, "m", 3, "+", s, s, PURPLE) for s in STARTS],
        [("#ct", "st", "en", "msp_starts", "msp_lengths"), ("c", 0, 900, "5,70,", "9,8,")],
    ],
)
def test_accessible_patches_are_refused_with_no_flag_that_would_read_them(rows, tmp_path):
    with pytest.raises(ValueError, match=r"accessible patches|nuc_starts") as refusal:
        rsa.read_positions(written(tmp_path, rows))
    assert not re.search(r"(?<!extract )--\w", str(refusal.value))


def test_the_rows_of_gapped_peaks_are_peaks_and_not_molecules(tmp_path):
    path = MISREAD / "broad.gappedPeak"
    assert rsa.read_positions(path).tolist() == [2250, 2800, 3050]
    with pytest.raises(ValueError, match="blocks are no nucleosomes"):
        rsa.read_positions(written(tmp_path, path.read_text()))


def test_summits_that_danpos_may_have_copied_are_not_taken_for_the_treatment(tmp_path):
    rows = [("chr", "start", "end", "center", "control_smt_loca", "treat_smt_loca")]
    rows += [("c", s, s + 140, s + 70, s + 60, s + (60 if s == 460 else 75)) for s in STARTS]
    with pytest.raises(ValueError, match=r"1 of 7 summits equal the control's.*its own file"):
        rsa.read_positions(written(tmp_path, rows), column="treat_smt_loca")


def test_the_spacings_of_samples_are_not_pooled_in_silence(tmp_path):
    path = written(tmp_path, "batch,spacing\na,160\na,175\nb,190\n")
    with pytest.warns(UserWarning, match="a, b in column 'batch' are pooled.*--sample S"):
        assert rsa.read_spacings(path).size == 3
    assert rsa.read_spacings(path, sample="a", sample_column="batch").tolist() == [160, 175]


@pytest.mark.parametrize(
    ("name", "format"),
    [
        ("danposPeak.bed.gz", "bed"),
        ("encode.narrowPeak", "narrowpeak"),
        ("ft_all.tsv.gz", "fibertools"),
    ],
)
def test_real_calls_are_recognised(name, format, real_file):
    reading = positions_reading(real_file(f"formats/{name}"))
    assert reading.format == format
    assert format != "fibertools" or reading.value.mean() == pytest.approx(202.0, abs=0.05)
