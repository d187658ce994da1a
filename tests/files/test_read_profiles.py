"""Profiles and phasograms: from tables, and counted from positions and anchors."""

import numpy as np
import pytest

import rsajax as rsa
from rsajax.files.profiles import profile_reading
from rsajax.files.profiles.chromosomes import matched

# Counted from 1. OFFSETS are from a + anchor at 1000 on chrI, and a − anchor at 500 on chrII.
DYADS = [("chrI", 830), ("chrI", 1000), ("chrI", 1165), ("chrII", 330), ("chrII", 690)]
OFFSETS = [-190, -170, 0, 165, 170]
POSITIONS = {
    "p.txt": "{0} {1}",
    "p.bed": "{0}\t{2}\t{3}",
    "p.gff": "{0}\t.\tnucleosome\t{4}\t{3}\t.\t.\t.\t.",
    "p.narrowPeak": "{0}\t{2}\t{3}\t.\t0\t.\t1\t1\t1\t73",
}
ANCHORS = {
    "points.bed": "chrI\t999\t1000\ta\t0\t+\nchrII\t499\t500\tb\t0\t-\n",
    "genes.bed": "chrI\t999\t3000\ta\t0\t+\nchrII\t20\t500\tb\t0\t-\n",
    "motifs.bed": "chrI\t990\t1009\ta\t0\t+\nchrII\t490\t509\tb\t0\t-\n",
    "genes.gff3": "##gff-version 3\n1\t.\tgene\t1000\t3000\t.\t+\t.\tID=a\n"
    "1\t.\texon\t1100\t1200\t.\t+\t.\tID=e\n2\t.\tgene\t21\t500\t.\t-\t.\tID=b\n",
    "genes.csv": "ORF,Chr,Strand,TSS,Plus1\na,I,1,940,1000\nb,II,-1,560,500\nc,II,1,9,NaN\n",
    "bare.txt": "chr1 1000 +\nchr2 500 -\n",
}


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def dyads(write, name="p.txt"):
    rows = (POSITIONS[name].format(on, at, at - 74, at + 73, at - 73) for on, at in DYADS)
    return write(name, "\n".join(rows))


def anchored(positions, anchors, **options):
    """For tests of the values. test_anchors.py says which notes warn."""
    return rsa.read_profile(positions, anchors=anchors, report=lambda note: None, **options)


def offsets(profile):
    return np.repeat(profile.x, profile.values.astype(int)).tolist()


@pytest.mark.parametrize("anchors", ANCHORS)
@pytest.mark.parametrize("positions", POSITIONS)
def test_offsets_follow_the_strand_however_the_files_count(positions, anchors, write):
    profile = anchored(dyads(write, positions), write(anchors, ANCHORS[anchors]))
    assert offsets(profile) == OFFSETS


@pytest.mark.parametrize(
    ("name", "choice", "expected"),
    [
        ("genes.csv", "TSS", [-130, -110, 60, 225, 230, 321, 681]),
        ("genes.bed", "3prime", [-669, -309]),
        ("motifs.bed", "5prime", [-181, -161, 9, 174, 179]),
    ],
)
def test_another_anchor_can_be_chosen(name, choice, expected, write):
    anchors = write(name, ANCHORS[name])
    assert offsets(anchored(dyads(write), anchors, anchor_column=choice)) == expected


def test_anchors_that_are_left_out_or_have_no_strand_are_reported(write):
    anchors, notes = write("a.csv", "chrom,pos\nchrI,1000\nchrI,NaN\nchrV,7\nchrIX,7\n"), []
    profile = rsa.read_profile(dyads(write), anchors=anchors, report=notes.append)
    assert offsets(profile) == [-170, 0, 165]
    for words in ("1 of 4 anchors have no number", "no strand", "positions lack: chrV, chrIX"):
        assert any(words in note for note in notes), words


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("chrom,pos\nchrV,7\nchrIX,7\n", "positions lack: chrV, chrIX; they have chrI, chrII"),
        ("chrom,a,b\nchrI,7,9\n", "--anchor-column"),
        ("chrom,strand,Plus1\n", "it holds no row of numbers"),
        ("chrom,pos,strand\nchrI,7,+\nchrI,9,up\n", "line 3: a strand"),
        ("chrom,pos,strand\nchrI,7,1\nchrI,9,0\n", "0 and 1"),
        ("pos\n7\n9\n", "no column names a chromosome"),
        ("chrom,pos\nchrI,90000\n", "no centre lies"),
    ],
)
def test_anchors_that_cannot_be_used_are_refused_with_the_cause(text, message, write):
    with pytest.raises(ValueError, match=message):
        rsa.read_profile(dyads(write), anchors=write("a.csv", text))


@pytest.mark.parametrize(
    ("wanted", "known", "expected"),
    [
        ("chrIX chrX chrM", "9 10 MT", "9 10 MT"),
        ("chrI chrV chrX", "1 5 10 X", "1 5 X"),
        ("chrX", "10 11", "-"),
        ("chrX chr2", "IX X II", "X II"),
        ("1", "chr1 Chr01", "-"),
        ("CHR1 chr1 1", "1", "1 1 1"),
    ],
)
def test_chromosomes_are_matched_only_where_that_is_certain(wanted, known, expected):
    pairs = matched(wanted.split(), known.split())
    assert [pairs.get(name, "-") for name in wanted.split()] == expected.split()


