"""What every reader takes: a DataFrame, some lines, one sample, or a table that is turned."""

import bz2
import gzip
import pickle

import jax
import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import approx, command

import rsajax as rsa

TABLES = {
    "potential": {"r": [1, 1.234, 1.5], "energy": [3, 0.5, 0]},
    "sizes": {"diameter": [10, 20.125, 50], "count": [1, 2, 1]},
    "spacings": {"spacing": [150, 220.125, 170]},
    "positions": {"chrom": ["chr1"] * 3 + ["chr2"] * 2, "dyad": [100, 250, 420, 30, 280]},
    "molecules": {"read": list("aaabb"), "dyad": [100, 250, 420, 30, 280]},
    "profile": {"offset": [-1, 0, 1], "dyads": [4, 9, 2]},
    "landscape": {"site": [1, 2, 3], "energy": [0.5, np.inf, -2]},
    "feed": {"size": [1.4, 1, 0.6], "duration": [40, 30, np.nan]},
    "binding": {"concentration": [1, 2, 4], "signal": [5, 8, 9.5]},
}


@pytest.fixture(params=TABLES)
def read(request):
    """A reader that returns plain lists, with its table as `frame`."""

    def read(source, **options):
        value = getattr(rsa, f"read_{request.param}")(source, report=[].append, **options)
        value = getattr(value, "centres", getattr(value, "signal", value))
        return [np.asarray(leaf).tolist() for leaf in jax.tree.leaves(value)]

    read.frame = pd.DataFrame(TABLES[request.param])
    return read


def test_every_way_in_gives_what_the_plain_file_does(read, tmp_path):
    frame, path = read.frame, tmp_path / "table.csv"
    frame.to_csv(path, index=False)
    expected, text = read(path), path.read_text()
    assert expected and read(frame) == expected
    assert read(frame.set_index(frame.columns[0])) == expected

    path.write_text(f"7,8,9\n1,2\n{text}Total,99\n4,4,4\n")
    assert read(path, lines=(3, 3 + len(frame))) == expected

    frame.T.to_csv(path, header=False)
    assert read(path, along_rows=True) == expected

    both = pd.concat([frame[::-1].assign(lot="x"), frame.assign(lot="y")])
    assert read(both, sample="y", sample_column="lot") == expected
    with pytest.raises(ValueError, match="'z' is none of its samples, x, y"):
        read(both.rename(columns={"lot": "sample"}), sample="z")


def test_a_frame_keeps_every_digit_and_names_a_bad_row():
    values = np.random.default_rng(0).lognormal(0, 20, 500)
    assert np.array_equal(rsa.read_spacings(pd.Series(values, name="spacing")), values)
    with pytest.raises(ValueError, match=r"DataFrame.*line 3"):
        rsa.read_spacings(pd.DataFrame({"spacing": [1, np.nan, 3]}))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"lines": "9:3"}, ValueError, "lines must be first:last"),
        ({"lines": 3}, ValueError, "lines must be first:last"),
        ({"sample_column": 1}, ValueError, "needs a sample"),
        ({"origin": 0}, TypeError, "no keyword 'origin'"),
    ],
)
def test_a_bad_keyword_is_named(options, error, message):
    with pytest.raises(error, match=message):
        rsa.read_spacings(pd.DataFrame(TABLES["spacings"]), **options)


def test_the_command_takes_the_same(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("junk\nsample,a,a,b,b\nspacing,1,2,30,50\n")
    words = "--lines", "2:", "--along-rows", "--sample", "b"
    assert "median 40" in command(capsys, "inspect", "spacings", tmp_path / "a.csv", *words)[1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (bz2.compress(b"1\n2\n"), "bzip2; unpack"),
        (gzip.compress(b"\x89HDF\r\n\x1a\n\0\0"), "HDF5 file; read it with pandas"),
        (pickle.dumps([1.0, 2.0], 4), "pickle"),
        (b"\xeb\xf2\x89\x87\0\0", "bigBedToBed"),
        (b"\x26\xfc\x8f\x88\0\0", "bigWig"),
    ],
    ids=range(5),
)
def test_a_binary_file_is_named_with_the_way_to_convert_it(content, message, tmp_path):
    (tmp_path / "data").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        rsa.read_positions(tmp_path / "data")


@pytest.mark.parametrize("row", [2, 3, 5])
def test_a_formula_with_no_stored_value_is_not_dropped(row, tmp_path):
    book = openpyxl.Workbook()
    for value in "spacing", 150, 160, 170, 180:
        book.active.append([value])
    book.active[f"A{row}"] = "=100+55"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match=f"line {row}: .*formula with no stored value"):
        rsa.read_spacings(tmp_path / "a.xlsx")


def test_a_sweep_takes_its_points_from_a_frame_and_gives_one_back():
    points = pd.DataFrame({"size": [1.0, 2.0], "time": [3.0, 1.5]})
    frame = rsa.sweep(rsa.Hard, {}, points=points).to_pandas()
    assert frame[["size", "time"]].equals(points)
    assert frame.coverage[0] == approx(frame.coverage[1], abs=1e-8)


@pytest.mark.parametrize("name", [None, "energy", "dG"])
@pytest.mark.parametrize("missing", [np.nan, "-"])
def test_a_missing_first_value_does_not_move_the_others(name, missing):
    with pytest.raises(ValueError, match="line 2"):
        rsa.read_landscape(pd.Series([missing, 1, 2], name=name))


def test_sizes_in_an_index_are_not_dropped():
    counts = pd.Series([10, 20, 10], index=[1.5, 2.5, 3.5])
    with pytest.raises(ValueError, match="rename_axis"):
        rsa.read_sizes(counts)
    assert rsa.read_sizes(counts.rename("count").rename_axis("size")).sizes[1] == 2.5


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"sample": list("aabb"), "energy": [1, 2, 1, 2]}, "--sample S"),
        ({"pos": [1, 2], "Occ": [0.1, 0.5]}, "opposite sign"),
        ({"Position": [1, 2], "P.start": [0.1, 0.5]}, "opposite sign"),
    ],
)
def test_a_landscape_is_the_energies_of_one_sample(columns, message):
    with pytest.raises(ValueError, match=message):
        rsa.read_landscape(pd.DataFrame(columns))


def test_energies_may_be_named_after_their_condition():
    frame = pd.DataFrame({"pos": [1, 2], "control": [0.5, 0.25], "treatment": [3, 1.5]})
    assert rsa.read_landscape(frame, column="treatment").tolist() == [3, 1.5]


@pytest.mark.parametrize("kind", ["landscape", "spacings", "sizes"])
def test_a_word_under_an_unknown_header_may_be_a_spoilt_row(kind, tmp_path):
    (tmp_path / "a.txt").write_text("dG\nfailed\n1\n2\n")
    with pytest.warns(UserWarning, match="'failed' is taken as the header"):
        getattr(rsa, f"read_{kind}")(tmp_path / "a.txt")
