"""Anchors from gene tables, and profiles from deepTools, single columns and bigWigs."""

import json
from pathlib import Path

import numpy as np
import pytest

import rsajax as rsa
from rsajax.files.inputs import as_input
from rsajax.files.profiles import profile_reading
from rsajax.files.profiles.anchors import anchors_in
from rsajax.files.reading import Caution

MISREAD = Path(__file__).parents[1] / "data" / "misread"
DYADS = MISREAD / "dyads.bed"
SGD = {"anchor_chromosome_column": 4, "anchor_strand_column": 7}


def read(path, **options):
    """The values that are not 0, by their offsets; and the cautions."""
    found = profile_reading(path, **options)
    cautions = " | ".join(note for note in found.notes if isinstance(note, Caution))
    return {x: value for x, value in zip(*found.value, strict=True) if value}, cautions


def each(count):
    return dict.fromkeys((60, 225, 390), count)


@pytest.mark.parametrize(
    ("name", "options", "expected", "caution"),
    [
        ("relative_summit.xls", {}, each(2), "no strand"),
        ("windows_one_clipped.bed", {}, each(4) | {49: 1}, "1 windows differ in length"),
        ("peaks_all_plus.bed", {"anchor_column": "middle"}, each(2), ""),
        ("genepred_bin.txt", {}, each(4), ""),
        ("genepred_bin.txt", {"anchor_column": 5}, each(2), "3′ end of minus genes"),
        ("genepred_header.txt", {}, each(4), ""),
        ("genepred_five_columns.txt", {}, each(4), ""),
        ("genepred_five_columns.txt", {"anchor_column": "txStart"}, each(2), "3′ end of minus"),
        ("mart_genes.txt", {}, each(4), ""),
        ("mart_genes.txt", {"anchor_column": "5prime"}, each(4), ""),
        ("mart_genes.txt", {"anchor_column": "Gene start"}, each(2), "3′ end of minus genes"),
        ("tss_below_tes.tsv", {}, each(2), "3′ end of minus genes"),
        ("tss_below_tes.tsv", {"anchor_start_column": 4, "anchor_end_column": 5}, each(4), "5′"),
        ("exons_only.gtf", {}, each(4), ""),
        ("watson_crick.tab", {**SGD, "anchor_column": 5, "anchor_origin": 1}, each(4), ""),
        (
            "watson_crick.tab",
            {**SGD, "anchor_start_column": 5, "anchor_end_column": 6},
            each(4),
            "1",
        ),
        ("first_rows_missing.csv", {}, each(4), "1 of 5 anchors have no number"),
        ("mart_genes.txt", {"anchor_lines": ":3"}, each(2), ""),
        ("mart_genes.txt", {"anchor_sample": "gb", "anchor_sample_column": 1}, each(1), ""),
        ("mart_genes.txt", {"anchor_lines": ":2", "anchor_origin": 0}, {59: 1, 224: 1, 389: 1}, ""),
        ("mart_genes.txt", {"anchor_lines": ":2", "origin": 1}, each(1), ""),
    ],
)
def test_gene_tables_give_their_anchors_or_a_caution(name, options, expected, caution):
    counts, cautions = read(DYADS, anchors=MISREAD / name, **options)
    assert counts == expected
    assert caution in cautions if caution else not cautions


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("peaks_all_plus.bed", {}, "genes or peaks; give --anchor-column PART"),
        ("watson_crick.tab", {"anchor_column": 5}, "--anchor-chromosome-column COLUMN"),
        ("watson_crick.tab", {**SGD, "anchor_start_column": 5}, "--anchor-end-column END"),
        ("mart_genes.txt", {"anchor_strand_column": "none"}, "its genes have no strand"),
        ("first_row_spoilt.csv", {}, "line 2: .*'ca. 20001'"),
    ],
)
def test_anchors_that_are_not_certain_are_asked_for(name, options, message):
    with pytest.raises(ValueError, match=message):
        read(DYADS, anchors=MISREAD / name, **options)


