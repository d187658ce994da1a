"""Instruments' exports, files of several samples, and the commands that are suggested for them."""

import re
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import DATA, approx, command

import rsajax as rsa
from rsajax.files.sizes.options import PLACEHOLDERS

MISREAD = DATA / "misread"
LONG = [["sample", "size", "count"], ["A", 1, 3], ["A", 5, 1], ["B", 1, 1], ["B", 5, 3]]
SCANS = (
    "Weight,{}\nSample #,1,2\nDiameter Midpoint\n10,,1\n20,1,1\n40,8,1\n80,,1\nMean(nm),{},37.5\n"
)


@pytest.fixture
def find(real_file):
    return lambda name: real_file(name) if "/" in name else MISREAD / name


def written(tmp_path, content):
    (tmp_path / "sizes.csv").write_text(content, encoding="utf-8")
    return tmp_path / "sizes.csv"


def mean(model):
    if isinstance(model, rsa.Histogram):
        return float((model.edges[1:] + model.edges[:-1]) / 2 @ model.weights)
    return float(model.sizes @ model.weights)


def volume_median(model):
    edges = np.asarray(model.edges)
    volumes = np.asarray(model.weights) * np.diff(edges**4) / np.diff(edges)
    return np.interp(0.5, np.cumsum([0, *volumes]) / volumes.sum(), edges)


def suggestion(path, **options):
    """The words of the command that is suggested, if the file is refused with one."""
    try:
        rsa.read_sizes(path, report=[].append, **options)
    except ValueError as error:
        return shlex.split(str(error).partition("For example: rsajax ")[2])
    return []


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("scans_in_columns.txt", {"column": 1, "weights": 2, "weighting": "number"}, 65.382),
        ("scans_in_columns.txt", {"weights": "scan 2"}, 61.04),
        (
            "scans_in_columns.txt",
            {"lines": "6:", "along_rows": True, "row": 1, "weighting": "number"},
            65.382,
        ),
        ("scans_in_rows.txt", {"row": 1, "weighting": "number"}, 65.382),
        ("scans_in_rows.txt", {"row": 2}, 61.04),
        (
            "scans_in_rows.txt",
            {"lines": "6:", "along_rows": True, "weights": 2, "weighting": "number"},
            65.382,
        ),
        ("objects.csv", {}, 11.5),
        ("formats/smps_columns.txt.gz", {"weights": "scan 1"}, 122.76),
        ("formats/smps_rows.txt", {"row": 1}, 125.76),
        ("formats/cellprofiler.csv", {}, 34.1855),
        ("formats/camsizer.xle.gz", {"table": 1, "lower": 1, "upper": 2, "weights": 6}, 58.08),
        ("formats/imagej_area_only.txt.gz", {}, 34.79),
        ("formats/nanosight_beads2.csv.gz", {}, 101.54),
        ("formats/nanosight_block.csv.gz", {}, 101.54),
        ("formats/zeta_mxd.txt.gz", {"row": 1}, 82.32),
    ],
)
def test_an_export_has_its_known_mean_and_no_warning(name, options, expected, find):
    assert mean(rsa.read_sizes(find(name), **options)) == approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("name", "median"),
    [("edges_with_closing_zero.csv", 56.6), ("formats/mastersizer3000_rows.csv", 303)],
)
def test_a_mastersizers_sizes_are_edges(name, median, find):
    found = rsa.read_sizes(find(name), row=1, weighting="volume")
    assert volume_median(found) == approx(median, rel=0.005)
    with pytest.warns(UserWarning, match=rf"line 2 states Dx \(50\) {median}"):
        rsa.read_sizes(find(name), row=1, weighting="volume", column=1)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("scans_in_columns.txt", {"row": 1, "weighting": "number"}, "--weights COLUMN"),
        ("objects.csv", {"weighting": "volume"}, "need a column of weights"),
        ("long_form.csv", {}, "2 samples, 1, 2; choose one with --sample"),
        ("long_form_pooled.csv", {"weights": 3}, "2 samples, A, B; .*--sample NAME"),
        ("formats/long_samples.csv", {"weights": 3}, "30 samples, S01, S02"),
        ("formats/long_cumulative.csv", {}, "13 samples, 1, 2"),
        ("formats/sieve_freshcat.csv", {"column": 1, "weights": 3}, "does not seem to count"),
    ],
)
def test_a_scan_a_sample_or_a_weighting_is_asked_for(name, options, message, find):
    with pytest.raises(ValueError, match=message):
        rsa.read_sizes(find(name), **options)


@pytest.mark.parametrize(
    "content", ["size,Sample\n1,3\n3,0\n4,0\n5,1\n", "Sample,size,count\na,1,3\nb,5,1\n"]
)
def test_a_column_called_sample_need_not_part_samples(content, tmp_path):
    assert mean(rsa.read_sizes(written(tmp_path, content), weighting="number")) == 2


def test_a_title_does_not_hide_a_mastersizers_edges(tmp_path):
    path = written(tmp_path, "Sands\n" + (MISREAD / "edges_with_closing_zero.csv").read_text())
    assert volume_median(rsa.read_sizes(path, row=1, weighting="volume")) == approx(56.6)


def test_one_sample_of_a_real_cumulative_table_is_read(real_file):
    path = real_file("formats/long_cumulative.csv")
    options = {"sample": 1, "sample_column": 1, "weighting": "mass"}
    with pytest.warns(UserWarning, match="empty channels"):
        found = rsa.read_sizes(path, **options)
    sizes, curve = np.loadtxt(path, delimiter=",", skiprows=1, max_rows=100, usecols=(1, 2)).T
    assert volume_median(found) == approx(np.interp(curve[-1] / 2, curve, sizes))


