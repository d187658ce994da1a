"""What holds for any table, whatever it lists."""

import gzip
import tracemalloc
import zipfile

import openpyxl
import pytest
from support import DATA

import rsajax as rsa
from rsajax.files.table import Table


def written(tmp_path, content):
    (tmp_path / "table.txt").write_text(content, encoding="utf-8")
    return tmp_path / "table.txt"


def column_of(path, column, **options):
    return Table(path, **options).read(column)[1].tolist()


@pytest.mark.parametrize("space", [" ", "\xa0", "\u202f", "'"])
@pytest.mark.parametrize("separator", ["\t", ";", ","])
def test_thousands_may_be_set_off_by_a_space(space, separator, tmp_path):
    content = "chrom,position\nc,1_100\nc,1_290\n".replace(",", separator).replace("_", space)
    assert column_of(written(tmp_path, content), 1) == [1100, 1290]


def test_a_space_beside_tabs_is_settled_by_the_other_rows_or_by_the_user(tmp_path):
    assert column_of(written(tmp_path, "c\t950\nc\t1 100\nc\t1 290\n"), 1) == [950, 1100, 1290]
    assert column_of(written(tmp_path, "c\t1 10\nc\t2 29\n"), 2) == [10, 29]
    assert column_of(written(tmp_path, "chrom\tstart end\nc\t1 100\nc\t2 290\n"), 2) == [100, 290]
    path = written(tmp_path, "c\t1 100\nc\t1 290\n")
    with pytest.raises(ValueError, match="'1 290' is one number or several"):
        Table(path)
    assert column_of(path, 1, decimal="point") == [1100, 1290]


@pytest.mark.parametrize("filler", [" ", "\t", "1", "(", "a(", " #", ",", '"', "1.", "a[1]"])
@pytest.mark.parametrize("form", ["size{}x\n1\n2\n", "size,n\n1,2\n3,{}#4\n", "#{}x\n1\n2\n"])
def test_a_huge_line_is_read_or_refused_in_a_few_lines(form, filler, tmp_path):
    """A search that is quadratic in the line's length would take many minutes here."""
    path = written(tmp_path, form.format(filler * (200_000 // len(filler))))
    try:
        outcome = str(rsa.read_sizes(path).weights)
    except ValueError as error:
        outcome = str(error).replace(str(path), "")
    assert len(outcome) < 800


def test_long_comments_are_not_held_in_memory(tmp_path):
    path = tmp_path / "comments.gz"
    path.write_bytes(gzip.compress(b"#" + b"x" * 2**20 + b"\n") * 150 + gzip.compress(b"5\n7\n"))
    tracemalloc.start()
    try:
        sizes = rsa.read_sizes(path).sizes.tolist()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (sizes, peak < 60 * 2**20) == ([5, 7], True)


def test_a_workbook_reads_as_its_sheet_would_in_text(tmp_path):
    book = openpyxl.Workbook()
    for row in (["A title"], [], ["name", "spacing; bp"], ['a "b"', 160], ["c|d", 171.125]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    lines, values = Table(tmp_path / "book.xlsx").read(1)
    assert (lines.tolist(), values.tolist()) == ([4, 5], [160, 171.125])


def test_another_zip_archive_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "1\n2\n")
    with pytest.raises(ValueError, match="save the table as CSV"):
        Table(tmp_path / "a.zip")


@pytest.mark.parametrize("header", ["", "gene,chrom,strand,TSS\n", "a,b,c,d\n"])
@pytest.mark.parametrize(
    "first",
    [
        "g,chr1,+,ca. 20",
        "g,chrM,.,NA",
        "g,chr1,+,",
        "g,chr1,+,lost",
        "g,chr1\n,+,20",
        "g,ch\nr1,+,20",
    ],
)
def test_a_spoilt_first_row_is_reported_as_a_later_one_is(header, first, tmp_path):
    path = written(tmp_path, f"{header}{first}\nh,chr1,+,30\ni,chr2,-,40\nj,chr2,-,50\n")
    with pytest.raises(ValueError, match=r"table.txt, line [123]: "):
        column_of(path, 3)


@pytest.mark.parametrize("name", ["first_row_spoilt.csv", "first_rows_missing.csv"])
def test_a_chromosome_does_not_make_a_row_the_header(name):
    with pytest.raises(ValueError, match="line 2: in column 'TSS'"):
        column_of(DATA / "misread" / name, 3)


@pytest.mark.parametrize("header", [[], [["name", "gap"]], [["chrom", "spacing"]]])
def test_a_first_formula_with_no_stored_value_is_reported(header, tmp_path):
    book = openpyxl.Workbook()
    for row in (*header, ["position 1", "=80*2"], ["b", 170], ["c", 180]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(ValueError, match=f"line {len(header) + 1}: .*a formula"):
        column_of(tmp_path / "book.xlsx", 1)


def test_decimal_commas_beside_points_ask_for_the_flag_that_reads_them():
    path = DATA / "misread" / "landscape_european.csv"
    with pytest.raises(ValueError, match=r"line 2: .*--decimal comma"):
        column_of(path, 1)
    assert column_of(path, 1, decimal="comma") == [0.5, -1.25, 2]