def test_a_caution_is_a_warning_unless_a_report_listens():
    with pytest.warns(UserWarning, match="3′ end of minus genes"):
        rsa.read_profile(DYADS, anchors=MISREAD / "genepred_bin.txt", anchor_column=5)


PRED = "{c}\t{s}\t{z}\t{b}\t{z}\t{b}\t1\t{z},\t{b},"
PRED_NAMES = "chrom strand txStart txEnd cdsStart cdsEnd exonCount exonStarts exonEnds"
GRANGES = "seqnames,start,end,width,strand", "{c},{a},{b},{w},{s}"
EXON = '{c}\t.\texon\t%s\t%s\t.\t{s}\t.\tgene_id "g{i}"; transcript_id "t{i}";'
FORMATS = {
    "genes.bed": ("", "{c}\t{z}\t{b}\tg{i}\t0\t{s}"),
    "genes.gff3": ("##gff-version 3", "{c}\t.\tgene\t{a}\t{b}\t.\t{s}\t.\tID=g{i}"),
    "exons.gtf": ("", EXON % ("{b}", "{b}") + "\n" + EXON % ("{a}", "{a}")),
    "genePred.txt": ("", "g{i}\t" + PRED),
    "refGene.txt": ("", "585\tg{i}\t" + PRED + "\t0\tG{i}\tcmpl\tcmpl\t0,"),
    "refFlat.txt": ("", "G{i}\tg{i}\t" + PRED),
    "refFlat_bin.txt": ("", "585\tG{i}\tg{i}\t" + PRED),
    "refGene.tsv": (f"#bin name {PRED_NAMES}".replace(" ", "\t"), "585\tg{i}\t" + PRED),
    "refFlat.tsv": (f"geneName name {PRED_NAMES}".replace(" ", "\t"), "G{i}\tg{i}\t" + PRED),
    "mart.csv": (
        "Strand,Transcript end (bp),Transcript start (bp),Chromosome/scaffold name",
        "{s}1,{b},{a},{c}",
    ),
    "biomaRt.csv": ("chromosome_name,start_position,end_position,strand", "{c},{a},{b},{s}1"),
    "granges.csv": GRANGES,
    "granges_numbered.csv": ('"",' + GRANGES[0], '"{i}",' + GRANGES[1]),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", FORMATS)
def test_the_same_genes_give_the_same_profile_in_every_format(name, seed, tmp_path):
    random = np.random.default_rng(seed)
    dyads = np.cumsum(random.integers(120, 260, 200))
    (tmp_path / "p.bed").write_text("".join(f"chr{c}\t{d - 1}\t{d}\n" for c in "12" for d in dyads))
    header, row = FORMATS[name]
    rows, around = [header], []
    for i, (a, w) in enumerate(random.integers((2000, 300), (30_000, 4000), (12, 2)), 1):
        s, b = "+-"[i % 2], a + w - 1
        rows.append(row.format(i=i, c=f"chr{random.integers(1, 3)}", s=s, a=a, z=a - 1, b=b, w=w))
        around += list(dyads - a if s == "+" else b - dyads)
    (tmp_path / name).write_text("\n".join(rows))
    counts, cautions = read(tmp_path / "p.bed", anchors=tmp_path / name)
    assert counts == {x: around.count(x) for x in around if abs(x) <= 1000}
    assert "count bases" not in cautions


def test_anchors_may_be_a_data_frame_or_run_along_rows(tmp_path):
    frame = pytest.importorskip("pandas").read_csv(MISREAD / "mart_genes.txt", sep="\t")
    assert rsa.read_profile(DYADS, anchors=frame).values.sum() == 12
    assert read(DYADS, anchors=frame) == (each(4), "")
    frame.T.to_csv(tmp_path / "turned.csv", header=False)
    assert read(DYADS, anchors=tmp_path / "turned.csv", anchor_along_rows=True) == (each(4), "")


def test_all_that_fibertools_extracts_is_anchored_on_the_reference(tmp_path):
    names = "#ct st en fiber strand nuc_starts nuc_lengths ref_nuc_starts ref_nuc_lengths"
    row = "chr1 19000 21000 f + 900,1070, 141,141, 19990,20155, 141,141,"
    (tmp_path / "all.tsv").write_text(f"{names}\n{row}\n".replace(" ", "\t"))
    assert read(tmp_path / "all.tsv", anchors=MISREAD / "genepred_bin.txt")[0] == {60: 1, 225: 1}


@pytest.mark.parametrize(
    ("name", "layout", "column", "count", "minus", "first"),
    [
        ("promoters.bed.gz", {}, None, 1391, 708, ("Ca22chr1A_C_albicans_SC5314", 4059)),
        ("genepred.txt", {}, None, 7, 0, ("chr8", 127735434)),
        ("biomart.txt", {}, None, 276, 238, ("17", 41277500)),
        ("ucsc_exons.gtf.gz", {}, None, 577, 306, ("chr21", 9825832)),
        (
            "sgd_features.tab",
            {"chromosome_column": 9, "strand_column": 12},
            10,
            573,
            302,
            ("1", 335),
        ),
    ],
)
def test_public_gene_tables_are_read(name, layout, column, count, minus, first, real_file):
    anchors = anchors_in(as_input(real_file(f"formats/{name}"))._replace(**layout), column)
    assert (anchors.places.size, np.sum(anchors.signs < 0)) == (count, minus)
    assert (anchors.chromosomes[0], anchors.places[0]) == first
    assert not any("3′ end of minus" in note for note in anchors.notes)


def test_public_profiles_are_read(real_file):
    with pytest.raises(ValueError, match="regions are scaled"):
        read(real_file("formats/plotprofile_scaled.tab"))
    x, values = profile_reading(real_file("formats/computematrix.mat.gz")).value
    assert (x.tolist(), values.sum()) == (list(range(-100, 100)), pytest.approx(70.8333))
    x, values = profile_reading(real_file("formats/nuctools_aggregate.txt")).value
    assert (x.size, values.mean()) == (1001, pytest.approx(1695.91, abs=0.01))


def test_plotted_profiles_run_along_rows_and_a_sample_is_picked_by_name():
    values, cautions = read(MISREAD / "bins_along_row.tab")
    assert (list(values), values[-500]) == (list(range(-500, 1500, 100)), 7)
    assert "49.5 further" in cautions
    assert read(MISREAD / "bins_along_three_rows.tab", column="mutant")[0][-500] == 6.039


def test_a_plotted_profile_under_a_title_is_not_read_down_its_columns(tmp_path):
    (tmp_path / "t.tab").write_text("Title\n" + (MISREAD / "bins_along_row.tab").read_text())
    with pytest.raises(ValueError, match="from 'bin labels' on"):
        read(tmp_path / "t.tab", column=4)
    assert len(read(tmp_path / "t.tab", lines="2:")[0]) == 20


def test_a_matrix_is_averaged_over_the_regions_that_have_a_value(tmp_path):
    about = {"upstream": [1, 20], "bin size": [1, 10], "body": [0, 0], "sample_labels": ["a", "b"]}
    about |= {"sample_boundaries": [0, 2, 4], "group_labels": ["g", "h"]}
    about |= {"group_boundaries": [0, 1, 2]}
    rows = "\nc 1 9 r . + 1 2 3 4\nc 1 9 s . - 3 4 nan 8".replace(" ", "\t")
    path = tmp_path / "m.mat"
    path.write_text("@" + json.dumps(about) + rows)
    values, cautions = read(path, column="b")
    assert values == {-20: 3, -10: 6}
    assert "pooled" in cautions
    assert "1 of 4 values are missing" in cautions
    assert read(path, column="a", group="h") == ({-1: 3, 0: 4}, "")
    for change, message in [
        ({"body": [50, 50]}, "scaled"),
        ({"group_boundaries": [0, 1, 3]}, "2 regions, but its header says 3"),
        ({"sample_boundaries": [0, 2, 5]}, "line 2: .* each of 5 bins"),
        ({"upstream": None}, "line 1: this header"),
    ]:
        path.write_text("@" + json.dumps(about | change) + rows)
        with pytest.raises(ValueError, match=message):
            read(path, column="a")


def test_one_column_starts_at_zero_or_where_the_range_does():
    values, cautions = read(MISREAD / "one_column_profile.txt")
    assert (list(values), values[0]) == (list(range(20)), 7)
    assert "from the offset 0" in cautions
    assert rsa.read_profile(MISREAD / "one_column_profile.txt", range=(-5, 15)).x[0] == -5


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("bins_along_row.tab", {"column": 4}, "which of 'wild'"),
        ("bins_along_three_rows.tab", {}, "'wild', 'mutant', 'third' to read, with --column NAME"),
        ("bins_along_row.tab", {"sample": "wild"}, "--column picks"),
        ("bins_along_row.tab", {"track": 1}, "--track is for positions"),
        ("one_column_profile.txt", {"range": (5, 10)}, "must span its 20 values"),
        ("one_column_profile.txt", {"origin": 0}, "--origin is for positions"),
        ("dyads.bed", {"phasogram": True, "anchor_origin": 0}, "--anchor-origin needs --anchors"),
    ],
)
def test_a_flag_that_cannot_be_obeyed_is_refused(name, options, message):
    with pytest.raises(ValueError, match=message):
        read(MISREAD / name, **options)