@pytest.mark.parametrize("seed", range(4))
def test_counts_equal_those_of_all_pairs_within_each_chromosome(seed, write):
    random = np.random.default_rng(seed)
    lines = [np.cumsum(random.choice([40, 57, 130, 171, 9000], 30)) for _ in range(3)]
    rows = [f"chr{name} {at}" for name, line in enumerate(lines) for at in line]
    positions = write("p.txt", "\n".join(random.permutation(rows)))
    start, stop = sorted(random.choice(np.arange(0, 900, 100), 2, replace=False))
    distances = np.concatenate([np.subtract.outer(a, a)[np.tril_indices(30, -1)] for a in lines])
    phasogram = rsa.read_profile(positions, phasogram=True, range=(start, stop))
    assert offsets(phasogram) == sorted(distances[(distances >= start) & (distances < stop)])

    anchors = [(i % 3, random.choice(lines[i % 3]) + i, (-1) ** i) for i in range(20)]
    text = "\n".join(f"chr{name} {at} {sign}" for name, at, sign in anchors)
    around = np.concatenate([sign * (lines[name] - at) for name, at, sign in anchors])
    profile = anchored(positions, write("a.txt", text), range=(-start, stop))
    assert offsets(profile) == sorted(around[(around >= -start) & (around < stop)])


def test_a_phasogram_of_short_molecules_says_that_it_falls(write):
    text, notes = "molecule,position\na,100\na,270\na,450\nb,120\nb,310\n", []
    phasogram = rsa.read_profile(write("p.csv", text), phasogram=True, report=notes.append)
    assert offsets(phasogram) == [170, 180, 190, 350]
    assert "fall with distance" in notes[-1]


def test_one_of_several_curves_must_be_chosen(write):
    table = write("t.csv", ",distance,wild,mutant\n0,20,1.5,7\n1,10,2.5,8\n2,30,3.5,9\n")
    with pytest.raises(ValueError, match="columns 'wild', 'mutant'; choose one"):
        rsa.read_profile(table)
    for column in ("mutant", 4):
        x, values = rsa.read_profile(table, column=column, range=(10, 30))
        assert (x.tolist(), values.tolist()) == ([10, 20], [8, 7])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,n\n1,2\n2,nan\n", {}, "line 3: a count"),
        ("x,n\n1,2\n2,3\n1,4\n", {}, "line 4: each offset"),
        ("n\n5\n7\n", {}, "a column of offsets"),
        ("chrI\t0\t1\t5\nchrI\t1\t2\t7\n", {}, "--anchors or --phasogram"),
        ("#ct\tst\ten\nchrI\t0\t9\nchrI\t4\t20\n", {}, "--anchors or --phasogram"),
        ("x,n\n1,2\n2,3\n", {"range": (5, 9)}, "outside"),
        ("x,n\n1,2\n2,3\n", {"group": 1}, "--group is for positions"),
        ("1.2\n2.7\n4.1\n", {"phasogram": True}, "smaller unit"),
        ("100\n270\n", {"phasogram": True, "range": (-5, 9)}, "below 0"),
        ("100\n270\n", {"phasogram": True, "range": (0, np.inf)}, "whole numbers"),
    ],
)
def test_what_is_no_profile_is_refused(text, options, message, write):
    with pytest.raises(ValueError, match=message):
        rsa.read_profile(write("t.txt", text), **options)


def test_the_yeast_map_and_its_genes_give_the_yeast_profile_count_for_count(real_file):
    table = rsa.read_profile(real_file("yeast_dyads_around_plus1_chrI-IV.tsv"))
    counted = anchored(
        real_file("brogaard2012_unique_chrI-IV.txt"),
        anchors=real_file("yeast_plus1_chrI-IV.csv"),
        range=(-1000, 2001),
    )
    assert np.array_equal(table, counted)


def pooled_dyads(write, cells, row="chrI\t{0}"):
    """Arrays behind a barrier at 1000, as one file with no names of cells; and their offsets."""
    arrays = np.random.default_rng(0).normal(165, 6, (cells, 14)).cumsum(axis=1).round().astype(int)
    rows = (row.format(at, at - 1) for at in 1000 + arrays.ravel())
    return write("pooled.txt", "\n".join(rows)), arrays.ravel()


@pytest.mark.parametrize("row", ["chrI\t{0}", "chrI\t{1}\t{0}"])
@pytest.mark.parametrize("cells", [30, 3000])
def test_dyads_pooled_over_cells_keep_their_repeats(cells, row, write):
    (positions, truth), notes = pooled_dyads(write, cells, row), []
    anchors = write("a.txt", "chrI 1000 +\nchrI 1000 +\n")
    profile = rsa.read_profile(positions, anchors=anchors, range=(0, 3000), report=notes.append)
    histogram = np.bincount(truth, minlength=3000)
    assert np.array_equal(profile.values, 2 * histogram)
    assert any("all count, as if pooled" in note for note in notes)
    pairs = np.correlate(histogram, histogram, "full")[2999:3400]
    pairs[0] = histogram @ (histogram - 1) / 2
    assert np.array_equal(rsa.read_profile(positions, phasogram=True, range=(0, 401)).values, pairs)


def test_a_signal_for_each_base_is_not_counted_as_pooled_dyads(write):
    both_strands = "\n".join(f"chrI {at} {at % 7}" for at in 2 * list(range(900, 1300)))
    with pytest.raises(ValueError, match="a signal for each base"):
        rsa.read_profile(write("p.txt", both_strands), phasogram=True)


@pytest.mark.parametrize(("cells", "stop"), [(1, 12 * 165), (4, 2400), (30, 2400), (3000, 2400)])
def test_a_profile_to_fit_is_counted_over_twelve_particles_however_many_are_pooled(
    cells, stop, write
):
    positions, _ = pooled_dyads(write, cells)
    for way in {"phasogram": True}, {"anchors": write("a.txt", "chrI 1000 +\n")}:
        x, _ = profile_reading(positions, to_fit=True, **way).value
        assert x[-1] == pytest.approx(stop, rel=0.03)