@pytest.mark.parametrize("marks", ["\t.", "\t,", ";,"])
@pytest.mark.parametrize(("way", "options"), [("rows", {"row": 1}), ("columns", {"weights": 2})])
def test_scans_read_the_same_with_other_separators(marks, way, options, tmp_path):
    content = (MISREAD / f"scans_in_{way}.txt").read_text().translate(str.maketrans(",.", marks))
    assert mean(rsa.read_sizes(written(tmp_path, content), **options)) == approx(65.382, abs=1e-3)


def test_one_batch_of_a_long_table_is_read():
    found = rsa.read_sizes(MISREAD / "long_form.csv", sample=2, weighting="mass")
    assert volume_median(found) == approx(4 + 4 / 6)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("sample,size\n" + "A,1\n" * 500 + "B,3\n", {}, "pooled.* A, B"),
        ("soil,size,count\nA,1,3\nB,1,1\nB,5,3\n", {}, "sizes repeat"),
        ("size,frequency\n1,3\n5,1\n", {}, "taken to count particles"),
        ("size,Volume (%)\n1,30\n5,70\n", {"weighting": "number"}, "seems to be by volume"),
        ("size,Retained (g)\n1,30\n5,70\n", {"weighting": "mass"}, "size of its opening"),
        ("Mean,3\nsize,count\n1,3\n5,1\n", {}, "line 1 states Mean 3, .* mean 2 by number"),
        ("Dv(50),1\nsize,count\n1,3\n5,1\n", {}, "line 1 states .* by volume"),
        (SCANS.format("Number", 37.8), {"weights": 2}, "empty channels"),
    ],
)
def test_what_can_change_a_number_is_a_warning(content, options, message, tmp_path):
    with pytest.warns(UserWarning, match=message):
        rsa.read_sizes(written(tmp_path, content), **options)


def test_a_stated_mean_is_compared_in_its_own_weighting(tmp_path):
    for top in ("Mean,1.8", "Number Mean,1.3333", '"D[4,3]",1.8'):
        path = written(tmp_path, f"{top}\nsize,Volume (%)\n1,20\n2,80\n")
        assert mean(rsa.read_sizes(path, weighting="volume")) == approx(4 / 3)


@pytest.mark.parametrize(("weight", "kind"), [("Surface", "area"), ("Diameter", "length")])
def test_an_smps_says_what_its_weights_measure(weight, kind, tmp_path):
    path = written(tmp_path, SCANS.format(weight, 37.8))
    assert suggestion(path, weights=3)[-2:] == ["--weighting", kind]


@pytest.mark.parametrize("sheets", [1, 2])
@pytest.mark.parametrize("along_rows", [False, True])
def test_lines_direction_and_sample_apply_to_a_sheet(sheets, along_rows, tmp_path):
    book = openpyxl.Workbook()
    for row in [["size", 9, 9], *(zip(*LONG, strict=True) if along_rows else LONG)]:
        book.active.append(row)
    options = {"lines": "2:", "along_rows": along_rows, "sample": "B"}
    if sheets == 2:
        book.create_sheet("other", 0).append([7])
    book.save(path := tmp_path / "book.xlsx")
    if sheets == 2:
        assert suggestion(path, **options)[-2:] == ["--table", "NAME"]
    assert mean(rsa.read_sizes(path, table="Sheet", **options)) == 4


def test_a_dataframe_is_read_and_no_command_is_suggested_for_it():
    frame = pd.DataFrame(LONG[1:], columns=LONG[0])
    assert mean(rsa.read_sizes(frame, sample="B")) == 4
    with pytest.raises(ValueError, match=r"choose one with --sample$"):
        rsa.read_sizes(frame)


def test_a_suggestion_carries_what_the_user_said(tmp_path, capsys):
    path = written(tmp_path, "x\nsoil,A,A,B,B\nsize,1,2,1,2\nVolume (%),50,50,20,80\n")
    words = suggestion(path, lines="2:", along_rows=True, sample="B", sample_column="soil")
    said = "--along-rows --lines 2: --sample B --sample-column soil --weighting volume"
    assert " ".join(words[3:]) == said
    assert command(capsys, *words)[0] == 0


# The mean by number that each complete suggestion must give. Any other file must have none.
SUGGESTED = {
    "edges_unnamed.csv": 2,
    "passing.csv": 0.5431,
    "retained_grams.csv": 0.5431,
    "retained_pct.csv": 0.5431,
    "scans_in_rows.txt": 65.382,
    "wide_dls.txt": 22.5,
    "wide_laser.csv": 18.52,
    "weight_grams.csv": 0.362,
    "smps_rows.txt": 125.76,
    "zeta_mxd.txt.gz": 82.32,
}


@pytest.mark.parametrize("is_real", [False, True])
def test_every_complete_suggestion_gives_the_right_mean(is_real, real_file):
    found = {}
    for path in sorted((real_file("formats") if is_real else MISREAD).iterdir()):
        words = suggestion(path)
        if words and not PLACEHOLDERS & set(words):
            flags = [re.sub("^--", "", word) for word in words[3::2]]
            model = rsa.read_sizes(path, **dict(zip(flags, words[4::2], strict=True)))
            found[path.name] = mean(model)
    assert found
    assert found == approx({name: SUGGESTED.get(name) for name in found}, rel=1e-3)