def test_a_bigwig_is_averaged_along_the_strands_without_its_gaps(tmp_path):
    path, anchors = tmp_path / "s.bw", tmp_path / "a.bed"
    signal = [("chr1", at - 1, at, float(at)) for at in range(1, 51) if at != 12]
    pytest.importorskip("pybigtools").open(str(path), "w").write({"chr1": 50}, signal)
    anchors.write_text("chr1\t9\t10\ta\t0\t+\nchr1\t29\t30\tb\t0\t-\n")
    values, cautions = read(path, anchors=anchors, range=(-1, 3))
    assert values == {-1: 20, 0: 20, 1: 20, 2: 28}
    assert "1 of 8 values are missing" in cautions
    for options, message in [
        ({}, "average it around --anchors"),
        ({"anchors": anchors, "column": 2}, "--column does not apply"),
        ({"anchors": anchors, "origin": 1}, "--origin does not apply"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(path, **options)


def test_a_public_bigwig_is_averaged(real_file, tmp_path):
    pytest.importorskip("pybigtools")
    (tmp_path / "a.bed").write_text("3R\t100\t101\ta\t0\t+\n")
    values, _ = read(real_file("formats/testA.bw"), anchors=tmp_path / "a.bed", range=(-50, 50))
    assert values == {offset: 1 if offset < 0 else 2 for offset in range(-50, 50)}


@pytest.mark.parametrize(
    ("ends", "column", "places", "caution"),
    [
        ("TXSTART,TXEND", None, [101, 900], "count bases from 1"),
        ("tx_start,tx_end", None, [101, 900], "count bases from 1"),
        ("left,right", "left", [101, 501], "3′ end of minus genes"),
        ("start,end", "end", [200, 900], "5′ end of minus genes"),
    ],
)
def test_a_gene_s_ends_are_not_mistaken_in_silence(ends, column, places, caution, tmp_path):
    path = tmp_path / "genes.csv"
    path.write_text(f"chrom,strand,{ends}\nchr1,+,101,200\nchr1,-,501,900\n")
    found = anchors_in(as_input(path), column)
    assert found.places.tolist() == places
    assert any(caution in note for note in found.notes if isinstance(note, Caution))


def test_anchors_of_several_samples_are_pooled_with_a_caution(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text("sample,chrom,TSS,strand\nx,chr1,20001,+\ny,chr2,40001,+\n")
    assert "--anchor-sample S" in read(DYADS, anchors=path, anchor_origin=1)[1]
    assert read(DYADS, anchors=path, anchor_origin=1, anchor_sample="y") == (each(1), "")
